package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Step sets dst to the row (x, u) that drives the step from row i, and reports whether there is one.
func (l *Log) Step(dst []float64, i int) bool {
	from := i - l.inputDelay
	if !l.Joined(from, i) || !l.onPath(from) || !l.onPath(i) {
		return false
	}
	for j, c := range l.z[:l.States] {
		dst[j] = c.Values[i]
	}
	for j, c := range l.z[l.States:] {
		dst[l.States+j] = c.Values[from]
	}
	if l.inputLatency == nil {
		return true
	}
	if !l.Follows(from) || !l.onPath(from-1) {
		return false
	}
	l.inputLatency.correct(l, dst[:l.Variables()], from-1)
	return true
}

// steps are some of a log's, with (1, z) at their start, their rates Δx/h, and (1, z, z, …) of earlier rows.
type steps struct {
	rows           []int
	z, rates, past *dense.Matrix
	mean           *dense.Matrix // what z lacks of the rows themselves, or nil
}

// stepsWithPast returns a sample of them, or nil if there are too few.
func (l *Log) stepsWithPast() *steps { return l.sampleSteps(false) }

// sampleSteps is stepsWithPast for the rows, or for their deviations from the population's mean.
func (l *Log) sampleSteps(ofDeviations bool) *steps {
	lags := []int{1, 2, 4}
	w, n, d, near := &l.w, l.States, l.Variables(), l.distance()
	reach := near + slices.Max(lags) + max(l.inputDelay, 0) + 1
	rows := l.sample(sampleRows, func(i int) bool {
		sound := l.surrounded(i, reach, 1+max(-l.inputDelay, 0))
		for k := i - near - slices.Max(lags); sound && ofDeviations && k <= i; k++ {
			sound = l.hasOwnStep(k)
		}
		return sound
	})
	if len(rows) < rowsPerColumn*len(lags)*d {
		return nil
	}
	fillZ := func(dst []float64, i int) {
		if ofDeviations {
			l.Deviation(dst, i)
			return
		}
		l.Step(dst, i)
		for j, centre := range l.Centre {
			dst[j] -= centre
		}
	}
	s := &steps{rows: rows}
	if ofDeviations {
		s.mean = design(w, rows, d, func(row []float64, i int) {
			copy(row, l.Population.Means.Row(int(l.Population.InstantOf[i])))
			dense.AddVec(row, -1, l.Centre)
		})
	}
	s.z = design(w, rows, 1+d, func(row []float64, i int) {
		row[0] = 1
		fillZ(row[1:], i)
	})
	start, end := make([]float64, d), make([]float64, d)
	s.rates = design(w, rows, n, func(row []float64, i int) {
		fillZ(start, i)
		fillZ(end, i+1)
		for j := range row {
			row[j] = (end[j] - start[j]) / (l.Times[i+1] - l.Times[i])
		}
	})
	s.past = design(w, rows, 1+len(lags)*d, func(row []float64, i int) {
		row[0] = 1
		for k, lag := range lags {
			fillZ(row[1+k*d:], i-near-lag)
		}
	})
	return s
}

// weights returns those of some rows of z that even out their noise.
func (l *Log) weights(z *dense.Matrix) []float64 {
	weights := make([]float64, z.Rows)
	for k := range weights {
		weights[k] = l.Weighting.Deviation(z.Row(k))
	}
	floor := regress.Median(slices.Clone(weights)) / 4 // so that no few quiet rows decide
	for k, deviation := range weights {
		weights[k] = 1 / math.Hypot(deviation, floor)
	}
	return weights
}
