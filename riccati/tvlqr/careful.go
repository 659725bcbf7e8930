package tvlqr

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// precise holds P, K and Λ⁻¹ in the precision of a careful sweep.
type precise struct{ p, k, inverse multifold.Matrix }

// An outcome is how one attempt of a careful sweep ended.
type outcome int

const (
	solved outcome = iota
	imprecise
	singular
	indefinite
	overflowed
)

// sweepCarefully is the recursion of riccati.SolveHorizon: the cost of the closed loop, beside a shadow, with as many limbs as make the two agree.
func (s *Solver) sweepCarefully(p *Problem) error {
	if err := s.check(p); err != nil {
		return err
	}
	suspect := -1 // the stage at which the last attempt found Λ indefinite
	for limbs := 1; ; limbs *= 2 {
		s.w.Release(s.afterFactors)
		end, t := s.attempt(p, limbs, recursion.Lowered)
		// Rounding that makes Λ indefinite would not do so in a raised sweep, from the same values.
		if end == indefinite {
			s.w.Release(s.afterFactors)
			end, t = s.attempt(p, limbs, recursion.Raised)
		}
		steps := len(p.Stages)
		if end == singular {
			steps -= t
		}
		final := !recursion.Affordable(2*limbs, len(s.factors[t].path), float64(steps))
		switch {
		case s.w.Err() != nil:
			return s.w.Err()
		case end == solved:
			s.limbs = limbs
			return s.sweepVectors(p)
		case end == indefinite && (t == suspect || final), end == singular && final:
			return &IndefiniteError{t}
		case end == indefinite: // A value that is left over from a heavier one has that one's rounding, which may exceed the nudge.
			suspect = t
		case end == overflowed:
			return fmt.Errorf("%w: at Stages[%d] the cost to go leaves the range of float64", stochlq.ErrOverflow, t)
		case final:
			return fmt.Errorf("%w: precision ran out. A plan may exist, but by Stages[%d] it is too sensitive to rounding", stochlq.ErrNoConvergence, t)
		}
	}
}

// attempt fills the factors with so many limbs, beside a shadow in a direction. It returns the stage at which it ended.
func (s *Solver) attempt(p *Problem, limbs int, direction recursion.Direction) (outcome, int) {
	w, n := &s.w, s.n
	plain, nudged := recursion.NewArithmetic(w, limbs, n, recursion.Plain), recursion.NewArithmetic(w, limbs, n, direction)
	later := &s.factors[len(p.Stages)]
	s.packEndMatrix(p)
	later.precise.p = plain.From(later.value.View(0, 0, n, n))
	terminal := later.precise.p.Rounded()
	shadow, leastWeight := nudged.Clone(later.precise.p), 0.0
	nudged.Perturb(shadow)
	// Without damping the nudges add up, as the rounding of the stages themselves would.
	tolerance := max(certificate.Tolerance, 16*dense.Eps*float64(len(p.Stages)))

	for t := len(p.Stages) - 1; t >= 0; t-- {
		f := &s.factors[t]
		f.precise = precise{plain.Matrix(n, n), plain.Matrix(f.m, n), plain.Matrix(f.m, f.m)}
		mark := w.Mark()
		s.pack(f, &p.Stages[t])
		eq := s.equation(f)
		leastWeight = recursion.LeastWeight(leastWeight, &eq, terminal)
		value, gain, end := stepBack(&plain, &eq, later.precise.p)
		shadowValue, shadowGain, shadowEnd := stepBack(&nudged, &eq, shadow)
		switch {
		case w.Err() != nil, end != singular && shadowEnd != end:
			return imprecise, t
		case end != solved:
			return end, t
		}
		floors := w.Floats(n)
		for i := range floors {
			floors[i] = recursion.ValueFloor(&plain, leastWeight)
		}
		if !sparesLinearTerms(&plain, &eq, later.precise.p.Rounded(), value.Rounded(), floors[0]) {
			return imprecise, t
		}
		valueGap := recursion.ValueGap(value.Rounded(), shadowValue.Rounded(), floors)
		if gap := max(valueGap, recursion.GainGap(limbs, gain.K.Rounded(), shadowGain.K.Rounded(), 0)); !(gap <= tolerance) {
			return imprecise, t
		}
		shadow.Copy(shadowValue)
		f.keep(&plain, value, gain)
		w.Release(mark)
		later = f
	}
	return solved, 0
}

// sparesLinearTerms reports whether an arithmetic is enough for the vectors of a stage. They are found as differences, which
// cancel by as much as the step lowers the value. The cost of the closed loop does not, so its shadow would not show that.
func sparesLinearTerms(a *multifold.Arithmetic, eq *lq.Equation, later, earlier *dense.Matrix, floor float64) bool {
	terms := a.W.ZeroFloats(later.Rows)
	dense.AddWeightedSquares(terms, lyapunov.Diagonal(a.W, later), eq.A)
	for i, term := range terms {
		if a.Eps()*term > certificate.Tolerance/4*(math.Abs(earlier.At(i, i))+math.Abs(eq.Q.At(i, i))+floor) {
			return false
		}
	}
	return true
}

// equation returns the matrices of a stage that has just been packed.
func (s *Solver) equation(f *factor) lq.Equation {
	w, n, m := &s.w, s.n, f.m
	eq := lq.Equation{Q: w.Transposed(s.weights.View(0, 0, n, n)), R: w.View(&s.weights, n+1, n+1, m, m), Cross: w.Transposed(s.weights.View(n+1, 0, m, n))}
	eq.Q.Mirror()
	eq.Discrete, eq.A, eq.B = true, w.View(&f.dynamics, 0, 0, n, n), w.View(&f.dynamics, 0, n+1, n, m)
	eq.C, eq.D = w.List(f.channels), w.List(f.channels)
	for top := n + 1; top < f.dynamics.Rows; top += n + 1 {
		eq.C, eq.D = append(eq.C, w.View(&f.dynamics, top, 0, n, n)), append(eq.D, w.View(&f.dynamics, top, n+1, n, m))
	}
	return eq
}

func stepBack(a *multifold.Arithmetic, eq *lq.Equation, later multifold.Matrix) (multifold.Matrix, recursion.Gain, outcome) {
	stage, value := recursion.Load(a, eq), recursion.Value{P: later, Scatter: later}
	a.Perturb(stage.Q)
	a.Perturb(stage.R)
	gain, err := stage.Gain(a, value)
	switch {
	case err == stochlq.ErrSingularLambda:
		return nil, gain, singular
	case err != nil:
		return nil, gain, overflowed
	case gain.Negatives > 0:
		return nil, gain, indefinite
	}
	earlier, err := stage.StepBack(a, gain.K, value)
	if err != nil {
		return nil, gain, overflowed
	}
	return earlier, gain, solved
}

// keep stores the results of a step, and rounds them into the places where a quick sweep leaves them.
func (f *factor) keep(a *multifold.Arithmetic, value multifold.Matrix, gain recursion.Gain) {
	n, _ := value.Dims()
	f.precise.p.Copy(value)
	f.precise.k.Copy(gain.K)
	f.precise.inverse.Copy(a.Solve(gain.Lambda, a.Identity(f.m)))
	f.value.View(0, 0, n, n).Copy(value.Rounded())
	f.lambda.Copy(gain.Lambda.Rounded())
	f.policy.View(0, 0, f.m, n).Scale(-1, gain.K.Rounded())
	f.minusInverse.Scale(-1, f.precise.inverse.Rounded())
}
