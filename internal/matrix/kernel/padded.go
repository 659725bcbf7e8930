package kernel

import (
	"math"
	"unsafe"
)

// A chain of small products spends much of its time on ragged edges. Padded matrices have none: they
// have memory for rows of Padded(Cols) elements, and the routines here may write anything in that padding.

// Padded rounds a size up to the widest vector.
func Padded(size int) int { return (size + 7) &^ 7 }

// MaxPadded is the largest size of a padded matrix. A product of that size takes a fraction of a millisecond.
const MaxPadded = 192

// paddedShape is what the assembly reads of a PaddedProduct.
type paddedShape = struct{ rows, cols, depth, whole, aRow, bRow, dRow, cRow int }

// PaddedProduct is C = D + AᵀB, for padded matrices of one shape.
type PaddedProduct struct {
	shape paddedShape
	// These are the last elements that it touches.
	aLast, bLast, dLast, cLast int
}

// NewPaddedProduct takes the sizes from C and from the rows of B, and the strides from all four.
// Before row whole, the product may skip what lies above the diagonal.
func NewPaddedProduct(c, d, a, b *Matrix, whole int) PaddedProduct {
	rows, cols, depth := c.Rows, c.Cols, b.Rows
	if min(rows, cols, depth) < 1 || max(rows, cols, depth) > MaxPadded {
		panic("kernel: not a padded product")
	}
	last := func(of *Matrix, rows, cols int) int { return (rows-1)*of.Stride + cols - 1 }
	return PaddedProduct{paddedShape{rows, cols, depth, min(whole, cols), a.Stride, b.Stride, d.Stride, c.Stride},
		last(a, depth, rows), last(b, depth, Padded(cols)), last(d, rows, Padded(cols)), last(c, rows, Padded(cols))}
}

// Run computes the product on matrices that begin these slices. C may be D, but not A or B.
func (p *PaddedProduct) Run(c, d, a, b []float64) {
	_, _, _, _ = a[p.aLast], b[p.bLast], d[p.dLast], c[p.cLast]
	active.paddedProduct(&p.shape, &a[0], &b[0], &d[0], &c[0])
}

// paddedProductGo takes its products from the active table, so it also serves a processor that has only those in assembly.
func paddedProductGo(z *paddedShape, a, b, d, c *float64) {
	if d != c {
		active.copy(z.rows, z.cols, d, z.dRow, c, z.cRow)
	}
	left, right, dst := unsafe.Slice(a, z.rows), unsafe.Slice(b, z.cols), view(c, z.rows, z.cols, z.cRow)
	for j, width := 0, 0; j < z.cols; j += width {
		width = panelWidth(z.cols - j)
		if top := min(j, z.whole); top < z.rows {
			active.product(z.rows-top, width, z.depth, 1, 1, &left[top], 1, z.aRow, &right[j], z.bRow, &dst.Data[top*z.cRow+j], z.cRow)
		}
	}
}

// MirrorLower copies the lower triangle of a padded square to the upper. It needs memory for rows in fours.
func MirrorLower(a *Matrix) {
	n := (a.Rows + 3) &^ 3
	active.mirrorLower(n, &a.Data[:(n-1)*a.Stride+n][0], a.Stride)
}

func mirrorLowerGo(n int, a *float64, aRow int) {
	square := view(a, n, n, aRow)
	for i := range n {
		for j, v := range square.row(i)[:i] {
			square.Data[j*aRow+i] = v
		}
	}
}

// NegatedInverse sets a padded X to −A⁻¹ by the sweep operator, and copies A to kept, which is laid out as X is. It reads the rows of A
// as if they were padded. It does not pivot, and returns the least pivot: a symmetric A is positive definite if that is positive.
func NegatedInverse(x *Matrix, kept, a []float64, aStride int) float64 {
	m := x.Rows
	last := (m-1)*x.Stride + Padded(m) - 1
	_, _, _ = x.Data[last], kept[last], a[(m-1)*aStride+Padded(m)-1]
	return active.negatedInverse(m, &a[0], aStride, &kept[0], &x.Data[0], x.Stride)
}

func negatedInverseGo(m int, a *float64, aRow int, kept, x *float64, xRow int) float64 {
	active.copy(m, m, a, aRow, kept, xRow)
	active.copy(m, m, a, aRow, x, xRow)
	rows, least := view(x, m, m, xRow), math.Inf(1)
	for j := range m {
		pivotRow := rows.row(j)
		pivot := pivotRow[j]
		least, pivotRow[j] = min(least, pivot), -1
		for l := range pivotRow {
			pivotRow[l] /= pivot
		}
		for i := range m {
			if row := rows.row(i); i != j {
				factor := row[j]
				row[j] = 0
				active.combine(1, m, 1, &row[0], 0, -factor, &pivotRow[0], 0, &row[0], 0)
			}
		}
	}
	return least
}
