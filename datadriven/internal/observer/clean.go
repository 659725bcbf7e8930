package observer

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// residuals returns those of an input, in the rows that show it, and those rows.
func (f *fitter) residuals(t trace, input int) (values []float64, rows []int) {
	for i := range f.All() {
		if residual := f.u.At(i, input) - t.commands.At(i, input); f.shows[input][i] && !math.IsNaN(residual) {
			values, rows = append(values, residual), append(rows, i)
		}
	}
	return values, rows
}

// usual returns the standard deviation that the median size of some residuals implies.
func usual(residuals []float64) float64 {
	return regress.MedianToDeviation * regress.Median(regress.Magnitudes(residuals))
}

// reweigh gives each input a weight against its residual, and reports whether any has changed much.
func (f *fitter) reweigh(t trace) (changed bool) {
	const (
		widest = 100 // ratio of the weights, beyond which one input's valley is too narrow to follow
		much   = 1.3
	)
	sizes := make([]float64, f.m)
	for j := range sizes {
		residuals, _ := f.residuals(t, j)
		sizes[j] = max(regress.RootMeanSquare(residuals), machineShare)
	}
	for j, size := range sizes {
		if weight := min(slices.Max(sizes)/size, widest); weight > much*f.weights[j] || much*weight < f.weights[j] {
			f.weights[j], changed = weight, true
		}
	}
	return changed
}

// keepClearOfLimits drops the rows whose command is so near a limit that an unsteady hand may reach it, and reports whether
// there are any. To drop only those that did reach it would keep the residuals of one sign.
func (f *fitter) keepClearOfLimits(t trace) (changed bool) {
	const margin = 2.5 // standard deviations; the residuals beyond have a mean of under 2% of one
	for j := range f.m {
		residuals, rows := f.residuals(t, j)
		reach := margin * usual(residuals)
		for k := 0; k < len(rows) && reach > margin*steadyMisfit; k++ {
			below, above := f.Headroom(j, rows[k])
			unit := f.units[f.p+j]
			if below/unit+residuals[k] > -reach || above/unit+residuals[k] < reach {
				f.shows[j][rows[k]], changed = false, true
			}
		}
	}
	return changed
}

// restartAtOutliers marks the rows at which a residual leaps far beyond the others, and reports whether there are any. Whether the
// log has a spike there or the observer a jump, the rows after it need a new start.
func (f *fitter) restartAtOutliers(t trace) (changed bool) {
	// A file with six digits rounds some values ten times as coarsely as most.
	const faintest = 1e-4
	for j := 0; j < f.m && !slices.Contains(f.Off, finding.Outlier); j++ {
		residuals, rows := f.residuals(t, j)
		bound := max(finding.Wild(len(rows)*f.m)*usual(residuals), faintest)
		// The observer carries a fault on for some rows, within which only a larger residual is another.
		const fading = 0.95
		echo := 0.0
		for k, residual := range residuals {
			if size := math.Abs(residual); size > max(bound, 2*echo) {
				f.restarts[rows[k]], changed = true, true
			}
			echo = max(fading*echo, math.Abs(residual))
		}
	}
	return changed
}

// startsTest fails if the starts may bias the gains of an unsteady expert by half of their errors. A start that is fitted has seen
// the later noise, as a fixed effect has in Nickell's panels. That bias, in standard errors, is about the leverage over the root of the equations.
func startsTest(lin *linearization) finding.Test {
	return finding.Test{Statistic: lin.leverage, Threshold: math.Sqrt(float64(lin.equations)) / 2}
}

// letSettle sets the first steps of each run aside, if the starts would otherwise bias a law, and reports whether
// it has. They last until the slowest pole of the loop has died down, since another split may give that pole to the observer.
func (f *fitter) letSettle(a *law) bool {
	const (
		timeConstants = 1.5 // after which 5% of a start's leverage is left
		margin        = 2   // below the test's threshold, since the ranking of splits is more sensitive than the gains
	)
	if f.settling > 0 || a.misfit < steadyMisfit {
		return false
	}
	lin := f.linearize(a, f.all, noGain)
	if lin == nil {
		return false
	}
	if test := startsTest(lin); margin*test.Statistic <= test.Threshold {
		return false
	}
	steps := timeConstants / max(0, 1-max(spectralRadius(f.regulatedStep(a)), spectralRadius(f.errorStep(a))))
	// Half of the usual run is the most that can be spared.
	f.settling = int(min(max(steps, float64(f.n)), float64(f.Rows()/len(f.all)/2)))
	return f.settling > 0
}

// clean refits the best law as the weights, the limits and the outliers that it shows become known. After an outlier it searches anew.
func (f *fitter) clean() error {
	const mostRounds = 8
	for range mostRounds {
		best := f.descend(f.minima[0], f.all, searching())
		t := f.trace(best)
		reweighed, restarted := f.reweigh(t), f.restartAtOutliers(t)
		// Until the outliers are gone, their echoes would pass for an unsteady hand.
		trimmed := !restarted && f.keepClearOfLimits(t)
		settled := !restarted && f.letSettle(best)
		if !reweighed && !trimmed && !restarted && !settled {
			break
		}
		if restarted || settled {
			f.cut()
		}
		if err := f.needRows(); err != nil {
			return err
		}
		f.resample()
		const ofEachForm = 2
		known := leading(distinct(slices.Insert(f.minima, 0, best)), ofEachForm)
		f.minima = nil
		for _, a := range known {
			a.starts = dense.New(len(f.pieces), f.n)
			f.explore(f.regress(a, f.sample, noGain))
		}
		if len(f.minima) == 0 || restarted && f.pattern(f.minima[0], f.sample).Fails() {
			if err := f.search(); err != nil {
				return err
			}
		}
	}
	return f.w.Err()
}

// outliers returns the finding on the restarts, if there are any, and counts them in the log's account.
func (f *fitter) outliers() finding.List {
	const many = 0.02 // of the rows: a heavy tail has fewer
	var rows []int
	for i, restarts := range f.restarts {
		if restarts {
			rows = append(rows, i)
			f.Account.Add(finding.ReasonOffPolicy, 1, int(f.Lines[i]))
		}
	}
	if rows == nil {
		return nil
	}
	found := finding.Finding{Kind: finding.Outlier, Times: f.Spans(rows), Action: finding.LeftOut,
		Text: fmt.Sprintf("the input is far from the law in %s, first at %s, after which the observer's state is fitted anew", finding.Count(len(rows), "sample"), f.Where(rows[0]))}
	if test := (finding.Test{Statistic: float64(len(rows)) / float64(f.Rows()), Threshold: many}); test.Fails() {
		found.Test, found.Action = test, finding.Doubted
	}
	return finding.List{found}
}
