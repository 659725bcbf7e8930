package datadriven

import (
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/riccati"
)

// Model is the system that a probe log shows.
type Model struct {
	// System has as many noise channels as the data can tell apart. They are
	// determined only as a whole, through the covariance that they give.
	stochlq.System
	// Warnings describe the ways in which the log contradicts a linear system.
	Warnings []string
}

// Identify estimates the system from a probe log: the drift from the increments,
// with a matrix logarithm to undo the sampling, and the noise from the squares
// of the residuals. Additive noise is allowed for; it does not affect any gain.
//
// If the log does not determine the system, the error is a *RankError.
func Identify(ctx context.Context, probe *Accumulator) (*Model, error) {
	e, err := newEstimator(ctx, probe)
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

// estimator holds the fit to a whole log, from which the jackknife's fits start.
type estimator struct {
	data  *Accumulator // settled
	noise *noiseFit    // nil for a noise-free log
	model Model
}

const wholeLog = -1

func newEstimator(ctx context.Context, probe *Accumulator) (*estimator, error) {
	if err := needSamples("probe", probe); err != nil {
		return nil, err
	}
	e := &estimator{data: probe.settled()}
	e.data.w.Context = ctx
	var err error
	e.model.System, err = e.fit(wholeLog)
	return e, err
}

// fit estimates the system without one group of agents, or from the whole log.
func (e *estimator) fit(without int) (stochlq.System, error) {
	a, w := e.data, &e.data.w
	n, m, d, pool := a.n, a.m, a.variables(), a.pooled(without)
	if without != wholeLog {
		defer w.Release(w.Mark())
	}
	drift, err := a.fitDrift(w, pool)
	if err != nil {
		return stochlq.System{}, err
	}
	if without == wholeLog {
		e.model.Warnings, e.noise = drift.contradictions(w, pool), newNoiseFit(w, drift, pool)
	}
	split := func(h *dense.Matrix) (_, _ *dense.Matrix) {
		return w.Transposed(h.View(0, 0, n, n)), w.Transposed(h.View(n, 0, m, n))
	}
	var system arg.System
	system.A, system.B = split(drift.generator)
	size := drift.generator.AbsSum()

	if e.noise != nil {
		factor, target, err := e.noise.regress(w, drift, pool, without == wholeLog)
		if err != nil {
			return stochlq.System{}, err
		}
		fit := newChannelFit(w, d, n, factor, target)
		if without == wholeLog {
			e.noise.channels = fit.grow()
		}
		channels, colour := w.Clone(e.noise.channels), backSubstitute(w, e.noise.whiteR, w.Identity(n))
		if without != wholeLog {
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
	return system.Export(), w.Err()
}
