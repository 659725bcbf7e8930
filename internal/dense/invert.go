package dense

import "github.com/stochlq/stochlq/internal/kernel"

// Invert replaces a with its inverse, by Gauss–Jordan elimination with partial
// pivoting. A singular matrix yields huge, infinite or NaN elements.
func (w *Workspace) Invert(a *Matrix) {
	n := a.Rows
	mark := w.Mark()
	pivots := w.Ints(n)
	if n <= kernel.EliminateWidth {
		kernel.Eliminate(a.Raw(), 0, pivots)
	} else {
		w.eliminate(a, 0, n, pivots)
	}
	// Row exchanges in the matrix are column exchanges in its inverse.
	const strip = 16
	for i := 0; i < n; i += strip {
		rows := a.Data[i*a.Stride : (min(n, i+strip)-1)*a.Stride+n]
		for j := n - 1; j >= 0; j-- {
			if gap := pivots[j] - j; gap > 0 {
				for k := j; k < len(rows); k += a.Stride {
					rows[k], rows[k+gap] = rows[k+gap], rows[k]
				}
			}
		}
	}
	w.Release(mark)
}

// InvertSymmetric is Invert, at half the cost, for a symmetric matrix whose
// leading blocks are all well-conditioned, as those of a definite one are.
// The leading order rows make the first block.
func (w *Workspace) InvertSymmetric(a *Matrix, order int) {
	if a.Rows <= kernel.EliminateWidth {
		w.Invert(a)
		w.Symmetrize(a)
		return
	}
	defer w.Release(w.Mark())
	half := func(n int) int { return (n/2 + 3) &^ 3 }
	rest := a.Rows - order
	first, side, second := a.View(0, 0, order, order), a.View(0, order, order, rest), a.View(order, order, rest, rest)
	w.InvertSymmetric(first, half(order))
	solved := w.Product(first, side)
	w.SymTMul(second, -1, side, solved, 1)
	w.InvertSymmetric(second, half(rest))
	below, solvedT := a.View(order, 0, rest, order), w.Transposed(solved)
	w.Mul(below, -1, second, solvedT, 0)
	w.SymTMul(first, -1, below, solvedT, 1)
	side.Transpose(below)
}

// Inverse returns the inverse of a; see Invert.
func (w *Workspace) Inverse(a *Matrix) *Matrix {
	inverse := w.Clone(a)
	w.Invert(inverse)
	return inverse
}

// eliminate processes columns from to to−1. Halving them recursively puts
// nearly all of the work into matrix products.
func (w *Workspace) eliminate(a *Matrix, from, to int, pivots []int) {
	const panelWidth = 12
	if to-from <= panelWidth {
		w.eliminatePanel(a, from, to, pivots)
		return
	}
	middle := from + ((to-from)/panelWidth+1)/2*panelWidth
	if to-from <= 16 {
		middle = from + 8
	}
	w.eliminate(a, from, middle, pivots)
	w.propagate(a, from, middle, middle, to)
	w.eliminate(a, middle, to, pivots)
	w.propagate(a, middle, to, from, middle)
}

func (w *Workspace) eliminatePanel(a *Matrix, from, to int, pivots []int) {
	defer w.Release(w.Mark())
	panel := a.View(0, from, a.Rows, to-from)
	if a.Rows <= 128 {
		kernel.Eliminate(panel.Raw(), from, pivots[from:])
	} else {
		packed := w.Clone(panel)
		kernel.Eliminate(packed.Raw(), from, pivots[from:])
		panel.Copy(packed)
	}
	spare := w.Floats(a.Cols)
	swap := func(x, y []float64) {
		copy(spare, x)
		copy(x, y)
		copy(y, spare)
	}
	for j := from; j < to; j++ {
		if pivots[j] != j {
			x, y := a.Row(j), a.Row(pivots[j])
			swap(x[:from], y[:from])
			swap(x[to:], y[to:])
		}
	}
}

// propagate applies the elimination of columns from to to−1 to columns left to right−1.
func (w *Workspace) propagate(a *Matrix, from, to, left, right int) {
	defer w.Release(w.Mark())
	pivotRows := a.View(from, left, to-from, right-left)
	saved := w.Clone(pivotRows)
	pivotRows.Zero()
	w.Mul(a.View(0, left, a.Rows, right-left), 1, a.View(0, from, a.Rows, to-from), saved, 1)
}
