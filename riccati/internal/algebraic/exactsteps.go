package algebraic

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// affordsExactSteps reports whether convergeExactly, which takes O(n⁶) operations, would take less than about a second.
func (s *Solver) affordsExactSteps(eq *lq.Equation) bool {
	const mostStates = 12
	return !s.RealTime && eq.A.Rows <= mostStates
}

// convergeExactly is for a loop whose Lyapunov equation is too ill-conditioned for float64. It takes
// Newton's steps wholly in the arithmetic, as linear systems in the elements of P's upper triangle.
func (s *Solver) convergeExactly(a *multifold.Arithmetic, stage *recursion.Stage, v recursion.Value) (recursion.Gain, bool) {
	w, size := s.w, 1.0
	// The convergence is quadratic, so the error is then far below this correction.
	for step := 0; step < mostCorrections && size > farBelow && w.Err() == nil; step++ {
		mark := w.Mark()
		gain, err := stage.Gain(a, v)
		if err != nil {
			return gain, false
		}
		correction := newtonStep(a, stage, gain.K, v)
		a.Add(v.P, 1, correction)
		size = dense.Ratio(correction.Rounded().Norm(), v.P.Rounded().Norm())
		w.Release(mark)
	}
	gain, err := stage.Gain(a, v)
	return gain, err == nil && size <= farBelow && gain.K.Rounded().Finite()
}

// newtonStep returns the change of P that takes away the residual for a fixed gain. That
// residual is affine in P, so moving each element in turn gives a row of its derivative.
func newtonStep(a *multifold.Arithmetic, stage *recursion.Stage, k multifold.Matrix, v recursion.Value) multifold.Matrix {
	w, p := a.W, v.P.Rounded()
	n, unknowns := p.Rows, p.Rows*(p.Rows+1)/2
	// A move of about P's size keeps its digits beside the residual's other terms.
	move := dense.PowerOfTwo(math.Max(p.Norm(), lyapunov.Smallest))
	residual, derivative := packed(a, stage.Residual(a, k, v)), a.Matrix(unknowns, unknowns)
	for i, row := 0, 0; i < n; i++ {
		for j := i; j < n; j, row = j+1, row+1 {
			mark := w.Mark()
			moved := recursion.Value{P: a.Zeros(n, n), Scatter: v.Scatter}
			moved.P.Rounded().Set(i, j, move)
			moved.P.Rounded().Set(j, i, move)
			a.Add(moved.P, 1, v.P)
			if scattersItself := v.Scatter.Rounded() == p; scattersItself { // as P does, and Π does not
				moved.Scatter = moved.P
			}
			change := a.View(derivative, row, 0, 1, unknowns)
			change.Copy(packed(a, stage.Residual(a, k, moved)))
			a.Add(change, -1, residual)
			w.Release(mark)
		}
	}

	moves, step := a.Solve(a.Transposed(derivative), a.Transposed(residual)), a.Matrix(n, n)
	a.Scale(moves, -move, 1)
	for i, first := 0, 0; i < n; i, first = i+1, first+n-i {
		column := a.View(moves, first, 0, n-i, 1)
		a.View(step, i, i, n-i, 1).Copy(column)
		a.View(step, i, i, 1, n-i).Copy(a.Transposed(column))
	}
	return step
}

// packed returns the upper triangle of a square matrix as one row.
func packed(a *multifold.Arithmetic, m multifold.Matrix) multifold.Matrix {
	n, _ := m.Dims()
	row := a.Matrix(1, n*(n+1)/2)
	for i, first := 0, 0; i < n; i, first = i+1, first+n-i {
		a.View(row, 0, first, 1, n-i).Copy(a.View(m, i, i, 1, n-i))
	}
	return row
}
