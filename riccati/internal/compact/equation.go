// Package compact solves and certifies a small Riccati equation in a few programs on a sheet.
//
// It repeats the algebra of package lq without pivots, so it only ever succeeds or gives way to the general solver.
package compact

import (
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/sheet"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// maxChannels keeps a sheet in the first cache.
const maxChannels = 8

// Shape is what the programs depend on.
type Shape struct {
	States, Inputs, Channels int
	Discrete, Cross          bool
}

// ShapeOf returns that of an equation.
func ShapeOf(eq *lq.Equation) Shape {
	return Shape{eq.B.Rows, eq.B.Cols, len(eq.C), eq.Discrete, eq.Cross != nil}
}

// Fits reports whether an Equation can have this shape.
func (z Shape) Fits() bool {
	return z.States >= 2 && z.States <= sheet.MaxOrder && z.Inputs <= z.States && z.Channels <= maxChannels
}

// Equation is an lq.Equation on a sheet, with its solution so far. The zero value is ready for Load.
type Equation struct {
	Shape
	sheet sheet.Sheet

	a, b, q, r, crossT sheet.Matrix // the last is Nᵀ
	c, d               [maxChannels]sheet.Matrix
	// residual and p lie side by side, as one state of an iteration.
	residual, p                        sheet.Matrix
	lambda, lambdaInverse, coupling, k sheet.Matrix
	// loop is A − BK. The scratch matrices of full height are apart from the one that has a row for each input.
	loop, scratch, sum, byInput, ones sheet.Matrix
	squares                           struct{ residual, p, a, q, loop, weight sheet.Number }

	powers lyapunov.Powers
	doubling
	iteration
	evidence
}

// Reserve allocates in advance for any equation with so many states, inputs and channels.
func (e *Equation) Reserve(states, inputs, channels int) {
	for _, discrete := range [...]bool{true, false} {
		if z := (Shape{states, inputs, channels, discrete, true}); z.Fits() {
			e.write(z)
		}
	}
}

func (e *Equation) write(z Shape) {
	const matrices, perChannel = 32, 3
	s := &e.sheet
	e.Shape = z
	s.Reset(z.States, matrices+perChannel*z.Channels+lyapunov.PowersMatrices)
	e.ones = lyapunov.NewOnes(s)
	s.NewMatrices(&e.a, &e.b, &e.q, &e.r, &e.crossT)
	for i := range z.Channels {
		s.NewMatrices(&e.c[i], &e.d[i])
	}
	s.NewMatrices(&e.residual, &e.p, &e.lambda, &e.lambdaInverse, &e.coupling, &e.k, &e.loop, &e.scratch, &e.sum, &e.byInput)
	s.NewNumbers(&e.squares.residual, &e.squares.p, &e.squares.a, &e.squares.q, &e.squares.loop, &e.squares.weight)
	e.powers.Write(s, e.loop, z.Discrete)
	e.writeDoubling()
	e.writeEvidence()
	if z.Channels > 0 {
		e.writeIteration()
	}
}

// Load copies an equation whose shape Fits.
func (e *Equation) Load(eq *lq.Equation) {
	if z := ShapeOf(eq); z != e.Shape {
		e.write(z)
	}
	s := &e.sheet
	s.Load(e.a, eq.A)
	s.Load(e.b, eq.B)
	s.Load(e.q, eq.Q)
	s.Load(e.r, eq.R)
	if e.Cross {
		s.View(e.crossT, e.Inputs, e.States).Transpose(eq.Cross)
	}
	for i, c := range eq.C {
		s.Load(e.c[i], c)
		s.Load(e.d[i], eq.D[i])
	}
}

// Abandon must follow an attempt that has failed.
func (e *Equation) Abandon() { e.sheet.Scrub(e.residual) }

// SetP sets the solution so far, and StoreP copies it out.
func (e *Equation) SetP(p *dense.Matrix)   { e.sheet.Load(e.p, p) }
func (e *Equation) StoreP(p *dense.Matrix) { e.sheet.Store(p, e.p) }

// writeGain writes lq.Equation.ImproveGain.
func (e *Equation) writeGain(w sheet.Writer) {
	byInput, lambda, coupling := w.Sized(e.Inputs, e.States), e.r, e.crossT
	if !e.Cross {
		coupling = sheet.Zero
	}
	addTerm := func(state, input sheet.Matrix) {
		byInput.TMul(e.byInput, input, e.p)
		byInput.AddMul(e.lambda, lambda, sheet.One, e.byInput, input)
		byInput.AddMul(e.coupling, coupling, sheet.One, e.byInput, state)
		lambda, coupling = e.lambda, e.coupling
	}
	if e.Discrete {
		addTerm(e.a, e.b)
	} else {
		byInput.AddTMul(e.coupling, coupling, sheet.One, e.b, e.p)
		coupling = e.coupling
	}
	for i := range e.Channels {
		addTerm(e.c[i], e.d[i])
	}
	amongInputs := w.Sized(e.Inputs, e.Inputs)
	if lambda == e.r {
		w.Copy(e.lambda, e.r)
	}
	amongInputs.Invert(e.lambdaInverse, lambda)
	amongInputs.Mul(e.k, e.lambdaInverse, e.coupling)
}

// writeImage writes sum = start + L(X), up to a part that is skew, for the Lyapunov operator of a drift and its noise.
func (e *Equation) writeImage(w sheet.Writer, start, x, drift sheet.Matrix, noise []sheet.Matrix) {
	if e.Discrete {
		w.Mul(e.scratch, x, drift)
		w.Combine(e.sum, sheet.One, start, sheet.MinusOne, x)
		w.AddTMul(e.sum, e.sum, sheet.One, drift, e.scratch)
	} else {
		w.AddMul(e.sum, start, sheet.Two, x, drift)
	}
	for _, g := range noise {
		w.Mul(e.scratch, x, g)
		w.AddTMul(e.sum, e.sum, sheet.One, g, e.scratch)
	}
}
