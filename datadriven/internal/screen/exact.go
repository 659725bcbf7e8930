package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/stat"
)

// decisive is the factor by which an exact law with more terms must do better, which no choice among roundings does.
const decisive = 30

// exactLaw returns one that leaves a negligible residual wherever its reference rests or ramps, or nil.
func (a *law) exactLaw(delay int) *law {
	forms := a.lagForms(delay)
	if len(forms) > 1 {
		// The next state has felt the input's noise, so only an exact fit shows that the input was logged early.
		forms = slices.Insert(forms, 1, form{delay: -1})
	}
	orders := 1
	if a.looksFor(finding.Reference) {
		orders = 3
	}
	rows, floor := a.commonRows(delay), machineShare*a.spread[a.States+a.number]
	if len(rows) < rowsPerColumn*a.width() {
		rows, forms = a.rows, forms[:1]
	}
	var best *law
	plain, least := math.Inf(1), math.Inf(1)
	for _, f := range forms {
		bound := least / decisive
		for order := 0; order < orders && least > floor && a.Err() == nil; order++ {
			b := a.withForm(f)
			if deviation := b.start(rows, order); deviation < min(bound, least) && b.settles() {
				best, least = b, deviation
			}
		}
		if f == (form{}) {
			plain = least
		}
	}
	if best == nil || least > finding.Negligible*robustSpread(valuesAt(a.rows, a.input.at)) {
		return nil
	}

	best.rows = best.sample(sampleRows, best.informs)
	best.evidence = finding.Test{Statistic: plain / max(least, floor), Threshold: decisive}
	smooth := best.withSmoothReference()
	best = best.withReference()
	if smooth != nil && (!best.exact || best.crowding(1).Fails() && smooth.scale.absolute < best.scale.absolute) {
		return smooth
	}
	if !best.exact || best.depth() > 0 && best.memory().explainsMost() || best.onlyTraces(least) {
		return nil
	}
	return best
}

// onlyTraces reports whether the law is exact just because its many stretches follow a smooth
// input. The deviation that its start left is then a good part of the input's own steps.
func (a *law) onlyTraces(deviation float64) bool {
	const goodPart = 0.02
	steps := valuesAt(where(a.rows, a.Follows), func(i int) float64 { return a.input.at(i) - a.input.at(i-1) })
	return a.crowding(1).Fails() && deviation > goodPart*robustDeviation(slices.DeleteFunc(steps, math.IsNaN))
}

// withReference refines a law from its start, and returns it with a moving reference if that matters.
func (a *law) withReference() *law {
	still, moving := a.withForm(a.form), a.withForm(a.form)
	still.coefficients, moving.coefficients = a.coefficients, a.coefficients
	still.refine(a.rows, false)
	if !a.looksFor(finding.Reference) || still.atMachineLevel() && len(still.kept) == len(a.rows) {
		return still
	}
	moving.refine(a.rows, true)
	if !moving.moves() || still.exact && moving.motionOfOffset() < finding.Negligible*a.spread[a.States+a.number] {
		return still
	}
	if a.form == (form{}) {
		moving.evidence = finding.Test{Statistic: moving.motionOfOffset() / a.spread[a.States+a.number], Threshold: finding.Negligible}
	}
	return moving
}

// motionOfOffset returns the root mean square of the offset about its mean over each run.
func (a *law) motionOfOffset() float64 {
	still := a.withForm(a.form)
	still.coefficients = a.coefficients
	still.rest(a.kept)
	motion := still.residuals(a.kept)
	dense.AddVec(motion, -1, a.residuals(a.kept))
	return stat.StdDev(motion, nil)
}

// withSmoothReference refines a law without a lag from its start, for a reference that never rests but bends
// too slowly to show in second differences. It returns nil unless the law is then exact.
func (a *law) withSmoothReference() *law {
	if a.depth() > 0 || !a.looksFor(finding.Reference) {
		return nil
	}
	b := a.withForm(form{delay: a.delay, disturbance: 2, smooth: true})
	b.coefficients, b.rows = b.filtered(a.coefficients, secondDifference()), where(a.rows, b.shows)
	if len(b.rows) < rowsPerColumn*b.width() {
		return nil
	}
	b.refine(b.rows, false)
	// The second differences of a smooth input are all small, so the law must also explain most of them.
	const unexplained = 0.1
	bends := valuesAt(b.rows, func(i int) float64 { return a.input.at(i) - 2*a.input.at(i-1) + a.input.at(i-2) })
	left := max(robustDeviation(b.residuals(b.rows)), math.SmallestNonzeroFloat64)
	b.evidence = finding.Test{Statistic: robustDeviation(bends) / left, Threshold: 1 / unexplained}
	if !b.exact || !b.evidence.Fails() {
		return nil
	}
	return b
}
