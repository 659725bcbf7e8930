package sde

import (
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Probe is the excitation e(t) that is added to the input: Amplitude·exp(−Decay·t)
// times a signal of the given kind, plus Func. The zero value is no probe.
type Probe struct {
	Kind      ProbeKind
	Amplitude float64
	Decay     float64
	// Sines is the number of sines of a MultiSine; zero means 100. Their angular
	// frequencies are drawn between ±Bandwidth; zero means 0.5/Dt.
	Sines     int
	Bandwidth float64
	// Func, if not nil, adds the caller's signal to e. For a common probe, agent
	// is −1. Otherwise it may be called concurrently, for different agents.
	Func func(e []float64, t float64, agent int)
	// PerAgent gives each agent a signal of its own, instead of one for all.
	PerAgent bool
}

// ProbeKind is the shape of a probe. Each input gets a signal of its own.
type ProbeKind int

const (
	// MultiSine is Σ sin(ωⱼt), as in the paper. Per agent, each sine gets a random
	// phase and gain, at the same mean power.
	MultiSine ProbeKind = iota
	// Uniform is drawn between ±1 for each step.
	Uniform
)

const maxSines = 10_000

func (md *model) loadProbe(l *arg.Loader) {
	p := &md.Probe
	l.NonNegative("Probe.Amplitude", p.Amplitude)
	l.NonNegative("Probe.Decay", p.Decay)
	l.NonNegative("Probe.Bandwidth", p.Bandwidth)
	if p.Kind != MultiSine && p.Kind != Uniform {
		l.Fail("Probe.Kind", "is unknown: %d", int(p.Kind))
	}
	if p.Sines < 0 || p.Sines > maxSines || p.Sines*md.m > 100*maxSines {
		l.Fail("Probe.Sines", "is %d, want 0 to %d", p.Sines, min(maxSines, 100*maxSines/max(1, md.m)))
	}
	p.PerAgent = p.PerAgent && (p.Amplitude > 0 || p.Func != nil)
	if l.Err != nil || p.Amplitude == 0 || p.Kind != MultiSine {
		return
	}
	if p.Sines == 0 {
		p.Sines = 100
	}
	if p.Bandwidth == 0 {
		p.Bandwidth = 0.5 / md.Dt
	}
	md.frequencies = dense.New(md.m, p.Sines)
	for i := range md.frequencies.Data {
		md.frequencies.Data[i] = p.Bandwidth * uniform(md.key.Block(md.counter(commonProbeStream, 0, uint64(i)))[0])
	}
}

func (p *Probe) envelope(t float64) float64 {
	if p.Decay == 0 {
		return p.Amplitude
	}
	return p.Amplitude * math.Exp(-p.Decay*t)
}

// commonProbe sets e to the probe that all agents share, at time t within the given step.
func (md *model) commonProbe(e []float64, step int, t float64) {
	p := &md.Probe
	clear(e)
	if p.PerAgent {
		return
	}
	for j := 0; j < md.m && p.Amplitude > 0; j++ {
		if p.Kind == Uniform {
			e[j] = uniform(md.key.Block(md.counter(commonProbeStream, j, uint64(step)))[0])
		} else {
			for _, omega := range md.frequencies.Row(j) {
				e[j] += math.Sin(omega * t)
			}
		}
		e[j] *= p.envelope(t)
	}
	if p.Func != nil {
		p.Func(e, t, -1)
	}
}

// waves stores the sine and cosine of every frequency at time t, for per-agent multi-sines.
func (md *model) waves(dst []float64, t float64) {
	for i, omega := range md.frequencies.Data {
		dst[2*i], dst[2*i+1] = math.Sincos(omega * t)
	}
}

// addAgentProbes adds each agent's own probe to the inputs u of a tile.
func (wk *linearStepper) addAgentProbes(u *dense.Matrix, tl *tile, step int) {
	r, p := wk.linear, &wk.linear.Probe
	t := r.time(step)
	switch amplitude := p.envelope(t); {
	case p.Amplitude == 0:
	case p.Kind == Uniform:
		for j := range r.m {
			words := wk.words(tl, agentProbeStream, uint64(step)*uint64(r.m)+uint64(j))
			for lane := range u.Row(j) {
				u.Row(j)[lane] += amplitude * uniform(words[lane])
			}
		}
	default:
		count := 2 * p.Sines
		gains := wk.waveGains(tl)
		for j := range r.m {
			dense.VecMul(u.Row(j), amplitude, r.waveRows.Row(step - wk.run.plan.from)[j*count:], gains.View(j*count, 0, count, tl.lanes), 1)
		}
	}
	for lane := 0; p.Func != nil && lane < tl.count; lane++ {
		clear(wk.oneInput)
		p.Func(wk.oneInput, t, tl.first+lane)
		for j, e := range wk.oneInput {
			u.Row(j)[lane] += e
		}
	}
}

// waveGains returns each agent's gain on each wave. They are drawn again for
// each visit to a tile, rather than stored for every agent.
func (wk *linearStepper) waveGains(tl *tile) dense.Matrix {
	gains := *dense.Shape(wk.gains, wk.linear.waveRows.Cols, tl.lanes)
	for row := 0; wk.gainsOf != tl && row < gains.Rows; row += 2 {
		for i, word := range wk.words(tl, agentProbeStream, uint64(row))[:2*tl.lanes] {
			gains.Data[row*tl.lanes+i] = math.Sqrt(1.5) * uniform(word)
		}
	}
	wk.gainsOf = tl
	return gains
}
