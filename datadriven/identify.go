package datadriven

import (
	"context"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// Model is the system that a probe log shows.
type Model struct {
	// System has as many noise channels as the data can tell apart. They are
	// determined only as a whole, through the covariance that they give.
	stochlq.System
	// Metric suits an Accumulator for further logs of this system.
	Metric *mat.SymDense
	// Warnings describe the ways in which the log contradicts a linear system.
	Warnings []string
}

// Identify estimates the system from a probe log: the drift from the increments,
// with a matrix logarithm to undo the sampling, and the noise from the squares
// of the residuals. Additive noise is allowed for; it does not affect any gain.
//
// If the log does not determine the system, the error is a *RankError.
func Identify(ctx context.Context, probe *Accumulator) (*Model, error) {
	e, err := newEstimator(ctx, probe, nil)
	if err != nil {
		return nil, err
	}
	return &e.model, nil
}

// Optimal returns the optimal gains for cost on the system that a probe log shows.
func Optimal(ctx context.Context, probe *Accumulator, cost stochlq.Cost) (*riccati.Solution, error) {
	model, err := Identify(ctx, probe)
	if err != nil {
		return nil, err
	}
	var solver riccati.Solver
	solution := new(riccati.Solution)
	if err := solver.SolveToContext(ctx, solution, riccati.Problem{System: model.System, Cost: cost}); err != nil {
		return nil, err
	}
	return solution, nil
}

// estimator holds the fit to all the data, from which the jackknife's fits start.
type estimator struct {
	probe *Accumulator // settled
	// extra is another settled log of the same system, or nil. Its weights are
	// multiplied by extraWeight, to put its noise on a level with the probe's.
	extra       *Accumulator
	extraWeight float64
	noise       *noiseFit // nil without noise
	model       Model
}

const allGroups = -1

// newEstimator fits the probe log, which must determine the drift alone. It adds
// the transitions of extra, unless that is nil or disagrees.
func newEstimator(ctx context.Context, probe, extra *Accumulator) (*estimator, error) {
	if err := needSamples("probe", probe); err != nil {
		return nil, err
	}
	e := &estimator{probe: probe.settled()}
	w, pool := &e.probe.w, e.probe.pooled(allGroups)
	w.Context = ctx
	drift, err := probe.fitDrift(w, pool)
	if err != nil {
		return nil, err
	}
	e.model.Warnings = drift.contradictions(w, pool)
	if extra != nil && extra.smooth == probe.smooth && newNoiseFit(w, drift, pool) != nil {
		e.admit(extra.settled(), drift, pool)
	}
	if e.model.System, err = e.fit(allGroups); err != nil && e.extra != nil {
		e.extra = nil
		e.model.System, err = e.fit(allGroups)
	}
	return e, err
}

func (e *estimator) admit(extra *Accumulator, drift *driftFit, pool []*sums) {
	w := &e.probe.w
	defer w.Release(w.Mark())
	own, _ := drift.scatter(w, pool)
	other, _ := drift.scatter(w, extra.pooled(allGroups))
	ratio := 0.0
	for i := range own.Rows {
		ratio += dense.Ratio(other.At(i, i), own.At(i, i)) / float64(own.Rows)
	}
	if !(ratio > 0 && dense.Finite(ratio)) {
		return
	}
	e.extra, e.extraWeight = extra, 1/math.Sqrt(ratio)
	pool = e.pooled(allGroups)
	if joint, err := drift.fitDrift(w, pool); err != nil || !joint.explains(w, pool) {
		e.extra = nil
	}
}

func (e *estimator) pooled(without int) []*sums {
	pool := e.probe.pooled(without)
	if e.extra == nil {
		return pool
	}
	for _, s := range e.extra.pooled(without) {
		s.reweight(e.extraWeight)
		pool = append(pool, s)
	}
	return pool
}

// fit estimates the system without one group of agents, or from all.
func (e *estimator) fit(without int) (stochlq.System, error) {
	a, w := e.probe, &e.probe.w
	n, m, d, pool := a.n, a.m, a.variables(), e.pooled(without)
	if without != allGroups {
		defer w.Release(w.Mark())
	}
	drift, err := a.fitDrift(w, pool)
	if err != nil {
		return stochlq.System{}, err
	}
	if without == allGroups {
		e.noise = newNoiseFit(w, drift, pool)
	}
	split := func(h *dense.Matrix) (_, _ *dense.Matrix) {
		return w.Transposed(h.View(0, 0, n, n)), w.Transposed(h.View(n, 0, m, n))
	}
	var system arg.System
	system.A, system.B = split(drift.generator)
	size := drift.generator.AbsSum()

	if e.noise != nil {
		factor, target, err := e.noise.regress(w, drift, pool, without == allGroups)
		if err != nil {
			return stochlq.System{}, err
		}
		fit := newChannelFit(w, d, n, factor, target)
		if without == allGroups {
			e.noise.channels = fit.grow()
		}
		channels, colour := w.Clone(e.noise.channels), backSubstitute(w, e.noise.whiteR, w.Identity(n))
		if without != allGroups {
			fit.descend(channels)
		}
		for i := range channels.Rows {
			h := w.Product(w.Product(e.noise.whiteZ, fit.channel(channels, i)), colour)
			state, input := split(h)
			system.C, system.D, size = append(system.C, state), append(system.D, input), size+h.AbsSum()
		}
	}
	if !dense.Finite(size) {
		return stochlq.System{}, fmt.Errorf("%w in the estimated system", stochlq.ErrOverflow)
	}
	if without == allGroups {
		e.model.Metric = e.metric(drift, &system)
	}
	return system.Export(), w.Err()
}

// metric returns the variance of the noise as a quadratic form in z, with each
// state in units of its own size. A floor keeps any sample from counting too much.
func (e *estimator) metric(drift *driftFit, system *arg.System) *mat.SymDense {
	w, n, d := &e.probe.w, drift.n, drift.variables()
	units := w.Reciprocals(columnNorms(drift.factor))
	metric, channel := w.Zeros(d, d), w.Matrix(n, d)
	for i, c := range system.C {
		channel.View(0, 0, n, n).Copy(c)
		channel.View(0, n, n, d-n).Copy(system.D[i])
		channel.ScaleRowsCols(units[:n], nil)
		w.TMul(metric, 1, channel, channel, 1)
	}
	floor, mean := 1.0, dense.Inner(metric, w.TProduct(drift.factor, drift.factor))
	if mean > 0 && !e.noise.additive {
		floor = 0.01
		metric.Scale(1/mean, metric)
	} else {
		metric.Zero()
	}
	for j, unit := range units {
		metric.Row(j)[j] += floor * unit * unit / float64(d)
	}
	// Keep the overall size of the weights, which the length of the log has entered.
	metric.Scale(drift.time, metric)
	w.Symmetrize(metric)
	return arg.Sym(nil, metric)
}
