package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

// sameBody is twin for a routine that may write the padding of a small matrix, but not beyond it.
func sameBody(t *testing.T, n Small, dst *guarded, run func(dst []float64)) {
	t.Helper()
	twin(t, dst, 1e-12, func(c *Matrix) {
		run(c.row(0))
		for i := range int(n) {
			clear(c.row(0)[i*n.Stride():][n:n.Stride()])
		}
	})
}

func TestSmallTwins(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := Small(2); n <= MaxSmall; n++ {
			square := func() *guarded {
				a := random(rng, 1, int(n)*n.Stride())
				for i := range int(n) {
					row := a.row(0)[i*n.Stride():][:n.Stride()]
					row[i] += 2 * float64(n)
					for j := int(n); j < len(row); j++ {
						row[j] = math.NaN()
					}
				}
				return a
			}
			a, b := square().row(0), square().row(0)
			sameBody(t, n, square(), func(c []float64) { n.Mul(c, a, b) })
			sameBody(t, n, square(), func(c []float64) { n.AddTMul(c, a, b) })
			sameBody(t, n, square(), func(c []float64) { c[0] += n.MeasuredMul(c, a, b) })
			sameBody(t, n, square(), func(c []float64) { n.AddSandwich(c, a, c, b, square().row(0)) })
			sameBody(t, n, square(), n.Invert)

			inverse, product := append([]float64(nil), a...), square().row(0)
			n.Invert(inverse)
			n.Mul(product, a, inverse)
			if miss := math.Abs(product[0]-1) + math.Abs(product[1]); !(miss < 1e-14) {
				t.Errorf("n=%d: the inverse is off by %g", n, miss)
			}
		}
	})
}

// Each operation runs on matrices with zeros for padding, beside a number that the last instruction sets if it is reached.
func TestProgramTwin(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := Small(2); n <= MaxSmall; n++ {
			size := int(n) * n.Stride()
			at := func(position int) uint16 { return uint16(8 + position*size) }
			for operation := OpMul; operation <= OpWhile; operation++ {
				for depth := 1; depth <= int(n); depth++ {
					state := random(rng, 1, 8+4*size)
					for i := range 4 * int(n) {
						row := state.row(0)[8+i*n.Stride():][:n.Stride()]
						row[i%int(n)] += 2 * float64(n)
						clear(row[n:])
						if operation == OpInvert {
							clear(row[depth:])
						}
					}
					in := Instruction{Operation: operation, Depth: uint8(depth), C: at(0), A: at(1), B: at(2), D: at(3), Alpha: 1, Beta: 2}
					if operation == OpWhile {
						in.A = 3
					}
					var p Program
					p.Reset(n)
					p.Append(in)
					p.Append(Instruction{Operation: OpInner, Depth: 1, C: 4, A: at(1), B: at(1)})
					twin(t, state, 1e-12, func(c *Matrix) {
						c.row(0)[0] = float64(p.Run(c.row(0), p.Len()))
						if operation == OpInvert {
							clear(c.row(0)[8+depth*n.Stride() : 8+size])
						}
					})
				}
			}
		}
	})
}

func TestBatchTwins(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		numbers := func(rows, cols int) *guarded { return random(rng, 1, rows*cols*BatchSize) }
		shape := func(a *Matrix, rows, cols int) *BatchMatrix {
			return &BatchMatrix{rows, cols, AsBatches(a.Data, rows*cols)}
		}
		for m := 1; m <= 7; m++ {
			for n := 1; n <= 9; n++ {
				k := 1 + rng.IntN(6)
				a, b := &numbers(m, k).Matrix, shape(&numbers(k, n).Matrix, k, n)
				twin(t, numbers(m, n), 1e-14, func(c *Matrix) { Product{Alpha: 2}.MulBatch(shape(c, m, n), shape(a, m, k), b) })
				twin(t, numbers(m, n), 1e-14, func(c *Matrix) {
					Product{Alpha: -1, Beta: 3, Transposed: true}.MulBatch(shape(c, m, n), shape(a, k, m), b)
				})
			}
			for beta := range 2 {
				a, b := shape(&numbers(m, 3).Matrix, m, 3), shape(&numbers(m, 3).Matrix, m, 3)
				twin(t, numbers(m, 3), 1e-14, func(c *Matrix) { AbsProductBatch(shape(c, m, 3), 0.5, a, b, float64(beta)) })
			}
			left, right := numbers(m, 1).row(0), numbers(m, 1).row(0)
			twin(t, numbers(m, 1), 1e-14, func(c *Matrix) { AddProducts(c.row(0), 0.5, left, right) })
			both := numbers(m+1, m) // the matrix, and then its pivots
			for i := range m * BatchSize {
				both.Data[i/BatchSize*(m+1)*BatchSize+i%BatchSize] += 2 * float64(m)
			}
			twin(t, both, 1e-13, func(c *Matrix) { InvertBatch(shape(c, m, m), AsBatches(c.Data[m*m*BatchSize:], m)) })
		}
	})
}
