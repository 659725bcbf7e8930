package algebraic

import (
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// steps is the precision in which Newton's iteration in several limbs solves for its corrections.
type steps int

const (
	// floatSteps use the Lyapunov operator of a nearby loop, in float64.
	floatSteps steps = iota
	// exactSteps are for a loop that is too ill-conditioned for that. They are solved wholly in the arithmetic.
	exactSteps
)

// affordsExactSteps reports whether those, which take O(n⁶) operations, would take less than about a second.
func (s *Solver) affordsExactSteps(eq *lq.Equation) bool {
	const mostStates = 12
	return !s.RealTime && eq.A.Rows <= mostStates
}

// converge runs Newton's iteration on v.P, whose closed loop is near a given one. It
// returns the gain, and reports whether the corrections fell far below the rounding of float64.
func (s *Solver) converge(by steps, a *multifold.Arithmetic, stage *recursion.Stage, v recursion.Value, loop lyapunov.Equation) (recursion.Gain, bool) {
	var linear *lyapunov.Solver
	if by == floatSteps {
		if linear = &s.linear; linear.Factorize(s.w, loop, lyapunov.Auto) != nil {
			return recursion.Gain{}, false
		}
	}
	converged := stage.Converge(a, v, nil, linear)
	gain, err := stage.Gain(a, v)
	return gain, converged && err == nil && gain.K.Rounded().Finite()
}

// PreciseOwn returns the P of the last Solve and its gain in the precision of an arithmetic, for the stage of its equation.
// It reports whether they are far more accurate than float64.
func (s *Solver) PreciseOwn(a *multifold.Arithmetic, stage *recursion.Stage) (multifold.Matrix, recursion.Gain, bool) {
	eq := &s.problem.Equation
	p, loop := a.From(s.Own.P), eq.ClosedLoop(s.w, s.Own.K)
	gain, ok := s.converge(floatSteps, a, stage, recursion.Value{P: p, Scatter: p}, loop)
	if !ok && s.affordsExactSteps(eq) {
		p = a.From(s.Own.P)
		gain, ok = s.converge(exactSteps, a, stage, recursion.Value{P: p, Scatter: p}, loop)
	}
	return p, gain, ok
}
