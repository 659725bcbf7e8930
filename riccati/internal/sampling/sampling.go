// Package sampling finds the discrete problem that a continuous one becomes when its input is held over a step.
//
// The held input makes z = (x, u) a system of its own,
//
//	dz = Fz dt + Σ Gᵢz dwᵢ,   F = (A, B; 0, 0),   Gᵢ = (Cᵢ, Dᵢ; 0, 0).
//
// Its flow, the covariance of that, and the integrals of the weights are all summed as Taylor series
// over a small part of the step, which is then doubled. Van Loan's exponential of a block matrix would
// hold exp(−Fᵀt), which overflows for a stiff plant. Here nothing is larger than the result.
//
// Each doubling can magnify the rounding of those before it, and by much more than twofold where a defective mode makes
// the flow swell before it decays. Dividing by E magnifies rounding too, and what a coupling does is a difference. So all but
// a short step of a plain system is taken in more precision, and beside a shadow as in package recursion.
package sampling

import (
	"errors"
	"slices"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// Problem is a continuous system and the weights of its cost, which are symmetric matrices on z.
type Problem struct {
	plant.System
	// E, if not nil, is a regular mass matrix.
	E *dense.Matrix
	// Weight is on each agent's z, and MeanWeight on the mean of z. Either may be nil.
	Weight, MeanWeight *dense.Matrix
	Discount           float64
	// OnMomentum asks for the step's Weight as one on (Ex, u). For the dual of a filter, that is the covariance of its state.
	OnMomentum bool
}

// Step is a Problem over one step: x⁺ = (Flow + Σ Channels[k]·wₖ)z, at a cost with these weights.
type Step struct {
	Flow *dense.Matrix
	// Coupling, if not nil, multiplies the mean of z.
	Coupling           *dense.Matrix
	Channels           []*dense.Matrix
	Weight, MeanWeight *dense.Matrix
}

// finite reports whether all the matrices of s are.
func (s *Step) finite() bool {
	return allFinite(s.Flow, s.Coupling, s.Weight, s.MeanWeight) && allFinite(s.Channels...)
}

// allFinite passes over any that are nil.
func allFinite(matrices ...*dense.Matrix) bool {
	return !slices.ContainsFunc(matrices, func(m *dense.Matrix) bool { return m != nil && !m.Finite() })
}

var (
	// ErrRange says that the system or its cost overflows.
	ErrRange = errors.New("out of range")
	// ErrPrecision says that no precision that can be afforded is enough.
	ErrPrecision = errors.New("too little precision")
)

// Sample returns the problem over a step, in memory from w.
func Sample(w *dense.Workspace, p *Problem, step float64) (Step, error) {
	// So few doublings magnify rounding by no more than some thousands.
	const harmless = 6
	// The tolerance leaves room for what a shadow understates.
	const tolerance = certificate.Tolerance / 100
	// These carry an undamped mode through 10⁹⁰ cycles. Twice as many would take seconds over a few states.
	const mostLimbs = 8
	n, m, mark := p.B.Rows, p.B.Cols, w.Mark()
	if p.E == nil && !p.Coupled() {
		if s := newSampler(multifold.Arithmetic{W: w, Limbs: 1}, p, step); s.doublings <= harmless {
			return s.withNoise(s.withoutNoise())
		}
	}
	for limbs := 2; w.Err() == nil; limbs *= 2 {
		w.Release(mark)
		plain := newSampler(recursion.NewArithmetic(w, limbs, n, recursion.Plain), p, step)
		shadow := newSampler(recursion.NewArithmetic(w, limbs, n, recursion.Lowered), p, step)
		result, other := plain.withoutNoise(), shadow.withoutNoise()
		isLast := limbs == mostLimbs || !recursion.Affordable(2*limbs, n+m, float64(plain.doublings+seriesTerms))
		switch {
		case !result.finite() && (isLast || limbs > 2 && !other.finite()):
			return Step{}, ErrRange
		case result.finite() && result.gap(&other, limbs) <= tolerance:
			return plain.withNoise(result)
		case isLast:
			return Step{}, ErrPrecision
		}
	}
	return Step{}, w.Err()
}

// gap returns the largest relative distance of any block of a step from that of its shadow, which it overwrites.
func (s *Step) gap(shadow *Step, limbs int) (gap float64) {
	n, m := s.Flow.Rows, s.Flow.Cols-s.Flow.Rows
	for _, pair := range [...][2]*dense.Matrix{{s.Flow, shadow.Flow}, {s.Coupling, shadow.Coupling}, {s.Weight, shadow.Weight}, {s.MeanWeight, shadow.MeanWeight}} {
		compare := func(i, j, rows, cols int) {
			if pair[0] != nil && i < pair[0].Rows {
				gap = max(gap, recursion.GainGap(limbs, pair[0].View(i, j, rows, cols), pair[1].View(i, j, rows, cols), 0))
			}
		}
		compare(0, 0, n, n)
		compare(0, n, n, m)
		compare(n, n, m, m)
	}
	return gap
}

// A sampler holds a problem without its E, in the precision of an arithmetic.
type sampler struct {
	a           multifold.Arithmetic
	p           *Problem
	agent, mean recursion.Stage  // only their systems
	inverse     multifold.Matrix // of E, or nil
	step        float64
	doublings   int
}

func newSampler(a multifold.Arithmetic, p *Problem, step float64) sampler {
	s := sampler{a: a, p: p, step: step}
	system := lq.Equation{Dynamics: lq.Dynamics{System: p.System}}
	s.agent = recursion.Load(&s.a, &system)
	s.inverse = s.agent.RemoveMass(&s.a, p.E)
	s.mean = s.agent.Mean(&s.a, new(lq.MeanWeight))
	s.doublings = max(doublingsOf(&s.agent, p.Discount, step), doublingsOf(&s.mean, p.Discount, step))
	return s
}

// withoutNoise returns the step of the system without its channels. Where that overflows, it is not finite.
func (s *sampler) withoutNoise() Step {
	a, p, n := &s.a, s.p, s.p.B.Rows
	agent := interval{a: s.a, weight: a.From(p.Weight), meanWeight: a.From(p.MeanWeight)}
	if p.Coupled() {
		agent.meanWeight = nil
	}
	agent.cover(&s.agent, false, p.Discount, s.step, s.doublings)
	size, _ := agent.flow.Dims()
	result := Step{Flow: a.View(agent.flow, 0, 0, n, size).Rounded(), Weight: s.leave(agent.weight), MeanWeight: s.leave(agent.meanWeight)}
	if !p.Coupled() {
		return result
	}

	// The mean has a flow of its own. The weight on it takes off what an agent's flow would cost it, and puts on what its own does.
	mean := interval{a: s.a, weight: recursion.Less(a, a.From(p.Weight), p.MeanWeight)}
	mean.a.Nudge *= 2 // Equal nudges would cancel in the differences.
	mean.cover(&s.mean, false, p.Discount, s.step, s.doublings)
	a.Add(mean.flow, -1, agent.flow)
	result.Coupling = a.View(mean.flow, 0, 0, n, size).Rounded()
	if p.Weight != nil {
		difference := a.Clone(agent.weight)
		a.Add(difference, -1, mean.weight)
		result.MeanWeight = s.leave(difference)
	}
	return result
}

// withNoise completes the step of withoutNoise.
func (s *sampler) withNoise(result Step) (Step, error) {
	if s.agent.C != nil && result.finite() {
		agent := interval{a: s.a, weight: s.a.From(s.p.Weight)}
		agent.cover(&s.agent, true, s.p.Discount, s.step, s.doublings)
		if !agent.finite() {
			return Step{}, ErrRange
		}
		result.Weight, result.Channels = s.leave(agent.weight), agent.noise.channels(s.a.W)
	}
	if !result.finite() {
		return Step{}, ErrRange
	}
	return result, nil
}

// leave returns a weight as the problem asks for it, rounded. A nil one stays so.
func (s *sampler) leave(weight multifold.Matrix) *dense.Matrix {
	switch {
	case weight == nil:
		return nil
	case s.inverse == nil || !s.p.OnMomentum:
		return weight.Rounded()
	}
	size, _ := weight.Dims()
	inverse := s.a.Identity(size)
	s.a.View(inverse, 0, 0, s.p.B.Rows, s.p.B.Rows).Copy(s.inverse)
	return s.a.Congruent(inverse, weight).Rounded()
}
