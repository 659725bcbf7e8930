package sde

import (
	"context"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// setup is what any run has, once checked: its settings, its agents and their start, and their random numbers.
type setup struct {
	Settings
	w dense.Workspace
	// There are n states. A plant without inputs has one all the same, which has no effect and which no caller sees.
	n, m, inputs int
	agents       int
	discrete     bool
	// averaged says that each step needs the average of all agents.
	averaged bool

	mean      []float64     // of the initial states
	cov, root *dense.Matrix // of X0
	starts    *dense.Matrix

	key *kernel.PhiloxKey
	digital
}

func (st *setup) begin(ctx context.Context, s Settings, agents int) arg.Loader {
	st.Settings, st.agents, st.key = s, agents, kernel.NewPhiloxKey(s.Seed)
	st.w.Context = arg.Context(ctx)
	return arg.Loader{W: &st.w}
}

func (st *setup) checkSettings(l *arg.Loader, agentsName string) {
	within := func(name string, v, low, high int) {
		if v < low || v > high {
			l.Fail(name, "is %d, want %d to %d", v, low, high)
		}
	}
	if !(st.Dt > 0 && dense.Finite(st.Dt*float64(st.Steps+1))) {
		l.Fail("Dt", "is %v, want a positive number that gives a finite horizon", st.Dt)
	}
	within("Steps", st.Steps, 0, math.MaxInt32-1)
	within("Every", st.Every, 0, math.MaxInt)
	within(agentsName, st.agents, 0, MaxAgents)
	within("Episode", st.Episode, 0, MaxEpisode)
	within("First", st.First, 0, max(0, st.agents-1))
	within("Count", st.Count, 0, st.agents-st.First)
	within("Scheme", int(st.Scheme), int(Exponential), int(RungeKutta))
	st.Every = max(1, min(st.Every, st.Steps))
	if st.Count == 0 {
		st.Count = st.agents - st.First
	}
	if st.averaged && st.Count != st.agents {
		l.Fail("MeanField", "is the Average, which needs all the agents in one run")
	}
	if d := float64(st.n + st.m); float64(st.records())*(d*d+32) > maxNumbers/4 {
		l.Fail("Every", "is %d, which would record %d times, too many to hold: raise it", st.Every, st.records())
	}
}

func (st *setup) loadStart(l *arg.Loader, x0 stochlq.Distribution, starts mat.Matrix) {
	if arg.Absent(starts) {
		st.mean = x0.Mean
		st.cov, st.root = l.Distribution("X0", x0, st.n)
		return
	}
	if x0.Mean != nil || !arg.Absent(x0.Cov) {
		l.Fail("Starts", "is given together with X0")
	}
	l.Unlimited = true
	st.starts = l.Matrix("Starts", starts, st.agents, st.n)
	if l.Err != nil {
		return
	}
	st.mean = make([]float64, st.n)
	for i := range st.agents {
		dense.AddVec(st.mean, 1/float64(st.agents), st.starts.Row(i))
	}
}

// records returns the number of recorded times.
func (st *setup) records() int { return 1 + st.recordIndex(st.Steps) }

// recordIndex returns the position of the first recorded time at or after step.
func (st *setup) recordIndex(step int) int {
	if step <= 0 {
		return 0
	}
	return (step-1)/st.Every + 1
}

func (st *setup) recorded(step int) bool { return step%st.Every == 0 || step == st.Steps }

func (st *setup) time(step int) float64 { return float64(step) * st.Dt }

// A stream is one use of random numbers.
type stream uint32

const (
	noiseStream stream = iota
	startStream
	agentProbeStream
	commonProbeStream
	commonNoiseStream
	sensorStream
	// These give the area under a step of a Brownian path, and its two halves.
	areaStream
	bridgeStream
)

// counter returns the Philox counter of a block of four numbers.
func (st *setup) counter(s stream, agent int, block uint64) [4]uint32 {
	return [4]uint32{uint32(agent), uint32(block), uint32(block >> 32), uint32(st.Episode)<<3 | uint32(s)}
}

// uniform maps a random word to (−1, 1).
func uniform(word uint32) float64 { return (float64(int32(word)) + 0.5) / (1 << 31) }
