package compact

import (
	"github.com/stochlq/stochlq/internal/matrix/sheet"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// doubling is Chu, Fan and Lin's structure-preserving doubling for the equation without its noise, in the form
//
//	P = H + FᵀP(I + GP)⁻¹F.
//
// In discrete time F, G and H are A − BR⁻¹Nᵀ, BR⁻¹Bᵀ and Q − NR⁻¹Nᵀ. In continuous time they come from
// the Cayley transform of the Hamiltonian of those. It needs an invertible R and a detectable cost.
type doubling struct {
	size, feedback, minusShift, twiceShift sheet.Number // ‖F‖², the trace of GH, and Cayley's σ
	// The value gives H for twice the horizon. A step then does the same for F and G, and gives H again.
	eliminate, first, step, finish sheet.Program
}

func (e *Equation) writeDoubling() {
	s := &e.sheet
	var f, transposed, g, h, inverse, solvedF, solvedG sheet.Matrix
	s.NewMatrices(&f, &transposed, &g, &h, &inverse, &solvedF, &solvedG)
	s.NewNumbers(&e.size, &e.feedback, &e.minusShift, &e.twiceShift)

	w := s.Write(&e.eliminate)
	amongInputs, overInputs := w.Sized(e.Inputs, e.Inputs), w.Sized(e.States, e.Inputs)
	amongInputs.Invert(e.lambdaInverse, e.r)
	w.Sized(e.Inputs, e.States).Transpose(e.byInput, e.b)
	amongInputs.Mul(e.k, e.lambdaInverse, e.byInput)
	overInputs.Mul(g, e.b, e.k)
	if e.Cross {
		amongInputs.Mul(e.k, e.lambdaInverse, e.crossT)
		overInputs.AddMul(f, e.a, sheet.MinusOne, e.b, e.k)
		overInputs.AddTMul(h, e.q, sheet.MinusOne, e.crossT, e.k)
	} else {
		w.Copy(f, e.a)
		w.Copy(h, e.q)
	}
	w.Inner(e.size, f, f)
	w.Inner(e.feedback, g, h)
	w.Inner(e.squares.q, e.q, e.q)

	// With W = (I + GH)⁻¹, H gains FᵀHWF.
	doubleValue := func(w sheet.Writer) {
		w.AddMul(e.sum, s.Identity, sheet.One, g, h)
		w.Invert(inverse, e.sum)
		w.Inner(e.size, f, f)
		w.Mul(solvedF, inverse, f)
		w.TMul(e.scratch, f, h)
		w.AddMul(h, h, sheet.One, e.scratch, solvedF)
	}

	w = s.Write(&e.first)
	if !e.Discrete {
		// With M = (F − σI)⁻¹ and V = (F − σI + GMᵀH)⁻¹, the blocks become I + 2σV, 2σVGMᵀ and 2σVᵀHM.
		m, gm, hm := inverse, solvedG, solvedF
		w.Combine(f, sheet.One, f, e.minusShift, s.Identity)
		w.Invert(m, f)
		w.Mul(e.scratch, m, g)
		w.Mul(hm, h, m)
		w.AddTMul(f, f, sheet.One, e.scratch, h)
		w.Transpose(gm, e.scratch)
		w.Invert(inverse, f)
		w.AddMul(g, sheet.Zero, e.twiceShift, inverse, gm)
		w.AddTMul(h, sheet.Zero, e.twiceShift, inverse, hm)
		w.Combine(f, e.twiceShift, inverse, sheet.One, s.Identity)
	}
	doubleValue(w)

	// G gains FWGFᵀ, and F becomes FWF.
	w = s.Write(&e.step)
	w.Transpose(transposed, f)
	w.Mul(solvedG, g, transposed)
	w.Mul(e.sum, f, inverse)
	w.AddMul(g, g, sheet.One, e.sum, solvedG)
	w.TMul(f, transposed, solvedF)
	doubleValue(w)

	s.Write(&e.finish).Symmetrize(e.p, h)
}

// Double sets P to the solution without noise. It doubles the horizon until ‖F‖² was within
// a remainder before the last step, and reports whether it got there. It tells step of each.
func (e *Equation) Double(remainder float64, step func(size float64) bool) bool {
	s := &e.sheet
	s.Run(&e.eliminate)
	if !e.Discrete {
		shift := lq.CayleyShift(s.Get(e.size), s.Get(e.feedback), e.States)
		s.Set(e.minusShift, -shift)
		s.Set(e.twiceShift, 2*shift)
	}
	s.Run(&e.first)
	for range lq.MaxDoublings {
		size := s.Get(e.size)
		if !(size < lq.MaxDoublingGrowth) || !step(size) {
			return false
		}
		if size <= remainder {
			return s.Run(&e.finish)
		}
		s.Run(&e.step)
	}
	return false
}
