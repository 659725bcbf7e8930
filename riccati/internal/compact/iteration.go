package compact

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/sheet"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
)

// iteration makes an Equation with noise an anderson.Splitting.
type iteration struct {
	evaluate, close, precondition, add sheet.Program
}

func (e *Equation) writeIteration() {
	s := &e.sheet
	// The residual in its open form, Q + L(P) − KᵀΛK, need not wait for K.
	w := s.Write(&e.evaluate)
	e.writeGain(w)
	e.writeImage(w, e.q, e.p, e.a, e.c[:e.Channels])
	w.Sized(e.States, e.Inputs).AddTMul(e.sum, e.sum, sheet.MinusOne, e.coupling, e.k)
	w.Symmetrize(e.residual, e.sum)
	w.Inner(e.squares.p, e.p, e.p)
	w.Inner(e.squares.residual, e.residual, e.residual)

	w = s.Write(&e.close)
	w.Sized(e.States, e.Inputs).AddMul(e.loop, e.a, sheet.MinusOne, e.b, e.k)
	w.Inner(e.squares.loop, e.loop, e.loop)

	e.powers.WriteSum(&e.precondition, e.residual, e.scratch)
	w = s.Write(&e.add)
	w.Combine(e.p, sheet.One, e.p, sheet.Half, e.residual)
	w.AddTMul(e.p, e.p, sheet.Half, e.residual, s.Identity)
}

func (e *Equation) State() anderson.State {
	return anderson.State{Numbers: e.sheet.Numbers(e.residual, 2), Order: e.States, Stride: e.sheet.View(e.p, 1, 1).Stride}
}

func (e *Equation) Evaluate() (residual, value float64) {
	s := &e.sheet
	s.Run(&e.evaluate)
	return math.Sqrt(s.Get(e.squares.residual)), math.Sqrt(s.Get(e.squares.p))
}

// roughPower is the ‖Fᵏ‖² of the last power of a preconditioner. The noise that it leaves out is a larger error.
const roughPower = 0.4

func (e *Equation) Factorize() (rowSize float64, ok bool) {
	s := &e.sheet
	s.Run(&e.close)
	squares := s.Get(e.squares.loop)
	return anderson.RowSize(squares, e.States, e.Discrete), e.powers.Find(squares, roughPower)
}

func (e *Equation) Correct() {
	e.powers.Sum(&e.precondition)
	e.sheet.Run(&e.add)
}
