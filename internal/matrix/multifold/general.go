package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Shadowed is a matrix, and the same as found from data that were moved by a few times their rounding.
// An element in which the two disagree is zero for all that the data can tell. That does not depend on any units.
type Shadowed [2]Matrix

// WithShadow returns data, beside a copy that is Jittered.
func (a *Arithmetic) WithShadow(data *dense.Matrix) Shadowed {
	moves := 0
	return Shadowed{a.From(data), a.From(Jittered(a.W, data, 1, &moves))}
}

// disagreement returns the relative distance of element (i, j) from its shadow, which is infinite for a zero.
func (s Shadowed) disagreement(i, j int) float64 {
	v := s[0][0].At(i, j)
	if v == 0 {
		return math.Inf(1)
	}
	return math.Abs((s[1][0].At(i, j) - v) / v)
}

// Rounded returns the matrix in float64, with zeros for the elements that the data do not determine at all.
func (s Shadowed) Rounded(w *dense.Workspace) *dense.Matrix {
	rounded := w.Clone(s[0].Rounded())
	for i := range rounded.Rows {
		for j := range rounded.Cols {
			if s.disagreement(i, j) > 1 {
				rounded.Set(i, j, 0)
			}
		}
	}
	return rounded
}

// SolveGeneral finds all solutions of MX = B, for an M of any shape and rank, by Gauss–Jordan elimination on the system (M, B), which it destroys.
// They are a particular one plus any combination of the columns of free. If a column of B has none, unmet is the first such, and else −1.
// An element counts as zero if its shadow differs by more than the tolerance, relative to its size.
func (a *Arithmetic) SolveGeneral(system Shadowed, unknowns int, tolerance float64) (particular, free Shadowed, unmet int) {
	rows, width := system[0].Dims()
	order := a.W.Ints(unknowns)
	for j := range order {
		order[j] = j
	}
	rank := 0
	for ; ; rank++ {
		i, j, found := system.pivot(rank, unknowns, tolerance)
		if !found {
			break
		}
		order[rank], order[j] = order[j], order[rank]
		for _, m := range system {
			m.moveToDiagonal(rank, i, j)
			a.clearColumn(m, rank)
		}
	}
	for j := unknowns; j < width; j++ {
		for i := rank; i < rows; i++ {
			if system.disagreement(i, j) <= tolerance {
				return particular, free, j - unknowns
			}
		}
	}

	spare := unknowns - rank
	for side, m := range system {
		particular[side], free[side] = a.Zeros(unknowns, width-unknowns), a.Zeros(unknowns, spare)
		for l, limb := range m {
			for i, original := range order[:rank] {
				copy(particular[side][l].Row(original), limb.Row(i)[unknowns:])
				copy(free[side][l].Row(original), limb.Row(i)[rank:unknowns])
			}
		}
		for k, original := range order[rank:] {
			free[side][0].Set(original, k, -1)
		}
	}
	return particular, free, -1
}

// pivot returns the largest of the best known elements from row and column `from` on, among so many columns. It reports whether any is within the tolerance.
func (s Shadowed) pivot(from, cols int, tolerance float64) (row, col int, found bool) {
	// A pivot passes its uncertainty on to the whole system. This much more than the best one's leaves a wide choice.
	const leeway = 100
	m, best := s[0].Rounded(), math.Inf(1)
	for i := from; i < m.Rows && best > dense.Eps; i++ {
		for j := from; j < cols; j++ {
			best = min(best, s.disagreement(i, j))
		}
	}
	limit, largest := min(tolerance, leeway*max(best, dense.Eps)), 0.0
	for i := from; i < m.Rows; i++ {
		for j := from; j < cols; j++ {
			if size := math.Abs(m.At(i, j)); size > largest && s.disagreement(i, j) <= limit {
				row, col, largest = i, j, size
			}
		}
	}
	return row, col, largest > 0
}

// moveToDiagonal swaps rows and columns so that element (i, j) comes to (k, k).
func (m Matrix) moveToDiagonal(k, i, j int) {
	for _, limb := range m {
		limb.SwapRows(k, i)
		for r := range limb.Rows {
			row := limb.Row(r)
			row[k], row[j] = row[j], row[k]
		}
	}
}

// clearColumn divides row k by its diagonal element, and takes it from the others so as to clear column k. It writes only the later columns.
func (a *Arithmetic) clearColumn(m Matrix, k int) {
	defer a.W.Release(a.W.Mark())
	rows, width := m.Dims()
	later := width - k - 1
	row := a.Clone(a.View(m, k, k+1, 1, later))
	row.divideBy(m, k)
	a.AddProduct(a.View(m, 0, k+1, rows, later), -1, a.View(m, 0, k, rows, 1), row)
	a.View(m, k, k+1, 1, later).Copy(row)
}
