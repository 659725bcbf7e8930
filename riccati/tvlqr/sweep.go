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
//	(H, Γᵀ; Γ, Λ) = weights + FᵀVF,   gain = Λ⁻¹Γ,   value = H − Γᵀ·gain.
//
// That difference cancels after a heavy weight. So the sweep keeps, for each state, the largest terms that its value has ever summed, whose
// rounding it may still carry. It reports false once a value is too small beside them, or if an argument is bad.
func (s *Solver) sweep(p *Problem) (done bool, err error) {
	w, n, cost := &s.w, s.n, &s.cost
	defer w.Release(w.Mark())
	end, later := p.end(), &s.factors[len(p.Stages)]
	if !s.packEndMatrix(p) || !s.packEndVectors(p) || !s.addReference(later, &end) {
		return false, nil
	}
	later.setLinear(cost.Row(n))
	// diagonal holds the magnitudes on that of the later value, and weights those of a stage's Q.
	peaks, diagonal, weights, allTerms := w.ZeroFloats(n), w.Floats(n), w.Floats(n), w.ZeroFloats(cost.Stride)
	for i := range diagonal {
		diagonal[i] = math.Abs(later.value.At(i, i))
	}

	for t := len(p.Stages) - 1; t >= 0; t-- {
		f, stage := &s.factors[t], &p.Stages[t]
		if !s.packMatrices(f, stage) || !s.packVectors(f, stage) || !s.addReference(f, stage) {
			return false, nil
		}
		terms := allTerms[:cost.Rows]
		for i := range terms {
			terms[i] = math.Abs(cost.Data[i*(cost.Stride+1)])
		}
		copy(weights, terms)
		for top := 0; top < f.dynamics.Rows; top += n + 1 {
			block := dense.Matrix{Rows: n + 1, Cols: cost.Cols, Stride: f.dynamics.Stride, Data: f.dynamics.Data[top*f.dynamics.Stride:]}
			s.addCostToGo(&block, &later.value)
			block.Rows, block.Cols = n, (block.Cols+3)&^3 // Whole vectors are quicker, and the padding is zero.
			dense.AddWeightedSquares(allTerms, diagonal, &block)
		}

		condition, definite := s.findGain(f, terms[n+1:])
		if !definite {
			return false, s.clearlyIndefinite(t, terms[n+1:])
		}
		s.eliminateInput(f)
		// A NaN fails these comparisons too.
		allowed, ok := mostMagnification/condition, condition <= mostMagnification
		values, step := f.value.Data, f.value.Stride+1
		for i, term := range terms[:n] {
			peak, size := peaks[i], math.Abs(values[i*step])
			if term > peak {
				peak, peaks[i] = term, term
			}
			diagonal[i] = size
			ok = ok && peak <= allowed*(size+weights[i]) && size <= math.MaxFloat64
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

// addCostToGo adds FᵀVF to the cost, in its lower triangle and its rows for u.
func (s *Solver) addCostToGo(dynamics, value *dense.Matrix) {
	cost, product := &s.cost, &s.product
	if product.Cols = cost.Cols; cost.Rows > kernel.MaxPadded {
		s.w.Mul(product, 1, value, dynamics, 0)
		s.w.TMul(cost, 1, dynamics, product, 1)
		return
	}
	kernel.PaddedTMul(product.Raw(), value.Raw(), dynamics.Raw())
	kernel.PaddedAddTMul(cost.Raw(), dynamics.Raw(), product.Raw(), value.Rows)
}

// findGain reduces (Γ, Λ, I) to (gain, I, Λ⁻¹), and reports whether Λ is positive definite. It
// returns the condition of Λ with regard to the terms that its diagonal sums.
func (s *Solver) findGain(f *factor, terms []float64) (condition float64, definite bool) {
	m, first, cost, rows := f.m, s.n+1, &s.cost, &f.reduced
	for j := range m {
		from, to := cost.Data[(first+j)*cost.Stride:][:first+m], rows.Data[j*rows.Stride:][:first+2*m]
		copy(to, from)
		lambda, identity := f.lambda[j*m:][:m], to[first+m:][:m]
		for k, v := range from[first:][:m] {
			lambda[k], identity[k] = v, 0
		}
		identity[j] = 1
	}
	if m > kernel.MaxPadded {
		lambda := rows.View(0, first, m, m)
		definite = decomp.PositiveDefinite(&s.w, lambda)
		defer s.w.Release(s.w.Mark())
		rows.Copy(s.w.Product(decomp.Inverse(&s.w, lambda), rows))
	} else {
		definite = kernel.ReduceRows(rows.Raw(), first) > 0
	}
	condition = 1
	for j, term := range terms {
		if own := term * f.inverse.Data[j*(rows.Stride+1)]; !(own <= condition) {
			condition = own
		}
	}
	return condition, definite
}

func (s *Solver) eliminateInput(f *factor) {
	cost, size := &s.cost, s.n+1
	coupling := dense.Matrix{Rows: f.m, Cols: size, Stride: cost.Stride, Data: cost.Data[size*cost.Stride:]}
	if cost.Rows <= kernel.MaxPadded {
		kernel.PaddedSubTMul(f.value.Raw(), cost.Raw(), coupling.Raw(), f.gain.Raw())
		return
	}
	f.value.Transpose(cost.View(0, 0, size, size))
	s.w.TMul(&f.value, -1, &coupling, &f.gain, 1)
	f.value.Mirror()
}

// clearlyIndefinite returns the error for a stage whose Λ stays indefinite when it is raised by what rounding could have taken.
// If it does not, a careful sweep must decide, and the error is nil.
func (s *Solver) clearlyIndefinite(t int, terms []float64) error {
	f := &s.factors[t]
	lambda := s.w.Clone(dense.Shape(f.lambda, f.m, f.m))
	for j, term := range terms {
		lambda.Row(j)[j] += certificate.Tolerance * term
	}
	lambda.Mirror()
	if !lambda.Finite() || decomp.PositiveDefinite(&s.w, lambda) {
		return nil
	}
	return &IndefiniteError{t}
}
