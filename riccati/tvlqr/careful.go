package tvlqr

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// A careful sweep is the recursion of riccati.SolveHorizon on the state (x, 1), and then the path. Its shadow therefore checks
// the vectors and the cost too, in which a heavy weight on a target cancels more than it does in P.

// A track is one of the two sweeps: the plain one, or its shadow.
type track struct {
	multifold.Arithmetic
	// value is that of the latest stage on (x, 1), and gains has the (K, −Feedforward) of all stages, one below another.
	value, gains multifold.Matrix
}

// An outcome is how one attempt of a careful sweep ended.
type outcome int

const (
	solved outcome = iota
	imprecise
	singular
	indefinite
	overflowed
)

// sweepCarefully fills the factors, their paths and the cost, with as many limbs as make a sweep agree with its shadow.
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
			return nil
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

// attempt works with so many limbs, beside a shadow in a direction. It returns the stage at which it ended.
func (s *Solver) attempt(p *Problem, limbs int, direction recursion.Direction) (outcome, int) {
	w, n, inputs := &s.w, s.n, 0
	for t := range p.Stages {
		inputs += s.factors[t].m
	}
	plain, shadow := s.newTrack(p, limbs, recursion.Plain, inputs), s.newTrack(p, limbs, direction, inputs)
	last := &s.factors[len(p.Stages)]
	last.value.Copy(plain.value.Rounded())
	terminal, leastWeight := &last.value, 0.0
	// Without damping the nudges add up, as the rounding of the stages themselves would.
	tolerance := max(certificate.Tolerance, 16*dense.Eps*float64(len(p.Stages)))

	for t := len(p.Stages) - 1; t >= 0; t-- {
		f, mark := &s.factors[t], w.Mark()
		inputs -= f.m
		s.pack(f, &p.Stages[t])
		eq := s.equation(f)
		leastWeight = recursion.LeastWeight(leastWeight, &eq, terminal)
		gain, end := plain.stepBack(&eq, p.Stages[t].Reference, inputs)
		shadowGain, shadowEnd := shadow.stepBack(&eq, p.Stages[t].Reference, inputs)
		switch {
		case w.Err() != nil, end != singular && shadowEnd != end:
			return imprecise, t
		case end != solved:
			return end, t
		}
		floors := recursion.EvenFloors(w, n+1, recursion.ValueFloor(&plain.Arithmetic, leastWeight))
		valueGap := recursion.ValueGap(plain.value.Rounded(), shadow.value.Rounded(), floors)
		gainGap := recursion.GainGap(limbs, gain.K.Rounded().View(0, 0, f.m, n), shadowGain.K.Rounded().View(0, 0, f.m, n), 0)
		if !(max(valueGap, gainGap) <= tolerance) {
			return imprecise, t
		}
		f.value.Copy(plain.value.Rounded())
		f.lambda.Copy(gain.Lambda.Rounded())
		f.policy.Scale(-1, gain.K.Rounded())
		w.Release(mark)
	}
	return s.followCarefully(p, &plain, &shadow, tolerance, recursion.ValueFloor(&plain.Arithmetic, leastWeight)), 0
}

// newTrack begins at the end of a plan whose stages have so many inputs in all.
func (s *Solver) newTrack(p *Problem, limbs int, direction recursion.Direction, inputs int) track {
	n := s.n
	k := track{Arithmetic: recursion.NewArithmetic(&s.w, limbs, n, direction)}
	k.gains = k.Matrix(inputs, n+1)
	last := &s.factors[len(p.Stages)]
	s.packEndMatrix(p)
	s.packEndVectors(p)
	last.setLinear(s.weights.Row(n))
	k.value = k.Congruent(k.fromReference(n, p.TerminalReference), k.From(&last.value))
	k.Perturb(k.value)
	return k
}

// fromReference returns the T with T(x, 1) = (x − r, 1), or nil without a reference.
func (k *track) fromReference(n int, r []float64) multifold.Matrix {
	if len(r) == 0 {
		return nil
	}
	shift := k.Identity(n + 1)
	shift.Rounded().View(0, n, n, 1).Scale(-1, dense.Shape(r, n, 1))
	return shift
}

// equation returns the matrices on (x, 1) of a stage that has just been packed. The weights are those on x less the reference.
func (s *Solver) equation(f *factor) lq.Equation {
	w, size, m := &s.w, s.n+1, f.m
	eq := lq.Equation{Q: w.Transposed(s.weights.View(0, 0, size, size)), R: w.View(&s.weights, size, size, m, m), Cross: w.Transposed(s.weights.View(size, 0, m, size))}
	eq.Q.Mirror()
	eq.Discrete, eq.A, eq.B = true, w.View(&f.dynamics, 0, 0, size, size), w.View(&f.dynamics, 0, size, size, m)
	eq.C, eq.D = w.List(f.channels), w.List(f.channels)
	for top := size; top < f.dynamics.Rows; top += size {
		eq.C, eq.D = append(eq.C, w.View(&f.dynamics, top, 0, size, size)), append(eq.D, w.View(&f.dynamics, top, size, size, m))
	}
	return eq
}

// stepBack takes the value over a stage, and keeps the gain from a row on.
func (k *track) stepBack(eq *lq.Equation, reference []float64, row int) (recursion.Gain, outcome) {
	a := &k.Arithmetic
	stage, later := recursion.Load(a, eq), recursion.Value{P: k.value, Scatter: k.value}
	if shift := k.fromReference(eq.A.Rows-1, reference); shift != nil {
		stage.Q, stage.Cross = a.Congruent(shift, stage.Q), a.TProduct(shift, stage.Cross)
	}
	a.Perturb(stage.Q)
	a.Perturb(stage.R)
	gain, err := stage.Gain(a, later)
	switch {
	case err == stochlq.ErrSingularLambda:
		return gain, singular
	case err != nil:
		return gain, overflowed
	case gain.Negatives > 0:
		return gain, indefinite
	}
	earlier, err := stage.StepBack(a, gain.K, later)
	if err != nil {
		return gain, overflowed
	}
	k.value.Copy(earlier)
	a.View(k.gains, row, 0, eq.B.Cols, eq.A.Rows).Copy(gain.K)
	return gain, solved
}

// followCarefully sets the paths of the factors, and the cost, if both tracks agree on those and on the feedforwards.
// Each is judged over the whole plan, and the cost against no less than a floor.
func (s *Solver) followCarefully(p *Problem, plain, shadow *track, tolerance, costFloor float64) outcome {
	n, inputs := s.n, plain.gains.Rounded().Rows
	states, controls, cost := s.follow(p, plain)
	shadowStates, shadowControls, shadowCost := s.follow(p, shadow)
	if !dense.Finite(states.Norm()+cost) && !dense.Finite(shadowStates.Norm()+shadowCost) {
		return overflowed
	}
	feedforwards, shadowFeedforwards := plain.gains.Rounded().View(0, n, inputs, 1), shadow.gains.Rounded().View(0, n, inputs, 1)
	// An input can be zero by cancellation, as at rest on a reference. With several limbs it is judged against a small share of its terms.
	inputFloor := recursion.ValueFloor(&plain.Arithmetic, feedforwards.Norm())
	gap := recursion.GainGap(plain.Limbs, feedforwards, shadowFeedforwards, 0)
	gap = max(gap, recursion.GainGap(plain.Limbs, states, shadowStates, 0))
	gap = max(gap, recursion.GainGap(plain.Limbs, controls, shadowControls, inputFloor))
	gap = max(gap, dense.Ratio(math.Abs(cost-shadowCost), math.Abs(cost)+costFloor))
	if !(gap <= tolerance) {
		return imprecise
	}
	s.planCost = cost
	for t, row := 0, 0; t < len(s.factors); t++ {
		f := &s.factors[t]
		copy(f.path, states.Row(t))
		copy(f.path[n+1:], controls.Row(0)[row:])
		row += f.m
	}
	return solved
}

// follow returns the mean path of a track, with a row for each state and one row for all inputs, and its expected cost.
func (s *Solver) follow(p *Problem, k *track) (states, inputs *dense.Matrix, cost float64) {
	w, n := &s.w, s.n
	states, inputs = w.Zeros(len(s.factors), n), w.Matrix(1, k.gains.Rounded().Rows)
	defer w.Release(w.Mark())
	copy(states.Row(0), p.X0)
	x := k.Zeros(n+1, 1)
	putColumn(x.Rounded(), 0, 0, n, p.X0)
	x.Rounded().Set(n, 0, 1)
	cost = k.Congruent(x, k.value).Rounded().At(0, 0)
	for t, row := 0, 0; t < len(p.Stages); t++ {
		f, mark := &s.factors[t], w.Mark()
		u := k.Zeros(f.m, 1)
		k.AddProduct(u, -1, k.View(k.gains, row, 0, f.m, n+1), x)
		next := k.Product(k.From(f.dynamics.View(0, 0, n+1, n+1)), x)
		k.AddProduct(next, 1, k.From(f.dynamics.View(0, n+1, n+1, f.m)), u)
		x.Copy(next)
		x.Rounded().View(0, 0, n, 1).Column(states.Row(t+1), 0)
		u.Rounded().Column(inputs.Row(0)[row:][:f.m], 0)
		row += f.m
		w.Release(mark)
	}
	return states, inputs, cost
}
