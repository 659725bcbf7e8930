package screen

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/stat"
)

// A limit is where an input, a signal within it, or its rate, saturates.
type limit struct {
	name   string
	value  func(i int) float64 // NaN where it is not known
	factor float64             // by which the value enters the input
	free   interval            // the values that are not on it
	test   finding.Test
	given  bool
}

func (b *limit) binds(i int) bool {
	v := b.value(i)
	return v <= b.free.low || v >= b.free.high
}

// findLimits looks for those of each input. A limit is a pile of equal values at an end of a signal's range.
func (l *Log) findLimits() finding.List {
	rows := l.sample(2*sampleRows, l.Usable)
	l.limits = make([][]limit, l.Inputs)
	parts := l.With(table.Part)
	for j, input := range l.With(table.Input) {
		level := &limit{name: input.Name, value: valueOf(input), factor: 1}
		rate := func(i int) float64 {
			if level.binds(i) { // Swings from one limit to the other are all alike.
				return math.NaN()
			}
			return l.Change(input, i)
		}
		candidates := []*limit{level, {name: "the rate of " + input.Name, value: rate, factor: 1}}
		for _, part := range parts {
			if part.Input == j {
				const rounding = 1e-6 // of a limit that was saved in single precision
				bound := (1 - rounding) * part.Limit
				candidates = append(candidates, &limit{name: part.Name, value: valueOf(part), factor: part.Factor, free: interval{-bound, bound}, given: bound > 0})
			}
		}
		for _, b := range candidates {
			if b.given || l.looksFor(finding.Saturation) && l.findPiles(b, rows) {
				l.limits[j] = append(l.limits[j], *b)
			}
		}
		l.releaseLimits(j, rows)
	}
	return nil
}

func valueOf(c *table.Column) func(int) float64 { return func(i int) float64 { return c.Values[i] } }

// findPiles sets the ends of a limit, and reports whether it has any.
func (l *Log) findPiles(b *limit, rows []int) bool {
	sorted := slices.DeleteFunc(valuesAt(rows, b.value), math.IsNaN)
	slices.Sort(sorted)
	high, upper := pileAtTop(sorted)
	slices.Reverse(sorted)
	dense.ScaleVec(sorted, -1, sorted)
	low, lower := pileAtTop(sorted)
	b.free = interval{math.Inf(-1), math.Inf(1)}
	if upper.Fails() && l.statesVary(rows, func(i int) bool { return b.value(i) >= high }) {
		b.free.high, b.test = high, upper
	}
	if lower.Fails() && l.statesVary(rows, func(i int) bool { return b.value(i) <= -low }) {
		b.free.low, b.test = -low, lower
	}
	if upper.Fails() || lower.Fails() {
		return b.test.Fails()
	}

	// Limits are mostly symmetric, so a few samples at each end may make one pile.
	sizes := regress.Magnitudes(sorted)
	slices.Sort(sizes)
	if size, both := pileAtTop(sizes); both.Fails() && l.statesVary(rows, func(i int) bool { return math.Abs(b.value(i)) >= size }) {
		b.free, b.test = interval{-size, size}, both
	}
	return b.test.Fails()
}

// pileAtTop returns where a pile of equal values at the top of a sorted list begins. The
// statistic is their number, and the threshold what the values below them would lead one to expect.
func pileAtTop(sorted []float64) (bottom float64, test finding.Test) {
	const (
		fewest = 3     // samples on a limit
		beyond = 0.005 // the share of the samples that may lie beyond it, as spikes do
		// Values count as equal within this share of the range, which covers a sum of columns saved with six digits.
		resolution = 1e-5
		// A pile has twice as many samples as the next level of a coarse input, and as so many resolutions below it.
		shoulder = 20
	)
	count := len(sorted)
	if count < 2*fewest {
		return 0, test
	}
	spare := int(beyond * float64(count))
	slack := resolution * (sorted[count-1-spare] - sorted[spare])
	quantum := math.Inf(1)
	for k := 1; k < count; k++ {
		if gap := sorted[k] - sorted[k-1]; gap > slack {
			quantum = min(quantum, gap)
		}
	}
	firstFrom := func(v float64) int {
		position, _ := slices.BinarySearch(sorted, v)
		return position
	}
	for end := count; end >= count-spare && end > 0; {
		top := sorted[end-1]
		start := firstFrom(top - slack)
		if start == 0 {
			break
		}
		neighbours := start - min(firstFrom(sorted[start-1]-slack), firstFrom(top-shoulder*slack))
		if top-sorted[start-1] > shoulder*max(slack, quantum) { // On so fine a grid, values are not equal by chance.
			neighbours = 0
		}
		test = finding.Test{Statistic: float64(end - start), Threshold: max(fewest-1, 2*float64(neighbours)+finding.Normal(1)*math.Sqrt(float64(neighbours)), float64(count-end))}
		if test.Fails() {
			return top - slack, test
		}
		end = start
	}
	return 0, finding.Test{}
}

// statesVary reports whether the state moves among the rows of a pile. If it does not, the input is
// constant for that reason, as when a transient has settled or agents start together.
func (l *Log) statesVary(rows []int, inPile func(i int) bool) bool {
	const noticeable = 0.01 // of a state's range
	rangeOver := func(rows []int, c *table.Column) float64 {
		values := valuesAt(rows, valueOf(c))
		return slices.Max(values) - slices.Min(values)
	}
	pile := where(rows, inPile)
	return len(pile) > 0 && slices.ContainsFunc(l.z[:l.States], func(c *table.Column) bool {
		return rangeOver(pile, c) > noticeable*rangeOver(rows, c)
	})
}

// releaseLimits drops the piles in the lesser parts of an input whose rows follow its policy. Such a part
// is no command that saturates, but a term with levels of its own, such as a compensation of friction.
func (l *Log) releaseLimits(input int, rows []int) {
	const lesser, follows = 0.5, 2
	w, a := &l.w, l.newLaw(input)
	deviation := func(value func(int) float64) float64 { return stat.StdDev(valuesAt(rows, value), nil) }
	for k := len(l.limits[input]) - 1; k >= 0; k-- {
		b := l.limits[input][k]
		if b.given || !(math.Abs(b.factor)*deviation(b.value) < lesser*deviation(a.input.at)) {
			continue
		}
		others := slices.Delete(slices.Clone(l.limits[input]), k, k+1)
		unbound := where(rows, func(i int) bool { return !slices.ContainsFunc(others, func(b limit) bool { return b.binds(i) }) })
		free, pile := where(unbound, func(i int) bool { return !b.binds(i) }), where(unbound, b.binds)
		if len(free) >= rowsPerColumn*a.width() {
			coefficients, usual := trimmedFit(w, differenced(w, thinned(free, scanRows), a.width(), 0, a.fill))
			misses := make([]float64, len(pile))
			dense.MulVec(misses, differenced(w, pile, a.width(), 0, a.fill), append(coefficients, -1))
			if robustDeviation(misses) > follows*max(usual, machineShare*l.spread[l.States+input]) {
				continue
			}
		}
		l.limits[input] = others
	}
}

// markSaturated finds the rows in which the input is on a limit.
func (a *law) markSaturated() {
	limits := a.limits[a.number]
	for i := range a.All() {
		a.standings[i] = sound
		if a.Marks[i]&table.Saturated != 0 {
			a.standings[i] = saturated
		}
		for k := range limits {
			if limits[k].binds(i) {
				a.standings[i] = saturated
			}
		}
	}
}

// releaseObeyedLimits drops the piles whose rows obey an exact law after all, as the extreme levels of a coarse input do.
func (a *law) releaseObeyedLimits() {
	const nearlyAll = 0.95
	if !a.exact || len(a.limits[a.number]) == 0 {
		return
	}
	row, bound, reach := make([]float64, a.width()), finding.Wild(a.Rows()), max(a.delay, 0)+a.depth()
	a.limits[a.number] = slices.DeleteFunc(a.limits[a.number], func(b limit) bool {
		pile := a.sample(scanRows, func(i int) bool { return b.binds(i) && a.surrounded(i, reach, max(-a.delay, 0)) })
		obeying := 0
		for k, residual := range a.residuals(pile) {
			if a.wildness(row, pile[k], residual, bound) <= bound {
				obeying++
			}
		}
		return !b.given && float64(obeying) > nearlyAll*float64(len(pile))
	})
	a.markSaturated()
}

// describeLimits reports the limits that were found, and not given.
func (a *law) describeLimits() (list finding.List) {
	for _, b := range a.limits[a.number] {
		if b.given {
			continue
		}
		var rows []int
		for i := range a.All() {
			if b.binds(i) && a.Usable(i) {
				rows = append(rows, i)
			}
		}
		var ends []string
		for _, end := range []float64{b.free.low, b.free.high} {
			if !math.IsInf(end, 0) {
				ends = append(ends, fmt.Sprintf("%.4g", end))
			}
		}
		list.Add(finding.Finding{Kind: finding.Saturation, Column: b.name, Times: a.Spans(rows), Test: b.test, Action: finding.LeftOut,
			Text: fmt.Sprintf("%s saturates at %s, in %s, which the gains of %s do not use", b.name, strings.Join(ends, " and "), finding.Count(len(rows), "sample"), a.name())})
	}
	return list
}

// headroom returns how far the input of row i could have been lower and higher without meeting a limit.
func (a *law) headroom(i int) interval {
	room := interval{math.Inf(-1), math.Inf(1)}
	for _, b := range a.limits[a.number] {
		v := b.value(i)
		if down, up := b.factor*(b.free.low-v), b.factor*(b.free.high-v); !math.IsNaN(down) && !math.IsNaN(up) {
			room = interval{max(room.low, min(down, up)), min(room.high, max(down, up))}
		}
	}
	return room
}
