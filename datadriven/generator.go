package datadriven

import (
	"cmp"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/dense"
)

// In the estimators, vectors are rows. A generator G is a square
// matrix for which v' = vG, and its flow over a step h is (exp(hG) − I)/h.

// evidence is a reduced regression at one step: response ≈ factor·flow.
type evidence struct {
	step             float64
	factor, response *dense.Matrix
}

func flow(w *dense.Workspace, generator *dense.Matrix, h float64) *dense.Matrix {
	return w.Scaled(1/h, w.Expm1(w.Scaled(h, generator)))
}

var errLongStep = fmt.Errorf("%w: no continuous-time system fits the samples; the step is too long for its fastest mode, or the log too short", stochlq.ErrSingular)

// fitGenerator returns the generator whose flows fit the evidence best. The
// matrix logarithm makes that exact for one step. With several, it translates
// them all to their mean with the current estimate, until that settles.
//
// If correct is not nil, it may change a response in light of the estimate.
func fitGenerator(w *dense.Workspace, data []evidence, correct func(i int, response, generator *dense.Matrix)) (*dense.Matrix, error) {
	size := data[0].factor.Cols
	generator := w.Zeros(size, size)
	var mean, total float64
	for _, e := range data {
		weight := e.factor.View(0, 0, 1, 1).SquareSum()
		mean, total = mean+weight*e.step, total+weight
	}
	mean /= total
	start, acceleration := w.Mark(), anderson{}
	defer w.Release(start)
	for range 100 {
		w.Release(start)
		stacked := w.Zeros(size, 2*size)
		for i, e := range data {
			block := w.Matrix(size, 2*size)
			block.View(0, 0, size, size).Copy(e.factor)
			response := w.View(block, 0, size, size, size)
			if response.Copy(e.response); correct != nil {
				correct(i, response, generator)
			}
			if len(data) > 1 {
				w.Mul(response, -1, e.factor, flow(w, generator, e.step), 1)
				w.Mul(response, 1, e.factor, flow(w, generator, mean), 1)
			}
			w.Absorb(stacked, block)
		}
		// The rest works in units in which every regressor has size 1.
		units := columnNorms(stacked.View(0, 0, size, size))
		inverse := w.Reciprocals(units)
		change := w.Scaled(mean, backSubstitute(w, stacked.View(0, 0, size, size), stacked.View(0, size, size, size)))
		change.ScaleRowsCols(units, inverse)
		next := w.Log1p(change)
		if next == nil || w.Err() != nil {
			break
		}
		next.Scale(1/mean, next)
		generator.ScaleRowsCols(units, inverse)
		generator.Combine(1, next, -1, generator)
		settled := generator.Norm() <= 1e-9*next.Norm() || len(data) == 1 && correct == nil
		if !settled {
			acceleration.extrapolate(w, next, generator)
		}
		generator.Copy(next)
		if generator.ScaleRowsCols(inverse, units); settled {
			return generator, nil
		}
	}
	return nil, cmp.Or(w.Err(), errLongStep)
}

// anderson speeds up a fixed-point iteration, by Anderson's method.
type anderson struct{ values, changes []*dense.Matrix }

// extrapolate replaces a value of the map with the mix of its recent values whose changes cancel best.
func (a *anderson) extrapolate(w *dense.Workspace, value, change *dense.Matrix) {
	const memory = 8
	defer w.Release(w.Mark())
	latest, latestChange := value.Clone(), change.Clone()
	differences, weights := w.Matrix(len(a.changes), len(latest.Data)), w.Floats(len(a.changes))
	for i, earlier := range a.changes {
		dense.RowOf(differences.Row(i)).Combine(1, dense.RowOf(latestChange.Data), -1, dense.RowOf(earlier.Data))
	}
	var mix dense.LeastSquares
	mix.Factorize(w, w.Transposed(differences), 1e-10)
	mix.Solve(w, weights, latestChange.Data)
	for i, weight := range weights {
		value.Add(weight, a.values[i])
		value.Add(-weight, latest)
	}
	oldest := max(0, len(a.values)+1-memory)
	a.values, a.changes = append(a.values[oldest:], latest), append(a.changes[oldest:], latestChange)
}
