package sde

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// linearStepper takes the steps of a linear process in the kernels.
type linearStepper struct {
	*worker
	linear  *linear
	factors []float64 // of Milstein's terms
	// gains are those of the waves of a tile's own probes.
	gains   []float64
	gainsOf *tile
}

func (p *linear) newStepper(wk *worker, lanes int) stepper {
	s := &linearStepper{worker: wk, linear: p, factors: newRows(p.step.Terms, lanes)}
	if p.waveRows != nil {
		s.gains = newRows(p.waveRows.Cols, lanes)
	}
	return s
}

func (*linearStepper) begin(*tile) {}

func (wk *linearStepper) feedBack(z []float64, tl *tile, step int) {
	p, row := wk.linear, step-wk.run.plan.from
	u := dense.Shape(z[p.n*tl.lanes:], p.m, tl.lanes)
	p.feedbacks[p.policyAt[row]].Advance(u.Data, z, nil, p.shared.Row(row), tl.lanes)
	if p.Probe.PerAgent {
		wk.addAgentProbes(u, tl, step)
	}
}

func (wk *linearStepper) advance(next, z []float64, tl *tile, step int) (finite bool, err error) {
	p, factors := wk.linear, wk.randomFactors(tl, step)
	sum := p.step.Advance(next, z, factors, p.offsets.Row(step-wk.run.plan.from), tl.lanes)
	if p.forcing != nil {
		xi := dense.Shape(factors[len(p.channels)*tl.lanes:], p.forcing.Cols, tl.lanes)
		kernel.Product{Alpha: 1, Beta: 1}.Mul(dense.Shape(next, p.n, tl.lanes).Raw(), p.forcing.Raw(), xi.Raw())
	}
	return dense.Finite(sum), nil
}

// pairProduct gives Milstein's factor ξᵢξⱼ − δᵢⱼ, with one of these offsets.
var (
	pairProduct            = kernel.Recursion{Rows: 1, Cols: 1, Terms: 2, Coef: []float64{0, 1}}
	samePair, distinctPair = []float64{-1, 0}, []float64{0, 0}
)

// randomFactors returns a row for each random term of the step.
func (wk *linearStepper) randomFactors(tl *tile, step int) []float64 {
	xi, channels, lanes := wk.increments(tl, step), wk.run.channels, tl.lanes
	if wk.run.Scheme != Milstein {
		return xi
	}
	rest := wk.factors[copy(wk.factors, xi):]
	for i := range channels {
		for j := i; j < channels; j++ {
			offsets := distinctPair
			if j == i {
				offsets = samePair
			}
			pairProduct.Advance(rest, xi[i*lanes:], xi[j*lanes:], offsets, lanes)
			rest = rest[lanes:]
		}
	}
	return wk.factors
}
