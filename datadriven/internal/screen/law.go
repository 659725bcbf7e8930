package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A signal is a column, measured from its centre.
type signal struct {
	values []float64
	centre float64
}

func (s signal) at(i int) float64 { return s.values[i] - s.centre }

func (l *Log) signalOf(j int) signal { return signal{l.z[j].Values, l.Centre[j]} }

// feedbackSignals returns what a policy acts on: x, and x̄ if there is a mean field.
func (l *Log) feedbackSignals() (list []signal) {
	for j := range l.States {
		list = append(list, l.signalOf(j))
	}
	for j, mean := range l.With(table.Mean) {
		if l.MeanField {
			list = append(list, signal{mean.Values, l.Centre[j]})
		}
	}
	return list
}

// form says which terms a law has. With y = (x, x̄) from delay rows before, the plain one is uₖ = offset + Φyₖ.
type form struct {
	delay       int
	latency     bool // adds a term in yₖ₋₁: the controller acts on the state of part of a step ago
	smoothing   bool // adds a term in uₖ₋₁: its command passes a low-pass filter
	disturbance int  // is the order of an autoregression that the plain law's residual follows
	smooth      bool // says that this is the second difference, and the residual a reference
}

// depth returns how many earlier rows the form needs, beyond its delay.
func (f form) depth() int {
	if f.latency || f.smoothing {
		return 1
	}
	return f.disturbance
}

// standing is what a law makes of a row.
type standing uint8

const (
	sound standing = iota
	offPolicy
	unmatched // its x̄ had to be estimated, and does not quite explain its input
	saturated
)

// A law is a rough model of how one input answers the states:
//
//	uₖ = offset(t) + Σ Φⱼyₖ₋ⱼ + Σ aⱼuₖ₋ⱼ + white noise,
//
// whose offset rests or ramps over each stretch of time. The designed gain is the law's gain at rest, ΣΦⱼ/(1 − Σaⱼ).
type law struct {
	*Log
	number    int // among the inputs
	input     signal
	seen      []signal   // y
	runs      []int32    // if not nil, numbers the runs of rows that each have an offset of their own
	standings []standing // of each row
	form

	// rows are the sample on which it was chosen, and kept those of them that obey it.
	rows, kept   []int
	coefficients []float64 // on all but the last column that fill writes
	stretches    []stretch
	scale        noiseScale
	// exact says that its residual is negligible, and sensorNoise that this is the noise of states that the controller saw without it.
	exact, sensorNoise bool
	truncated          float64      // the deviation of its noise, if it allows for limits; otherwise 0
	evidence           finding.Test // for its form or, in the plain one, for its stretches

	departures []int // the rows of the whole log that are off it
	feed       feed
}

func (l *Log) newLaw(input int) *law {
	return &law{Log: l, number: input, input: l.signalOf(l.States + input), seen: l.feedbackSignals(), runs: l.integralRun}
}

func (a *law) name() string { return a.z[a.States+a.number].Name }

// withForm returns a law that has yet to be fitted, with the stretches of a.
func (a *law) withForm(f form) *law {
	b := *a
	b.form, b.coefficients, b.truncated, b.sensorNoise, b.stretches = f, nil, 0, false, slices.Clone(a.stretches)
	return &b
}

// width returns the length of what fill writes.
func (a *law) width() int { return (a.depth() + 1) * (len(a.seen) + 1) }

// fill writes the columns (yₖ, yₖ₋₁, …, uₖ₋₁, …, uₖ) for the input of row i.
func (a *law) fill(row []float64, i int) {
	depth, next := a.depth(), 0
	for back := range depth + 1 {
		for _, s := range a.seen {
			row[next] = s.at(i - a.delay - back)
			next++
		}
	}
	for back := range depth {
		row[next+back] = a.input.at(i - 1 - back)
	}
	row[next+depth] = a.input.at(i)
}

// shows reports whether the input of row i, and all that the law makes it from, are sound.
func (a *law) shows(i int) bool { return a.showsBack(i, a.depth()) }

// showsBack is shows for a law of some depth.
func (a *law) showsBack(i, depth int) bool {
	if !a.Joined(i-depth, i) || !a.Joined(i-a.delay-depth, i-min(a.delay, 0)) {
		return false
	}
	for k := i - depth; k <= i; k++ {
		if a.Marks[k]&(table.Missing|table.Spike|table.Unchecked) != 0 || a.standings[k] == saturated || !a.Usable(k-a.delay) {
			return false
		}
	}
	return true
}

// fit regresses the input on the terms of the form, with the offset of each stretch.
func (a *law) fit(rows []int) {
	w := &a.w
	defer w.Release(w.Mark())
	if a.stretches == nil {
		a.rest(rows)
	}
	x, weights := design(w, rows, a.width(), a.fill), []float64(nil)
	if a.truncated != 0 {
		weights = a.residuals(rows)
		for k, residual := range weights {
			working, weight := a.working(rows[k], residual)
			x.Row(k)[x.Cols-1] += working - residual
			weights[k] = weight
		}
	}
	stretches := slices.Clone(a.stretches)
	a.detrend(x, rows, weights, stretches)
	r := factorOf(w, x)
	if a.disturbance > 0 {
		a.coefficients = a.fitAutoregression(r)
	} else {
		a.coefficients = a.fitTerms(r)
	}
	if a.sensorNoise {
		if d := a.withPast(rows); d != nil {
			a.coefficients = column(solve(w, fitted(w, d.past, d.seen), d.input), 0)
		}
	}
	a.stretches = stretches
	a.placeStretches()
}

// fitTerms returns the least-squares coefficients of a form without a disturbance, from the factor of its design, which it spoils.
func (a *law) fitTerms(r *dense.Matrix) []float64 {
	a.clearAbsentTerms(r)
	return column(solve(&a.w, columns(r, 0, r.Cols-1), columns(r, r.Cols-1, 1)), 0)
}

// clearAbsentTerms zeroes the columns of a design on which the form has no coefficient.
func (a *law) clearAbsentTerms(x *dense.Matrix) {
	size := len(a.seen)
	if a.smoothing && !a.latency {
		columns(x, size, size).Zero()
	}
	if a.latency && !a.smoothing {
		columns(x, 2*size, 1).Zero()
	}
}

// own returns the coefficients aⱼ on the earlier inputs.
func (a *law) own() []float64 { return a.coefficients[len(a.coefficients)-a.depth():] }

// restShare returns 1 − Σaⱼ: what of a steady input the other terms must supply.
func (a *law) restShare() float64 {
	share := 1.0
	for _, v := range a.own() {
		share -= v
	}
	return share
}

// gains returns the law's at rest, on y.
func (a *law) gains() []float64 {
	gains := make([]float64, len(a.seen))
	for back := range a.depth() + 1 {
		dense.AddVec(gains, 1/a.restShare(), a.coefficients[back*len(gains):][:len(gains)])
	}
	return gains
}

// excess returns the input of a row that fill wrote, less the law's terms: its offset and its noise.
func (a *law) excess(row []float64) float64 {
	excess := row[len(a.coefficients)]
	for j, v := range a.coefficients {
		excess -= v * row[j]
	}
	return excess
}

// excesses returns that of each of some rows.
func (a *law) excesses(rows []int) []float64 {
	row, values := make([]float64, a.width()), make([]float64, len(rows))
	for k := range a.Between(0, len(rows)) {
		a.fill(row, rows[k])
		values[k] = a.excess(row)
	}
	return values
}

// residuals returns what the law leaves of the input in some ascending rows.
func (a *law) residuals(rows []int) []float64 {
	values := a.excesses(rows)
	for s, within := range a.byStretch(a.stretches, rows) {
		for k := within.First; k < within.End(); k++ {
			values[k] -= s.offsetAt(a.Times[rows[k]])
		}
	}
	return values
}

// start sets the coefficients by a trimmed fit to differences of some order, and returns the
// deviation of white noise that would leave as much. A reference drops out of first differences
// where it rests, and out of second ones where it ramps.
func (a *law) start(rows []int, order int) float64 {
	w := &a.w
	defer w.Release(w.Mark())
	rows = thinned(where(rows, func(i int) bool { return a.showsBack(i, a.depth()+order) }), scanRows)
	if len(rows) < 2*a.width() {
		a.coefficients = make([]float64, a.width()-1)
		return math.Inf(1)
	}
	x := differenced(w, rows, a.width(), order, a.fill)
	a.clearAbsentTerms(columns(x, 1, a.width()))
	coefficients, deviation := trimmedFit(w, x)
	a.coefficients = coefficients[1:]
	return deviation / math.Sqrt([]float64{1, 2, 6}[order])
}

// refine takes turns at finding the stretches, if the offset may move, the rows that obey the law, and its coefficients.
func (a *law) refine(rows []int, mayMove bool) {
	const rounds = 4
	for round := range rounds {
		before, count := len(a.kept), len(a.stretches)
		if mayMove {
			a.segment(rows)
		} else if round == 0 {
			a.rest(rows)
		}
		a.kept = a.obeying(rows)
		a.fit(a.kept)
		if a.Err() != nil || round > 0 && len(a.kept) == before && len(a.stretches) == count {
			break
		}
	}
	a.measureNoise(rows, a.residuals(rows))
}

// score returns the deviance on some rows, in which a wild one counts as just wild, plus the penalty.
func (a *law) score(rows []int) float64 {
	residuals := a.residuals(rows)
	bound := finding.Wild(len(rows)) * a.scale.absolute
	for k, r := range residuals {
		residuals[k] = min(math.Abs(r), bound)
	}
	size := max(regress.RootMeanSquare(residuals), machineShare*a.spread[a.States+a.number])
	return 2*float64(len(rows))*math.Log(size) + a.penalty(len(rows))
}

// penalty returns the deviance that chance could gain on so many rows, with the terms that the plain law lacks.
// Each kind of term has its own, so that a form must also beat those within it.
func (a *law) penalty(rows int) float64 {
	const forms = 10 // that are tried
	penalty := a.stretchPenalty(rows) + float64(a.disturbance)*finding.ChiSquare(1, forms)
	if a.latency {
		penalty += finding.ChiSquare(len(a.seen), forms)
	}
	if a.smoothing {
		penalty += finding.ChiSquare(1, forms)
	}
	if a.delay != 0 {
		penalty += finding.ChiSquare(1, maxDelay)
	}
	return penalty
}
