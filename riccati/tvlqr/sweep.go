package tvlqr

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// mostMagnification of rounding leaves an error well within the certificate's tolerance.
const mostMagnification = certificate.Tolerance / 4 / dense.Eps

// sweep is the Riccati recursion on (x, 1) in its quickest form. With F for a stage's dynamics and V for the later value, it finds
//
//	(Λ, Γ; Γᵀ, H) = weights + FᵀVF,   gain = Λ⁻¹Γ,   value = H − Γᵀ·gain.
//
// That difference cancels after a heavy weight. So the sweep keeps, for each state, the largest terms that its value has ever summed, whose
// rounding it may still carry. It reports false once a value is too small beside them, or if an argument is bad.
func (s *Solver) sweep(p *Problem) (done bool, err error) {
	w, n := &s.w, s.n
	defer w.Release(w.Mark())
	end, later := p.end(), &s.factors[len(p.Stages)]
	if !s.packEndMatrix(p) || !s.packEndVectors(p) || !s.addReference(later, &end) {
		return false, nil
	}
	later.value.Mirror()
	// diagonal holds the magnitudes on that of the later value, and weights those of a stage's Q.
	peaks, diagonal, weights := w.ZeroFloats(n), w.Floats(n), w.Floats(n)
	for i := range diagonal {
		diagonal[i] = math.Abs(later.value.At(i, i))
	}

	var product *dense.Matrix
	var terms []float64
	for t, start := len(p.Stages)-1, w.Mark(); t >= 0; t-- {
		f, stage := &s.factors[t], &p.Stages[t]
		m, size := f.m, f.cost.Rows
		if !s.packMatrices(f, stage) || !s.packVectors(f, stage) || !s.addReference(f, stage) {
			return false, nil
		}
		if product == nil || product.Cols != size {
			w.Release(start)
			product, terms = w.Matrix(n+1, size), w.Floats(size)
		}
		for i := range terms {
			terms[i] = math.Abs(f.cost.Data[i*(f.cost.Stride+1)])
		}
		copy(weights, terms[m:])
		for top := 0; top < f.dynamics.Rows; top += n + 1 {
			s.addCostToGo(f, f.dynamics.View(top, 0, n+1, size), &later.value, product)
			dense.AddWeightedSquares(terms, diagonal, f.dynamics.View(top, 0, n, size))
		}

		condition, definite := s.invertLambda(f, terms)
		if !definite {
			return false, s.clearlyIndefinite(t, terms)
		}
		s.eliminateInput(f)
		// A NaN fails these comparisons too.
		allowed, ok := mostMagnification/condition, condition <= mostMagnification
		for i, term := range terms[m : m+n] {
			if term > peaks[i] {
				peaks[i] = term
			}
			diagonal[i] = math.Abs(f.value.Data[i*(f.value.Stride+1)])
			ok = ok && peaks[i] <= allowed*(diagonal[i]+weights[i]) && diagonal[i] <= math.MaxFloat64
		}
		if !ok || w.Err() != nil {
			return false, w.Err()
		}
		later = f
	}
	if !later.value.Finite() {
		return false, nil
	}
	s.limbs = 1
	return true, nil
}

// addCostToGo adds FᵀVF to the upper triangle of a stage's cost.
func (s *Solver) addCostToGo(f *factor, dynamics, value, product *dense.Matrix) {
	if f.cost.Rows > kernel.MaxDirect {
		s.w.Mul(product, 1, value, dynamics, 0)
		s.w.TMul(&f.cost, 1, dynamics, product, 1)
		return
	}
	kernel.MulDirect(product.Raw(), value.Raw(), dynamics.Raw())
	kernel.AddTMulUpper(f.cost.Raw(), 1, dynamics.Raw(), product.Raw())
}

// invertLambda reports whether Λ is positive definite. It returns its condition with regard to the terms that its diagonal sums.
func (s *Solver) invertLambda(f *factor, terms []float64) (condition float64, definite bool) {
	w, m, inverse := &s.w, f.m, &f.inverse
	switch lambda := f.cost.Data; m {
	case 1:
		inverse.Data[0], definite = 1/lambda[0], lambda[0] > 0
	case 2:
		first, mixed, second := lambda[0], lambda[1], lambda[f.cost.Stride+1]
		scale := 1 / (first*second - mixed*mixed)
		*(*[4]float64)(inverse.Data) = [4]float64{scale * second, -scale * mixed, -scale * mixed, scale * first}
		definite = first > 0 && scale > 0
	default:
		mark := w.Mark()
		inverse.Copy(f.cost.View(0, 0, m, m))
		inverse.Mirror()
		if definite = decomp.PositiveDefinite(w, inverse); m <= kernel.MaxSmall {
			decomp.InvertQuickly(w, inverse)
		} else {
			decomp.InvertSymmetric(w, inverse, (m/2+3)&^3)
		}
		w.Release(mark)
	}
	for j, term := range terms[:m] {
		condition = max(condition, term*inverse.Data[j*(inverse.Stride+1)])
	}
	return max(condition, 1), definite
}

func (s *Solver) eliminateInput(f *factor) {
	coupling := f.cost.View(0, f.m, f.m, s.n+1)
	if f.cost.Rows > kernel.MaxDirect {
		s.w.Mul(&f.gain, 1, &f.inverse, coupling, 0)
		s.w.TMul(&f.value, -1, coupling, &f.gain, 1)
	} else {
		kernel.MulDirect(f.gain.Raw(), f.inverse.Raw(), coupling.Raw())
		kernel.AddTMulUpper(f.value.Raw(), -1, coupling.Raw(), f.gain.Raw())
	}
	f.value.Mirror()
}

// clearlyIndefinite returns the error for a stage whose Λ stays indefinite when it is raised by what rounding could have taken.
// If it does not, a careful sweep must decide, and the error is nil.
func (s *Solver) clearlyIndefinite(t int, terms []float64) error {
	f := &s.factors[t]
	lambda := s.w.Clone(f.cost.View(0, 0, f.m, f.m))
	for j, term := range terms[:f.m] {
		lambda.Row(j)[j] += certificate.Tolerance * term
	}
	lambda.Mirror()
	if !lambda.Finite() || decomp.PositiveDefinite(&s.w, lambda) {
		return nil
	}
	return &IndefiniteError{t}
}
