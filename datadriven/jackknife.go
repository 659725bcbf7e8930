package datadriven

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

const minGroups = 4

// jackknife holds the system as estimated without each group of agents in turn.
type jackknife []stochlq.System

// jackknife returns nil if there are too few groups, or one is indispensable.
func (e *estimator) jackknife(progress func(done, total int)) (systems jackknife) {
	occupied := e.probe.occupied()
	if len(occupied) < minGroups {
		return nil
	}
	if e.extra != nil {
		occupied = slices.Compact(slices.Sorted(slices.Values(append(occupied, e.extra.occupied()...))))
	}
	for i, group := range occupied {
		system, err := e.fit(group)
		if err != nil {
			return nil
		}
		if systems = append(systems, system); progress != nil {
			progress(i+1, len(occupied))
		}
	}
	return systems
}

// ensemble moves the systems away from the whole fit, until they scatter as far as its error.
func (systems jackknife) ensemble(centre stochlq.System) (ensemble []stochlq.System) {
	stretch := math.Sqrt(float64(len(systems) - 1))
	away := func(a, from mat.Matrix) mat.Matrix {
		moved := arg.FromMatrix(a)
		moved.Combine(stretch, moved, 1-stretch, arg.FromMatrix(from))
		return arg.Dense(nil, moved)
	}
	for _, s := range systems {
		moved := stochlq.System{A: away(s.A, centre.A), B: away(s.B, centre.B)}
		for i := range s.C {
			moved.C, moved.D = append(moved.C, away(s.C[i], centre.C[i])), append(moved.D, away(s.D[i], centre.D[i]))
		}
		ensemble = append(ensemble, moved)
	}
	return ensemble
}

// rate returns the weights with intervals from the gains that they produce on each system.
func (systems jackknife) rate(weights *inverse.Result, confidence float64) *Result {
	result := &Result{Result: *weights}
	if systems == nil {
		return result
	}
	m, n := weights.K.Dims()
	join := func(dst []float64, k, kBar *mat.Dense) {
		if arg.Copy(dense.Shape(dst, m, n), k); kBar != nil {
			arg.Copy(dense.Shape(dst[m*n:], m, n), kBar)
		}
	}
	count := float64(len(systems))
	gains, mean, variance := dense.New(len(systems), 2*m*n), make([]float64, 2*m*n), make([]float64, 2*m*n)
	for i, system := range systems {
		solution, err := riccati.Solve(riccati.Problem{System: system, Cost: weights.Cost()})
		if err != nil {
			return result
		}
		join(gains.Row(i), solution.K, solution.KBar)
		dense.AddVec(mean, 1/count, gains.Row(i))
	}
	for i := range systems {
		for j, gain := range gains.Row(i) {
			variance[j] += (count - 1) / count * (gain - mean[j]) * (gain - mean[j])
		}
	}

	radius := dense.New(2*m, n)
	for j, v := range variance {
		radius.Data[j] = math.Sqrt(v)
	}
	result.StandardError = dense.Ratio(radius.Norm(), dense.Norm(mean))
	radius.Scale(distuv.StudentsT{Sigma: 1, Nu: count - 1}.Quantile((1+confidence)/2), radius)
	if result.KRadius = arg.Dense(nil, radius.View(0, 0, m, n)); weights.KBar != nil {
		result.KBarRadius = arg.Dense(nil, radius.View(m, 0, m, n))
	}
	return result
}
