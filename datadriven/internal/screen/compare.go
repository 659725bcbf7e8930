package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Comparison sets logged values beside fitted ones. Each matrix has a row for each
// signal and a column for each row of the log, with NaN for no value.
type Comparison struct {
	Logged, Fitted *dense.Matrix
	LeftOut        [][]bool
}

// NewComparison returns one of so many signals, without values.
func (l *Log) NewComparison(signals int) Comparison {
	blank := func() *dense.Matrix {
		return dense.Shape(slices.Repeat([]float64{math.NaN()}, signals*l.Rows()), signals, l.Rows())
	}
	c := Comparison{Logged: blank(), Fitted: blank()}
	for range signals {
		c.LeftOut = append(c.LeftOut, make([]bool, l.Rows()))
	}
	return c
}

// CompareInputs sets the inputs beside those of a policy with some gains on (x, x̄), and the lags and offsets that were found.
func (l *Log) CompareInputs(gains *dense.Matrix) Comparison {
	c, row, n := l.NewComparison(l.Inputs), make([]float64, l.Width()), l.States
	for j, a := range l.laws {
		aligner, input := sums.NewAligner(l.Shape), sums.AllInputs
		if l.Apart() {
			input = j
		}
		feedback := func(row []float64) float64 {
			return -dense.Dot(gains.Row(j)[:n], row) - dense.Dot(gains.Row(j)[n:min(gains.Cols, len(a.seen))], row[l.Variables():])
		}
		logged, fit := c.Logged.Row(j), c.Fitted.Row(j)
		mean, count := 0.0, 0.0
		for i := range l.All() {
			sound := l.Decision(row, input, i) > 0
			if c.LeftOut[j][i] = !sound; !sound || !l.Follows(i) {
				aligner.Interrupt()
			}
			logged[i] = a.input.values[i]
			if sound && (!l.InputIsRate() || aligner.Align(row[:l.Variables()])) {
				residual := row[n+j] - feedback(row)
				count++
				mean += (residual - mean) / count
				fit[i] = residual
			}
		}
		for i := range l.All() {
			fit[i] = logged[i] - (fit[i]-mean)*a.restShare()
		}
		// A row that was left out is shown beside the rough law.
		for _, i := range slices.Concat(a.departures, l.sample(sampleRows, func(i int) bool { return a.standings[i] == saturated && a.depth() == 0 && l.Joined(i-a.delay, i) })) {
			a.fill(a.feed.row, i)
			fit[i] = logged[i] - a.excess(a.feed.row) + a.stretchOf(i).offsetAt(l.Times[i])
		}
	}
	return c
}

// CompareSteps sets the change of the state over the step from each row beside the
// prediction (z·change + z̄·coupling)·h/step, plus the constant that suits the log best. The coupling may be nil.
func (l *Log) CompareSteps(change, coupling *dense.Matrix, step float64) Comparison {
	c, aligner := l.NewComparison(l.States), sums.NewAligner(l.Shape)
	row, previous, predicted := make([]float64, l.Variables()), make([]float64, l.Variables()), make([]float64, l.States)
	rates, time := make([]float64, l.States), 0.0
	chained := false
	for i := range l.All() {
		for _, leftOut := range c.LeftOut {
			leftOut[i] = l.Joined(i, i+1) && !l.hasStep(i)
		}
		sound := l.Step(row, i)
		if !sound || !l.Follows(i) {
			aligner.Interrupt()
			chained = false
		}
		if !sound || !aligner.Align(row) {
			continue
		}
		if chained {
			h := l.Times[i] - l.Times[i-1]
			dense.VecMul(predicted, h/step, previous, change, 0)
			if p := l.Population; coupling != nil && p != nil && p.InstantOf[i-1] >= 0 {
				dense.VecMul(predicted, h/step, p.Means.Row(int(p.InstantOf[i-1])), coupling, 1)
			}
			for j, v := range predicted {
				c.Logged.Set(j, i-1, row[j]-previous[j])
				c.Fitted.Set(j, i-1, v)
				rates[j] += row[j] - previous[j] - v
			}
			time += h
		}
		row, previous, chained = previous, row, true
	}
	for j, rate := range rates {
		for i := range l.Rows() - 1 {
			c.Fitted.Row(j)[i] += rate / time * (l.Times[i+1] - l.Times[i])
		}
	}
	return c
}
