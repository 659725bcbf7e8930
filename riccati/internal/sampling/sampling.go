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
// the flow swell before it decays. So a long step is taken in more precision, and beside a shadow as in package recursion.
package sampling

import (
	"errors"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/riccati/internal/recursion"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// Problem is a continuous system and the weights of its cost, which are symmetric matrices on z.
type Problem struct {
	plant.System
	// Rest, if its A is not nil, is what the drift lacks of its exact value once an E has been removed.
	Rest plant.System
	// Weight is on each agent's z, and MeanWeight on the mean of z. Either may be nil.
	Weight, MeanWeight *dense.Matrix
	Discount           float64
}

// Step is a Problem over one step: x⁺ = (Flow + Σ Channels[k]·wₖ)z, at a cost with these weights.
type Step struct {
	Flow *dense.Matrix
	// Coupling, if not nil, multiplies the mean of z.
	Coupling           *dense.Matrix
	Channels           []*dense.Matrix
	Weight, MeanWeight *dense.Matrix
}

// Finite reports whether all the matrices of s are.
func (s *Step) Finite() bool {
	return allFinite(s.Flow, s.Coupling, s.Weight, s.MeanWeight) && allFinite(s.Channels...)
}

// allFinite passes over any that are nil.
func allFinite(matrices ...*dense.Matrix) bool {
	return !slices.ContainsFunc(matrices, func(m *dense.Matrix) bool { return m != nil && !m.Finite() })
}

// augment returns (A, B; 0, 0).
func augment(w *dense.Workspace, a, b *dense.Matrix) *dense.Matrix {
	n, m := b.Rows, b.Cols
	square := w.Zeros(n+m, n+m)
	square.View(0, 0, n, n).Copy(a)
	square.View(0, n, n, m).Copy(b)
	return square
}

var (
	// ErrRange says that the system or its cost overflows.
	ErrRange = errors.New("out of range")
	// ErrPrecision says that no precision that can be afforded is enough.
	ErrPrecision = errors.New("too little precision")
)

// Sample returns the problem over a step, in memory from w.
func Sample(w *dense.Workspace, p *Problem, step float64) (Step, error) {
	result, err := sampleAgent(w, p, step)
	if err != nil || !p.Coupled() {
		return result, err
	}
	// The mean has a flow of its own. The weight on it takes off what an agent's flow would cost it, and puts on what its own does.
	quiet := Problem{System: plant.System{A: p.A, B: p.B}, Rest: p.Rest, Weight: p.Weight, Discount: p.Discount}
	mean := Problem{Discount: p.Discount}
	if mean.A, mean.B = p.OfMean(w); p.Weight != nil {
		mean.Weight = w.Clone(p.Weight)
		mean.Weight.Add(-1, p.MeanWeight)
	}
	ofAgent, err := sampleAgent(w, &quiet, step)
	if err != nil {
		return result, err
	}
	ofMean, err := sampleAgent(w, &mean, step)
	if err != nil {
		return result, err
	}
	result.Coupling = ofMean.Flow
	result.Coupling.Add(-1, result.Flow)
	if p.Weight != nil {
		result.MeanWeight.Combine(1, ofAgent.Weight, -1, ofMean.Weight)
	}
	return result, nil
}

// sampleAgent is Sample without any coupling.
func sampleAgent(w *dense.Workspace, p *Problem, step float64) (Step, error) {
	// B and D enter every term of a series at most twice, so only A and C set its rate.
	rates := lyapunov.Equation{A: p.A, C: p.C}
	reach := (rates.Norm() + p.Discount) * step / seriesReach
	if !dense.Finite(reach) {
		return Step{}, ErrRange
	}
	_, doublings := math.Frexp(reach)
	doublings = max(doublings, 0)
	limbs, err := chooseLimbs(w, p, step, doublings)
	if err != nil {
		return Step{}, err
	}
	v := interval{a: multifold.Arithmetic{W: w, Limbs: limbs}}
	if !v.cover(p, step, doublings) {
		return Step{}, ErrRange
	}
	n, size := p.B.Rows, p.B.Rows+p.B.Cols
	result := Step{Flow: w.View(v.flow.Rounded(), 0, 0, n, size)}
	if v.weight != nil {
		result.Weight = v.weight.Rounded()
	}
	if v.meanWeight != nil {
		result.MeanWeight = v.meanWeight.Rounded()
	}
	if v.noisy() {
		result.Channels = v.noise.channels(w)
	}
	return result, nil
}

// chooseLimbs returns the precision in which the flow agrees with its shadow.
func chooseLimbs(w *dense.Workspace, p *Problem, step float64, doublings int) (int, error) {
	// So few doublings magnify rounding by no more than some thousands.
	const harmless = 6
	// tolerance leaves room for the weights, which sum the flow's squares.
	const tolerance = certificate.Tolerance / 100
	if doublings <= harmless {
		return 1, nil
	}
	drift := Problem{System: plant.System{A: p.A, B: p.B}, Rest: p.Rest}
	n, m := p.B.Rows, p.B.Cols
	defer w.Release(w.Mark())
	for limbs, mark := 2, w.Mark(); recursion.Affordable(limbs, n+m, float64(doublings)); limbs *= 2 {
		w.Release(mark)
		plain := interval{a: recursion.NewArithmetic(w, limbs, n, recursion.Plain)}
		shadow := interval{a: recursion.NewArithmetic(w, limbs, n, recursion.Lowered)}
		plainFinite, shadowFinite := plain.cover(&drift, step, doublings), shadow.cover(&drift, step, doublings)
		if !plainFinite && !shadowFinite && (limbs > 2 || w.Err() != nil) {
			return 0, ErrRange
		}
		flow, other := plain.flow.Rounded(), shadow.flow.Rounded()
		states := recursion.GainGap(limbs, flow.View(0, 0, n, n), other.View(0, 0, n, n), 0)
		inputs := recursion.GainGap(limbs, flow.View(0, n, n, m), other.View(0, n, n, m), 0)
		if max(states, inputs) <= tolerance {
			return limbs, nil
		}
		if !plainFinite && !recursion.Affordable(2*limbs, n+m, float64(doublings)) {
			return 0, ErrRange
		}
	}
	return 0, ErrPrecision
}
