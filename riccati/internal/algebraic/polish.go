package algebraic

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// The certificate judges P and S, each for its own equation. But a gain is made from Λ, which cheap inputs that do the same thing make
// ill-conditioned. And the equation of S is posed from the rounded K, where A − BK cancels if the regulator is nearly deadbeat.
// Where either could matter, Newton's iteration goes on for both equations as they were given, in several limbs.

// harmlessMagnification of rounding leaves an error well within the certificate's tolerance.
const harmlessMagnification = certificate.Tolerance / 10 / dense.Eps

// polishIfSensitive corrects the answers where the magnification of rounding calls for it, which may be known to be
// unbounded. It reports whether they can then be believed, and otherwise raises the ErrorEstimate.
func (s *Solver) polishIfSensitive(eq *lq.Equation, magnification float64) bool {
	// Beyond this magnification two limbs are not enough.
	const mostForTwoLimbs = 1e8
	if math.IsNaN(magnification) { // Its own terms have left the range.
		magnification = math.Inf(1)
	}
	// The loop of S has the rounded K, and with a coupling its weights are sums over the rounded P. An equation that needed more precision is sensitive to that.
	sensitiveMean := s.Mean.P != nil && (s.Mean.refined || s.Own.refined && eq.Coupled())
	if magnification <= harmlessMagnification && !sensitiveMean {
		return true
	}
	const typicalSteps = 1000 // which keeps a polish in four limbs below a second
	limbs := 2
	if magnification > mostForTwoLimbs && !s.RealTime && recursion.Affordable(4, eq.A.Rows, typicalSteps) {
		limbs = 4
	}
	if s.polish(eq, limbs, floatSteps) || s.Own.beyondFloat && s.Mean.P == nil {
		return true
	}
	if s.affordsExactSteps(eq) && s.polish(eq, 4, exactSteps) {
		return true
	}
	s.Own.ErrorEstimate = max(s.Own.ErrorEstimate, min(1, magnification*dense.Eps))
	return false
}

// magnification estimates the factor by which the gains can magnify the rounding of what they are made from.
func (s *Solver) magnification(eq *lq.Equation) float64 {
	w := s.w
	defer w.Release(w.Mark())
	most := 1.0
	if eq.R.Rows > 1 {
		most = lq.InvertWeight(w, w.Clone(s.Own.Lambda), eq.R)
		var disparity lq.Disparity
		for j := range eq.R.Rows {
			disparity.Add(eq.R.At(j, j), s.Own.Lambda.At(j, j))
		}
		most = max(most, disparity.Magnification(most))
	}
	// A continuous gain is linear in P, so E costs it only what cancels in BᵀP.
	if mass := &s.problem.Mass; eq.Discrete || s.Mean.P != nil {
		most = max(most, mass.Grading*mass.Grading)
	} else if mass.ChangesStates() {
		terms := w.Product(gainTerms(w, eq, &s.Own), w.Abs(mass.LeaveGain(w, w.Identity(eq.A.Rows))))
		gain := mass.LeaveGain(w, s.Own.K)
		for j := range gain.Cols {
			most = max(most, dense.Ratio(terms.View(0, j, gain.Rows, 1).AbsSum(), gain.View(0, j, gain.Rows, 1).AbsSum()))
		}
	}
	if s.Mean.P == nil {
		return most
	}
	// K̄ is Λ̄⁻¹BᵀS, and in discrete time that times A − BK.
	terms := gainTerms(w, eq, &s.Mean)
	if eq.Discrete {
		loop := w.Abs(eq.A)
		w.Mul(loop, 1, w.Abs(eq.B), w.Abs(s.Own.K), 1)
		terms = w.Product(terms, loop)
	}
	// S has the errors of both equations, which their bounds overstate by about this factor.
	const overstatement = 10
	roundings := max(1, (s.Own.ErrorEstimate+s.Mean.ErrorEstimate)/overstatement/dense.Eps)
	return max(most, roundings*dense.Ratio(terms.Norm(), s.Mean.K.Norm()))
}

// gainTerms returns the magnitudes that Λ⁻¹BᵀP sums.
func gainTerms(w *dense.Workspace, eq *lq.Equation, a *Answer) *dense.Matrix {
	return w.Product(w.Abs(decomp.Inverse(w, a.Lambda)), w.TProduct(w.Abs(eq.B), w.Abs(a.P)))
}

// polish reports whether the iteration converges. Where it does not, it leaves an answer as it is.
func (s *Solver) polish(eq *lq.Equation, limbs int, by steps) bool {
	w := s.w
	if s.problem.Mass.E != nil {
		for _, answer := range [...]*Answer{&s.Own, &s.Mean} {
			if answer.P != nil && answer.rest == nil {
				answer.rest = w.Zeros(eq.A.Rows, eq.A.Rows)
			}
		}
	}
	defer w.Release(w.Mark())
	a := multifold.Arithmetic{W: w, Limbs: limbs}
	own, p := recursion.Load(&a, eq), a.From(s.Own.P)
	if s.problem.Mass.E != nil {
		own.Add(&a, recursion.Load(&a, &s.problem.Rounding))
	}
	gain, ok := s.converge(by, &a, &own, recursion.Value{P: p, Scatter: p}, eq.ClosedLoop(w, s.Own.K))
	if !ok {
		return false
	}
	s.Own.Minimizer = gain.Negatives == 0
	if !s.Own.beyondFloat && s.Own.callersGain == nil {
		s.Own.take(p, gain.K)
		s.Own.Lambda.Copy(gain.Lambda.Rounded())
	}
	if s.Mean.P == nil {
		return true
	}
	mean, pi, quiet := own.Mean(&a, &s.problem.Field), a.From(s.Mean.P), eq.WithoutNoise()
	if s.problem.Mass.E != nil {
		mean = mean.Mean(&a, &s.problem.FieldRounding)
	}
	a.Add(pi, 1, p)
	quiet.A, quiet.B = eq.OfMean(w)
	totalGain := w.Clone(s.Own.K)
	totalGain.Add(1, s.Mean.K)
	total, ok := s.converge(by, &a, &mean, recursion.Value{P: pi, Scatter: p}, quiet.ClosedLoop(w, totalGain))
	if ok {
		a.Add(pi, -1, p)
		a.Add(total.K, -1, gain.K)
		s.Mean.take(pi, total.K)
		s.Mean.Minimizer = total.Negatives == 0
	}
	return ok
}

func (a *Answer) take(p, k multifold.Matrix) {
	a.P.Copy(p.Rounded())
	a.K.Copy(k.Rounded())
	if a.rest != nil {
		a.rest.Copy(p[1])
	}
}
