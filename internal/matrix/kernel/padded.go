package kernel

import (
	"math"
	"unsafe"
)

// A chain of small products spends much of its time on ragged edges. Padded matrices have none: they
// have memory for Padded(Rows) rows of Padded(Cols) elements, and the routines here may write anything in that padding.

// Padded rounds a size up to the widest vector.
func Padded(size int) int { return (size + 7) &^ 7 }

// MaxPadded is the largest size of a padded matrix. A product of that size takes a fraction of a millisecond.
const MaxPadded = 192

func inFours(size int) int { return (size + 3) &^ 3 }

// paddedFunc is C = D ± AᵀB, or C = AᵀB, for m rows in fours. It may skip what lies above the diagonal in the rows before row whole.
type paddedFunc func(m, n, k, whole int, a *float64, aRow int, b *float64, bRow int, d *float64, dRow int, c *float64, cRow int)

// block returns the first element of a, once it has checked that a has the memory for so many rows of padded columns.
func (a *Matrix) block(rows, cols int) *float64 {
	return &a.Data[:(rows-1)*a.Stride+Padded(cols)][0]
}

func runPadded(f paddedFunc, c, d, a, b *Matrix, whole int) {
	m, n, k := inFours(c.Rows), c.Cols, b.Rows
	f(m, n, k, whole, a.block(k, m), a.Stride, b.block(k, n), b.Stride, d.block(m, n), d.Stride, c.block(m, n), c.Stride)
}

// PaddedTMul sets C = AᵀB. It takes its sizes from C, and from the rows of B.
func PaddedTMul(c, a, b *Matrix) { runPadded(active.paddedTMul, c, c, a, b, 0) }

// PaddedAddTMul adds AᵀB to the lower triangle of a square C, and to all of its rows from row whole on.
func PaddedAddTMul(c, a, b *Matrix, whole int) { runPadded(active.paddedAddTMul, c, c, a, b, whole) }

// PaddedSubTMul sets a square C to D − AᵀB, which must be symmetric. It reads the lower triangle of D.
func PaddedSubTMul(c, d, a, b *Matrix) {
	n := inFours(c.Rows)
	runPadded(active.paddedSubTMul, c, d, a, b, n)
	active.mirrorLower(n, &c.Data[0], c.Stride)
}

// paddedGo returns a twin. It takes its products from the active table, so it also serves a processor that has only those in assembly.
func paddedGo(alpha, beta float64) paddedFunc {
	return func(m, n, k, whole int, a *float64, aRow int, b *float64, bRow int, d *float64, dRow int, c *float64, cRow int) {
		if d != c {
			active.copy(m, n, d, dRow, c, cRow)
		}
		left, right, dst := unsafe.Slice(a, m), unsafe.Slice(b, n), view(c, m, n, cRow)
		for j, width := 0, 0; j < n; j += width {
			width = panelWidth(n - j)
			top := min(j, whole)
			active.product(m-top, width, k, alpha, beta, &left[top], 1, aRow, &right[j], bRow, &dst.Data[top*cRow+j], cRow)
		}
	}
}

func mirrorLowerGo(n int, a *float64, aRow int) {
	square := view(a, n, n, aRow)
	for i := range n {
		for j, v := range square.row(i)[:i] {
			square.Data[j*aRow+i] = v
		}
	}
}

// ReduceRows takes the rows of a padded A, whose columns from first on begin with a square block, to the inverse of that
// block times A. It does not pivot, and returns the least pivot: a symmetric block is positive definite if that is positive.
func ReduceRows(a *Matrix, first int) float64 {
	if first+a.Rows > a.Cols {
		panic("kernel: no block to reduce")
	}
	return active.reduceRows(a.Rows, a.Cols, first, a.block(a.Rows, a.Cols), a.Stride)
}

func reduceRowsGo(m, n, first int, a *float64, aRow int) float64 {
	rows, least := view(a, m, n, aRow), math.Inf(1)
	for j := range m {
		pivotRow := rows.row(j)
		least = min(least, pivotRow[first+j])
		active.combine(1, n, 1/pivotRow[first+j], &pivotRow[0], 0, 0, &pivotRow[0], 0, &pivotRow[0], 0)
		for i := range m {
			if row := rows.row(i); i != j {
				active.combine(1, n, 1, &row[0], 0, -row[first+j], &pivotRow[0], 0, &row[0], 0)
			}
		}
	}
	return least
}
