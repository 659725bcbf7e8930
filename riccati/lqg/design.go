// Package lqg is what runs each tick: a Kalman filter, and a controller that follows a reference from the readings of sensors.
//
// NewDesign takes a plant, a cost and the noises to the gains. A Controller runs a Design, and its steps never allocate.
package lqg

import (
	"cmp"
	"fmt"
	"math/cmplx"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// Problem is a regulator's problem, its sensors y = Hx + v, and what it is to follow.
type Problem struct {
	riccati.Problem
	// Step is the time between ticks. A continuous problem is sampled at it, for a held input. A discrete one leaves it zero.
	Step float64
	// H, W, V and G are as in riccati.KalmanProblem: in continuous time, W and V are spectral densities.
	// The filter allows for that noise, and not for the multiplicative noise of the System.
	H, W, V, G mat.Matrix
	// Tracked lists the sensors, counting from 0, that are to read a reference r. There may be as many as there are inputs.
	Tracked []int
	// Integral, if not nil, has a weight for each of those on the square of the integral of y − r. With a positive one,
	// that sensor reaches its reference in spite of a constant disturbance or a wrong model.
	Integral []float64
}

// Design holds the gains of
//
//	u = InputAtRest·r − K(x̂ − StateAtRest·r) − KIntegral·z − KBar(x̄ − StateAtRest·r),
//
// for the estimate x̂, the integrals z, and the mean field x̄. A gain is nil where the problem has no use for it.
// The fields are for reading: a Controller does not follow changes to them.
type Design struct {
	// Model is the sampled plant, and M the gain of its filter's update.
	Model
	M                        *mat.Dense
	K, KIntegral, KBar       *mat.Dense
	StateAtRest, InputAtRest *mat.Dense
	// Poles are those of the regulator, with its integrals.
	Poles []complex128

	law    law
	filter *Filter
}

// law is a Design as a Controller needs it. No matrix has padding, and each has a column for each of its signals, which may be none.
type law struct {
	k, integral, mean, feedforward, meanAtRest *dense.Matrix
	// integrated lists the positions in the reference, and the sensors, that have an integral.
	integrated, sensors []int
	// step multiplies what is summed into an integral. What is left of an old design's input falls by the factor fade at each tick.
	step, fade float64
}

// NewDesign returns the design for p. Its errors are those of riccati.Solve and riccati.Kalman.
// If the plant cannot hold the reference, the error matches stochlq.ErrInfeasible and says why.
func NewDesign(p Problem) (*Design, error) {
	plant, sensors, err := p.sampled()
	if err != nil {
		return nil, err
	}
	d := &Design{Model: Model{A: plant.A, B: plant.B, H: sensors.H, W: sensors.W, V: sensors.V}}
	if d.filter, err = NewFilter(d.Model); err != nil {
		return nil, err
	}
	d.M = arg.Dense(nil, d.filter.gain)
	if err := d.law.chooseIntegrals(&p, d.filter.p); err != nil {
		return nil, err
	}
	w := new(dense.Workspace)
	rest, err := restingPoint(w, d.filter, &plant, p.Tracked)
	if err != nil {
		return nil, err
	}
	servo := d.withIntegrals(plant, p.Integral)
	solution, err := riccati.Solve(servo)
	if err != nil {
		return nil, err
	}
	if !solution.Minimizer {
		return nil, fmt.Errorf("%w: the cost has no minimum", stochlq.ErrIndefinite)
	}
	if d.Poles, err = riccati.Poles(servo, solution.K); err != nil {
		return nil, err
	}
	d.setGains(w, solution, rest)
	return d, nil
}

// sampled returns the discrete problems of the regulator and of the filter, without E and G.
func (p *Problem) sampled() (plant riccati.Problem, sensors riccati.KalmanProblem, err error) {
	sensors = riccati.KalmanProblem{A: p.A, H: p.H, W: p.W, V: p.V, G: p.G, E: p.E, Discrete: p.Discrete}
	l := arg.Loader{W: new(dense.Workspace)}
	n := l.Order("A", p.A)
	_, m := l.Dims("B", p.B, n, arg.Any)
	l.Symmetric("Q", p.Q, n)
	l.Symmetric("R", p.R, m)
	l.Optional("Cross", p.Cross, n, m)
	switch {
	case arg.Coupled(&p.System):
		l.Fail("ABar", "or BBar is given, but the filter would then need the mean input, which an agent does not know")
	case !p.Discrete:
	case p.Step != 0:
		l.Fail("Step", "is %v, but a discrete problem has its own", p.Step)
	case !arg.Absent(p.E):
		l.Fail("E", "is given in discrete time: divide the plant by it first")
	case !arg.Absent(p.G):
		g := l.Matrix("G", p.G, n, arg.Any)
		if l.Err == nil {
			sensors.W, sensors.G = throughMatrix(&l, g, p.W), nil
		}
	}
	if l.Err != nil || p.Discrete {
		return p.Problem, sensors, l.Err
	}
	if !(p.Step > 0 && dense.Finite(p.Step)) {
		return plant, sensors, arg.Invalid("Step", "is %v, want the time between ticks, above 0", p.Step)
	}
	held, err := riccati.Sample(p.Problem, p.Step)
	if err != nil {
		return plant, sensors, err
	}
	sensors, err = riccati.SampleFilter(sensors, p.Step)
	return held.Problem(), sensors, err
}

// throughMatrix returns GWGᵀ.
func throughMatrix(l *arg.Loader, g *dense.Matrix, covariance mat.Matrix) mat.Matrix {
	noise := l.Symmetric("W", covariance, g.Cols)
	if noise == nil {
		return nil
	}
	return arg.Dense(nil, l.W.Congruent(l.W.Transposed(g), noise))
}

func (law *law) chooseIntegrals(p *Problem, sensors int) error {
	l := arg.Loader{}
	for i, sensor := range p.Tracked {
		if sensor < 0 || sensor >= sensors || slices.Contains(p.Tracked[:i], sensor) {
			l.Fail("Tracked", "has %d in element %d, want distinct sensors from 0 to %d", sensor, i+1, sensors-1)
		}
	}
	if len(p.Integral) > 0 {
		l.Vector("Integral", p.Integral, len(p.Tracked))
	}
	for i, weight := range p.Integral {
		if l.NonNegative("a weight in Integral", weight); l.Err == nil && weight > 0 {
			law.integrated, law.sensors = append(law.integrated, i), append(law.sensors, p.Tracked[i])
		}
	}
	if len(law.sensors) > 0 && (!arg.Absent(p.QGamma) || !arg.Absent(p.RGamma) || !arg.Absent(p.CrossGamma)) {
		l.Fail("Integral", "is given with a weight on the mean field, whose gain would then need the mean of all agents' integrals")
	}
	law.step = cmp.Or(p.Step, 1)
	return l.Err
}

// withIntegrals appends to the state the sums z⁺ = z + step·(y − r), each at a cost of step·weight·z².
func (d *Design) withIntegrals(p riccati.Problem, weights []float64) riccati.Problem {
	n, m, extra := d.filter.n, d.filter.m, len(d.law.sensors)
	padded := func(a mat.Matrix, rows, cols int) mat.Matrix {
		if arg.Absent(a) {
			return nil
		}
		larger, given := dense.New(rows, cols), arg.FromMatrix(a)
		larger.View(0, 0, given.Rows, given.Cols).Copy(given)
		return arg.Dense(nil, larger)
	}
	size, servo := n+extra, p
	servo.A, servo.Q, servo.QGamma = padded(p.A, size, size), padded(p.Q, size, size), padded(p.QGamma, size, size)
	servo.B, servo.Cross, servo.CrossGamma = padded(p.B, size, m), padded(p.Cross, size, m), padded(p.CrossGamma, size, m)
	servo.C, servo.D = nil, nil
	for _, c := range p.C {
		servo.C = append(servo.C, padded(c, size, size))
	}
	for _, input := range p.D {
		servo.D = append(servo.D, padded(input, size, m))
	}
	a, q := servo.A.(*mat.Dense), servo.Q.(*mat.Dense)
	for i, sensor := range d.law.sensors {
		dense.ScaleVec(a.RawRowView(n + i)[:n], d.law.step, d.filter.h.Row(sensor))
		a.Set(n+i, n+i, 1)
		q.Set(n+i, n+i, d.law.step*weights[d.law.integrated[i]])
	}
	return servo
}

// setGains takes the solution of the servo's problem, and (x; u) at rest for each unit of the reference.
func (d *Design) setGains(w *dense.Workspace, solution *riccati.Solution, rest *dense.Matrix) {
	// An old input fades no slower than this, even if a discount has left a pole outside the unit circle.
	const slowestFade = 0.999
	n, m, law := d.filter.n, d.filter.m, &d.law
	gain := arg.FromMatrix(solution.K)
	law.k, law.integral, law.mean = gain.View(0, 0, m, n).Clone(), gain.View(0, n, m, gain.Cols-n).Clone(), dense.New(m, n)
	d.K = arg.Dense(nil, law.k)
	if law.integral.Cols > 0 {
		d.KIntegral = arg.Dense(nil, law.integral)
	}
	if solution.KBar != nil {
		law.mean.Copy(arg.FromMatrix(solution.KBar).View(0, 0, m, n))
		d.KBar = arg.Dense(nil, law.mean)
	}
	states := rest.View(0, 0, n, rest.Cols)
	law.feedforward, law.meanAtRest = rest.View(n, 0, m, rest.Cols).Clone(), dense.New(m, rest.Cols)
	if rest.Cols > 0 {
		d.StateAtRest, d.InputAtRest = arg.Dense(nil, states), arg.Dense(nil, law.feedforward)
		w.Mul(law.feedforward, 1, law.k, states, 1)
		w.Mul(law.meanAtRest, 1, law.mean, states, 0)
	}
	for _, pole := range d.Poles {
		law.fade = min(slowestFade, max(law.fade, cmplx.Abs(pole)))
	}
}
