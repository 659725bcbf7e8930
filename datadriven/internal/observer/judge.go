package observer

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Judge returns the doubts of an answer whose K has some relative standard error.
func (e *Estimator) Judge(gainError float64) (list finding.List) {
	f := e.fitter
	const patternRows = 1 << 15
	if found := f.pattern(e.law, f.excerpt(patternRows)); found.Fails() {
		name := f.Name(f.p + found.input)
		list.Add(finding.Finding{Kind: finding.Memory, Column: name, Test: found.Test, Action: finding.Doubted,
			Text: fmt.Sprintf("no observer and gain were found that explain %s: the best leaves %s of it, in a pattern. Suspect a model that is not the expert's, "+
				"noise that only the logger adds, a delay, a reference that is not logged, or an observer that is not told the logged input", name, finding.Percent(found.share))})
	}
	// Rounding is an error in the regressors, whose bias is N times the square of the standard error that it causes.
	const tolerableBias = 3e-3
	if test := (finding.Test{Statistic: float64(e.lin.equations) * gainError * gainError, Threshold: tolerableBias}); e.law.misfit < steadyMisfit && test.Fails() {
		list.Add(finding.Finding{Kind: finding.Precision, Test: test, Action: finding.Doubted,
			Text: "the log's rounding may bias the gains by " + finding.Percent(test.Statistic) + ": save it with more digits"})
	}
	if e.law.misfit >= steadyMisfit {
		list.Add(e.judgeUnsteady(gainError)...)
	}
	list.Add(f.judgePlant(e.law)...)
	return list.Without(f.Off)
}

// judgeUnsteady returns the doubts of an unsteady expert's intervals.
func (e *Estimator) judgeUnsteady(gainError float64) (list finding.List) {
	const (
		// Where the starts had to settle, a fit that is less sure than this can slide far along its valley on what is left of their bias.
		mostWithStarts = 0.05
		// A pole within one error of the unit circle may be one that only follows the slow part of the noise. Farther in, the profile's intervals cover.
		mostPoleError = 1
	)
	f := e.fitter
	test := startsTest(e.lin)
	if !test.Fails() && f.settling > 0 {
		test = finding.Test{Statistic: gainError, Threshold: mostWithStarts}
	}
	if test.Fails() {
		list.Add(finding.Finding{Kind: finding.Precision, Test: test, Action: finding.Doubted,
			Text: fmt.Sprintf("the observer does not settle between its %d unknown starts, which bias the gains of an unsteady expert: log longer episodes, with fewer holes", len(f.all))})
	}
	if test := (finding.Test{Statistic: e.slowestPoleError(), Threshold: mostPoleError}); test.Fails() {
		list.Add(finding.Finding{Kind: finding.Precision, Test: test, Action: finding.Doubted,
			Text: "the log cannot tell the observer's slowest pole from an unstable one, so the intervals may be too narrow: log for longer"})
	}
	return list
}

// slowestPoleError returns the standard error of the observer's slowest pole, as a share of its distance from the unit circle.
func (e *Estimator) slowestPoleError() float64 {
	const nudge = 1e-3 // standard errors, within which the pole is linear in M
	f, w, gain := e.fitter, &e.fitter.w, e.lin.gain
	defer w.Release(w.Mark())
	factor := gain.RowsIn(gain.In(e.lin.pooled(w, e.law, sums.AllGroups)))
	errors := w.Transposed(regress.BackSubstitute(w, factor, w.Identity(gain.Size))) // independent, in its rows
	radius, spread := spectralRadius(f.errorStep(e.law)), 0.0
	for i := range errors.Rows {
		moved := e.law.clone()
		moved.gain.Add(nudge*e.law.misfit, w.Transposed(dense.Shape(errors.Row(i), f.p, f.n)))
		spread = math.Hypot(spread, (spectralRadius(f.errorStep(moved))-radius)/nudge)
	}
	// A pole that outlasts the log, as of a mode that the sensors do not see, counts as one that lasts as long.
	return spread / max(1-radius, 1/float64(f.Rows()))
}

// judgePlant doubts a plant on which neither a law's observer nor any of the first Kalman filters predicts some output nearly as well as its own past does.
func (f *fitter) judgePlant(a *law) finding.List {
	const noticeable, worse, filters = 0.2, 2, 3
	misses, least := f.stepErrors(a)
	for j := range misses {
		test := finding.Test{Statistic: misses[j], Threshold: max(noticeable, worse*least[j])}
		for number := 0; number < filters && test.Fails(); number++ {
			if gain, err := f.kalmanGain(number); err == nil {
				other := a.clone()
				other.gain = gain
				others, _ := f.stepErrors(other)
				test.Statistic = min(test.Statistic, others[j])
			}
		}
		if test.Fails() {
			return finding.List{{Kind: finding.Model, Column: f.Name(j), Test: test, Action: finding.Doubted,
				Text: fmt.Sprintf("the model does not fit the expert log: observers on it miss the steps of %s by %s of their size, where a fitted one misses by %s",
					f.Name(j), finding.Percent(test.Statistic), finding.Percent(least[j]))}}
		}
	}
	return nil
}
