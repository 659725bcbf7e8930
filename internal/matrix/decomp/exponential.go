package decomp

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Expm1 returns exp(A) − I, which unlike exp(A) keeps the digits of a small A.
// It sums the series of a scaled A, and doubles. If A is not finite, neither is the result.
func Expm1(w *dense.Workspace, a *dense.Matrix) *dense.Matrix {
	n := a.Rows
	e := w.Identity(n)
	defer w.Release(w.Mark())
	_, doublings := math.Frexp(a.Norm() * 4)
	doublings = max(doublings, 0)
	small, next := w.Scaled(math.Ldexp(1, -doublings), a), w.Matrix(n, n)
	for k := 13; k > 1; k-- {
		w.Mul(next, 1/float64(k), small, e, 0)
		next.Shift(1)
		e.Copy(next)
		if math.IsNaN(e.At(0, 0)) { // A large product that was cancelled leaves that too.
			return e
		}
	}
	w.Mul(e, 1, small, next, 0)
	for range doublings {
		next.Copy(e)
		w.Mul(e, 1, next, next, 2)
	}
	return e
}

// Log1p returns the principal logarithm of I + E, or nil if it has none. It
// takes square roots until a series converges.
func Log1p(w *dense.Workspace, e *dense.Matrix) *dense.Matrix {
	const maxRoots = 60
	const seriesNorm = 0.4 // From here, each term of the series gains more than a digit.
	n := e.Rows
	log := w.Clone(e)
	defer w.Release(w.Mark())
	// divide sets log to log·(m + I)⁻¹, and destroys m.
	divide := func(m *dense.Matrix) {
		mark := w.Mark()
		m.Shift(1)
		Invert(w, m)
		w.Mul(log, 1, w.Clone(log), m, 0)
		w.Release(mark)
	}
	m, roots := w.Matrix(n, n), 0
	for ; ; roots++ {
		m.Copy(log)
		m.Shift(1)
		if log.Norm() <= seriesNorm {
			break
		}
		if roots == maxRoots || !squareRoot(w, m) {
			return nil
		}
		divide(m)
	}
	// log(I + E) = 2 artanh(Z), for Z = E(2I + E)⁻¹.
	divide(m)
	square, term := w.Product(log, log), w.Clone(log)
	for k, size := 3.0, log.Norm(); term.Norm() > dense.Eps*size; k += 2 {
		w.Mul(m, 1, term, square, 0)
		term.Copy(m)
		log.Add(1/k, term)
	}
	log.Scale(math.Ldexp(2, roots), log)
	return log
}

// squareRoot replaces a with its principal root, by Denman and Beavers's iteration.
func squareRoot(w *dense.Workspace, a *dense.Matrix) bool {
	defer w.Release(w.Mark())
	const lastStep = 1e-7 // Convergence is quadratic, so one more step leaves only rounding.
	inverse, settled := w.Identity(a.Rows), false
	for range 40 {
		mark := w.Mark()
		step := Inverse(w, inverse)
		inverse.Combine(0.5, inverse, 0.5, Inverse(w, a))
		step.Add(-1, a)
		a.Add(0.5, step)
		if settled {
			return a.Finite()
		}
		settled = step.Norm() <= lastStep*a.Norm()
		w.Release(mark)
	}
	return false
}
