package datadriven

import (
	"cmp"
	"fmt"
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

const defaultConfidence = 0.95

func noIntervals() Finding {
	return Finding{Kind: KindPrecision, Times: [][2]float64{}, Action: ActionDoubted,
		Text: fmt.Sprintf("no intervals: the result does not survive leaving out part of a log, or one is too small to cut into %d parts", sums.MinGroups)}
}

// tick counts a fit. Each replicate has one of the system and the gains, and one of the weights.
func (l *learning) tick(replicates int) {
	l.fits++
	if l.Progress != nil {
		l.Progress(l.fits, 2*replicates)
	}
}

// endToEnd returns the elements of those matrices that are not nil.
func endToEnd(matrices ...mat.Matrix) (elements []float64) {
	for _, a := range matrices {
		if !arg.Absent(a) {
			elements = append(elements, arg.FromMatrix(a).Data...)
		}
	}
	return elements
}

// radii turns standard errors into the half widths of the intervals.
func (l *learning) radii(errors []float64) []float64 {
	return l.knife.Radii(errors, cmp.Or(l.Confidence, defaultConfidence))
}

// showsEveryInput reports whether each input has some effect that stands out from its error.
// An input that only seems unsteady, as through rounding in the log, has none.
func (l *learning) showsEveryInput() bool {
	errors := l.knife.StandardErrors(func(e *estimate.Estimate) []float64 { return endToEnd(e.System.B) })
	n, m := l.model.B.Dims()
	for j := 0; j < m && errors != nil; j++ {
		found := false
		for i := range n {
			found = found || math.Abs(l.model.B.At(i, j)) > finding.Normal(sums.MaxVariables)*errors[i*m+j]
		}
		if !found {
			return false
		}
	}
	return true
}

// rateGains sets the intervals of the gains. Their variance is that of the expert's
// fitted gains, plus that of the gains which the weights produce on each system.
func (l *learning) rateGains() {
	r := &l.result
	var solver riccati.Solver
	var solution riccati.Solution
	errors := l.knife.StandardErrors(func(e *estimate.Estimate) []float64 {
		if solver.SolveToContext(l.ctx, &solution, riccati.Problem{System: e.System, Cost: r.Cost(), Discrete: r.Discrete, Discount: r.Discount}) != nil {
			return nil
		}
		fitted := exportGains(e.Gains)
		return endToEnd(fitted.K, fitted.KBar, solution.K, solution.KBar)
	})
	if errors == nil {
		return
	}
	gains, experts := endToEnd(r.K, r.KBar), endToEnd(r.Expert.K, r.Expert.KBar)
	m, n := r.K.Dims()
	var spread, size float64
	for j, gain := range gains {
		errors[j] = math.Hypot(errors[j], errors[len(gains)+j])
		unit := l.units.inputs[j/n%m] / l.units.states[j%n]
		spread, size = math.Hypot(spread, errors[j]/unit), math.Hypot(size, gain/unit)
	}
	r.StandardError = min(dense.Ratio(spread, size), math.MaxFloat64)

	radii := l.radii(errors[:len(gains)])
	for j, gain := range gains {
		radii[j] = math.Hypot(radii[j], gain-experts[j])
	}
	r.KRadius = arg.Dense(nil, dense.Shape(radii, m, n))
	if r.KBar != nil {
		r.KBarRadius = arg.Dense(nil, dense.Shape(radii[m*n:], m, n))
	}
}

// settingsOfReplicates returns those for the weights of gains near the result's. Where many weights would do, they ask for those nearest the result's.
func (l *learning) settingsOfReplicates() inverse.Settings {
	r, s := &l.result, l.Settings.Settings
	s.Tolerance, s.Ensemble, s.Progress = math.Inf(1), nil, nil
	if l.Iteration != nil {
		s.R = r.R
	}
	if !r.Unique && s.Prior == nil {
		cost := r.Cost()
		s.Prior = &cost
	}
	return s
}

// rateWeights sets the intervals of the weights, by recovering them from each replicate.
func (l *learning) rateWeights() {
	r, s := &l.result, l.settingsOfReplicates()
	errors := l.knife.StandardErrors(func(e *estimate.Estimate) []float64 {
		weights, err := l.recoverWeights(l.problem(e.System, exportGains(e.Gains)), s)
		if err != nil {
			return nil
		}
		l.tick(len(l.knife.Replicates))
		return endToEnd(weights.Q, weights.R, weights.QGamma)
	})
	if errors == nil {
		return
	}
	radii := l.radii(errors)
	l.addChoice(radii)
	m, n := r.K.Dims()
	r.QRadius, r.RRadius = arg.Sym(nil, dense.Shape(radii, n, n)), arg.Sym(nil, dense.Shape(radii[n*n:], m, m))
	if r.QGamma != nil {
		r.QGammaRadius = arg.Sym(nil, dense.Shape(radii[n*n+m*m:], n, n))
	}
}

// addChoice widens the radii of weights that are not unique by as much as hedging
// against the ensemble moved them. Another log would have moved them otherwise.
func (l *learning) addChoice(radii []float64) {
	r, s := &l.result, l.Settings.Settings
	if r.Unique || l.Model != nil || l.Iteration != nil || s.Prior != nil || s.Ensemble != nil {
		return
	}
	s.Tolerance, s.Progress = math.Inf(1), nil
	plain, err := l.recoverWeights(l.problem(r.System, r.Expert.Policy), s)
	if err != nil {
		return
	}
	chosen := endToEnd(r.Q, r.R, r.QGamma)
	for j, v := range endToEnd(plain.Q, plain.R, plain.QGamma) {
		radii[j] = math.Hypot(radii[j], v-chosen[j])
	}
}
