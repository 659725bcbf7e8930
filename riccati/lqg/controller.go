package lqg

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Controller runs a Design, from an estimate and integrals of zero. It must come from NewController,
// and must not be used by two goroutines at once. Any number of controllers may share a design.
type Controller struct {
	law    *law
	filter *Filter

	lower, upper []float64
	// wanted is the input of the last tick before its limits, and applied what the plant got.
	wanted, applied []float64
	// The reference and the mean field are the last that were good. hasMean says whether the last tick had the latter.
	reference, mean []float64
	hasMean         bool
	integrals       []float64
	// transfer is what is left of the difference from an earlier design's input, and before is room for that input.
	transfer, before []float64
	started          bool
}

// NewController returns a controller without limits on its inputs.
func NewController(d *Design) (*Controller, error) {
	if d == nil || d.filter == nil {
		return nil, errNoDesign()
	}
	n, m := d.filter.n, d.filter.m
	return &Controller{law: &d.law, filter: d.filter.clone(), lower: slices.Repeat([]float64{math.Inf(-1)}, m), upper: slices.Repeat([]float64{math.Inf(1)}, m),
		wanted: make([]float64, m), applied: make([]float64, m), transfer: make([]float64, m), before: make([]float64, m),
		reference: make([]float64, d.law.feedforward.Cols), mean: make([]float64, n), integrals: make([]float64, len(d.law.sensors))}, nil
}

func errNoDesign() error { return arg.Invalid("Design", "was not made by NewDesign") }

func errNoController() error { return arg.Invalid("Controller", "was not made by NewController") }

// Filter returns the controller's filter, to read its estimate and its innovation, or to set its start and its Gate. The controller steps it.
func (c *Controller) Filter() *Filter { return c.filter }

// SetLimits keeps each input between two bounds, which may be infinite.
func (c *Controller) SetLimits(lower, upper []float64) error {
	if len(lower) != len(c.lower) || len(upper) != len(c.upper) {
		return arg.Invalid("the limits", "have %d and %d elements, want %d", len(lower), len(upper), len(c.lower))
	}
	for j, low := range lower {
		if !(low <= upper[j]) || math.IsInf(low, 1) || math.IsInf(upper[j], -1) {
			return arg.Invalid("the limits", "of input %d are %v and %v, with no number between them", j+1, low, upper[j])
		}
	}
	copy(c.lower, lower)
	copy(c.upper, upper)
	return nil
}

// Step takes the sensors y and the reference r of a tick, and stores in u the input to hold until the next.
// A sensor that is NaN, infinite or beyond the filter's Gate is left out. A nil r, or an element of it that is not finite, stays as it last was.
// The only errors are for a wrong length, and for an estimate that has overflowed. They leave u and the controller unchanged.
func (c *Controller) Step(u, y, r []float64) error { return c.StepInField(u, y, r, nil) }

// StepInField is Step for an agent that is told the mean state of its population. An element that is not finite stays as it last was.
// A nil mean is taken to be at rest at the reference.
func (c *Controller) StepInField(u, y, r, mean []float64) error {
	f := c.filter
	switch {
	case f == nil:
		return errNoController()
	case len(u) != f.m || len(y) != f.p || r != nil && len(r) != len(c.reference) || mean != nil && len(mean) != f.n:
		return arg.Invalid("u, y, r and the mean", "have %d, %d, %d and %d elements, want %d, %d, %d and %d", len(u), len(y), len(r), len(mean), f.m, f.p, len(c.reference), f.n)
	case c.started:
		// Predicting only now lets Applied correct the last input.
		if err := f.Predict(c.applied); err != nil {
			return err
		}
	}
	if err := f.Update(y); err != nil {
		return err
	}
	takeFinite(c.reference, r)
	takeFinite(c.mean, mean)
	c.started, c.hasMean = true, mean != nil
	c.findWanted()
	for j, v := range c.wanted {
		switch {
		case v > c.upper[j]:
			v = c.upper[j]
		case v < c.lower[j]:
			v = c.lower[j]
		case !dense.Finite(v): // A reference near the end of float64's range has overflowed.
			v = c.applied[j]
		}
		u[j], c.applied[j] = v, v
		c.transfer[j] *= c.law.fade
	}
	c.integrate(y)
	return nil
}

func takeFinite(kept, given []float64) {
	for i, v := range given {
		if dense.Finite(v) {
			kept[i] = v
		}
	}
}

// findWanted applies the law.
func (c *Controller) findWanted() {
	law, estimate := c.law, c.filter.Estimate()
	for j, v := range c.transfer {
		v += rowTimes(law.feedforward.Data, j, c.reference) - rowTimes(law.integral.Data, j, c.integrals)
		if c.hasMean {
			v += rowTimes(law.meanAtRest.Data, j, c.reference) - rowTimes(law.mean.Data, j, c.mean)
		}
		c.wanted[j] = v - rowTimes(law.k.Data, j, estimate)
	}
}

// integrate adds y − r to each integral, unless that would drive an input further beyond its limit. The estimate stands in for a missing sensor.
func (c *Controller) integrate(y []float64) {
	f, law := c.filter, c.law
	for i, sensor := range law.sensors {
		reading := y[sensor]
		if math.IsNaN(f.innovation[sensor]) {
			reading = dense.Dot(f.h.Row(sensor), f.state)
		}
		change := law.step * (reading - c.reference[law.integrated[i]])
		windsUp := false
		for j, wanted := range c.wanted {
			push := -law.integral.Data[j*len(law.sensors)+i] * change
			windsUp = windsUp || (wanted-c.applied[j])*push > 0
		}
		if sum := c.integrals[i] + change; !windsUp && dense.Finite(sum) {
			c.integrals[i] = sum
		}
	}
}

// Applied tells the filter that since the last step the plant has got another input than that step's, as when an operator has taken over.
func (c *Controller) Applied(u []float64) error {
	l := arg.Loader{}
	if l.Vector("u", u, len(c.applied)); l.Err == nil {
		copy(c.applied, u)
	}
	return l.Err
}

// Retune changes to another design with the same sizes, references and integrals, without a bump. The estimate and the integrals stay. What
// the new law would change in the present input is added back, and fades as the slowest pole of the new design does. It does not allocate.
func (c *Controller) Retune(d *Design) error {
	switch f := c.filter; {
	case f == nil:
		return errNoController()
	case d == nil || d.filter == nil:
		return errNoDesign()
	case d.filter.n != f.n || d.filter.m != f.m || d.filter.p != f.p || d.law.feedforward.Cols != len(c.reference) || !slices.Equal(d.law.sensors, c.law.sensors):
		return arg.Invalid("Design", "has other sizes, references or integrals than the controller's")
	}
	if c.started {
		c.findWanted()
		copy(c.before, c.wanted)
		clear(c.transfer)
		c.law = &d.law
		c.findWanted()
		for j, v := range c.wanted {
			c.transfer[j] = c.before[j] - v
		}
	}
	c.law = &d.law
	c.filter.adopt(d.filter)
	return nil
}
