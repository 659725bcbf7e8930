package observer

import (
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A jacobian follows a law over the pieces of a run, and differentiates its inputs.
//
// The estimate's error follows G = (I − MH)A. So with the innovation ε, and C = −K, the derivatives of the inputs
// by column j of M, and by the start, are the rows of
//
//	Dⱼ ← DⱼG + εⱼC   from 0,   and   Z ← ZG   from C.
//
// An observer that predicts has C = −KA, and its input follows the D and Z of the row before.
type jacobian struct {
	*fitter
	law    *law
	layout *linearization
	output *dense.Matrix // C

	// observer takes x̂ by the readings, which are (y, r) and the u before. The other matrices take the earlier x̂ and the readings to x̌ and ε.
	observer                       recurrence
	priorOfEstimate, priorOfInput  *dense.Matrix
	newsOfEstimate, newsOfReadings *dense.Matrix
	// derivative has one for each input.
	derivative []recurrence

	// These are series over a piece. slopes has, for each input, its Z and then each Dⱼ.
	readings, estimates, news *dense.Matrix
	slopes                    [][]*dense.Matrix
}

// newJacobian takes the G of a law, and the layout of the columns.
func (f *fitter) newJacobian(a *law, step *dense.Matrix, layout *linearization) *jacobian {
	w, n, m, p, q := &f.w, f.n, f.m, f.p, f.r.Cols
	j := &jacobian{fitter: f, law: a, layout: layout, output: a.onState(), priorOfEstimate: w.Transposed(f.A), priorOfInput: w.Transposed(f.B)}
	if a.Predicts {
		j.output = w.Product(j.output, f.A)
	}
	unsensed := w.Scaled(-1, w.Transposed(f.H))
	j.newsOfEstimate, j.newsOfReadings = w.Product(j.priorOfEstimate, unsensed), w.Zeros(p+q+m, p)
	j.newsOfReadings.View(0, 0, p, p).Shift(1)
	if a.SeesSensors {
		j.newsOfReadings.View(p, 0, q, p).Copy(f.toSensors)
	}
	w.Mul(j.newsOfReadings.View(p+q, 0, m, p), 1, j.priorOfInput, unsensed, 0)
	drive := w.Product(j.newsOfReadings, w.Transposed(a.gain))
	drive.View(p+q, 0, m, n).Add(1, j.priorOfInput)
	j.observer = newRecurrence(w, powers(w, w.Transposed(step)), drive)

	longest := 0
	for _, piece := range f.pieces {
		longest = max(longest, piece.end-piece.start-1)
	}
	j.readings, j.estimates, j.news = newSeries(w, longest, p+q+m), newSeries(w, longest, n), newSeries(w, longest, 1)
	ofError := powers(w, step)
	for input := range m {
		j.derivative = append(j.derivative, newRecurrence(w, ofError, j.output.View(input, 0, 1, n)))
		slopes := make([]*dense.Matrix, 1+layout.gain.Size/n)
		for k := range slopes {
			slopes[k] = newSeries(w, longest, n)
		}
		j.slopes = append(j.slopes, slopes)
	}
	return j
}

// begin starts a run from an estimate.
func (j *jacobian) begin(estimate []float64) {
	copy(j.estimates.Row(0), estimate)
	for input, slopes := range j.slopes {
		copy(slopes[0].Row(0), j.output.Row(input))
		for _, slope := range slopes[1:] {
			clear(slope.Row(0))
		}
	}
}

// estimate returns the one at the start of the next piece.
func (j *jacobian) estimate() []float64 { return j.estimates.Row(0) }

// rows goes over the next piece. It returns, for each input and each step, the weighted derivatives by the start and
// then the columns of the layout. The rows that do not show an input's law are zero. It also counts the others.
func (j *jacobian) rows(piece piece) (block *dense.Matrix, shown int) {
	w, n, first, steps := &j.w, j.n, piece.start+1, piece.end-piece.start-1
	block = w.Zeros(j.m*steps, n+j.layout.residual.End())
	signals := j.follow(piece)
	late := 1 // the row of a series that goes with the first step
	if j.law.Predicts {
		late = 0
	}
	for input, weight := range j.weights {
		own := block.View(input*steps, 0, steps, block.Cols)
		rest := regress.Span(n, block.Cols-n).In(own)
		for k, slope := range j.slopes[input] {
			columns := regress.Span(0, n).In(own)
			if k > 0 {
				columns = j.layout.gain.Part((k-1)*n, n).In(rest)
			}
			columns.Scale(weight, slope.View(late, 0, steps, n))
			copy(slope.Row(0), slope.Row(steps))
		}
		j.layout.linear.Part(input*signals.Cols, signals.Cols).In(rest).Scale(weight, signals)
		commands := w.Floats(steps)
		dense.MulVec(commands, signals, j.law.linear.Row(input))
		for k, command := range commands {
			if !j.shows[input][first+k] {
				clear(own.Row(k))
				continue
			}
			own.Set(k, own.Cols-1, weight*(j.u.At(first+k, input)-command))
			shown++
		}
	}
	return block, shown
}

// follow fills the series over a piece, and returns the signals (x̂, 1, r) on which the input of each step acts.
func (j *jacobian) follow(piece piece) *dense.Matrix {
	w, n, m, p, q := &j.w, j.n, j.m, j.p, j.r.Cols
	first, steps := piece.start+1, piece.end-piece.start-1
	readings, earlier := j.readings.View(1, 0, steps, p+q+m), j.estimates.View(0, 0, steps, n)
	signals, inputs := w.Matrix(steps, n+1+q), j.u.View(piece.start, 0, steps, m)
	readings.View(0, 0, steps, p).Copy(j.y.View(first, 0, steps, p))
	readings.View(0, p+q, steps, m).Copy(inputs)
	if q > 0 {
		readings.View(0, p, steps, q).Copy(j.r.View(first, 0, steps, q))
		signals.View(0, n+1, steps, q).Copy(j.r.View(first, 0, steps, q))
	}
	j.observer.run(w, j.estimates, j.readings, steps)

	if acted := signals.View(0, 0, steps, n); j.law.Predicts {
		w.Mul(acted, 1, earlier, j.priorOfEstimate, 0)
		w.Mul(acted, 1, inputs, j.priorOfInput, 1)
	} else {
		acted.Copy(j.estimates.View(1, 0, steps, n))
	}
	for k := range steps {
		signals.Set(k, n, 1)
	}

	for input, derivative := range j.derivative {
		derivative.run(w, j.slopes[input][0], nil, steps)
	}
	if j.layout.gain.Size > 0 {
		innovations := w.Product(earlier, j.newsOfEstimate)
		w.Mul(innovations, 1, readings, j.newsOfReadings, 1)
		for sensor := range p {
			innovations.Column(j.news.Data[1:][:steps], sensor)
			for input, derivative := range j.derivative {
				derivative.run(w, j.slopes[input][1+sensor], j.news, steps)
			}
		}
	}
	copy(j.estimates.Row(0), j.estimates.Row(steps))
	return signals
}
