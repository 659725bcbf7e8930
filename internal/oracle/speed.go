package oracle

import (
	"math"

	"github.com/stochlq/stochlq"
	"gonum.org/v1/gonum/mat"
)

// Timed returns the system on which speed is measured: a dense stable A, either
// with eigenvalues that fill a disc and come within 0.1 of the axis, or stiff,
// with rates over four decades; n/4 inputs; and one channel of noise.
func Timed(n int, stiff bool) stochlq.System {
	rng, m, size := Rand(uint64(n)), max(1, n/4), 1/math.Sqrt(float64(n))
	a := Square(rng, n, 1, 0)
	if stiff {
		roots, turn := Eye(n), Orthogonal(rng, n)
		for i := range n {
			roots.Set(i, i, math.Pow(100, float64(i)/float64(n-1))/10)
		}
		a = Mul(turn, roots, Sub(Sub(a, a.T()), Eye(n)), roots, turn.T())
	} else {
		abscissa := math.Inf(-1)
		if n > 500 {
			abscissa = 1.05 // above that of so large a random matrix, and far cheaper
		} else {
			for _, v := range Eigenvalues(a) {
				abscissa = max(abscissa, real(v))
			}
		}
		a = Sub(a, Scale(abscissa+0.1, Eye(n)))
	}
	return stochlq.System{A: a, B: Normal(rng, n, m, size), C: []mat.Matrix{Square(rng, n, 0.1, 0)}, D: []mat.Matrix{Normal(rng, n, m, 0.1*size)}}
}
