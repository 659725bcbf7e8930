package observer

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A jackknife sees the misfit only near its minimum. But under an unsteady hand the valley can bend, or flatten where two poles
// meet, so that laws far outside those intervals fit nearly as well. A profile of the likelihood follows the valley itself.
//
// To find how far a combination cᵀθ of the gains can go, it minimizes the sum of squares less 2λcᵀθ, by the same damped steps as any
// descent. If the misfit is quadratic, that tilt moves its minimum by just so many standard errors, in one step.

// Extreme is an answer at the edge of those that a log allows.
type Extreme struct {
	*Answer
	// Deviations is the number of standard errors by which it lies from the best, as the root of the χ² that it adds.
	Deviations float64
}

// Extremes returns those along the least certain combinations of K and of M. A steady expert has none.
func (e *Estimator) Extremes() (extremes []Extreme) {
	const mostOfK, mostOfM = 4, 2
	f, a := e.fitter, e.law
	if a.misfit < steadyMisfit {
		return nil
	}
	factor := e.lin.pooled(&f.w, a, sums.AllGroups)
	var ofK, ofM []int
	for j := range e.lin.residual.First {
		if j >= e.lin.gain.First {
			ofM = append(ofM, j)
		} else if j%a.linear.Cols < f.n {
			ofK = append(ofK, j)
		}
	}
	for _, direction := range slices.Concat(e.leastCertain(factor, ofK, mostOfK), e.leastCertain(factor, ofM, mostOfM)) {
		for range 2 {
			dense.ScaleVec(direction, -1, direction)
			if extreme, ok := e.walk(factor, direction); ok {
				extremes = append(extremes, extreme)
			}
		}
	}
	return extremes
}

// leastCertain returns up to most principal axes of the errors of some parameters, as combinations of all. Those that are too small to bend are left out.
func (e *Estimator) leastCertain(factor *dense.Matrix, parameters []int, most int) (axes [][]float64) {
	w, size := &e.fitter.w, e.lin.residual.First
	defer w.Release(w.Mark())
	inverse, errors := regress.BackSubstitute(w, factor.View(0, 0, size, size), w.Identity(size)), w.Matrix(size, len(parameters))
	values, norm := e.law.parameters(), 0.0
	for k, j := range parameters {
		errors.View(0, k, size, 1).Scale(e.law.misfit, dense.Shape(inverse.Row(j), size, 1))
		norm = math.Hypot(norm, values[j])
	}
	covariance := w.TProduct(errors, errors)
	if !covariance.Finite() {
		return nil
	}
	variances, vectors := decomp.Eigen(covariance)
	for k := len(variances) - 1; k >= 0 && len(axes) < most; k-- {
		if !(math.Sqrt(variances[k]) > finding.Negligible/10*norm) {
			break
		}
		axis := make([]float64, size)
		for i, j := range parameters {
			axis[j] = vectors.At(k, i)
		}
		axes = append(axes, axis)
	}
	return axes
}

// parameters returns those of a law in the order of a linearization.
func (a *law) parameters() []float64 {
	byColumns := dense.New(a.gain.Cols, a.gain.Rows)
	byColumns.Transpose(a.gain)
	return slices.Concat(a.linear.Data, byColumns.Data)
}

// A foothold is a law on the tilted misfit.
type foothold struct {
	*law
	lin *linearization
	// factor is the pooled one, with the tilt in its residual.
	factor *dense.Matrix
	// Once all but M is fitted, squares is the sum of squares, and height that less the tilt.
	squares, height float64
}

// tilted takes a law's pooled factor (R, q), and the tilt λc. The step δ that minimizes ‖Rδ − q‖² − 2λcᵀδ is the plain one for q + λR⁻ᵀc.
func tilted(a *law, lin *linearization, pooled *dense.Matrix, tilt []float64) foothold {
	h, pull := foothold{law: a, lin: lin, factor: pooled.Clone()}, slices.Clone(tilt)
	decomp.SolveUpperTransposed(pooled.View(0, 0, len(tilt), len(tilt)), pull)
	h.squares = lin.gain.Through(lin.residual).RowsIn(lin.residual.In(pooled)).SquareSum()
	reached := dense.Dot(tilt, a.parameters())
	for j, g := range pull {
		step := pooled.At(j, lin.residual.First) + g
		if h.factor.Set(j, lin.residual.First, step); j < lin.gain.First {
			h.squares += g * g
			reached += g * step
		}
	}
	h.height = h.squares - 2*reached
	return h
}

// walk returns the law that lies farthest along a direction for the χ² that it adds, and reports whether it found any.
func (e *Estimator) walk(factor *dense.Matrix, direction []float64) (farthest Extreme, found bool) {
	const (
		mostPasses = 16
		// The walk ends when a step promises less than this χ².
		settled = 0.25
	)
	f, w, noise, edge := e.fitter, &e.fitter.w, e.law.misfit, finding.Normal(1)
	tilt, whitened := slices.Clone(direction), slices.Clone(direction)
	decomp.SolveUpperTransposed(factor.View(0, 0, len(tilt), len(tilt)), whitened)
	dense.ScaleVec(tilt, edge*noise/dense.Norm(whitened), tilt)
	least, origin := tilted(e.law, e.lin, factor, make([]float64, len(tilt))).squares, dense.Dot(tilt, e.law.parameters())

	at, damping, reach := tilted(e.law, e.lin, factor, tilt), 0.0, 0.0
	for pass := 0; w.Err() == nil; pass++ {
		added := max(0, at.squares-least) / (noise * noise)
		fitted, deviations := at.lin.stepped(w, at.law, at.factor, math.Inf(1)), max(edge, math.Sqrt(added))
		if distance := (dense.Dot(tilt, fitted.parameters()) - origin) / deviations; distance > reach {
			farthest, reach, found = Extreme{f.export(fitted), deviations}, distance, true
		}
		promised := at.lin.gain.RowsIn(at.lin.residual.In(at.factor)).SquareSum() / (noise * noise)
		if !(promised > settled) || added > 2*edge*edge || pass == mostPasses {
			break
		}
		trial, next := at.lin.stepped(w, at.law, at.factor, damping), foothold{height: math.Inf(1)}
		if lin := f.linearize(trial, f.all, bothGains); lin != nil {
			next = tilted(trial, lin, lin.pooled(w, trial, sums.AllGroups), tilt)
		}
		if next.height < at.height {
			at, damping = next, damping/10
		} else {
			damping = max(10*damping, 1e-5)
		}
	}
	return farthest, found
}
