package sde

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// Simulate runs the population and returns its statistics. It allocates nothing per step.
//
// Its memory is in proportion to the recorded times, and to the agents that it holds at once.
// That is all of them with Record, the Average mean field or a common Probe.Func. Otherwise
// their paths are independent, and a large population runs in batches of 128 MB.
//
// If a path overflows, the error is an *OverflowError, and if a controller gives NaN, a *CallbackError.
// If a callback panics, so does
// Simulate, on the calling goroutine and after its workers have stopped.
func Simulate(ctx context.Context, p Population, s Settings) (*Summary, error) {
	md, err := newModel(ctx, p, s)
	if err != nil {
		return nil, err
	}
	if md.agents == 0 {
		return nil, arg.Invalid("Agents", "is 0, want at least 1")
	}
	process, err := newLinear(md)
	if err != nil {
		return nil, err
	}
	c, err := md.loadCost()
	if err != nil {
		return nil, err
	}
	r, err := newRun(&md.setup, process, process.traits(), c)
	if err != nil {
		return nil, err
	}
	process.reserveLeg(r.leg)
	summary, err := r.complete()
	if err == nil && md.MeanField == Expected && md.overrules() && (md.feelsMean() || c.weighsMean()) {
		summary.Warnings = []string{blindMeanField}
	}
	return summary, err
}

const blindMeanField = "the mean field is the expected one, which does not see what the controller does to the inputs, such as a saturation: use Average"

// feelsMean reports whether x̄ enters the dynamics or the feedback.
func (md *model) feelsMean() bool {
	return md.meanDrift != nil || md.kBar.AbsSum() != 0 || slices.ContainsFunc(md.laws, func(l law) bool { return l.kBar.AbsSum() != 0 })
}

// linear is the process of a Population.
type linear struct {
	*model
	// explicit says that the inputs are no constant affine function of the state.
	explicit bool
	step     recursion
	// meanFlow is the step of the mean, and coupling what that has more than an agent's. forcing and sharedForcing are
	// the step's matrices of the additive noise and of the common one. All but the first may be nil.
	meanFlow, coupling, forcing, sharedForcing *dense.Matrix
	// policies are the laws, or the one constant policy, and feedbacks their gains −K for the kernel.
	policies  []law
	feedbacks []kernel.Recursion

	// These have a row for each step of a leg: the input without −Kx and followed by 1, the kernel's offsets, and the waves of the probe.
	shared, offsets, waveRows *dense.Matrix
	policyAt                  []int
	// xBar is the expected mean at the start of the next leg, and meanNow is (x̄, ū, 1) at the last planned step.
	xBar, meanNow, shift, sharedNoise []float64
	bits                              []uint32
}

func newLinear(md *model) (*linear, error) {
	w, n := &md.w, md.n
	p := &linear{model: md, policies: md.laws, xBar: make([]float64, n), meanNow: make([]float64, n+md.m+1), shift: make([]float64, n)}
	p.explicit = md.overrules() || md.Probe.PerAgent || md.hold > 1 || md.laws != nil
	average := md.average(md.drift)
	if err := w.Err(); err != nil {
		return nil, err
	}
	terms, err := md.terms(average)
	if err != nil {
		return nil, err
	}
	p.step, p.meanFlow, p.forcing = md.newRecursion(terms, p.explicit), terms[0], md.kick(md.additive, average)
	if md.meanDrift != nil {
		average = md.average(md.meanDrift)
		p.meanFlow, p.coupling = md.flow(md.meanDrift, average), w.Matrix(n, n+md.m+1)
		p.coupling.Combine(1, p.meanFlow, -1, terms[0])
	}
	p.sharedForcing = md.kick(md.common, average)
	if slices.ContainsFunc(append(terms, p.meanFlow, p.forcing, p.sharedForcing), func(m *dense.Matrix) bool { return m != nil && !m.Finite() }) {
		return nil, cmp.Or(w.Err(), fmt.Errorf("%w within one step: Dt is too long for this system", stochlq.ErrOverflow))
	}
	if md.common != nil {
		count := stepsPerDraw * lanesFor(md.common.Cols)
		p.bits, p.sharedNoise = make([]uint32, count), make([]float64, count)
	}
	if md.laws == nil {
		p.policies = []law{{k: md.k, kBar: md.kBar}}
	}
	for _, policy := range p.policies {
		gain := policy.k.Clone()
		gain.Scale(-1, gain)
		p.feedbacks = append(p.feedbacks, kernel.Recursion{Rows: md.m, Cols: n, Terms: 1, Coef: gain.Data})
	}
	return p, w.Err()
}

func (p *linear) traits() traits {
	const slowCoefficients = 256
	work := len(p.step.Coef)
	return traits{channels: p.randomChannels(), work: work, readsInputs: p.explicit, hasMean: true, needsMeanInput: p.coupling != nil,
		slow: p.explicit || work+p.n*p.randomChannels() > slowCoefficients, once: p.Probe.Func != nil && !p.Probe.PerAgent}
}

func (p *linear) reserveLeg(steps int) {
	p.shared, p.offsets, p.policyAt = dense.New(steps, p.m+1), dense.New(steps, p.step.offsets.Rows), make([]int, steps)
	if p.Probe.PerAgent && p.frequencies != nil {
		p.waveRows = dense.New(steps, 2*len(p.frequencies.Data))
	}
}

func (p *linear) planLeg(r *run) {
	n, m, plan := p.n, p.m, &r.plan
	switch {
	case p.averaged:
		copy(p.xBar, plan.mean.Row(0))
	case plan.from == 0:
		copy(p.xBar, p.mean)
	}
	p.meanNow[n+m] = 1
	for i := 0; i < plan.to-plan.from && r.ctx.Err() == nil; i++ {
		step := plan.from + i
		copy(p.meanNow, p.xBar)
		if step%p.hold == 0 {
			p.planTick(i, step)
		}
		copy(plan.mean.Row(i), p.meanNow)
		if r.averagesInputs && step%p.hold == 0 {
			r.averageInputs()
			copy(p.meanNow, plan.mean.Row(i))
		}
		p.shared.Set(i, m, 1)
		dense.MulVec(p.offsets.Row(i), p.step.offsets, p.shared.Row(i))
		dense.MulVec(p.xBar, p.meanFlow, p.meanNow)
		p.addShift(i, step)
	}
}

// planTick finds the part of the input that all agents share, and ū.
func (p *linear) planTick(row, step int) {
	p.policyAt[row] = sort.Search(len(p.policies), func(i int) bool { return p.policies[i].from > step }) - 1
	policy, time := &p.policies[p.policyAt[row]], p.time(step)
	shared, meanInput := p.shared.Row(row)[:p.m], p.meanNow[p.n:]
	p.commonProbe(shared, step, time)
	for j, v := range policy.feedforward {
		shared[j] += v
	}
	for j := range shared {
		shared[j] -= dot(policy.kBar.Row(j), p.xBar)
		meanInput[j] = shared[j] - dot(policy.k.Row(j), p.xBar)
	}
	if p.waveRows != nil {
		p.waves(p.waveRows.Row(row), time)
	}
}

// addShift adds to a step what moves all agents alike: their coupling through the mean, and the noise that they share.
func (p *linear) addShift(row, step int) {
	if p.coupling == nil && p.sharedForcing == nil {
		return
	}
	clear(p.shift)
	if p.sharedForcing != nil {
		p.key.Fill(p.bits, p.counter(commonNoiseStream, 0, uint64(step)))
		kernel.Normals(p.sharedNoise, p.bits)
		dense.MulVec(p.shift, p.sharedForcing, p.sharedNoise)
		dense.AddVec(p.xBar, 1, p.shift)
	}
	for i, shift := range p.shift {
		if p.coupling != nil {
			shift += dense.Dot(p.coupling.Row(i), p.meanNow)
		}
		p.offsets.Row(row)[i*p.step.Terms] += shift
	}
}

// dot skips zero coefficients, so that a mean field which is not fed back may overflow harmlessly.
func dot(coefficients, x []float64) (sum float64) {
	for i, c := range coefficients {
		if c != 0 {
			sum += c * x[i]
		}
	}
	return sum
}
