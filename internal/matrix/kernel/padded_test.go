package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

// padded returns a random padded matrix between guard words.
func padded(rng *rand.Rand, rows, cols int) *guarded {
	g := random(rng, rows, Padded(cols))
	g.Cols = cols
	return g
}

// within fails unless the guard words of got are whole, and its elements that count are those of want.
func within(t *testing.T, got, before *guarded, counts func(i, j int) bool, want func(i, j int) float64) {
	t.Helper()
	expected := before.clone()
	for i := range got.Rows {
		for j := range Padded(got.Cols) {
			if expected.Data[i*got.Stride+j] = got.at(i, j); j < got.Cols && counts(i, j) {
				expected.Data[i*got.Stride+j] = want(i, j)
			}
		}
	}
	agree(t, got, expected, 1e-12)
}

func TestPaddedProduct(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for m := 1; m <= 19; m++ {
			for n := 1; n <= 59; n++ {
				k, whole := 1+rng.IntN(9), rng.IntN(m+1)*rng.IntN(2)
				a, b, d, before := random(rng, k, m), padded(rng, k, n), padded(rng, m, n), padded(rng, m, n)
				c := before.clone()
				product := NewPaddedProduct(&c.Matrix, &d.Matrix, &a.Matrix, &b.Matrix, whole)
				product.Run(c.Data, d.Data, a.Data, b.Data)
				within(t, c, before, func(i, j int) bool { return j <= i || i >= whole }, func(i, j int) float64 {
					sum := d.at(i, j)
					for l := range k {
						sum += a.at(l, i) * b.at(l, j)
					}
					return sum
				})
			}
		}
	})
}

func everywhere(i, j int) bool { return true }

func TestMirrorLower(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := 4; n <= 24; n += 4 {
			before := padded(rng, n, n)
			a := before.clone()
			MirrorLower(&a.Matrix)
			within(t, a, before, everywhere, func(i, j int) float64 { return before.at(max(i, j), min(i, j)) })
		}
	})
}

func TestNegatedInverse(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for m := 1; m <= 19; m++ {
			a, before := padded(rng, m, m), padded(rng, m, m)
			for i := range m {
				a.row(i)[i] = float64(10 + 2*m)
			}
			for _, sign := range []float64{1, -1} {
				a.row(m / 2)[m/2] *= sign
				x, kept := before.clone(), before.clone()
				if least := NegatedInverse(&x.Matrix, kept.Data, a.Data, a.Stride); !(least*sign > 0) {
					t.Errorf("m=%d: the least pivot is %v", m, least)
				}
				within(t, kept, before, everywhere, a.at)
				// AX + I is zero.
				within(t, x, before, everywhere, func(i, j int) (residual float64) {
					if i == j {
						residual = 1
					}
					for l := range m {
						residual += a.at(i, l) * x.at(l, j)
					}
					return x.at(i, j) + residual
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
