package riccati

import (
	"cmp"
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/standard"
)

// updateGain returns the gain of a discrete filter's measurement update,
//
//	M = PHᵀ(HPHᵀ + V)⁻¹,
//
// and raises the answer's estimate of its error to that of M. Where P is huge along a direction that H hardly sees, or
// the sensors nearly repeat each other, the rounding of P would spoil M. It is then found as a gain, under the certificate.
func (k *KalmanSolver) updateGain(own *algebraic.Answer) (*dense.Matrix, error) {
	w, sensors := &k.w, k.given.B
	inverse := decomp.Inverse(w, own.Lambda)
	if !inverse.Finite() { // Sensors that repeat each other can make the rounded Λ singular.
		return k.updateGainOfCopy(own, 1)
	}
	update := w.Product(w.Product(own.P, sensors), inverse)
	if !update.Finite() {
		return nil, cmp.Or(w.Err(), algebraic.ErrRange)
	}
	terms := w.Product(w.Abs(own.P), w.Abs(sensors))
	w.Mul(terms, 1, w.Abs(update), w.Abs(own.Lambda), 1)
	sensitivity := dense.Ratio(w.Product(terms, w.Abs(inverse)).Norm(), update.Norm())
	// The errors of P have random signs, so the terms of a sum add in squares.
	carried := own.ErrorEstimate * sensitivity / math.Sqrt(float64(sensors.Rows*sensors.Cols))
	if bound := max(own.ErrorEstimate, carried, dense.Eps*sensitivity); certificate.Accepts(bound) {
		own.ErrorEstimate = bound
		return update, w.Err()
	}
	return k.updateGainOfCopy(own, dense.PowerOfTwo(dense.Ratio(own.K.Norm(), update.Norm())))
}

// updateGainOfCopy solves for the filter of a system that also keeps a copy z⁺ = cx of its state.
// The gain on that copy is cM. The scale c makes it as large as L, so that neither hides the other's error.
func (k *KalmanSolver) updateGainOfCopy(own *algebraic.Answer, scale float64) (*dense.Matrix, error) {
	w, given := &k.w, &k.given
	n, m := given.B.Rows, given.B.Cols
	padded := func(a *dense.Matrix, cols int) *dense.Matrix {
		if a == nil {
			return nil
		}
		whole := w.Zeros(2*n, cols)
		whole.View(0, 0, n, a.Cols).Copy(a)
		return whole
	}
	k.problem = standard.Problem{}
	p := &k.problem
	p.A, p.B, p.Discrete = padded(given.A, 2*n), padded(given.B, m), true
	p.Q, p.R, p.Cross = padded(given.Q, 2*n), given.R, padded(given.Cross, m)
	p.A.View(0, n, n, n).Shift(scale)
	if p.Mass.E = padded(given.Mass.E, 2*n); p.Mass.E != nil {
		p.Mass.E.View(n, n, n, n).Shift(1)
	}
	if err := p.Standardize(w); err != nil {
		return nil, err
	}
	if err := k.dual.Solve(w, p, nil, nil); err != nil {
		return nil, err
	}
	own.ErrorEstimate = max(own.ErrorEstimate, k.dual.Own.ErrorEstimate)
	return w.Scaled(1/scale, w.Transposed(k.dual.Own.K.View(0, n, m, n))), nil
}
