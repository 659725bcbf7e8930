package sde

import (
	"context"
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// StepError compares a run with the same Brownian paths at half its step. Each list has a vector for each of the Times.
//
// If the scheme has the order p, the error of the run itself is about 1/(1 − 2⁻ᵖ) times the difference.
type StepError struct {
	Times []float64
	// Strong is the root mean square of the difference of the states, over the paths.
	Strong [][]float64
	// Weak is the difference of their means, the finer run's less the other's, and WeakError is the standard error of that.
	Weak, WeakError [][]float64
}

// HalveStep runs the paths that Integrate would, and beside each the same path at half the step, which a Brownian bridge
// fills in. It takes three times as long. It does not take controllers, a Cost or Record.
func HalveStep(ctx context.Context, e Equation, s Settings) (*StepError, error) {
	p, err := newGeneral(ctx, e, s)
	switch {
	case err != nil:
		return nil, err
	case e.NewController != nil || s.Cost != nil || s.Record != nil:
		return nil, arg.Invalid("HalveStep", "takes no NewController, Cost or Record")
	case p.Steps > math.MaxInt32/2-1 || float64(p.records())*float64(9*p.n*p.n) > maxNumbers/4:
		return nil, arg.Invalid("Steps", "is %d, too many to halve or to record: lower it, or raise Every", p.Steps)
	}
	both := &halved{general: p, joint: p.setup}
	both.joint.n, both.joint.Dt, both.joint.Steps, both.joint.Every = 3*p.n, p.Dt/2, 2*p.Steps, 2*p.Every
	if s.Progress != nil {
		both.joint.Progress = func(done, total int) { s.Progress(done/2, total/2) }
	}
	r, err := newRun(&both.joint, both, p.traits(), nil)
	if err != nil {
		return nil, err
	}
	summary, err := r.complete()
	if err != nil {
		return nil, err
	}

	result, paths := &StepError{Times: p.recordedTimes()}, float64(summary.Agents)
	for k, mean := range summary.Mean {
		weak, strong, weakError := mean[2*p.n:], make([]float64, p.n), make([]float64, p.n)
		for i := range weak {
			variance := summary.Cov[k].At(2*p.n+i, 2*p.n+i)
			strong[i], weakError[i] = math.Sqrt(weak[i]*weak[i]+variance*(paths-1)/paths), math.Sqrt(variance/paths)
		}
		result.Strong, result.Weak, result.WeakError = append(result.Strong, strong), append(result.Weak, weak), append(result.WeakError, weakError)
	}
	return result, nil
}

// halved is the process whose state is a path, the same at half the step, and their difference. It runs at the half step.
type halved struct {
	*general
	joint setup
}

type halvedStepper struct {
	*generalStepper
	bridge  normals
	xi, eta []float64
}

func (p *halved) newStepper(wk *worker, lanes int) stepper {
	return &halvedStepper{p.newGeneralStepper(wk, lanes), newNormals(bridgeStream, 2*p.channels, lanes), newRows(p.channels, lanes), newRows(p.channels, lanes)}
}

func (wk *halvedStepper) begin(tl *tile) {
	size := wk.scheme.states * tl.lanes
	copy(tl.state[size:], tl.state[:size])
}

// advance takes a half step of the fine path, and with the second half a whole one of the other.
func (wk *halvedStepper) advance(next, z []float64, tl *tile, step int) (finite bool, err error) {
	p, whole := wk.scheme.general, step/2
	size := p.states * tl.lanes
	coarse := stride{tile: tl, number: whole, start: p.time(whole), length: p.Dt, xi: wk.increments(tl, whole), eta: wk.draw(&wk.areas, tl, whole)}
	fine := stride{tile: tl, number: step, start: wk.run.time(step), length: p.Dt / 2, xi: wk.xi[:len(coarse.xi)], eta: wk.eta[:len(coarse.xi)]}
	if mean := wk.run.plan.meanAt(step); mean != nil {
		coarse.xBar, fine.xBar = mean[:p.states:p.states], mean[p.states:][:p.states:p.states]
	}
	split(&fine, &coarse, wk.draw(&wk.bridge, tl, whole), float64(1-2*(step%2)))

	if _, err := wk.scheme.take(next[size:], z[size:], &fine); err != nil {
		return false, err
	}
	if step%2 == 0 {
		copy(next, z[:size])
	} else if _, err := wk.scheme.take(next, z, &coarse); err != nil {
		return false, err
	}
	combine(next[2*size:][:size], 1, next[size:], -1, next)
	return dense.RowOf(next[2*size:][:size]).Finite(), nil
}

// split sets the normal numbers of the first half of a step, for a side of 1, or of the second, for −1. Given those of the whole
// step, ξ and η, and two further ones, a and b, they are
//
//	(ξ + side·(√3η + a)/2)/√2   and   (η − √3a + 2·side·b)/√8.
//
// All four are independent, and together the halves have the increment and the area of the whole.
func split(half, whole *stride, further []float64, side float64) {
	a, b := further, further[len(whole.xi):]
	combine(half.xi, 1/math.Sqrt2, whole.xi, side*math.Sqrt(3./8), whole.eta)
	combine(half.xi, 1, half.xi, side/math.Sqrt(8), a)
	combine(half.eta, 1/math.Sqrt(8), whole.eta, -math.Sqrt(3./8), a)
	combine(half.eta, 1, half.eta, side/math.Sqrt2, b)
}
