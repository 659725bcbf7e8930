package sde

import (
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// average returns the mean of exp(At) over a step, for the drift of a system. Every term of the exponential scheme is averaged
// over the flow that remains of the step. For the other schemes it is I.
func (md *model) average(drift *dense.Matrix) *dense.Matrix {
	w, n := &md.w, md.n
	if md.Scheme != Exponential || md.discrete {
		return w.Identity(n)
	}
	joint := w.Zeros(2*n, 2*n)
	joint.View(0, 0, n, n).Scale(md.Dt, drift.View(0, 0, n, n))
	joint.View(0, n, n, n).Shift(1)
	return w.View(decomp.Expm1(w, joint), 0, n, n, n)
}

// flow returns the step of a drift, given its average.
func (md *model) flow(drift, average *dense.Matrix) *dense.Matrix {
	if md.discrete {
		return drift
	}
	flow := md.w.Matrix(md.n, drift.Cols)
	md.w.Mul(flow, md.Dt, average, drift, 0)
	flow.Shift(1)
	return flow
}

// kick returns what a normal number does in a step through the matrix of a noise, which may be nil.
func (md *model) kick(noise, average *dense.Matrix) *dense.Matrix {
	if noise == nil || md.discrete {
		return noise
	}
	kick := md.w.Matrix(md.n, noise.Cols)
	md.w.Mul(kick, math.Sqrt(md.Dt), average, noise, 0)
	return kick
}

// terms returns one step of the scheme as affine maps of (x, u, 1). The next
// state is the first, plus each of the others times a random factor: a normal
// number ξᵢ for each channel and, for Milstein, ξᵢξⱼ − δᵢⱼ for each pair i ≤ j.
func (md *model) terms(average *dense.Matrix) ([]*dense.Matrix, error) {
	terms := []*dense.Matrix{md.flow(md.drift, average)}
	for _, g := range md.channels {
		terms = append(terms, md.kick(g, average))
	}
	if md.Scheme != Milstein {
		return terms, nil
	}
	pairs, err := md.milsteinTerms()
	return append(terms, pairs...), err
}

// milsteinTerms differentiates the noise along the feedback, unless that is held, varies or may be overruled.
func (md *model) milsteinTerms() (terms []*dense.Matrix, err error) {
	// Products that differ by less than this share of their factors are taken to commute.
	const rounding = 1e-12
	w, n := &md.w, md.n
	followsState := !md.overrules() && md.hold == 1 && md.laws == nil
	slopes := make([]*dense.Matrix, len(md.channels))
	for i, g := range md.channels {
		slopes[i] = g.View(0, 0, n, n)
		if followsState {
			slopes[i] = md.closed(g)
		}
	}
	feedbackOnly := followsState && md.kBar.AbsSum() == 0 && md.Probe.Amplitude == 0 && md.Probe.Func == nil
	for i, g := range md.channels {
		for j := i; j < len(md.channels); j++ {
			term, other := w.Product(slopes[i], md.channels[j]), w.Product(slopes[j], g)
			other.Add(-1, term)
			gap := other.Norm()
			if feedbackOnly {
				gap = md.closed(other).Norm() + other.View(0, n+md.m, n, 1).Norm()
			}
			if gap > rounding*(slopes[i].Norm()*md.channels[j].Norm()+slopes[j].Norm()*g.Norm())*(1+md.k.Norm()) {
				return nil, arg.Invalid("Scheme", "is Milstein, but noise channels %d and %d do not commute: use Exponential or Euler", i, j)
			}
			term.Scale(md.Dt, term)
			if i == j {
				term.Scale(0.5, term)
			}
			terms = append(terms, term)
		}
	}
	return terms, nil
}

// recursion is a scheme in the form that the kernel takes.
type recursion struct {
	kernel.Recursion
	// offsets maps (c, 1) to the kernel's offsets, for the common part c of the input.
	offsets *dense.Matrix
}

// newRecursion builds the step on (x, u) if explicit. Otherwise it builds it on x
// alone, with the feedback folded in.
func (md *model) newRecursion(terms []*dense.Matrix, explicit bool) recursion {
	n, m := md.n, md.m
	s := recursion{kernel.Recursion{Rows: n, Cols: n, Terms: len(terms)}, dense.New(n*len(terms), m+1)}
	if explicit {
		s.Cols += m
	}
	s.Coef = make([]float64, n*s.Terms*s.Cols)
	for t, term := range terms {
		mark := md.w.Mark()
		linear, first := term.View(0, 0, n, n+m), m
		if !explicit {
			linear, first = md.closed(term), 0
		}
		for i := range n {
			copy(s.Coef[(i*s.Terms+t)*s.Cols:], linear.Row(i))
			copy(s.offsets.Row(i*s.Terms + t)[first:], term.Row(i)[n+first:])
		}
		md.w.Release(mark)
	}
	return s
}
