package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

// padded returns a random padded matrix between guard words.
func padded(rng *rand.Rand, rows, cols int) *guarded {
	g := random(rng, Padded(rows), Padded(cols))
	g.Rows, g.Cols = rows, cols
	return g
}

// within fails unless the guard words of got are whole, and its elements that count are those of want.
func within(t *testing.T, got, before *guarded, counts func(i, j int) bool, want func(i, j int) float64) {
	t.Helper()
	expected := before.clone()
	for i := range Padded(got.Rows) {
		for j := range Padded(got.Cols) {
			if expected.Data[i*got.Stride+j] = got.at(i, j); i < got.Rows && j < got.Cols && counts(i, j) {
				expected.Data[i*got.Stride+j] = want(i, j)
			}
		}
	}
	agree(t, got, expected, 1e-12)
}

func TestPaddedProducts(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		all := func(int, int) bool { return true }
		for n := 1; n <= 59; n++ {
			m, k, whole := 1+rng.IntN(20), 1+rng.IntN(9), rng.IntN(n+1)
			a, narrow, b := padded(rng, k, n), padded(rng, k, m), padded(rng, k, n)
			product := func(a *guarded, i, j int) (sum float64) {
				for l := range k {
					sum += a.at(l, i) * b.at(l, j)
				}
				return sum
			}
			before := padded(rng, m, n)
			c := before.clone()
			PaddedTMul(&c.Matrix, &narrow.Matrix, &b.Matrix)
			within(t, c, before, all, func(i, j int) float64 { return product(narrow, i, j) })

			before, d := padded(rng, n, n), padded(rng, n, n)
			c = before.clone()
			PaddedAddTMul(&c.Matrix, &a.Matrix, &b.Matrix, whole)
			within(t, c, before, func(i, j int) bool { return j <= i || i >= whole }, func(i, j int) float64 { return before.at(i, j) + product(a, i, j) })
			c = before.clone()
			PaddedSubTMul(&c.Matrix, &d.Matrix, &a.Matrix, &b.Matrix)
			within(t, c, before, all, func(i, j int) float64 { return d.at(max(i, j), min(i, j)) - product(a, max(i, j), min(i, j)) })
		}
	})
}

func TestReduceRows(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for m := 1; m <= 13; m++ {
			first := rng.IntN(20)
			before := padded(rng, m, first+m+rng.IntN(9))
			for i := range m {
				before.row(i)[first+i] = float64(10 + 2*m)
			}
			for _, last := range []float64{1, -1} {
				before.row(m - 1)[first+m-1] *= last
				a := before.clone()
				if least := ReduceRows(&a.Matrix, first); !(least*last > 0) {
					t.Errorf("m=%d: the least pivot is %v", m, least)
				}
				// The block times the result gives the rows back.
				within(t, a, before, func(int, int) bool { return true }, func(i, j int) float64 {
					residual := before.at(i, j)
					for l := range m {
						residual -= before.at(i, first+l) * a.at(l, j)
					}
					return a.at(i, j) + residual
				})
			}
		}
	})
}

func TestIsSymmetric(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := 1; n <= 14; n++ {
			a := random(rng, n, n)
			mirrorLowerGo(n, a.first(), a.Stride)
			for at := range n * n {
				element := &a.row(at / n)[at%n]
				before := *element
				*element = math.Nextafter(before, 9)
				if IsSymmetric(n, a.Data, a.Stride) != (at/n == at%n) {
					t.Errorf("n=%d: wrong with element %d changed", n, at)
				}
				*element = before
			}
		}
	})
}
