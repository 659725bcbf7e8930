package horizon

import (
	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
	"github.com/stochlq/stochlq/riccati/internal/standard"
)

// implicit integrates a stiff equation in float64, by the method of extrapolate.go.
type implicit struct {
	progress
	w *dense.Workspace
	// problem is in standard form. The equation, the weight on the mean and the parts of the solution are also in this basis.
	problem standard.Problem
	basis   basis
	eq      lq.Equation
	field   lq.MeanWeight
	parts   []lq.Point
	storage [maxParts]lq.Point

	// tolerance is the relative error of a step, and nudge moves a shadow by about as much.
	tolerance  float64
	nudge      multifold.Arithmetic
	attainable float64
	// next is the step to try, and linear holds the solvers of its equations.
	next   float64
	linear [maxParts]lyapunov.Solver
}

const (
	// A step has this share of the tolerance of the answer, but extrapolation leaves no less than leastStepError.
	stepShare, leastStepError = 1.0 / 256, 2e-14
	// shadowLatitude is how much larger the error of the shadow's steps may be, so that they are not the same steps.
	shadowLatitude = 4
	// A rounding of A changes the slow modes of a stiff plant by about stiffRounding of its fastest rate.
	// An answer may be off by that over the horizon, or by that times Λ's condition number, up to mostStiffError.
	stiffRounding, mostStiffError = 4 * dense.Eps, 1e-6
)

func (s *implicit) start(solver *Solver, _ int, d recursion.Direction) error {
	w, given := solver.w, &solver.problem
	terminals := values{Own: w.Clone(given.Terminal)}
	if given.TerminalGamma != nil {
		terminals[Total] = w.Clone(given.Terminal)
		terminals[Total].Add(-1, given.TerminalGamma)
	}
	return s.resume(solver, d, progress{}, terminals)
}

// resume begins at a time to go, from weights on the state itself, which it may overwrite.
func (s *implicit) resume(solver *Solver, d recursion.Direction, from progress, terminals values) error {
	w, given := solver.w, &solver.problem
	s.progress, s.w, s.next, s.parts = from, w, 0, s.storage[:0]
	s.tolerance = max(stepShare*solver.Tolerance, leastStepError)
	s.nudge = multifold.Arithmetic{W: w, Limbs: 1, Nudge: float64(d) * s.tolerance}
	if d != recursion.Plain {
		s.tolerance *= shadowLatitude
	}
	s.problem = given.Clone(w)
	if err := s.problem.Standardize(w); err != nil {
		return err
	}
	eq, field, mass := &s.problem.Equation, &s.problem.Field, &s.problem.Mass
	s.attainable = min(mostStiffError, max(stiffRounding*balancedNorm(w, eq.A)*given.Length, leastStepError/stepShare))

	// Removing E has rounded a heavy Q in the directions that it leaves light, for both sweeps alike.
	rounding := recursion.NewArithmetic(w, 1, eq.A.Rows, d)
	if mass.ChangesStates() {
		rounding.Perturb(multifold.Matrix{eq.Q})
	}
	s.basis, s.eq = chooseBasis(w, eq, mass.EnterWeight(w, terminals[Own]))
	s.field = lq.MeanWeight{Q: w.Congruent(s.basis.v, field.Q), R: field.R, Cross: s.basis.enterCross(w, field.Cross)}
	for _, terminal := range terminals[:solver.table.Parts] {
		at := eq.NewPoint(w)
		// Entering rounds a heavy weight in the directions that it leaves free. In the new basis, a nudge might not outweigh that.
		entered := mass.EnterWeight(w, terminal)
		rounding.Perturb(multifold.Matrix{entered})
		at.P = w.Congruent(s.basis.v, entered)
		s.parts = append(s.parts, at)
	}

	defer w.Release(w.Mark())
	for part, at := range s.parts {
		eq := s.equation(part, s.parts[Own].P)
		_, condition := eq.ImproveGain(w, at)
		if !lq.Regular(condition) {
			return s.fail(stochlq.ErrSingularLambda, part)
		}
		s.attainable = max(s.attainable, min(mostStiffError, stiffRounding*condition))
		// The series has begun from the same point, and found that these are the right counts.
		s.negatives[part] = countNegatives(w, at.Lambda)
	}
	return w.Err()
}

func (s *implicit) solution(part int) (p, k *dense.Matrix) {
	w, mass := s.w, &s.problem.Mass
	p, k = w.Clone(s.parts[part].P), w.Clone(s.parts[part].K)
	if part == Total {
		p.Add(-1, s.parts[Own].P)
		k.Add(-1, s.parts[Own].K)
	}
	p, k = w.Congruent(s.basis.inverse, p), w.Times(k, s.basis.inverse)
	return mass.LeaveValue(w, p), mass.LeaveGain(w, k)
}

// standard measures as the control of the steps does.
func (s *implicit) standard() accuracy {
	return accuracy{attainable: s.attainable, floorShare: leastScale, differenceShare: 1}
}

// equation returns that of a part, for the given P.
func (s *implicit) equation(part int, p *dense.Matrix) lq.Equation {
	if part == Own {
		return s.eq
	}
	return s.eq.MeanTotal(s.w, p, &s.field)
}

func (s *implicit) keepsInertia(part int, lambda *dense.Matrix) bool {
	return countNegatives(s.w, lambda) == s.negatives[part]
}
