package kernel

import "math"

// Copy sets B = A.
func Copy(b, a *Matrix) {
	if a.Rows != b.Rows || a.Cols != b.Cols {
		panic("kernel: mismatched copy")
	}
	switch {
	case b.large():
		copyHalves(b, a)
	case !b.empty():
		active.copy(b.Rows, b.Cols, a.first(), a.Stride, b.first(), b.Stride)
	}
}

func copyHalves(b, a *Matrix) {
	a1, a2 := a.halves()
	b1, b2 := b.halves()
	Copy(&b1, &a1)
	Copy(&b2, &a2)
}

func copyGo(m, n int, a *float64, aRow int, b *float64, bRow int) {
	src, dst := view(a, m, n, aRow), view(b, m, n, bRow)
	for i := range m {
		copy(dst.row(i), src.row(i))
	}
}

// Combine computes C = αA + βB. C may be A or B.
func Combine(c *Matrix, alpha float64, a *Matrix, beta float64, b *Matrix) {
	if a.Rows != c.Rows || a.Cols != c.Cols || b.Rows != c.Rows || b.Cols != c.Cols {
		panic("kernel: mismatched sum")
	}
	switch {
	case c.large():
		combineHalves(c, alpha, a, beta, b)
	case !c.empty():
		active.combine(c.Rows, c.Cols, alpha, a.first(), a.Stride, beta, b.first(), b.Stride, c.first(), c.Stride)
	}
}

func combineHalves(c *Matrix, alpha float64, a *Matrix, beta float64, b *Matrix) {
	a1, a2 := a.halves()
	b1, b2 := b.halves()
	c1, c2 := c.halves()
	Combine(&c1, alpha, &a1, beta, &b1)
	Combine(&c2, alpha, &a2, beta, &b2)
}

func combineGo(m, n int, alpha float64, a *float64, aRow int, beta float64, b *float64, bRow int, c *float64, cRow int) {
	left, right, dst := view(a, m, n, aRow), view(b, m, n, bRow), view(c, m, n, cRow)
	for i := range m {
		x, y, out := left.row(i), right.row(i), dst.row(i)
		for j := range out {
			out[j] = alpha*x[j] + beta*y[j]
		}
	}
}

// AbsSum returns the sum of the magnitudes of the elements of a.
func AbsSum(a *Matrix) float64 {
	if a.empty() {
		return 0
	}
	if a.large() {
		first, second := a.halves()
		return AbsSum(&first) + AbsSum(&second)
	}
	return active.absSum(a.Rows, a.Cols, a.first(), a.Stride)
}

func absSumGo(m, n int, a *float64, aRow int) (sum float64) {
	src := view(a, m, n, aRow)
	for i := range m {
		for _, v := range src.row(i) {
			sum += math.Abs(v)
		}
	}
	return sum
}

// SquareSum returns the sum of the squares of the elements of a.
func SquareSum(a *Matrix) float64 {
	if a.empty() {
		return 0
	}
	if a.large() {
		first, second := a.halves()
		return SquareSum(&first) + SquareSum(&second)
	}
	return active.squareSum(a.Rows, a.Cols, a.first(), a.Stride)
}

func squareSumGo(m, n int, a *float64, aRow int) (sum float64) {
	src := view(a, m, n, aRow)
	for i := range m {
		for _, v := range src.row(i) {
			sum += v * v
		}
	}
	return sum
}

// Transpose computes B = Aᵀ. B must not overlap A.
func Transpose(b, a *Matrix) {
	if a.Rows != b.Cols || a.Cols != b.Rows {
		panic("kernel: mismatched transpose")
	}
	if a.large() && a.Rows > 1 {
		a1, a2 := a.halves()
		b1, b2 := b.splitCols(a1.Rows)
		Transpose(&b1, &a1)
		Transpose(&b2, &a2)
		return
	}
	var m, n int // the part done in whole blocks of four
	if a.Rows >= 4 && a.Cols >= 4 {
		m, n = a.Rows&^3, a.Cols&^3
		a.first()
		b.first()
		const strip = 64 // rows of B whose cache lines survive until they are full
		for j := 0; j < n; j += strip {
			active.transpose(m, min(strip, n-j), &a.Data[j], a.Stride, &b.Data[j*b.Stride], b.Stride)
		}
	}
	for j := n; j < a.Cols; j++ {
		for i := range m {
			b.Data[j*b.Stride+i] = a.Data[i*a.Stride+j]
		}
	}
	for i := m; i < a.Rows; i++ {
		for j := range a.Cols {
			b.Data[j*b.Stride+i] = a.Data[i*a.Stride+j]
		}
	}
}

func transposeGo(m, n int, a *float64, aRow int, b *float64, bRow int) {
	src, dst := view(a, m, n, aRow), view(b, n, m, bRow)
	for i := range m {
		for j, v := range src.row(i) {
			dst.Data[j*bRow+i] = v
		}
	}
}

// MaxAddTranspose is the largest order that AddTranspose takes. Beyond it, the columns that it walks leave the cache.
const MaxAddTranspose = 320

// AddTranspose sets the square A to αA + αAᵀ, exactly symmetric.
func AddTranspose(a *Matrix, alpha float64) {
	if a.Rows != a.Cols || a.Rows > MaxAddTranspose {
		panic("kernel: not a square matrix that fits in cache")
	}
	whole := a.Rows &^ 3
	if whole > 0 {
		active.addTranspose(whole, alpha, a.first(), a.Stride)
	}
	if whole < a.Rows {
		a.addTransposeFrom(whole, alpha)
	}
}

// addTransposeFrom does the rows and columns from the given one on.
func (a *Matrix) addTransposeFrom(first int, alpha float64) {
	for i := first; i < a.Rows; i++ {
		row, above := a.Data[i*a.Stride:][:i+1], i
		for j, v := range row {
			row[j] = alpha*v + alpha*a.Data[above]
			a.Data[above] = row[j]
			above += a.Stride
		}
	}
}

func addTransposeGo(n int, alpha float64, first *float64, aRow int) {
	a := view(first, n, n, aRow)
	a.addTransposeFrom(0, alpha)
}

// CopyBlock is Copy for a caller that has no headers at hand, and whose matrices are not empty.
func CopyBlock(rows, cols int, dst []float64, dstStride int, src []float64, srcStride int) {
	if rows*cols > maxElements {
		Copy(&Matrix{rows, cols, dstStride, dst}, &Matrix{rows, cols, srcStride, src})
		return
	}
	_, _ = dst[(rows-1)*dstStride+cols-1], src[(rows-1)*srcStride+cols-1]
	active.copy(rows, cols, &src[0], srcStride, &dst[0], dstStride)
}

// NegateBlock is CopyBlock with the opposite sign. It leaves no zero negative.
func NegateBlock(rows, cols int, dst []float64, dstStride int, src []float64, srcStride int) {
	if rows*cols > maxElements {
		from := &Matrix{rows, cols, srcStride, src}
		Combine(&Matrix{rows, cols, dstStride, dst}, -1, from, 0, from)
		return
	}
	_, _ = dst[(rows-1)*dstStride+cols-1], src[(rows-1)*srcStride+cols-1]
	active.combine(rows, cols, -1, &src[0], srcStride, 0, &src[0], srcStride, &dst[0], dstStride)
}

// IsSymmetric reports whether a square matrix has the bits of its transpose.
func IsSymmetric(n int, a []float64, stride int) bool {
	blocks := n &^ 3
	if blocks == 0 || n*n > maxElements {
		return rowsAreColumns(0, n, a, stride)
	}
	return active.asymmetry(blocks, &a[:(n-1)*stride+n][0], stride) == 0 && rowsAreColumns(blocks, n, a, stride)
}

// rowsAreColumns is IsSymmetric for the rows from first on.
func rowsAreColumns(first, n int, a []float64, stride int) bool {
	for i := first; i < n; i++ {
		above := i
		for _, v := range a[i*stride:][:i] {
			if math.Float64bits(v) != math.Float64bits(a[above]) {
				return false
			}
			above += stride
		}
	}
	return true
}

func asymmetryGo(n int, a *float64, aRow int) int {
	if rowsAreColumns(0, n, view(a, n, n, aRow).Data, aRow) {
		return 0
	}
	return 1
}
