package screen

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A fast observer has the terms of a lag. Its estimate is x̂ₖ ≈ Myₖ + (I − M)(Ayₖ₋₁ + Buₖ₋₁), so that
//
//	uₖ ≈ Φ₀yₖ + Φ₁yₖ₋₁ + Φ₁A⁻¹Buₖ₋₁,
//
// with Φ₀ = 0 if it only predicts. But it makes up for the age of its readings, as a lag does not, and so its gain is not the law's gain at rest.
// It is told from a lag by the term in uₖ₋₁, and by further terms in the older past. Beside a filter, which has such a term too, a Φ₁ that is no multiple of Φ₀ gives it away.

// mayBeObserver reports whether a law with a lag has terms that only an observer would give it, or the log cannot show that it lacks them.
func (a *law) mayBeObserver(left memory) bool {
	// A filter's pole is not negative by more than this, for what a fit to rounded or noisy rows leaves.
	const leastPole = -gainMatters / 2
	switch {
	case a.sensorNoise: // which takes up the further terms of a predictor
		return a.delay == 1
	case a.leavesSomeMemory(left):
		return true
	case a.smoothing: // whose own term hides a predictor's, unless the law is exact
		return a.own()[0] < leastPole || a.wholeDelay() == 1 && !a.exact || a.latency && a.isUnevenlyLate()
	}
	return a.delay <= 1 && !a.lacksPrediction() && !a.lacksTail(left.test)
}

// lacksTail reports whether the log rules out an observer by its older terms. One with Φ₁ = ρΦ₀, as a latency has,
// goes on with Φ₂ = ρΦ₁, and so would leave a memory with about ρ² times the evidence that Φ₁ has.
func (a *law) lacksTail(ofMemory finding.Test) bool {
	// The evidence must be this many times what the test for a memory needs, since it is only foreseen.
	const ample = 4
	// A later share could be a predictor's, which has no Φ₀ to judge by.
	const latest = 0.75
	if a.delay != 0 || !a.latency || a.exact || a.isUnevenlyLate() {
		return false
	}
	share, _ := a.latencyShare()
	if share > latest {
		return false
	}
	ratio := min(1, share/(1-share))
	return ofMemory.Threshold > 0 && !ofMemory.Fails() && ratio*ratio*a.evidence.Statistic > ample*ofMemory.Threshold
}

// leavesSomeMemory reports whether the past explains more of the input than the law does, beyond chance and beyond rounding.
func (a *law) leavesSomeMemory(left memory) bool {
	return left.test.Fails() && math.Sqrt(left.share)*regress.RootMeanSquare(a.residuals(a.kept)) > finding.Negligible*a.inputSize()
}

// isUnevenlyLate reports whether the term in the earlier state differs from a multiple of the gain, beyond chance and by enough to matter.
func (a *law) isUnevenlyLate() bool {
	w, size := &a.w, len(a.seen)
	defer w.Release(w.Mark())
	share, _ := a.latencyShare()
	gains := a.gains()
	var uneven, whole float64 // each gain is measured by the spread of its state
	for j, gain := range gains {
		spread := a.spread[j%a.States]
		uneven = math.Hypot(uneven, spread*(a.coefficients[size+j]/a.restShare()-share*gain))
		whole = math.Hypot(whole, spread*gain)
	}
	if !(uneven > gainMatters/2*whole) {
		return false
	}

	x := a.detrended(a.kept, a.width(), a.fill)
	a.clearAbsentTerms(x)
	present, earlier, input := columns(x, 0, size), columns(x, size, size), columns(x, x.Cols-1, 1)
	late, step := w.Scaled(1-share, present), w.Clone(earlier)
	late.Add(share, earlier)
	step.Add(-1, present)
	even := regress.SideBySide(w, late, w.Product(step, dense.Shape(gains, size, 1)), columns(x, 2*size, 1))
	return deviance(w, even, input)-deviance(w, columns(x, 0, x.Cols-1), input) > finding.ChiSquare(size-1, 1)
}

// lacksPrediction reports whether the log rules out the term in uₖ₋₁ that an observer would have beside the law's Φ₁. That
// term is about what uₖ₋₁ does to Φ₁yₖ, which a regression on the row before shows.
func (a *law) lacksPrediction() bool {
	// The share of that term by which A⁻¹ and the noise of the readings may change it.
	const roughly = 0.3
	w, size := &a.w, len(a.seen)
	defer w.Release(w.Mark())
	both := a.withForm(form{latency: true, smoothing: true})
	rows := where(a.kept, both.shows)
	if len(rows) < rowsPerColumn*both.width() {
		return false
	}
	x := both.detrended(rows, both.width(), both.fill)
	present, earlier, before, input := columns(x, 0, size), columns(x, size, size), columns(x, 2*size, 1), columns(x, x.Cols-1, 1)
	onEarlier, terms := a.coefficients[:size], earlier
	if a.delay == 0 {
		onEarlier, terms = a.coefficients[size:2*size], columns(x, 0, 2*size)
	}
	effect := solve(w, regress.SideBySide(w, earlier, before), w.Product(present, dense.Shape(onEarlier, size, 1)))
	expected := effect.At(size, 0)

	news, rest := leftOver(w, terms, before), leftOver(w, terms, input)
	found := dense.Ratio(dense.Inner(news, rest), news.SquareSum())
	standardError := dense.Ratio(rest.Norm()/math.Sqrt(float64(len(rows))), news.Norm())
	return math.Abs(found-expected) > finding.Normal(1)*standardError+roughly*math.Abs(expected)
}
