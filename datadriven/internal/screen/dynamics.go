package screen

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// testDynamics tests the two things that the fit of a system assumes: that the drift is linear, and that
// the noises of the process and of the sensors are white. Friction and dead zones break the first, and
// filters, lags, coloured noise and hidden states the second.
//
// Under both, the residual of a step is independent of all rows before it. So the step is regressed on z, with those
// rows as instruments, and the residual is tested against the rest of them (Sargan) and against the bends of their
// prediction of z (Ramsey). What they do not predict of the input is a regressor of its own.
//
// Agents that feel their mean, or share a noise, fail these tests too. Their deviations from the mean do not.
func (l *Log) testDynamics() finding.List {
	if l.Overlap() > 0 || l.Smooth { // Neighbouring rows then share more than sensor noise.
		return nil
	}
	list := l.testSteps(l.stepsWithPast())
	if l.Population == nil || list == nil {
		return list
	}
	deviations := l.sampleSteps(true)
	lasting := l.testSteps(deviations)
	for k := range list {
		if deviations != nil && lasting == nil {
			list[k].Scope = finding.OfUncoupledSystem
		}
	}
	return list
}

// testSteps is testDynamics for some steps, which may be nil.
func (l *Log) testSteps(s *steps) (list finding.List) {
	// Far below the rounding of three or four digits, since a faint bend can bias a slow mode, and rounding has no pattern.
	const faintest = finding.Negligible / 30
	w, n, m, d := &l.w, l.States, l.Inputs, l.Variables()
	if s == nil {
		return nil
	}
	predicted := fitted(w, s.past, s.z)
	unforeseen := w.Clone(columns(s.z, 1+n, m))
	unforeseen.Add(-1, columns(predicted, 1+n, m))
	known := regress.SideBySide(w, columns(predicted, 1, n), columns(s.z, 1+n, m)) // before the step's own noise
	if s.mean != nil {
		known.Add(1, s.mean)
	}
	curves, weights := w.Zeros(known.Rows, d*bends), l.weights(known)
	for k := range known.Rows {
		for j, v := range known.Row(k) {
			setBends(curves.Row(k)[j*bends:], v, l.Centre[j])
		}
	}
	for _, x := range []*dense.Matrix{s.past, s.z, s.rates, predicted, unforeseen, curves} {
		x.ScaleRowsCols(weights, nil)
	}

	instruments := regress.SideBySide(w, s.past, unforeseen)
	regressors := regress.SideBySide(w, s.z, unforeseen)
	projected := fitted(w, instruments, regressors)
	residuals := w.Clone(s.rates)
	w.Mul(residuals, -1, regressors, solve(w, projected, s.rates), 1)
	floors := regress.ColumnNorms(s.rates)
	dense.ScaleVec(floors, faintest/math.Sqrt(float64(residuals.Rows)), floors)

	if found := scoreTest(novel(w, instruments, curves), residuals, floors); found.Fails() {
		state := l.z[found.residual].Name
		list.Add(finding.Finding{Kind: finding.Nonlinearity, Scope: finding.OfEstimatedSystem, Column: state, Test: found.Test, Action: finding.Doubted,
			Text: fmt.Sprintf("the drift of %s is not linear in %s: the plant may be nonlinear, as with friction or a dead zone", state, l.z[found.suspect/bends].Name)})
	}
	if found := scoreTest(novelInTurn(w, projected, s.past), residuals, floors); found.Fails() {
		state := l.z[found.residual].Name
		list.Add(finding.Finding{Kind: finding.Dynamics, Scope: finding.OfEstimatedSystem, Column: state, Test: found.Test, Action: finding.Doubted,
			Text: "the steps of " + state + " depend on earlier rows, beyond white sensor noise: suspect coloured noise, a filter on the sensors, a lag in an actuator, " +
				"a state that is not logged, or inputs wrongly taken as held or smooth"})
	}
	return list
}
