package observer

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Replay is what a given observer and gain make of a log, once its offsets and starts are fitted.
type Replay struct {
	// Inputs sets the logged inputs beside the commands, and Steps the changes of the outputs beside the observer's predictions.
	Inputs, Steps screen.Comparison
	// Misses has the share of each output's steps that the observer leaves, and Least the share that a regression on earlier rows leaves.
	Misses, Least []float64
	// Covariance is that of the estimates.
	Covariance *dense.Matrix
}

// NewReplay runs an answer over a log, which need not be the one that it came from.
func NewReplay(l *screen.Log, plant Plant, answer Answer) (*Replay, error) {
	f := newFitter(newRecord(l, plant))
	if err := f.needRows(); err != nil {
		return nil, err
	}
	w := &f.w
	a := f.lawOf(answer)
	for range 3 { // Each pass weakens the prior on the starts.
		if a = f.regress(a, f.all, noGain); math.IsInf(a.misfit, 1) {
			return nil, cmp.Or(w.Err(), errDiverges)
		}
	}

	t := f.trace(a)
	replay := &Replay{Inputs: l.NewComparison(f.m), Steps: l.NewComparison(f.p), Covariance: covariance(t.estimates)}
	replay.Covariance.ScaleRowsCols(f.stateUnits, f.stateUnits)
	replay.Misses, replay.Least = f.stepErrors(a)
	offsets := make([]float64, f.p) // of the innovations
	for j := range offsets {
		offsets[j] = regress.Mean(slices.DeleteFunc(w.Transposed(regress.Span(j, 1).In(t.innovations)).Row(0), math.IsNaN))
	}
	for i := range l.All() {
		for j := range f.m {
			centre, unit := f.centre[f.p+j], f.units[f.p+j]
			replay.Inputs.Logged.Set(j, i, centre+unit*f.u.At(i, j))
			replay.Inputs.Fitted.Set(j, i, centre+unit*t.commands.At(i, j))
			replay.Inputs.LeftOut[j][i] = !f.shows[j][i]
		}
		for j := 0; j < f.p && l.Follows(i); j++ {
			step := f.y.At(i, j) - f.y.At(i-1, j)
			replay.Steps.Logged.Set(j, i-1, f.units[j]*step)
			replay.Steps.Fitted.Set(j, i-1, f.units[j]*(step-t.innovations.At(i, j)+offsets[j]))
		}
	}
	return replay, w.Err()
}
