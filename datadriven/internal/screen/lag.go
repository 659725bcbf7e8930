package screen

import (
	"fmt"
	"math"
	"strings"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// maxDelay is the longest delay that is looked for, in steps.
const maxDelay = 64

// delayRows returns rows on which to compare delays, and the longest delay that the paths are long enough for.
func (l *Log) delayRows(fewest int, passes func(i int) bool) (rows []int, longest int) {
	for longest = maxDelay; longest > 0; longest /= 2 {
		rows = l.sample(sampleRows, func(i int) bool { return l.Joined(i-longest-1, i) && passes(i) && l.surrounded(i, longest+1, 0) })
		// Most of a short path is not given up to delays that it could hardly show.
		if len(rows) >= fewest && (len(rows) >= scanRows || 4*len(rows) >= l.Rows()) {
			return rows, longest
		}
	}
	return nil, 0
}

// proposeDelay returns the delay at which two rows of the state, with the input before, explain the input best.
// Those terms serve for a latency, a filter, and a reference that rests. It is 0 unless the gain is beyond chance.
func (a *law) proposeDelay() (best int) {
	w, trial := &a.w, a.withForm(form{latency: true, smoothing: true})
	if len(a.lagForms(0)) == 1 {
		return 0
	}
	rows, longest := a.delayRows(rowsPerColumn*trial.width(), trial.shows)
	rows = thinned(rows, scanRows)
	var undelayed, least float64
	for trial.delay = 0; trial.delay <= longest && len(rows) > 0 && a.Err() == nil; trial.delay++ {
		mark := w.Mark()
		x := differenced(w, rows, trial.width(), 0, trial.fill)
		fit := deviance(w, columns(x, 0, x.Cols-1), columns(x, x.Cols-1, 1))
		w.Release(mark)
		if trial.delay == 0 {
			undelayed, least = fit, fit-finding.ChiSquare(len(a.seen), maxDelay)
		} else if fit < min(least, undelayed) {
			best, least = trial.delay, fit
		}
	}
	return best
}

// A memory is the share of a law's squared residuals that the older past explains, and its test against chance. It is zero where the log cannot show one.
type memory struct {
	share float64
	test  finding.Test
}

// explainsMost reports whether that is most of what the law leaves. Rounding
// is never that predictable, but the trace of an observer in a law that imitates it is.
func (m memory) explainsMost() bool {
	const mostly = 0.8
	return m.share > mostly
}

// memory returns that of two more rows of the past, with two that the law's delay passes over.
func (a *law) memory() memory {
	const further = 2
	if a.atMachineLevel() {
		return memory{}
	}
	w, depth, d := &a.w, a.depth()+further, a.Variables()
	later := min(max(a.delay, 0), further)
	extra := depth*d + later*a.States
	defer w.Release(w.Mark())
	rows := where(a.kept, func(i int) bool { return a.showsBack(i, depth) && a.surrounded(i-a.delay, 0, later) })
	x := a.detrended(rows, a.width()+extra, func(row []float64, i int) {
		for back := range depth {
			a.centred(row[back*d:][:d], i-a.delay-1-back)
		}
		for ahead := range later {
			a.centred(row[depth*d+ahead*a.States:][:a.States], i-a.delay+1+ahead)
		}
		a.fill(row[extra:], i)
	})
	if len(rows) < rowsPerColumn*x.Cols {
		return memory{}
	}
	left := leftOver(w, columns(x, 0, x.Cols-1), columns(x, x.Cols-1, 1)).SquareSum()
	share := max(0, 1-left/regress.Square(dense.Norm(a.residuals(rows))))
	return memory{share, finding.Test{Statistic: -float64(len(rows)-x.Cols) * math.Log1p(-share), Threshold: finding.ChiSquare(extra+a.width()-1, 1)}}
}

// latencyShare returns the part of a step by which the law's state is late, and the size of its term in the
// earlier state relative to that of a whole step. For a true latency both are one number between 0 and 1.
func (a *law) latencyShare() (share, size float64) {
	gains, earlier := a.gains(), a.coefficients[len(a.seen):][:len(a.seen)]
	step := func(factors []float64) []float64 {
		return valuesAt(a.kept, func(i int) (sum float64) {
			for j, s := range a.seen {
				sum += factors[j] * (s.at(i-a.delay) - s.at(i-a.delay-1))
			}
			return sum
		})
	}
	whole, late := step(gains), step(earlier)
	length := dense.Norm(whole) * a.restShare()
	return dense.Dot(whole, late) / dense.Norm(whole) / length, dense.Norm(late) / length
}

// wholeDelay returns the whole number of steps that is nearest the law's delay and latency.
func (a *law) wholeDelay() int {
	if a.latency {
		if share, _ := a.latencyShare(); share > 0.5 {
			return a.delay + 1
		}
	}
	return a.delay
}

// isPlausibleLag reports whether a latency lies within its step, and a filter is a low-pass one.
func (a *law) isPlausibleLag() bool {
	const slack = 0.2 // of a step, for the error of the estimate
	if a.latency {
		if share, size := a.latencyShare(); !(share > -slack && size < 1+slack) {
			return false
		}
	}
	return !a.smoothing || a.own()[0] > -slack && a.settles()
}

// describeLag reports a delay, a latency or a filter, and doubts terms that can be none of those.
func (a *law) describeLag() finding.List {
	var lags []string
	delay := float64(a.delay)
	if a.latency {
		share, _ := a.latencyShare()
		delay += share
	}
	switch {
	case a.delay < 0:
		return finding.List{{Kind: finding.Delay, Test: a.evidence, Action: finding.Corrected, Text: a.name() + " is logged one row before the state that it answers; that was corrected"}}
	case a.latency:
		lags = append(lags, fmt.Sprintf("a delay of %.3g steps", delay))
	case a.delay > 0:
		lags = append(lags, "a delay of "+finding.Count(a.delay, "step"))
	}
	if a.smoothing {
		lags = append(lags, fmt.Sprintf("a filter whose pole is %.3g", a.own()[0]))
	}
	if lags == nil {
		return nil
	}
	switch left := a.memory(); {
	case !a.isPlausibleLag() || left.explainsMost():
		return finding.List{{Kind: finding.Memory, Test: a.evidence, Action: finding.Doubted,
			Text: a.name() + " depends on earlier samples as no delay or smoothing would: suspect a state that is not logged, such as a rate d(X), or a filter or an observer in the controller, which -outputs fits"}}
	case a.mayBeObserver(left):
		return finding.List{{Kind: finding.Memory, Test: a.evidence, Action: finding.Doubted,
			Text: fmt.Sprintf("%s follows the state with %s, or else through a fast observer, whose gains would differ. "+
				"The result is for the lag. If the controller has an observer or a predictor, use -outputs", a.name(), strings.Join(lags, " and "))}}
	}
	return finding.List{{Kind: finding.Delay, Test: a.evidence, Action: finding.Corrected,
		Text: fmt.Sprintf("%s follows the state with %s. That was corrected: the gains are those at rest, and the weights those of a loop without it", a.name(), strings.Join(lags, " and "))}}
}

// settles reports whether the law has a gain at rest. With a pole at 1 it is a difference in disguise.
func (a *law) settles() bool { return !a.smoothing || a.own()[0] < mostPersistent }
