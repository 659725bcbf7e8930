package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// square is the 2×2 matrix (a, b; c, d). It lives in registers.
type square struct{ a, b, c, d float64 }

func squareOf(m *dense.Matrix) square {
	return square{m.Data[0], m.Data[1], m.Data[m.Stride], m.Data[m.Stride+1]}
}

func (x square) plus(y square) square     { return square{x.a + y.a, x.b + y.b, x.c + y.c, x.d + y.d} }
func (x square) scaled(f float64) square  { return square{f * x.a, f * x.b, f * x.c, f * x.d} }
func (x square) shifted(f float64) square { return square{x.a + f, x.b, x.c, x.d + f} }
func (x square) transposed() square       { return square{x.a, x.c, x.b, x.d} }
func (x square) adjugate() square         { return square{x.d, -x.b, -x.c, x.a} }
func (x square) determinant() float64     { return x.a*x.d - x.b*x.c }
func (x square) squareSum() float64       { return x.a*x.a + x.b*x.b + x.c*x.c + x.d*x.d }

func (x square) times(y square) square {
	return square{x.a*y.a + x.b*y.c, x.a*y.b + x.b*y.d, x.c*y.a + x.d*y.c, x.c*y.b + x.d*y.d}
}

// Hamiltonian is Equation.Hamiltonian. If there is none, the result is not finite.
func (e *Planar) Hamiltonian(h *[4][4]float64) {
	a, q := e.a, e.q
	g := square{e.b0 * e.b0, e.b0 * e.b1, e.b0 * e.b1, e.b1 * e.b1}.scaled(1 / e.r)
	if !e.hasRates {
		// With M = (A + I)⁻¹ and V = 2(A + I + GMᵀQ)⁻¹, the blocks are I − V, VGMᵀ and VᵀQM.
		a = a.shifted(1)
		m := a.adjugate().scaled(1 / a.determinant())
		gm := g.times(m.transposed())
		a = a.plus(gm.times(q))
		v := a.adjugate().scaled(2 / a.determinant())
		a, g, q = v.scaled(-1).shifted(1), v.times(gm), v.transposed().times(q).times(m)
	}
	h[0] = [4]float64{a.a, a.b, -g.a, -g.b}
	h[1] = [4]float64{a.c, a.d, -g.c, -g.d}
	h[2] = [4]float64{-q.a, -q.b, -a.a, -a.c}
	h[3] = [4]float64{-q.c, -q.d, -a.b, -a.d}
}

// terms returns, on its diagonal, the magnitudes that the residual of a drift and a weight sums, in the
// manner of lyapunov.Equation.AddTerms. In discrete time it counts only the diagonal of P.
func (e *Planar) terms(f, weight, p square) square {
	t := square{a: math.Abs(weight.a), d: math.Abs(weight.d)}
	if e.hasRates {
		t.a += 2 * (math.Abs(p.a*f.a) + math.Abs(p.c*f.c))
		t.d += 2 * (math.Abs(p.b*f.b) + math.Abs(p.d*f.d))
		return t
	}
	first, second := math.Abs(p.a), math.Abs(p.d)
	t.a += first + f.a*f.a*first + f.c*f.c*second
	t.d += second + f.b*f.b*first + f.d*f.d*second
	return t
}

// solveLyapunov returns the X of L(X) + T = 0 for the loop F, and whether F is stable. In continuous
// time that is so just if tr F < 0 < det F, and then X = (det F·T + adj(F)ᵀ T adj(F))/(−2 tr F det F).
func (e *Planar) solveLyapunov(f, t square) (x square, stable bool) {
	if !e.hasRates {
		// Cayley's transform keeps the solution.
		f = f.shifted(1)
		m := f.adjugate().scaled(1 / f.determinant())
		f, t = m.scaled(-2).shifted(1), m.transposed().times(t).times(m).scaled(2)
	}
	trace, det, adjugate := f.a+f.d, f.determinant(), f.adjugate()
	x = adjugate.transposed().times(t).times(adjugate).plus(t.scaled(det)).scaled(-0.5 / (trace * det))
	return x, trace < 0 && det > 0
}

// Planar is an Equation with two states, one input, and no cross weight, in scalar
// arithmetic. At that size the calls of the general operator would cost ten times its arithmetic.
type Planar struct {
	a, q      square
	b0, b1, r float64
	hasRates  bool
	c, d      []*dense.Matrix
}

// IsPlanar reports whether eq has that form.
func (eq *Equation) IsPlanar() bool { return eq.B.Rows == 2 && eq.B.Cols == 1 && eq.Cross == nil }

// Load sets e to an equation for which IsPlanar holds.
func (e *Planar) Load(eq *Equation) {
	e.a, e.q, e.c, e.d = squareOf(eq.A), squareOf(eq.Q), eq.C, eq.D
	e.b0, e.b1, e.r, e.hasRates = eq.B.Data[0], eq.B.Data[eq.B.Stride], eq.R.Data[0], eq.HasRates()
}

// planarEvaluation is the Evaluation of a Planar equation.
type planarEvaluation struct {
	lambda, k0, k1         float64
	loop, weight, residual square
	// With noise, operator is the whole Lyapunov operator of the loop, and noiseTerms has the terms of its noise on the diagonal.
	operator   planarOperator
	noiseTerms square
}

func (e *Planar) evaluate(v *planarEvaluation, p square) {
	lambda, k0, k1 := e.r, e.b0*p.a+e.b1*p.c, e.b0*p.b+e.b1*p.d
	if !e.hasRates {
		lambda += k0*e.b0 + k1*e.b1
		k0, k1 = k0*e.a.a+k1*e.a.c, k0*e.a.b+k1*e.a.d
	}
	for i, channel := range e.c {
		c, d0, d1 := squareOf(channel), e.d[i].Data[0], e.d[i].Data[e.d[i].Stride]
		first, second := d0*p.a+d1*p.c, d0*p.b+d1*p.d
		lambda += first*d0 + second*d1
		k0, k1 = k0+first*c.a+second*c.c, k1+first*c.b+second*c.d
	}
	k0, k1 = k0/lambda, k1/lambda
	v.lambda, v.k0, v.k1 = lambda, k0, k1

	loop := e.a.plus(square{-e.b0 * k0, -e.b0 * k1, -e.b1 * k0, -e.b1 * k1})
	v.loop, v.weight = loop, e.q.plus(square{k0 * k0, k0 * k1, k0 * k1, k1 * k1}.scaled(e.r))
	image := p.times(loop)
	if e.hasRates {
		image = image.plus(image.transposed())
	} else {
		image = loop.transposed().times(image).plus(p.scaled(-1))
	}
	if len(e.c) > 0 {
		image = image.plus(e.addNoise(v, p))
	}
	v.residual = image.plus(v.weight)
}

// Certify is Equation.Evaluate and the certificate's bound in one. It completes the point from its P, and
// returns the backward error and the bound on the relative error. A finite bound proves the closed loop stable.
func (e *Planar) Certify(at Point) (backwardError, bound float64) {
	var v planarEvaluation
	p := squareOf(at.P)
	e.evaluate(&v, p)
	at.Lambda.Data[0], at.K.Data[0], at.K.Data[1] = v.lambda, v.k0, v.k1
	operator := 1 + v.loop.squareSum()
	if e.hasRates {
		operator = 2 * math.Sqrt(v.loop.squareSum())
	}
	size := operator*math.Sqrt(p.squareSum()) + math.Sqrt(v.weight.squareSum()) + math.Sqrt(e.q.squareSum())
	backwardError = math.Sqrt(v.residual.squareSum()) / size

	closed, open := e.terms(v.loop, v.weight, p), e.terms(e.a, e.q, p)
	t := square{a: max(closed.a, open.a), d: max(closed.d, open.d)}.plus(v.noiseTerms)
	measured := certificate.MeasurePlanar(v.residual.a/t.a, v.residual.b/math.Sqrt(t.a*t.d), v.residual.d/t.d)
	var h square
	var stable bool
	if len(e.c) > 0 {
		h, stable = v.operator.compare(t)
	} else {
		h, stable = e.solveLyapunov(v.loop, t)
	}
	// As in Equation.ImproveGain, K loses the digits that cancel in Λ.
	gainError := dense.Eps * (1 + math.Abs(e.r/v.lambda))
	if !stable || !certificate.AtRoundingLevel(measured, 2) || !certificate.Accepts(gainError) {
		return backwardError, certificate.Unbounded()
	}
	return backwardError, measured.Size * max(h.a/math.Abs(p.a), h.d/math.Abs(p.d))
}
