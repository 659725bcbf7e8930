package horizon

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// span is the flow of a Riccati equation over an interval, in the form that doubling keeps:
//
//	P at its start = H + ΦᵀP(I + GP)⁻¹Φ,   for P at its end.
//
// H is the value without a terminal weight, Φ the transition of that closed loop, and G its Gramian of reach.
// Unlike the exponential of the Hamiltonian, they do not grow with the fast modes.
type span struct {
	transition, reach, value multifold.Matrix // Φ, G and H
	// root holds in its first rank columns an L with LLᵀ = G, to the precision of float64.
	root multifold.Matrix
	rank int
}

// seriesReach is the most that the Hamiltonian's norm, times the time, may be for a series. The flow's first block is then invertible.
const seriesReach = 0.5

func newSpan(a *multifold.Arithmetic, n int) span {
	return span{transition: a.Matrix(n, n), reach: a.Matrix(n, n), value: a.Matrix(n, n), root: a.Zeros(n, n)}
}

func (s *span) set(a *multifold.Arithmetic, transition, reach, value multifold.Matrix) {
	s.transition.Copy(transition)
	s.reach.Copy(reach)
	s.value.Copy(value)
	// A cost is lowered by more reach.
	opposite := *a
	opposite.Nudge = -a.Nudge
	opposite.Perturb(s.reach)
	a.Perturb(s.value)
	a.Perturb(s.transition)

	root := decomp.SemidefiniteFactor(a.W, s.reach.Rounded(), dense.Eps)
	s.rank = root.Rows
	s.root.Rounded().View(0, 0, root.Cols, s.rank).Transpose(root)
}

// setShort finds the span of a short time from the blocks of F = exp(time·Hamiltonian): Φ = F₁₁⁻¹, G = ΦF₁₂ and H = F₂₁Φ.
func (s *span) setShort(a *multifold.Arithmetic, hamiltonian multifold.Matrix, time float64) {
	defer a.W.Release(a.W.Mark())
	n, _ := s.value.Dims()
	f := exponential(a, hamiltonian, time)
	transition := solveRefined(a, a.View(f, 0, 0, n, n), a.Identity(n))
	reach, value := a.Product(transition, a.View(f, 0, n, n, n)), a.Product(a.View(f, n, 0, n, n), transition)
	a.Symmetrize(reach)
	a.Symmetrize(value)
	s.set(a, transition, reach, value)
}

// exponential sums Taylor's series of exp(time·M) until each element has converged. Behind a chain
// of integrators an element begins with a high power of the time, and a heavy weight needs all its digits.
func exponential(a *multifold.Arithmetic, m multifold.Matrix, time float64) multifold.Matrix {
	// By this term 1/k! has left the range of float64.
	const mostTerms = 180
	w := a.W
	n, _ := m.Dims()
	sum := a.Identity(n)
	defer w.Release(w.Mark())
	term, rounding := a.Identity(n), w.Zeros(n, n)
	rounding.Shift(a.Eps())
	for k := 1.0; k < mostTerms && w.Err() == nil; k++ {
		mark := w.Mark()
		term.Copy(a.Product(m, term))
		w.Release(mark)
		a.Scale(term, time, k)
		a.Add(sum, 1, term)
		rounding.AddAbs(a.Eps(), term.Rounded())
		if allWithin(term.Rounded(), rounding) {
			break
		}
	}
	return sum
}

// allWithin reports whether no element of m is larger than its limit.
func allWithin(m, limits *dense.Matrix) bool {
	for i := range m.Rows {
		limit := limits.Row(i)
		for j, v := range m.Row(i) {
			if math.Abs(v) > limit[j] {
				return false
			}
		}
	}
	return true
}

// solveRefined returns M⁻¹B after a step of refinement, which makes its error independent of the units.
func solveRefined(a *multifold.Arithmetic, m, b multifold.Matrix) multifold.Matrix {
	x := a.Solve(m, b)
	defer a.W.Release(a.W.Mark())
	residual := a.Clone(b)
	a.AddProduct(residual, -1, m, x)
	a.Add(x, 1, a.Solve(m, residual))
	return x
}

// carry returns P at the start of the span, given P at its end. It also returns I + GP.
//
// With the final state X = (I + GP)⁻¹Φ and its costate Y = PX, the value is H + ΦᵀY. Adding the residual of X
// to Φ makes that stationary, so that the error of the inverse counts only squared.
func (s *span) carry(a *multifold.Arithmetic, p multifold.Matrix) (earlier, loop multifold.Matrix) {
	earlier, loop = a.Clone(s.value), a.TProduct(s.reach, p)
	defer a.W.Release(a.W.Mark())
	a.Shift(loop, 1)
	state := a.Solve(loop, s.transition)
	costate := a.TProduct(p, state)
	corrected := a.Clone(s.transition)
	a.Add(corrected, -1, state)
	a.AddTProduct(corrected, -1, s.reach, costate)
	a.Add(corrected, 1, s.transition)
	a.AddTProduct(earlier, 1, corrected, costate)
	a.Symmetrize(earlier)
	return earlier, loop
}

// staysInRange reports whether the terms of carry are finite.
func (s *span) staysInRange(p multifold.Matrix) bool {
	size, growth := p.Rounded().Norm(), 1+s.transition.Rounded().Norm()
	return dense.Finite(s.value.Rounded().Norm() + growth*size*growth + s.reach.Rounded().Norm()*size)
}

// escapes reports whether the solution from P escapes within the span. G grows
// with the time, so it does if, and only if, I + LᵀPL is not positive definite.
func (s *span) escapes(a *multifold.Arithmetic, p multifold.Matrix) bool {
	if s.rank == 0 {
		return false
	}
	defer a.W.Release(a.W.Mark())
	n, _ := p.Dims()
	m := a.Identity(s.rank)
	a.AddCongruence(m, a.View(s.root, 0, 0, n, s.rank), p)
	negatives, regular := a.Inertia(m, nil)
	return (negatives > 0 || !regular) && m.Rounded().Finite()
}

// doubled returns the span of twice the time, without its root. It reports false if there is none, or if a mode that
// the cost does not see has grown too much for it: the value would then be a small difference of its terms.
func (s *span) doubled(a *multifold.Arithmetic) (doubled span, ok bool) {
	// mostGrowth bounds Σ|ΦᵢⱼΦⱼᵢ|, beyond the 1 for each state that does not grow. That sum ignores units, and chains of integrators.
	const mostGrowth = 1000
	if s.escapes(a, s.value) {
		return doubled, false
	}
	var loop multifold.Matrix
	doubled.value, loop = s.carry(a, s.value)
	dual := span{transition: a.Transposed(s.transition), reach: s.value, value: s.reach}
	doubled.reach, _ = dual.carry(a, s.reach)
	doubled.transition = a.Product(s.transition, solveRefined(a, loop, s.transition))

	sizes := a.W.Abs(doubled.transition.Rounded())
	growth := dense.Inner(sizes, a.W.Transposed(sizes))
	return doubled, growth <= float64(sizes.Rows+mostGrowth) && doubled.value.Rounded().Finite() && doubled.reach.Rounded().Finite()
}
