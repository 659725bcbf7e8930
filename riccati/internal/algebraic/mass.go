package algebraic

import (
	"cmp"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/precise"
)

var errSensitiveMass = fmt.Errorf("%w: precision ran out. A solution may exist, but it is too sensitive to the rounding of E and A", stochlq.ErrNoConvergence)

// certifyWithMass extends the certificate of an answer from the rounded standard form eq to the matrices as given.
//
// A bound from working precision allows for the rounding of the data, so it only has to survive the
// conversion to P. Otherwise Newton's iteration goes on, with residuals that take in what that
// rounding lost. The last resort is multiple precision on the same exact data.
func (s *Solver) certifyWithMass(a *Answer, eq *lq.Equation) error {
	w := s.w
	mark := w.Mark()
	bound := a.ErrorEstimate * s.problem.Mass.Amplification(a.P, s.problem.Mass.LeaveValue(w, a.P))
	w.Release(mark)
	if !a.refined && certificate.Accepts(bound) {
		return nil
	}
	a.rest = w.Zeros(a.P.Rows, a.P.Rows)
	// Newton's steps in float64 cannot judge an answer that needed more.
	beyondFloat := a.beyondFloat || a.unresolved && precise.Affordable(eq)
	if (beyondFloat || !s.refineWithMass(a, eq)) && !s.stopped() {
		if err := s.solvePreciselyWithMass(a, eq); err != nil {
			return cmp.Or(s.halted, w.Err(), err)
		}
	}
	return s.halted
}

func (s *Solver) solvePreciselyWithMass(a *Answer, eq *lq.Equation) error {
	if s.RealTime {
		return errRealTime
	}
	if !precise.Affordable(eq) {
		return errSensitiveMass
	}
	a.callersGain, a.ErrorEstimate = s.w.Matrix(a.K.Rows, a.K.Cols), 0
	reduced := precise.Reduced{Rounding: &s.problem.Rounding, Basis: s.problem.Mass.Frames().In, Rest: a.rest, Gain: a.callersGain}
	switch precise.Solve(s.w, eq, &reduced, a.Point, s.countStep) {
	case precise.Solved:
		return nil
	case precise.GainTooSensitive:
		return errRoundedGain
	}
	return errSensitiveMass
}

// refineWithMass runs that iteration, and reports whether it converged.
func (s *Solver) refineWithMass(a *Answer, eq *lq.Equation) bool {
	w := s.w
	defer w.Release(w.Mark())
	change := w.Matrix(a.P.Rows, a.P.Rows)
	var progress certificate.Refinement
	for start := w.Mark(); progress.Verdict() == certificate.Refine; w.Release(start) {
		var e lq.Evaluation
		if !eq.Evaluate(w, &e, a.Point) {
			return false
		}
		eq.EvaluateWide(w, &e, a.Point)
		e.Loop = eq.ClosedLoop(w, a.K)
		eq.AddVariation(w, &e, &s.problem.Rounding, a.Point)
		if !s.countStep(e.BackwardError()) || !s.newtonStep(change, &e, true) {
			return false
		}
		eq.VaryGain(w, &e, &s.problem.Rounding, a.Point)
		eq.CorrectGain(w, &e, a.Point, change)

		// The step starts from the rounded P, so it finds the old rest again.
		lastRest, value := w.Clone(a.rest), dense.Wide{Hi: a.P, Lo: a.rest}
		value.Lo.Copy(change)
		value.Normalize()
		change.Add(-1, lastRest)
		a.ErrorEstimate = s.problem.Mass.CorrectionSize(w, change, a.P, s.problem.Mass.LeaveValue(w, a.P))
		progress.RecordSize(a.ErrorEstimate, e.BackwardError())
	}
	return progress.Verdict() == certificate.Accept
}

// restoreMass converts an answer from the standard form.
func (s *Solver) restoreMass(a *Answer) error {
	if a.P == nil {
		return nil
	}
	nonzero := a.P.AbsSum() != 0
	y := a.P
	a.P, a.K = s.problem.Mass.LeaveValue(s.w, y), s.problem.Mass.LeaveGain(s.w, a.K)
	if a.callersGain != nil {
		a.K = a.callersGain
	}
	if !a.P.Finite() || !a.K.Finite() || nonzero && a.P.AbsSum() < lyapunov.Smallest {
		return cmp.Or(s.w.Err(), ErrRange)
	}
	if a.rest == nil {
		a.ErrorEstimate *= s.problem.Mass.Amplification(y, a.P)
		return nil
	}
	a.ErrorEstimate = max(a.ErrorEstimate, descriptor.ConversionError)
	return s.problem.Mass.RefineValue(s.w, a.P, dense.Wide{Hi: y, Lo: a.rest})
}
