package tvlqr

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// sweep is the Riccati recursion on (x, 1) in its quickest form. With F for a stage's dynamics and V for the later value, it finds
//
//	(H, Γᵀ; Γ, Λ) = weights + FᵀVF,   policy = −Λ⁻¹Γ,   value = H + Γᵀ·policy.
//
// That sum cancels after a heavy weight. The sweep reports false once it may have lost too much, or if an argument is bad.
func (s *Solver) sweep(p *Problem) (done bool, err error) {
	w, n := &s.w, s.n
	defer w.Release(w.Mark())
	end, later := p.end(), &s.factors[len(p.Stages)]
	if !s.packEndMatrix(p) || !s.packEndVectors(p) || !s.addReference(later, &end) {
		return false, nil
	}
	later.setLinear(s.weights.Row(n))
	rounding := cancellation{peaks: w.ZeroFloats(n), diagonal: w.Floats(n), terms: w.ZeroFloats(s.cost.Stride)}
	for i := range n {
		rounding.diagonal[i] = math.Abs(later.value.At(i, i))
	}

	mark := w.Mark()
	for t := len(p.Stages) - 1; t >= 0; t-- {
		f, stage := &s.factors[t], &p.Stages[t]
		if !s.pack(f, stage) || len(stage.Reference) > 0 && !s.addReference(f, stage) {
			return false, nil
		}
		rounding.addTerms(f)
		if !s.step(f, later) {
			return false, s.clearlyIndefinite(t, &rounding)
		}
		if !rounding.harmless(f, &s.weights) || w.Err() != nil {
			return false, w.Err()
		}
		w.Release(mark)
		later = f
	}
	return later.value.Finite(), nil
}

// products are those of a step, for a stage with m inputs.
type products struct {
	m                         int
	pull, cost, policy, value kernel.PaddedProduct
}

func (s *Solver) newProducts(f *factor) products {
	size, zeros := s.n+1, &kernel.Matrix{}
	s.product.Cols, s.cost.Rows, s.cost.Cols = len(f.path), len(f.path), len(f.path)
	dynamics, coupling := f.dynamics.View(0, 0, size, len(f.path)).Raw(), s.cost.View(size, 0, f.m, size).Raw()
	return products{
		m:      f.m,
		pull:   kernel.NewPaddedProduct(s.product.Raw(), zeros, f.value.Raw(), dynamics, 0),
		cost:   kernel.NewPaddedProduct(s.cost.Raw(), s.weights.Raw(), dynamics, s.product.Raw(), size),
		policy: kernel.NewPaddedProduct(f.policy.Raw(), zeros, f.minusInverse.Raw(), coupling, 0),
		value:  kernel.NewPaddedProduct(f.value.Raw(), s.cost.Raw(), coupling, f.policy.Raw(), size),
	}
}

// step finds the policy and the value of a packed stage, and reports whether its Λ is positive definite.
func (s *Solver) step(f, later *factor) bool {
	if len(f.path) > kernel.MaxPadded {
		return s.largeStep(f, later)
	}
	if s.products.m != f.m {
		s.products = s.newProducts(f)
	}
	cost, addend := s.cost.Data, s.weights.Data
	for i := range f.channels + 1 {
		s.products.pull.Run(s.product.Data, s.zeros, later.value.Data, f.block(i))
		s.products.cost.Run(cost, addend, f.block(i), s.product.Data)
		addend = cost
	}
	coupling := cost[(s.n+1)*s.cost.Stride:]
	if leastPivot := kernel.NegatedInverse(f.minusInverse.Raw(), f.lambda.Data, coupling[s.n+1:], s.cost.Stride); !(leastPivot > 0) {
		return false
	}
	s.products.policy.Run(f.policy.Data, s.zeros, f.minusInverse.Data, coupling)
	s.products.value.Run(f.value.Data, cost, coupling, f.policy.Data)
	kernel.MirrorLower(f.value.Raw())
	return true
}

// largeStep is step with the general routines, which suit matrices beyond the cache.
func (s *Solver) largeStep(f, later *factor) bool {
	w, size, all := &s.w, s.n+1, len(f.path)
	cost, product := w.Clone(&s.weights), w.Matrix(size, all)
	for top := 0; top < f.dynamics.Rows; top += size {
		block := w.View(&f.dynamics, top, 0, size, all)
		w.Mul(product, 1, &later.value, block, 0)
		w.TMul(cost, 1, block, product, 1)
	}
	f.lambda.Copy(cost.View(size, size, f.m, f.m))
	if !decomp.PositiveDefinite(w, &f.lambda) {
		return false
	}
	coupling := w.View(cost, size, 0, f.m, size)
	f.minusInverse.Scale(-1, decomp.Inverse(w, &f.lambda))
	w.Mul(&f.policy, 1, &f.minusInverse, coupling, 0)
	f.value.Transpose(cost.View(0, 0, size, size))
	w.TMul(&f.value, 1, coupling, &f.policy, 1)
	f.value.Mirror()
	return true
}

// clearlyIndefinite returns the error for a stage whose Λ stays indefinite when it is raised by what rounding could have taken.
// If it does not, a careful sweep must decide, and the error is nil.
func (s *Solver) clearlyIndefinite(t int, rounding *cancellation) error {
	lambda := s.w.Clone(&s.factors[t].lambda)
	for j := range lambda.Rows {
		at := s.n + 1 + j
		lambda.Row(j)[j] += certificate.Tolerance * (rounding.terms[at] + math.Abs(s.weights.At(at, at)))
	}
	lambda.Mirror()
	if !lambda.Finite() || decomp.PositiveDefinite(&s.w, lambda) {
		return nil
	}
	return &IndefiniteError{t}
}
