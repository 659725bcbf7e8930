package sde

import (
	"cmp"
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// cost is a checked Settings.Cost, with its extensions.
type cost struct {
	// Each of these takes (x − r, u), as both its state and its random factors, to the cost of one step or of the end.
	// The latter has no rows if there is no such cost.
	running, terminal kernel.Recursion
	// meanWeight is that of a step on (x̄ − r, ū), or on its first part alone, and terminalGamma that of the end. Either may be nil.
	meanWeight, terminalGamma *dense.Matrix

	// These have an element for each step of the planned leg: its discount, what the mean adds, and its reference.
	factors, ofMean []float64
	references      *dense.Matrix
	scratch         []float64
}

// loadCost returns nil if the settings have none.
func (st *setup) loadCost() (*cost, error) {
	l, n, m := arg.Loader{W: &st.w}, st.n, st.m
	weighsMeanInput, ends := !arg.Absent(st.RGamma) || !arg.Absent(st.CrossGamma), !arg.Absent(st.Terminal) || !arg.Absent(st.TerminalGamma)
	if st.Cost == nil {
		if weighsMeanInput || ends || st.Discount != 0 || st.Reference != nil {
			l.Fail("Cost", "is missing, but the settings extend it")
		}
		return nil, l.Err
	}
	q, cross := l.Symmetric("Q", st.Cost.Q, n), l.OrZero("Cross", st.Cost.Cross, n, m)
	r := l.SymmetricOrZero("R", st.Cost.R, m)
	if st.inputs > 0 {
		r = l.Symmetric("R", st.Cost.R, m)
	}
	c := &cost{meanWeight: l.OptionalSymmetric("QGamma", st.Cost.QGamma, n), terminalGamma: l.OptionalSymmetric("TerminalGamma", st.TerminalGamma, n)}
	terminal, rGamma, crossGamma := l.SymmetricOrZero("Terminal", st.Terminal, n), l.SymmetricOrZero("RGamma", st.RGamma, m), l.OrZero("CrossGamma", st.CrossGamma, n, m)
	if l.NonNegative("Discount", st.Discount); l.Err != nil {
		return nil, l.Err
	}

	length := st.Dt
	if st.discrete {
		length = 1
	}
	c.running = quadratic(length, q, r, cross)
	if ends {
		c.terminal = quadratic(1, terminal, dense.New(m, m), dense.New(n, m))
	}
	if weighsMeanInput {
		joint := quadratic(1, cmp.Or(c.meanWeight, dense.New(n, n)), rGamma, crossGamma)
		c.meanWeight = dense.Shape(joint.Coef[n+m:], n+m, n+m)
	}
	if c.meanWeight != nil {
		c.meanWeight.Scale(length, c.meanWeight)
	}
	c.scratch = make([]float64, 2*(n+m))
	return c, nil
}

// quadratic returns the recursion for a factor times xᵀQx + 2xᵀNu + uᵀRu.
func quadratic(factor float64, q, r, cross *dense.Matrix) kernel.Recursion {
	n, m := cross.Rows, cross.Cols
	coef := dense.New(1+n+m, n+m)
	coef.View(1, 0, n, n).Scale(factor, q)
	coef.View(1, n, n, m).Scale(2*factor, cross)
	coef.View(1+n, n, m, m).Scale(factor, r)
	return kernel.Recursion{Rows: 1, Cols: n + m, Terms: 1 + n + m, Coef: coef.Data}
}

func (c *cost) weighsMean() bool { return c != nil && (c.meanWeight != nil || c.terminalGamma != nil) }

func (c *cost) weighsMeanInput(n int) bool {
	return c != nil && c.meanWeight != nil && c.meanWeight.Rows > n
}

// planCost follows the plan of the mean over a leg.
func (r *run) planCost() {
	c, p := r.cost, &r.plan
	if c.factors == nil {
		c.factors, c.ofMean, c.references = make([]float64, r.leg), make([]float64, r.leg), dense.New(r.leg, r.n)
	}
	mean, pull := c.scratch[:r.n+r.m], c.scratch[r.n+r.m:]
	for i := range p.to - p.from {
		step, weight := p.from+i, c.meanWeight
		elapsed := r.time(step)
		if r.discrete {
			elapsed = float64(step)
		}
		c.factors[i], c.ofMean[i] = math.Exp(-r.Discount*elapsed), 0
		copy(mean, p.mean.Row(i))
		if r.Reference != nil {
			r.Reference(c.references.Row(i), r.time(step))
			dense.AddVec(mean[:r.n], -1, c.references.Row(i))
		}
		if step == r.Steps {
			weight = c.terminalGamma
		}
		if weight != nil {
			dense.MulVec(pull, weight, mean)
			c.ofMean[i] = -dot(pull[:weight.Rows], mean)
		}
	}
}

// addCost charges the agents of a tile for a step, or for the end.
func (wk *worker) addCost(z []float64, tl *tile, step int) {
	r, row := wk.run, step-wk.run.plan.from
	c, weights := r.cost, &r.cost.running
	if step == r.Steps {
		weights = &c.terminal
	}
	if weights.Rows == 0 {
		return
	}
	if r.Reference != nil {
		z = wk.centred[:copy(wk.centred, z[:(r.n+r.m)*tl.lanes])]
		dense.Shape(z, r.n, tl.lanes).AddOuter(-1, c.references.Row(row), wk.ones)
	}
	wk.costOffsets[0] = c.ofMean[row]
	weights.Advance(wk.row, z, z, wk.costOffsets, tl.lanes)
	dense.AddVec(tl.cost, c.factors[row], wk.row[:tl.lanes])
}
