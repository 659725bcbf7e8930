package screen

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// pastDesign is the regression of an input on y, with instruments from the rows before. All its parts are detrended.
type pastDesign struct {
	rows              []int
	past, seen, input *dense.Matrix
	next              *dense.Matrix // y, one row later
	// acting has the inputs of y's row, under a delay. They are then part of the past, and no feedback of y.
	acting *dense.Matrix
}

// withPast returns that of a plain or delayed law on some rows, or nil if too few have a past.
func (a *law) withPast(rows []int) *pastDesign {
	const depth = 2
	near, size := 1+a.distance(), len(a.seen)
	width := size + a.Inputs
	rows = where(rows, func(i int) bool { return a.surrounded(i, a.delay+near+depth-1, 1) && a.standings[i-1] != saturated })
	if len(rows) < rowsPerColumn*depth*width {
		return nil
	}
	acting := a.Inputs * min(a.delay, 1)
	first := depth*width + acting
	x := a.detrended(rows, first+2*size+1, func(row []float64, i int) {
		for j := range acting {
			row[depth*width+j] = a.signalOf(a.States + j).at(i - a.delay)
		}
		for back := range depth {
			for j, s := range a.seen {
				row[back*width+j] = s.at(i - a.delay - near - back)
			}
			for j := range a.Inputs {
				row[back*width+size+j] = a.signalOf(a.States + j).at(i - near - back)
			}
		}
		for j, s := range a.seen {
			row[first+j], row[first+size+j] = s.at(i-a.delay), s.at(i-a.delay+1)
		}
		row[len(row)-1] = a.input.at(i)
	})
	return &pastDesign{rows, columns(x, 0, first), columns(x, first, size), columns(x, x.Cols-1, 1), columns(x, first+size, size), columns(x, depth*width, acting)}
}

// sensorEvidence is what the fit by instruments shows of sensor noise v, in readings y = x + v of states on which the input acts.
//
// Its residual r is then −Φv and the input's own noise. With ε the surprise in y, given its past, r shows
// the noise as cov(ε, r) = −VΦᵀ. The next step, y⁺ = Θy + ε⁺, must take back just as much: cov(ε⁺, Φε) = −ΘVΦᵀ.
type sensorEvidence struct {
	*pastDesign
	w                 *dense.Workspace
	gains, predicted  *dense.Matrix // Φᵀ, and y from its past
	residual, felt    *dense.Matrix // r and Φε
	carried, nextMiss *dense.Matrix // Θε and ε⁺
}

func newSensorEvidence(w *dense.Workspace, d *pastDesign) *sensorEvidence {
	e := &sensorEvidence{pastDesign: d, w: w, predicted: fitted(w, d.past, d.seen), residual: w.Clone(d.input), nextMiss: w.Clone(d.next)}
	e.gains = solve(w, e.predicted, d.input)
	flow := solve(w, regress.SideBySide(w, e.predicted, d.acting), d.next)
	loop, surprise := flow.View(0, 0, d.seen.Cols, flow.Cols), w.Clone(d.seen)
	surprise.Add(-1, e.predicted)
	w.Mul(e.residual, -1, d.seen, e.gains, 1)
	w.Mul(e.nextMiss, -1, regress.SideBySide(w, d.seen, d.acting), flow, 1)
	e.felt, e.carried = w.Product(surprise, e.gains), w.Product(surprise, loop)
	return e
}

// takenBack returns, for a combination of the states, how much noise the next step takes
// back, how much r says that it should, and the standard error of the difference.
func (e *sensorEvidence) takenBack(combination *dense.Matrix) (measured, expected, standardError float64) {
	defer e.w.Release(e.w.Mark())
	carried, nextMiss := e.w.Product(e.carried, combination), e.w.Product(e.nextMiss, combination)
	for k := range carried.Rows {
		taken, due := -nextMiss.At(k, 0)*e.felt.At(k, 0), -carried.At(k, 0)*e.residual.At(k, 0)
		measured, expected, standardError = measured+taken, expected+due, standardError+regress.Square(taken-due)
	}
	return measured, expected, math.Sqrt(standardError)
}

// balances reports whether each state takes back what it should.
func (e *sensorEvidence) balances() bool {
	size := e.seen.Cols
	for j := range size {
		if measured, expected, standardError := e.takenBack(columns(e.w.Identity(size), j, 1)); math.Abs(measured-expected) > finding.Normal(size)*standardError {
			return false
		}
	}
	return true
}

// fitsOneLatency reports whether a latency that all states share explains the input as well as all of the past does.
func (e *sensorEvidence) fitsOneLatency() bool {
	w := e.w
	before := w.Product(columns(e.past, 0, e.seen.Cols), e.gains)
	late := deviance(w, regress.SideBySide(w, e.seen, before), e.input)
	return late-deviance(w, regress.SideBySide(w, e.seen, e.past), e.input) < finding.ChiSquare(e.past.Cols-1, 1)
}

// explainedBySensors reports whether a plain law's input acts on true states, of which the log has noisy
// readings. The rival is the best law for an input that acts on the readings.
//
// The past must not predict the residual of the fit by instruments (Sargan's test). But a
// short latency passes that test too, so the noise must also show in the states.
func (a *law) explainedBySensors(rival *law) bool {
	w := &a.w
	defer w.Release(w.Mark())
	d := a.withPast(a.kept)
	if d == nil || rival.outdoesSensors() {
		return false
	}
	e, floor := newSensorEvidence(w, d), finding.Negligible*a.spread[a.States+a.number]
	if scoreTest(novelInTurn(w, e.predicted, d.past), e.residual, []float64{floor}).Fails() {
		return false
	}
	shown, shownError := productOf(e.residual, e.felt)
	if shown = -shown; !(shown > finding.Normal(1)*shownError) {
		// A latency would show here. One that does not is the rival's fit to noise on other states than those that stir the input.
		return rival.latency && rival.delay == a.delay
	}
	if a.distance() > 0 { // The errors of coarse sensors and of rates are not white, so the next step shows nothing.
		return true
	}

	const slack, roughly = 0.05, 0.5 // for noise that is not quite white, and for a share of r
	measured, expected, standardError := e.takenBack(e.gains)
	margin, share := finding.Normal(1)*standardError, shown/e.residual.SquareSum()
	switch {
	case measured < (1-slack)*expected-margin, measured > 2*expected+margin:
		// With too little taken back there is a latency. With far too much, the controller saw the noise.
		return false
	case share > 1+roughly:
		// Noise cannot be more than all of r. An observer's estimate shows so much, and leaves memory in a rival with a lag.
		return rival.depth() == 0 || rival.memory().explainsMost()
	case (rival.latency || rival.smoothing) && !e.balances() && e.fitsOneLatency():
		return false
	}
	// Where the next step can hardly tell, a steady input does: it leaves nothing but the noise.
	return expected > margin || share > 1-roughly || measured > expected/2
}

// productOf returns the sum of the products of two columns, and its standard error.
func productOf(x, y *dense.Matrix) (sum, standardError float64) {
	for k := range x.Rows {
		product := x.At(k, 0) * y.At(k, 0)
		sum += product
		standardError += product * product
	}
	return sum, math.Sqrt(standardError)
}

// outdoesSensors reports whether a law with a lag does better than sensor noise could let it. Under such noise, the present
// reading and the past are two estimates of the state, and together leave no less than half of what the better one does.
func (a *law) outdoesSensors() bool {
	const clearly = 0.25
	// Several sensors can do better, where they see one disturbance with unlike noise. But the terms are then no lag's.
	if !a.latency && !a.smoothing || !a.isPlausibleLag() {
		return false
	}
	w, size := &a.w, len(a.seen)
	defer w.Release(w.Mark())
	x := a.detrended(a.kept, a.width(), a.fill)
	input := columns(x, x.Cols-1, 1)
	alone := min(leftOver(w, columns(x, 0, size), input).Norm(), leftOver(w, columns(x, size, x.Cols-size-1), input).Norm())
	return regress.Square(dense.Norm(a.residuals(a.kept))/alone) < clearly && !a.memory().explainsMost()
}
