package observer

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// regress returns a law with all but M fitted to some runs, by one step. Its misfit is infinite if its observer diverges.
func (f *fitter) regress(a *law, runs []run, free freedom) *law {
	lin := f.linearize(a, runs, free)
	if lin == nil {
		b := a.clone()
		b.misfit = math.Inf(1)
		return b
	}
	factor := lin.pooled(&f.w, a, sums.AllGroups)
	b := lin.stepped(&f.w, a, factor, math.Inf(1))
	b.misfit = lin.misfit(factor)
	return b
}

// An effort bounds a descent by its steps, and by the χ² that a step must promise.
type effort struct {
	steps   int
	settled float64
}

// scouting is enough to reach the floor of a valley.
func scouting() effort { return effort{10, 0.5} }

// searching is enough to rank the minima.
func searching() effort { return effort{30, 0.5} }

// polishing ends within a tenth of a standard error of one.
func polishing() effort { return effort{100, 0.01} }

// descend returns the law at the local minimum of the misfit on some runs.
func (f *fitter) descend(a *law, runs []run, e effort) *law {
	const firstDamping, mostDamping = 1e-4, 1e4
	w, steps := &f.w, e.steps
	if a = f.regress(f.regress(a, runs, noGain), runs, regulatorGain); math.IsInf(a.misfit, 1) {
		return a
	}
	lin := f.linearize(a, runs, bothGains)
	if lin == nil {
		return a
	}
	factor, damping := lin.pooled(w, a, sums.AllGroups), firstDamping
	a.misfit = lin.misfit(factor)
	for ; steps > 0 && damping < mostDamping && w.Err() == nil; steps-- {
		promised := lin.gain.RowsIn(lin.residual.In(factor)).SquareSum()
		if !(promised > e.settled*a.misfit*a.misfit) {
			break
		}
		trial := lin.stepped(w, a, factor, damping)
		next := f.linearize(trial, runs, bothGains)
		var nextFactor *dense.Matrix
		if trial.misfit = math.Inf(1); next != nil {
			nextFactor = next.pooled(w, trial, sums.AllGroups)
			trial.misfit = next.misfit(nextFactor)
		}
		switch {
		case trial.misfit < a.misfit:
			a, lin, factor, damping = trial, next, nextFactor, damping/30
		case a.misfit < machineShare/1e3: // It is at the rounding of float64.
			steps = 0
		default:
			damping = max(10*damping, firstDamping/1e4)
		}
	}
	return lin.stepped(w, a, factor, math.Inf(1))
}
