package sde

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"
)

// digital is a checked Digital, with the Control of a population.
type digital struct {
	hold int
	// sensors is H, and sensorRoot the symmetric root of V. Either may be nil.
	sensors, sensorRoot *dense.Matrix
	newController       func(agent int) (Controller, error)
	control             func(*Batch)
}

func (st *setup) loadDigital(l *arg.Loader, d Digital, control func(*Batch)) {
	st.digital = digital{hold: max(d.Hold, 1), sensors: l.Optional("H", d.H, arg.Any, st.n), newController: d.NewController, control: control}
	switch {
	case d.Hold < 0:
		l.Fail("Hold", "is %d, want at least 0", d.Hold)
	case st.sensors != nil && !st.overrules():
		l.Fail("H", "is given, but there is no controller to read the sensors")
	case arg.Absent(d.V):
	case st.sensors == nil:
		l.Fail("V", "is given without H")
	default:
		_, st.sensorRoot = l.Covariance("V", d.V, st.sensors.Rows)
	}
}

// overrules reports whether a callback may set the inputs.
func (d *digital) overrules() bool { return d.newController != nil || d.control != nil }

// sensorCount returns the number of readings that a Controller gets.
func (st *setup) sensorCount() int {
	if st.sensors == nil {
		return st.n
	}
	return st.sensors.Rows
}

// newControllers gives each agent of a tile its own.
func (st *setup) newControllers(tl *tile) error {
	for lane := 0; st.newController != nil && lane < tl.count; lane++ {
		c, err := st.newController(tl.first + lane)
		if err != nil {
			return err
		}
		if c == nil {
			return arg.Invalid("NewController", "returns nil for agent %d", tl.first+lane)
		}
		tl.controllers = append(tl.controllers, c)
	}
	return st.w.Err()
}

// tick sets the rows of z below the states: by the feedback, then by each Controller, and then by Control.
func (wk *worker) tick(z []float64, tl *tile, step int) error {
	r := wk.run
	wk.stepper.feedBack(z, tl, step)
	if !r.overrules() {
		return nil
	}
	time, xBar, u := r.time(step), r.plan.meanAt(step), dense.Shape(z[r.n*tl.lanes:], r.m, tl.lanes)
	y := dense.Shape(z, r.n, tl.lanes)
	if r.sensors != nil {
		y = dense.Shape(wk.readings, r.sensors.Rows, tl.lanes)
		wk.sense(y, z, tl, step/r.hold)
	}
	for lane, control := range tl.controllers {
		u.Column(wk.oneInput, lane)
		y.Column(wk.oneReading, lane)
		if err := control(wk.oneInput, wk.oneReading, time, xBar); err != nil {
			return fmt.Errorf("the controller of agent %d, at t = %g: %w", tl.first+lane, time, err)
		}
		for j, v := range wk.oneInput {
			u.Set(j, lane, v)
		}
	}
	if r.control != nil {
		r.control(wk.batchAt(z, tl, step, r.sensors != nil))
	}
	return nanIn("the controller", u.View(0, 0, r.inputs, tl.count), dense.Shape(z, r.n, tl.lanes), tl, time)
}

// sense sets y = Hx + v.
func (wk *worker) sense(y *dense.Matrix, z []float64, tl *tile, tick int) {
	r := wk.run
	kernel.Product{Alpha: 1}.Mul(y.Raw(), r.sensors.Raw(), dense.Shape(z, r.n, tl.lanes).Raw())
	if r.sensorRoot != nil {
		v := dense.Shape(wk.draw(&wk.sensorNoise, tl, tick), y.Rows, tl.lanes)
		kernel.Product{Alpha: 1, Beta: 1}.Mul(y.Raw(), r.sensorRoot.Raw(), v.Raw())
	}
}

// expose makes a matrix of the caller's kind stand for some rows of a tile.
func expose(dst *mat.Dense, rows []float64, count int, tl *tile) {
	if count == 0 {
		return
	}
	// It mostly does already, and to look takes a fraction of the time.
	if was := dst.RawMatrix(); was.Rows == count && was.Cols == tl.count && was.Stride == tl.lanes && len(was.Data) == count*tl.lanes && &was.Data[0] == &rows[0] {
		return
	}
	dst.SetRawMatrix(blas64.General{Rows: count, Cols: tl.count, Stride: tl.lanes, Data: rows[: count*tl.lanes : count*tl.lanes]})
}

// batchAt returns the Batch of a tile whose states and inputs are z.
func (wk *worker) batchAt(z []float64, tl *tile, step int, withSensors bool) *Batch {
	r, b := wk.run, &wk.batch
	*b = Batch{Time: r.time(step), First: tl.first, X: &wk.exposed[0], U: &wk.exposed[1], XBar: r.plan.meanAt(step)}
	expose(b.X, z, r.n, tl)
	expose(b.U, z[r.n*tl.lanes:], r.inputs, tl)
	if withSensors {
		b.Y = &wk.exposed[2]
		expose(b.Y, wk.readings, r.sensors.Rows, tl)
	}
	return b
}

// CallbackError tells where a callback first gave a NaN. It matches stochlq.ErrInput.
type CallbackError struct {
	// Callback is "Drift", "Diffusion" or "the controller".
	Callback string
	Time     float64
	Path     int
}

func (e *CallbackError) Error() string {
	return fmt.Sprintf("%s gives NaN on path %d at t = %g", e.Callback, e.Path, e.Time)
}

func (e *CallbackError) Unwrap() error { return stochlq.ErrInput }

// nanIn returns the error for the first path of a tile on which a callback has given NaN for a state x that is far from overflow.
func nanIn(callback string, result, x *dense.Matrix, tl *tile, time float64) error {
	// Beyond this size a cube overflows, and a NaN is the difference of two infinities.
	const huge = 1e100
	if result.Finite() {
		return nil
	}
	for lane := range tl.count {
		if math.IsNaN(result.View(0, lane, result.Rows, 1).AbsSum()) && x.View(0, lane, x.Rows, 1).AbsSum() < huge {
			return &CallbackError{callback, time, tl.first + lane}
		}
	}
	return nil
}
