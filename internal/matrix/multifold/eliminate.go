package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Solve returns M⁻¹B, by Gaussian elimination with partial pivoting. A singular M yields huge, infinite or NaN elements.
func (a *Arithmetic) Solve(m, b Matrix) Matrix {
	w := a.W
	n, cols := b.Dims()
	x := a.Matrix(n, cols)
	defer w.Release(w.Mark())
	if a.Limbs == 1 {
		w.Mul(x[0], 1, decomp.Inverse(w, m[0]), b[0], 0)
		return x
	}
	both := a.Matrix(n, n+cols)
	a.View(both, 0, 0, n, n).Copy(m)
	a.View(both, 0, n, n, cols).Copy(b)
	a.triangulate(both)
	x.Copy(a.View(both, 0, n, n, cols))
	for j := n - 1; j > 0; j-- {
		mark := w.Mark()
		a.AddProduct(a.View(x, 0, 0, j, cols), -1, a.View(both, 0, j, j, 1), a.View(x, j, 0, 1, cols))
		w.Release(mark)
	}
	return x
}

// triangulate leaves in the rows of a wide matrix those of a unit upper triangular system. Pivots are chosen in equilibrated units.
func (a *Arithmetic) triangulate(m Matrix) {
	w := a.W
	n, width := m.Dims()
	units := w.Floats(n)
	if !w.Equilibrate(w.Abs(m[0].View(0, 0, n, n)), units, w.Floats(n)) {
		for i := range units {
			units[i] = 1
		}
	}
	for j := range n {
		best := j
		for i := j + 1; i < n; i++ {
			if units[i]*math.Abs(m[0].At(i, j)) > units[best]*math.Abs(m[0].At(best, j)) {
				best = i
			}
		}
		units[j], units[best] = units[best], units[j]
		for _, limb := range m {
			limb.SwapRows(j, best)
		}
		mark := w.Mark()
		row := a.View(m, j, j+1, 1, width-j-1)
		row.divideBy(m, j)
		if below := n - j - 1; below > 0 {
			a.AddProduct(a.View(m, j+1, j+1, below, width-j-1), -1, a.View(m, j+1, j, below, 1), row)
		}
		w.Release(mark)
	}
}

// divideBy divides m by the diagonal element j of another matrix.
func (m Matrix) divideBy(other Matrix, j int) {
	var pivot, storage [MaxLimbs]float64
	reciprocal := number(storage[:len(m)])
	reciprocal.setQuotient(number{1}, other.get(&pivot, j, j))
	m.scaleBy(reciprocal)
}

// Inertia counts the negative eigenvalues of a symmetric matrix, and reports whether it is regular. It is not if a
// pivot is within rounding of the terms that its element on the diagonal sums: itself, and that of part, which may be nil.
//
// By Sylvester's law the pivots of a symmetric elimination have the signs of the eigenvalues.
func (a *Arithmetic) Inertia(m, part Matrix) (negatives int, regular bool) {
	const roundings = 4
	w := a.W
	defer w.Release(w.Mark())
	n := m[0].Rows
	rounding := w.Floats(n)
	for i := range rounding {
		size := math.Abs(m[0].At(i, i))
		if part != nil {
			size += math.Abs(part[0].At(i, i))
		}
		rounding[i] = roundings * a.Eps() * size
	}
	if a.clearlyDefinite(m[0], rounding) {
		return 0, true
	}

	rest := a.Clone(m)
	for range n {
		mark := w.Mark()
		j := a.symmetricPivot(rest, rounding)
		pivot := rest[0].At(j, j)
		if !(math.Abs(pivot) > rounding[j]) {
			return negatives, false
		}
		if pivot < 0 {
			negatives++
		}
		a.eliminateSymmetric(rest, j)
		w.Release(mark)
	}
	return negatives, true
}

// clearlyDefinite reports whether float64 is enough to show that m is positive definite, with pivots above the given ones.
func (a *Arithmetic) clearlyDefinite(m *dense.Matrix, least []float64) bool {
	// With more limbs, a pivot counts only if it is far above what rounding to float64 has done to it.
	const margin = 1e-8
	pivots := a.W.Clone(m)
	if !decomp.PositivePivots(a.W, pivots) {
		return false
	}
	for i, limit := range least {
		if a.Limbs > 1 {
			limit += margin * m.At(i, i)
		}
		if !(pivots.At(i, i) > limit) {
			return false
		}
	}
	return true
}

// symmetricPivot returns the place of the largest element on the diagonal. If one beside the diagonal is far larger,
// it first adds that element's row and column to their partners, which is a congruence and makes a pivot of its size.
func (a *Arithmetic) symmetricPivot(m Matrix, rounding []float64) int {
	const farLarger = 4
	rounded, n := m[0], m[0].Rows
	diagonal, row, col := 0, 0, 0
	for i := range n {
		if math.Abs(rounded.At(i, i)) > math.Abs(rounded.At(diagonal, diagonal)) {
			diagonal = i
		}
		if j := dense.LargestElement(rounded.Row(i)); math.Abs(rounded.At(i, j)) > math.Abs(rounded.At(row, col)) {
			row, col = i, j
		}
	}
	if !(math.Abs(rounded.At(row, col)) > farLarger*math.Abs(rounded.At(diagonal, diagonal))) {
		return diagonal
	}
	a.Add(a.View(m, row, 0, 1, n), 1, a.View(m, col, 0, 1, n))
	a.Add(a.View(m, 0, row, n, 1), 1, a.View(m, 0, col, n, 1))
	rounding[row] += rounding[col]
	return row
}

// SemidefiniteFactor returns an L with LᵀL = M, rounded, for a positive semidefinite M. This is Cholesky's method with the largest
// pivot first. It stops when every diagonal element is used up to within tol of itself, and leaves the other rows of L zero.
func (a *Arithmetic) SemidefiniteFactor(m Matrix, tol float64) *dense.Matrix {
	w := a.W
	n, _ := m.Dims()
	factor := w.Zeros(n, n)
	defer w.Release(w.Mark())
	rest := a.Clone(m)
	for rank := range n {
		pivot, largest := -1, 0.0
		for j := range n {
			if v := rest[0].At(j, j); v > largest && v > tol*m[0].At(j, j) {
				pivot, largest = j, v
			}
		}
		if pivot < 0 {
			break
		}
		dense.ScaleVec(factor.Row(rank), 1/math.Sqrt(largest), rest[0].Row(pivot))
		a.eliminateSymmetric(rest, pivot)
	}
	return factor
}

// eliminateSymmetric replaces m with the Schur complement of its diagonal element j, and zeros in row and column j.
func (a *Arithmetic) eliminateSymmetric(m Matrix, j int) {
	defer a.W.Release(a.W.Mark())
	n, _ := m.Dims()
	row := a.Clone(a.View(m, j, 0, 1, n))
	multipliers := a.Clone(row)
	multipliers.divideBy(m, j)
	a.AddTProduct(m, -1, multipliers, row)
	a.View(m, j, 0, 1, n).Zero()
	a.View(m, 0, j, n, 1).Zero()
}
