package observer

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/lqg"
)

// Form is the kind of an observer.
type Form struct {
	// Predicts says that the input does not wait for the latest sample.
	Predicts bool
	// SeesSensors says that it follows the sensors themselves, and not their errors from a reference.
	SeesSensors bool
}

// A law is a candidate for the expert, in the units of a record.
type law struct {
	Form
	gain *dense.Matrix // M
	// linear has a row for each input, on (x̂, 1, r). It starts with −K.
	linear *dense.Matrix
	starts *dense.Matrix // the estimate at the start of each piece
	// misfit is the root mean square of the weighted residuals, on the runs to which it was last fitted.
	misfit float64
}

func (r *record) newLaw(form Form, gain *dense.Matrix) *law {
	return &law{Form: form, gain: gain, linear: dense.New(r.m, r.n+1+r.r.Cols), starts: dense.New(len(r.pieces), r.n), misfit: 1}
}

func (a *law) clone() *law {
	return &law{a.Form, a.gain.Clone(), a.linear.Clone(), a.starts.Clone(), a.misfit}
}

// onState returns −K.
func (a *law) onState() *dense.Matrix { return a.linear.View(0, 0, a.linear.Rows, a.gain.Rows) }

// A visitor is told the course of an observer. beginRun may be nil.
type visitor struct {
	beginRun func(r run)
	// row gets the signals (x̂, 1, r) on which the input of row i acts, and the innovation.
	row func(i int, signals, innovation []float64)
}

// follow runs a law's observer over some runs, and reports whether its estimate stayed finite.
func (r *record) follow(a *law, runs []run, v visitor) bool {
	filter, err := lqg.NewObserver(lqg.Model{A: arg.Dense(nil, r.A), B: arg.Dense(nil, r.B), H: arg.Dense(nil, r.H)}, arg.Dense(nil, a.gain))
	if err != nil {
		return false
	}
	signals, sensors := make([]float64, a.linear.Cols), make([]float64, r.p)
	signals[r.n] = 1
	step := func(i int) bool {
		if filter.Predict(r.u.Row(i-1)) != nil {
			return false
		}
		if a.Predicts {
			copy(signals, filter.Estimate())
		}
		readings := r.y.Row(i)
		if a.SeesSensors {
			copy(sensors, readings)
			dense.VecMul(sensors, 1, r.r.Row(i), r.toSensors, 1)
			readings = sensors
		}
		if filter.Update(readings) != nil {
			return false
		}
		if !a.Predicts {
			copy(signals, filter.Estimate())
		}
		copy(signals[r.n+1:], r.r.Row(i))
		v.row(i, signals, filter.Innovation())
		return true
	}
	for _, pieces := range runs {
		if filter.SetEstimate(a.starts.Row(pieces[0])) != nil {
			return false
		}
		if v.beginRun != nil {
			v.beginRun(pieces)
		}
		for _, k := range pieces {
			for i := r.pieces[k].start + 1; i < r.pieces[k].end; i++ {
				if !step(i) {
					return false
				}
			}
			if r.w.Err() != nil {
				return false
			}
		}
	}
	return true
}

// regulatedStep returns A − BK, the map of the state under the regulator.
func (r *record) regulatedStep(a *law) *dense.Matrix {
	step := r.w.Clone(r.A)
	r.w.Mul(step, 1, r.B, a.onState(), 1)
	return step
}

// errorStep returns G = (I − MH)A, the map of the estimate's error.
func (r *record) errorStep(a *law) *dense.Matrix {
	g := r.w.Clone(r.A)
	r.w.Mul(g, -1, a.gain, r.w.Product(r.H, r.A), 1)
	return g
}

// A trace is what a law makes of a log. Its matrices have a row for each of the log's, which is NaN where the law is not known.
type trace struct{ commands, estimates, innovations *dense.Matrix }

func (r *record) trace(a *law) trace {
	blank := func(cols int) *dense.Matrix {
		return dense.Shape(slices.Repeat([]float64{math.NaN()}, r.Rows()*cols), r.Rows(), cols)
	}
	t := trace{blank(r.m), blank(r.n), blank(r.p)}
	r.follow(a, r.all, visitor{row: func(i int, signals, innovation []float64) {
		dense.MulVec(t.commands.Row(i), a.linear, signals)
		copy(t.estimates.Row(i), signals)
		copy(t.innovations.Row(i), innovation)
	}})
	return t
}
