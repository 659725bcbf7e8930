package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"gonum.org/v1/gonum/stat"
)

// In a log without noise the state a step ago is a linear function of the present one. A controller with
// a lag then looks like another with none, and only the first rows of a transient, or those after a step, tell them apart.

// transientMargin is how far a residual may be above the rounding that the steps of the states show. A few large rows make both.
const transientMargin = 3

// rounding returns the root mean square of what rounding can leave of the input, in a log without noise, or 0 in any other.
func (a *law) rounding() (size float64) {
	for j, gain := range a.gains() {
		if a.motion.rounding != nil {
			size = math.Hypot(size, gain*a.motion.rounding[j%a.States])
		}
	}
	return size
}

// inputSize returns the standard deviation of the input over the sample.
func (a *law) inputSize() float64 { return stat.StdDev(valuesAt(a.rows, a.input.at), nil) }

// leavesOnlyRounding reports whether the log has no noise, and the law explains every row as well as that allows.
func (a *law) leavesOnlyRounding() bool {
	return a.motion.rounding != nil && a.roundingTest().Statistic <= transientMargin &&
		regress.RootMeanSquare(a.residuals(a.rows)) < finding.Negligible*a.inputSize()
}

// roundingTest compares what the law leaves of all rows with the rounding.
func (a *law) roundingTest() finding.Test {
	floor := machineShare * a.inputSize()
	return finding.Test{Statistic: regress.RootMeanSquare(a.residuals(a.rows)) / max(a.rounding(), floor, math.SmallestNonzeroFloat64), Threshold: transientMargin}
}

// standsAboveRounding reports whether the law is far more exact than the steps of the states are. What
// those leave is then noise that the controller saw, however little, and that shows a lag as any noise does.
func (a *law) standsAboveRounding() bool {
	const far = 0.03
	return a.exact && regress.RootMeanSquare(a.residuals(a.rows)) < far*a.rounding() && a.rounding() > machineShare*a.inputSize()
}

// testTransient doubts the law of a log without noise, unless it is the plain one and explains every row.
// An input with noise of its own is not concerned, since that stirs the loop.
func (a *law) testTransient() finding.List {
	if a.motion.rounding == nil || len(a.rows) <= 2*a.width() || a.standsAboveRounding() || a.stirsTheLoop() {
		return nil
	}
	// The trace of a lag dies out within some rows, and would pass for a first stretch.
	const trace = 16
	early := slices.ContainsFunc(a.breaks(), func(i int) bool { return !a.Joined(i-trace, i) })
	test := a.roundingTest()
	if a.form == (form{}) && !test.Fails() && !early {
		return nil
	}
	return finding.List{{Kind: finding.Memory, Times: a.Spans(a.departures), Test: test, Action: finding.Doubted,
		Text: "the log has no noise, and a fixed gain does not explain all of " + a.name() + ": suspect a delay or a filter, whose gain a transient cannot show. Log the loop under a disturbance; -outputs fits an observer"}}
}

// stirsTheLoop reports whether the law leaves noise that is spread over its rows, and is more than rounding.
func (a *law) stirsTheLoop() bool {
	// White noise has a robust deviation near its root mean square, and a trace in a few rows has not.
	const evenly = 0.3
	residuals := a.residuals(a.rows)
	size := regress.RootMeanSquare(residuals)
	deviation := robustDeviation(residuals)
	return deviation > evenly*size && deviation > finding.Negligible*a.inputSize()
}
