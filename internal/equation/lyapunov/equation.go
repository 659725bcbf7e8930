// Package lyapunov is the engine behind package lyap and Newton's method in
// package riccati. It solves L(X) + Q = 0 for the operator
//
//	L(X) = AᵀX + XA + Σ CᵢᵀXCᵢ,   or in discrete time   AᵀXA − X + Σ CᵢᵀXCᵢ.
//
// A Solver (solver.go) takes the routes of route.go in order, until one gives an answer
// that package certificate accepts (certify.go). docs/methods.md has the mathematics.
package lyapunov

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Equation is the operator L.
type Equation struct {
	A        *dense.Matrix
	C        []*dense.Matrix
	Discrete bool
}

// Apply sets dst = L(X), exactly symmetric.
func (eq *Equation) Apply(w *dense.Workspace, dst, x *dense.Matrix) {
	if eq.Discrete {
		dst.Scale(-1, x)
		w.Congruence(dst, 1, eq.A, x, 1)
	} else {
		w.Mul(dst, 2, x, eq.A, 0)
	}
	for _, c := range eq.C {
		if eq.Discrete {
			w.Congruence(dst, 1, c, x, 1)
			continue
		}
		// Congruence would mirror the triangle of XA along with its own.
		mark := w.Mark()
		term := w.Matrix(x.Rows, x.Rows)
		w.Congruence(term, 1, c, x, 0)
		dst.Add(1, term)
		w.Release(mark)
	}
	w.Symmetrize(dst)
}

// WideResidual returns L(X) + Q in twice the working precision.
func (eq *Equation) WideResidual(w *dense.Workspace, x, q *dense.Matrix) dense.Wide {
	r := w.Widen(q)
	defer w.Release(w.Mark())
	if eq.Discrete {
		r.Add(-1, x)
		r.AddCongruence(w, eq.A, x)
	} else {
		xa := w.WideTProduct(x, eq.A)
		r.AddWide(xa)
		r.AddWide(w.WideTransposed(xa))
	}
	for _, c := range eq.C {
		r.AddCongruence(w, c, x)
	}
	return r
}

// AddVariation adds to R the change of L(X), to first order, when A and the Cᵢ change by those of change.
func (eq *Equation) AddVariation(w *dense.Workspace, r *dense.Matrix, change *Equation, x *dense.Matrix) {
	defer w.Release(w.Mark())
	product := w.Product(x, change.A)
	if eq.Discrete {
		w.TMul(r, 2, eq.A, product, 1)
	} else {
		r.Add(2, product)
	}
	for i, c := range eq.C {
		w.Mul(product, 1, x, change.C[i], 0)
		w.TMul(r, 2, c, product, 1)
	}
	w.Symmetrize(r)
}

// SplitResidual sets R to L(X) + Q without the noise, by split products.
// The leading parts cancel before the trailing ones are added.
func (eq *Equation) SplitResidual(w *dense.Workspace, r, x, q *dense.Matrix) {
	defer w.Release(w.Mark())
	var sum dense.Wide
	if eq.Discrete {
		sum = w.SplitCongruence(eq.A, x)
		sum.Add(-1, x)
	} else {
		sum = w.SplitTProduct(x, eq.A)
		sum.AddWide(w.WideTransposed(sum))
	}
	r.Combine(1, sum.Hi, 1, q)
	r.Add(1, sum.Lo)
	w.Symmetrize(r)
}

// Norm bounds the norm of L.
func (eq *Equation) Norm() float64 {
	a := eq.A.Norm()
	norm := 2 * a
	if eq.Discrete {
		norm = 1 + a*a
	}
	for _, c := range eq.C {
		norm += c.SquareSum()
	}
	return norm
}

// rowSize is the factor by which L, without its noise, enlarges the terms of a typical row.
func (eq *Equation) rowSize() float64 {
	meanSquare := eq.A.SquareSum() / float64(eq.A.Rows)
	if eq.Discrete {
		return 1 + meanSquare
	}
	return 2 * math.Sqrt(meanSquare)
}

// Transposed returns the adjoint of L.
func (eq *Equation) Transposed(w *dense.Workspace) Equation {
	t := Equation{w.Transposed(eq.A), w.List(len(eq.C)), eq.Discrete}
	for _, c := range eq.C {
		t.C = append(t.C, w.Transposed(c))
	}
	return t
}

// Noisy reports whether any C is other than zero.
func (eq *Equation) Noisy() bool {
	return slices.ContainsFunc(eq.C, func(c *dense.Matrix) bool { return c.AbsSum() != 0 })
}

// Shifted returns the equation whose margin of stability is that of eq less margin.
// In discrete time the margin must be below 1.
func (eq *Equation) Shifted(w *dense.Workspace, margin float64) Equation {
	if eq.Discrete {
		growth := 1 / (1 - margin)
		return Equation{w.Scaled(growth, eq.A), w.ScaledList(growth, eq.C), true}
	}
	shifted := Equation{w.Clone(eq.A), eq.C, false}
	shifted.A.Shift(margin)
	return shifted
}

// AddTerms adds to terms[i] the magnitude of what element (i, i) of L(X) sums.
// That sets the scale of the rounding in row and column i.
//
// A product GᵀXG counts by the part that X's diagonal gives. In a definite X, the other elements are no larger.
func (eq *Equation) AddTerms(w *dense.Workspace, terms []float64, x *dense.Matrix) {
	if !eq.Discrete {
		dense.AddAbsProducts(terms, 2, eq.A, x)
		if len(eq.C) == 0 {
			return
		}
	}
	mark := w.Mark()
	diagonal := Diagonal(w, x)
	if eq.Discrete {
		// The products with X's row stand for the elements off its diagonal.
		dense.AddAbsProducts(terms, 1, eq.A, x)
		dense.AddWeightedSquares(terms, diagonal, eq.A)
		for i, size := range diagonal {
			if rest := 1 - math.Abs(eq.A.At(i, i)); rest > 0 {
				terms[i] += rest * size
			}
		}
	}
	for _, c := range eq.C {
		dense.AddWeightedSquares(terms, diagonal, c)
	}
	w.Release(mark)
}

// Diagonal returns the magnitudes of the diagonal of q, which start a list of terms.
func Diagonal(w *dense.Workspace, q *dense.Matrix) []float64 {
	terms := w.Floats(q.Rows)
	for i := range terms {
		terms[i] = math.Abs(q.At(i, i))
	}
	return terms
}
