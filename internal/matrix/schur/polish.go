package schur

import (
	"cmp"
	"math"
	"math/big"
	"math/cmplx"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// The QR algorithm finds the eigenvalues of a matrix within ε‖A‖ of A. That can cost the slow modes of a stiff matrix, and modes that
// nearly repeat, many digits that the elements of A do determine. The characteristic polynomial has them all, if its coefficients are long enough.

// MaxPolishedOrder is the largest order for Polish, which takes O(n⁵) time: some 50 ms at this one.
const MaxPolishedOrder = 32

// Polish returns the eigenvalues of the sum of some matrices, from rough ones, by Aberth's iteration on the characteristic
// polynomial. The results are real, or in conjugate pairs. It reports whether they have settled. It allocates.
func Polish(w *dense.Workspace, terms []*dense.Matrix, rough []complex128) (modes []complex128, settled bool) {
	const (
		// A root of multiplicity k gains a digit in about k sweeps.
		maxSweeps = 20 * MaxPolishedOrder
		// The starts must be apart, and not in conjugate pairs, which could never become real.
		offset = 1e-7
	)
	polynomial := characteristic(w, terms)
	if w.Err() != nil {
		return nil, false
	}
	// A root at zero has no size of its own by which to settle.
	largest := 0.0
	for _, z := range rough {
		largest = max(largest, cmplx.Abs(z))
	}
	least := dense.Eps * dense.Eps * cmp.Or(largest, terms[0].Norm())
	modes, done := slices.Clone(rough), make([]bool, len(rough))
	for i, z := range modes {
		modes[i] += cmplx.Rect(offset*cmplx.Abs(z)+least, float64(1+i))
	}
	for sweep := 0; sweep < maxSweeps && slices.Contains(done, false) && w.Err() == nil; sweep++ {
		for i, z := range modes {
			if done[i] {
				continue
			}
			if !dense.Finite(cmplx.Abs(z)) {
				return nil, false
			}
			step := aberthStep(polynomial, modes, i)
			modes[i], done[i] = z-step, cmplx.Abs(step) <= 4*dense.Eps*max(cmplx.Abs(z), least)
		}
	}
	pairUp(modes)
	return modes, !slices.Contains(done, false)
}

// aberthStep returns Newton's step from root i, for the polynomial divided by the factors of all other roots.
func aberthStep(polynomial []*big.Float, roots []complex128, i int) complex128 {
	newton, repulsion := newtonStep(polynomial, roots[i]), complex128(0)
	for _, other := range roots {
		if other != roots[i] {
			repulsion += 1 / (roots[i] - other)
		}
	}
	return newton / (1 - newton*repulsion)
}

// newtonStep returns p(z)/p′(z), by Horner's rule. The coefficients rise with the power.
func newtonStep(polynomial []*big.Float, z complex128) complex128 {
	number := func() *big.Float { return new(big.Float).SetPrec(polynomial[0].Prec()) }
	re, im, zero := big.NewFloat(real(z)), big.NewFloat(imag(z)), number()
	first, second, third := number(), number(), number()
	// timesZPlus sets x = xz + y.
	timesZPlus := func(x, y [2]*big.Float) {
		first.Mul(x[0], re)
		second.Mul(x[1], im)
		third.Mul(x[0], im)
		x[0].Sub(first, second).Add(x[0], y[0])
		first.Mul(x[1], re)
		x[1].Add(first, third).Add(x[1], y[1])
	}
	value, slope := [2]*big.Float{number(), number()}, [2]*big.Float{number(), number()}
	for _, c := range slices.Backward(polynomial) {
		timesZPlus(slope, value)
		timesZPlus(value, [2]*big.Float{c, zero})
	}
	if value[0].Sign() == 0 && value[1].Sign() == 0 {
		return 0
	}

	// Either may be beyond the range of float64, where their ratio is not.
	exponent := first.Add(second.Abs(slope[0]), third.Abs(slope[1])).MantExp(nil)
	rounded := func(x [2]*big.Float) complex128 {
		re, _ := first.SetMantExp(x[0], -exponent).Float64()
		im, _ := first.SetMantExp(x[1], -exponent).Float64()
		return complex(re, im)
	}
	return rounded(value) / rounded(slope)
}

// pairUp makes each root the conjugate of the one nearest its mirror image, or real if that is itself.
func pairUp(roots []complex128) {
	for i := 0; i < len(roots); i++ {
		mirror, partner, distance := cmplx.Conj(roots[i]), i, math.Inf(1)
		for k := i; k < len(roots); k++ {
			if d := cmplx.Abs(roots[k] - mirror); d < distance {
				partner, distance = k, d
			}
		}
		if partner == i || math.Abs(imag(mirror)) <= 4*dense.Eps*math.Abs(real(mirror)) {
			roots[i] = complex(real(mirror), 0)
			continue
		}
		i++
		roots[partner], roots[i] = roots[i], mirror
	}
}

// characteristic returns the coefficients of det(zI − A), rising with the power, by La Budde's recurrence on a Hessenberg form H.
// With pₖ for the leading block of order k,
//
//	pₖ₊₁ = z·pₖ − Σᵢ Hᵢₖ·Hᵢ₊₁,ᵢ ⋯ Hₖ,ₖ₋₁·pᵢ,   for i ≤ k.
func characteristic(w *dense.Workspace, terms []*dense.Matrix) []*big.Float {
	n := terms[0].Rows
	// A root of multiplicity n has one nth of the digits of the coefficients.
	bits := uint(64 * (n + 2))
	number := func(v float64) *big.Float { return new(big.Float).SetPrec(bits).SetFloat64(v) }
	h := make([][]*big.Float, n)
	for i := range h {
		for j := range n {
			sum := number(0)
			for _, term := range terms {
				sum.Add(sum, big.NewFloat(term.At(i, j)))
			}
			h[i] = append(h[i], sum)
		}
	}
	eliminateToHessenberg(w, h)

	leading, factor, term := [][]*big.Float{{number(1)}}, number(0), number(0)
	for k := 0; k < n && w.Err() == nil; k++ {
		next, below := []*big.Float{number(0)}, number(1)
		for _, c := range leading[k] {
			next = append(next, number(0).Set(c))
		}
		for i := k; i >= 0; i-- {
			factor.Mul(h[i][k], below)
			for power, c := range leading[i] {
				next[power].Sub(next[power], term.Mul(factor, c))
			}
			if i > 0 {
				below.Mul(below, h[i][i-1])
			}
		}
		leading = append(leading, next)
	}
	return leading[len(leading)-1]
}

// eliminateToHessenberg applies similarities of Gaussian elimination with partial pivoting. It does not clear what is below the subdiagonal.
func eliminateToHessenberg(w *dense.Workspace, h [][]*big.Float) {
	n := len(h)
	factor, term := new(big.Float), new(big.Float)
	for k := 1; k < n-1 && w.Err() == nil; k++ {
		pivot := k
		for i := k + 1; i < n; i++ {
			if term.Abs(h[i][k-1]).Cmp(factor.Abs(h[pivot][k-1])) > 0 {
				pivot = i
			}
		}
		h[k], h[pivot] = h[pivot], h[k]
		for _, row := range h {
			row[k], row[pivot] = row[pivot], row[k]
		}
		for i := k + 1; i < n; i++ {
			if h[i][k-1].Sign() == 0 {
				continue
			}
			factor.Quo(h[i][k-1], h[k][k-1])
			for j := k; j < n; j++ {
				h[i][j].Sub(h[i][j], term.Mul(factor, h[k][j]))
			}
			for _, row := range h {
				row[k].Add(row[k], term.Mul(factor, row[i]))
			}
		}
	}
}
