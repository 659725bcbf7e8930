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
	last := n - 1
	for last >= 0 && pivots[last] == last {
		last--
	}
	for i := 0; i < n && last >= 0; i++ {
		row := a.Row(i)
		for j := last; j >= 0; j-- {
			row[j], row[pivots[j]] = row[pivots[j]], row[j]
		}
	}
	w.Release(mark)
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
