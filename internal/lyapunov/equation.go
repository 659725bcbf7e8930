// Package lyapunov is the engine behind package lyap and Newton's method in
// package riccati. It solves L(X) + Q = 0 for the operator
//
//	L(X) = AᵀX + XA + Σ CᵢᵀXCᵢ,   or in discrete time   AᵀXA − X + Σ CᵢᵀXCᵢ.
package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/dense"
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
	xa := w.WideTProduct(x, eq.A)
	if eq.Discrete {
		r.Add(-1, x)
		r.AddWideTProduct(w, eq.A, xa)
	} else {
		r.AddWide(xa)
		r.AddWide(w.WideTransposed(xa))
	}
	for _, c := range eq.C {
		mark := w.Mark()
		r.AddWideTProduct(w, c, w.WideTProduct(x, c))
		w.Release(mark)
	}
	return r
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

// Transposed returns the adjoint of L, appending its channels to noise[:0].
func (eq *Equation) Transposed(w *dense.Workspace, noise []*dense.Matrix) Equation {
	t := Equation{w.Transposed(eq.A), noise[:0], eq.Discrete}
	for _, c := range eq.C {
		t.C = append(t.C, w.Transposed(c))
	}
	return t
}

// settledError is the largest relative error that an unrefined solution may have.
const settledError = 4e-12

// Settled reports whether the residual r = L(X) + Q, computed in working
// precision, shows that X cannot usefully be improved.
//
// It must be at the level of rounding in each row, and small beside Q: for a
// stable L and a definite Q, −tQ ≤ R ≤ tQ bounds the relative error of X by t.
// Neither test depends on the units of the states.
func (eq *Equation) Settled(w *dense.Workspace, r, x, q *dense.Matrix) bool {
	defer w.Release(w.Mark())
	n := x.Rows
	backward := (16 + 8*math.Sqrt(float64(n))) * dense.Eps
	weights := w.Floats(n)
	for i := range weights {
		weight, terms := math.Abs(q.At(i, i)), math.Abs(x.At(i, i))
		if !eq.Discrete {
			terms = 0
			for k, v := range x.Row(i) {
				terms += math.Abs(v * eq.A.Data[k*eq.A.Stride+i])
			}
		}
		terms = weight + 2*terms
		if !(dense.Eps*terms < settledError*weight) {
			return false
		}
		weights[i] = 1 / min(backward*terms, settledError*weight)
	}
	for i, weight := range weights {
		sum := 0.0
		for j, v := range r.Row(i) {
			sum += (v * weight) * (v * weights[j])
		}
		if !(sum <= 1) {
			return false
		}
	}
	return true
}
