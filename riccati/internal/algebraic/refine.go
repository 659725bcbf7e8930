package algebraic

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// refine runs Newton's iteration from a.P with residuals in twice the working precision, until
// the certificate gives its verdict. It then checks that the closed loop is stable.
func (s *Solver) refine(a *Answer, eq *lq.Equation, limits certificate.NewtonLimits) outcome {
	w, n := s.w, a.P.Rows
	defer w.Release(w.Mark())
	a.refined, a.unresolved = true, false
	change, next, lastK := w.Zeros(n, n), w.Matrix(n, n), w.Zeros(a.K.Rows, n)
	progress, relative := certificate.StartNewton(limits), 1.0
	for start := w.Mark(); ; w.Release(start) {
		var e lq.Evaluation
		if !eq.Evaluate(w, &e, a.Point) {
			return singularLambda
		}
		eq.EvaluateWide(w, &e, a.Point)
		a.Residual = e.BackwardError()

		lastK.Add(-1, a.K)
		loopSize := max(eq.A.Norm(), e.Loop.A.Norm()) / math.Sqrt(float64(n))
		progress.RecordLoop(dense.Ratio(w.Product(eq.B, lastK).Norm(), loopSize))
		lastK.Copy(a.K)

		// Where Λ is singular, P can converge while K is still made of its errors.
		const converging = 1e-3
		undetermined := relative < converging && !eq.DeterminesGain(w, e.LambdaInverse, a.P, change)
		verdict := progress.Verdict(a.Residual)
		if verdict == certificate.Accept && !undetermined {
			a.ErrorEstimate = progress.Error()
			if !s.settleGain(a, eq, &e) {
				return diverged
			}
			// e.Loop is that of K before EvaluateWide corrected it.
			return s.classifyLoop(eq.ClosedLoop(w, a.K), progress.LoopError(), loopSize)
		}

		failure := diverged
		if undetermined {
			failure = singularLambda
		}
		if verdict == certificate.Refuse || progress.Exhausted() || !s.countStep(a.Residual) {
			return failure
		}
		if !s.newtonStep(next, &e, limits.FromFar()) {
			// At a solution, the Lyapunov equation is singular only if the loop is marginal.
			const atSolution = 1e-13
			if failure == diverged && limits.FromFar() && a.Residual < atSolution {
				return marginal
			}
			return failure
		}
		change, next = next, change
		relative = applyStep(eq, &e, a.P, change)
		progress.RecordStep(change.Norm(), relative, e.Residual.Norm())
	}
}

// refineIfAble refines an answer that has been accepted, and leaves it as it is if that fails.
func (s *Solver) refineIfAble(a *Answer, eq *lq.Equation) {
	defer s.w.Release(s.w.Mark())
	trial := Answer{Point: eq.NewPoint(s.w)}
	trial.P.Copy(a.P)
	if s.refine(&trial, eq, certificate.Near()) != solved {
		return
	}
	a.P.Copy(trial.P)
	a.K.Copy(trial.K)
	a.Lambda.Copy(trial.Lambda)
	a.Residual, a.ErrorEstimate, a.refined = trial.Residual, trial.ErrorEstimate, true
}

// settleGain makes K accurate where the mere rounding of P would spoil it, and reports whether it could.
// One more Newton step then gives what P lacks, and that corrects K.
func (s *Solver) settleGain(a *Answer, eq *lq.Equation, e *lq.Evaluation) bool {
	w := s.w
	sensitivity := eq.GainSensitivity(w, e, a.Point)
	if certificate.Accepts(a.ErrorEstimate * sensitivity) {
		return true
	}
	// With like modes on one input, the Lyapunov equation magnifies the rounding of even the wide
	// residual, by up to a few hundred times the cube of the sensitivity. Corrections do not
	// show that error, as it repeats.
	const magnification = 1000
	unseen := magnification * dense.Eps * dense.Eps * math.Pow(sensitivity, 3)
	a.unresolved = !certificate.Accepts(unseen)
	a.ErrorEstimate = max(a.ErrorEstimate, min(unseen, certificate.Tolerance))
	defer w.Release(w.Mark())
	change := w.Matrix(a.P.Rows, a.P.Rows)
	if !s.newtonStep(change, e, true) {
		return e.Residual.AbsSum() == 0
	}
	eq.CorrectGain(w, e, a.Point, change)
	a.P.Add(1, change)
	a.ErrorEstimate = max(a.ErrorEstimate, dense.Ratio(change.Norm(), a.P.Norm()))
	return certificate.Accepts(a.ErrorEstimate)
}

// newtonStep solves for the correction of P. Near the solution, a solve that is good to ten
// digits will do. From afar the loop may be nearly marginal, so the solve is certified.
func (s *Solver) newtonStep(change *dense.Matrix, e *lq.Evaluation, certified bool) bool {
	const nearTolerance = 1e-10
	if s.linear.Factorize(s.w, e.Loop, lyapunov.Auto) != nil {
		return false
	}
	if certified {
		return s.linear.Solve(s.w, change, e.Residual) == nil
	}
	return s.linear.Approximate(s.w, change, e.Residual, nearTolerance) == nil
}

// applyStep adds a correction to P, and returns its relative size.
func applyStep(eq *lq.Equation, e *lq.Evaluation, p, change *dense.Matrix) float64 {
	// Without Q the solution may be zero, which no relative test would ever accept.
	// A step that cancels P to half the working digits is heading there.
	const cancelled = 1e-8
	p.Add(1, change)
	size := change.Norm()
	if eq.Q.AbsSum() == 0 && p.Norm() < cancelled*size {
		p.Zero()
	}
	roundingOfQ := dense.Eps * dense.Ratio(eq.Q.Norm(), e.Loop.Norm())
	return dense.Ratio(size, p.Norm()+roundingOfQ)
}

// classifyLoop checks that a closed loop, of the given size, is stable by more than its relative uncertainty.
func (s *Solver) classifyLoop(loop lyapunov.Equation, uncertainty, size float64) outcome {
	const (
		// A double root on the boundary is found to half the working digits.
		boundaryWidth = 1e-7
		// A discrete margin is below 1, however large the loop's matrix is.
		maxDiscreteMargin = 1e-3
	)
	margin := uncertainty * size
	if loop.Discrete {
		margin = min(margin+16*dense.Eps, maxDiscreteMargin)
	}
	switch {
	case s.linear.StableBy(s.w, loop, margin):
		return solved
	case s.linear.StableBy(s.w, loop, -max(margin, boundaryWidth*size)):
		return marginal
	}
	return destabilizing
}
