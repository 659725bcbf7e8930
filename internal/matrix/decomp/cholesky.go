package decomp

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Cholesky overwrites the upper triangle of the symmetric a with the U of
// a = UᵀU, and reports whether a is positive definite. The lower triangle is spoilt.
func Cholesky(w *dense.Workspace, a *dense.Matrix) bool {
	const block = 12
	n := a.Rows
	for from := 0; from < n; from += block {
		to := min(from+block, n)
		if from > 0 {
			w.TMul(a.View(from, from, to-from, n-from), -1, a.View(0, from, from, to-from), a.View(0, from, from, n-from), 1)
		}
		for i := from; i < to; i++ {
			row := a.Row(i)[i:]
			if len(row) > 4 {
				w.TMul(dense.RowOf(row), -1, a.View(from, i, i-from, 1), a.View(from, i, i-from, n-i), 1)
			} else {
				for k := from; k < i; k++ {
					above := a.Row(k)[i:]
					for j := range row {
						row[j] -= above[0] * above[j]
					}
				}
			}
			if !(row[0] > 0) {
				return false
			}
			scale := 1 / math.Sqrt(row[0])
			for j := range row {
				row[j] *= scale
			}
		}
	}
	return true
}

// PositiveDefinite reports whether the symmetric a is so, to within rounding.
func PositiveDefinite(w *dense.Workspace, a *dense.Matrix) bool { return DiagonallyAbove(w, a, 0) }

// DiagonallyAbove reports whether a − margin·diag(a) is positive definite.
// The answer does not depend on the units of the rows and columns.
func DiagonallyAbove(w *dense.Workspace, a *dense.Matrix, margin float64) (ok bool) {
	if a.Rows == 1 {
		return a.Data[0]*(1-margin) > 0
	}
	mark := w.Mark()
	c := w.Clone(a)
	for i := range c.Rows {
		c.Data[i*c.Stride+i] *= 1 - margin
	}
	ok = PositivePivots(w, c)
	w.Release(mark)
	return ok
}

// PositivePivots is PositiveDefinite for a matrix that may be spoilt.
// If it reports true, the diagonal holds the pivots of Gaussian elimination.
func PositivePivots(w *dense.Workspace, a *dense.Matrix) bool {
	// Up to this order, Cholesky would spend its time waiting for square roots.
	const eliminateUpTo = 8
	if a.Rows > eliminateUpTo {
		definite := Cholesky(w, a)
		for i := range a.Rows {
			a.Row(i)[i] *= a.At(i, i)
		}
		return definite
	}
	for i := range a.Rows {
		above := a.Row(i)
		if !(above[i] > 0) {
			return false
		}
		for k := i + 1; k < len(above); k++ {
			row, f := a.Data[k*a.Stride:][:len(above)], above[k]/above[i]
			for j := k; j < len(above); j++ {
				row[j] -= f * above[j]
			}
		}
	}
	return true
}

// SolveUpper overwrites x with U⁻¹x, for the upper triangle U of u's leading block.
func SolveUpper(u *dense.Matrix, x []float64) {
	for i := len(x) - 1; i >= 0; i-- {
		x[i] = (x[i] - dense.Dot(x[i+1:], u.Row(i)[i+1:])) / u.At(i, i)
	}
}

// SolveUpperTransposed overwrites x with U⁻ᵀx.
func SolveUpperTransposed(u *dense.Matrix, x []float64) {
	for i := range x {
		x[i] /= u.At(i, i)
		dense.AddVec(x[i+1:], -x[i], u.Row(i)[i+1:len(x)])
	}
}

// SemidefiniteFactor returns a matrix L with LᵀL = A and as few rows as rounding allows, for a positive
// semidefinite A. This is Cholesky's method with the largest sound pivot first. It stops when every
// diagonal element is used up to within tol of itself, so the units of the rows do not matter.
func SemidefiniteFactor(w *dense.Workspace, a *dense.Matrix, tol float64) *dense.Matrix {
	n := a.Rows
	factor, left, column := w.Matrix(n, n), w.Floats(n), w.Floats(n)
	for j := range left {
		left[j] = a.At(j, j)
	}
	rank := 0
	for ; rank < n && w.Err() == nil; rank++ {
		pivot := nextPivot(a, left, tol)
		if pivot < 0 {
			break
		}
		row, earlier := factor.Row(rank), factor.View(0, 0, rank, n)
		copy(row, a.Row(pivot))
		earlier.Column(column, pivot)
		dense.VecMul(row, -1, column, earlier, 1)
		root := math.Sqrt(left[pivot])
		for j, v := range row {
			// Rounding must not take more from a diagonal element than is left of it.
			limit := math.Sqrt(max(0, left[j]+tol*a.At(j, j)))
			row[j] = min(limit, max(-limit, v/root))
			left[j] -= row[j] * row[j]
		}
		left[pivot] = 0
	}
	return w.View(factor, 0, 0, rank, n)
}

// nextPivot returns the largest of what is left of the diagonal of A, or −1 if all is used up to within tol. It passes over
// an element that is far more used up than another, since in large units that may be the largest and yet mostly rounding.
func nextPivot(a *dense.Matrix, left []float64, tol float64) int {
	// A pivot with this share of the freshest one's magnifies rounding a hundredfold at most.
	const freshEnough = 0.01
	freshest := 0.0
	for j, v := range left {
		if v > 0 {
			freshest = max(freshest, v/a.At(j, j))
		}
	}
	leastShare := max(tol, freshEnough*freshest)
	pivot, largest := -1, 0.0
	for j, v := range left {
		if v > largest && v > leastShare*a.At(j, j) {
			pivot, largest = j, v
		}
	}
	return pivot
}
