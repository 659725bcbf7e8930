package kernel

import "math"

// Copy sets B = A.
func Copy(b, a *Matrix) {
	if a.Rows != b.Rows || a.Cols != b.Cols {
		panic("kernel: mismatched copy")
	}
	if b.empty() {
		return
	}
	if uses(avx2) {
		copyAVX2(b.Rows, b.Cols, a.first(), a.Stride, b.first(), b.Stride)
		return
	}
	for i := range b.Rows {
		copy(b.row(i), a.row(i))
	}
}

// Combine computes C = αA + βB. C may be A or B.
func Combine(c *Matrix, alpha float64, a *Matrix, beta float64, b *Matrix) {
	if a.Rows != c.Rows || a.Cols != c.Cols || b.Rows != c.Rows || b.Cols != c.Cols {
		panic("kernel: mismatched sum")
	}
	if c.empty() {
		return
	}
	if uses(avx2) {
		combineAVX2(c.Rows, c.Cols, alpha, a.first(), a.Stride, beta, b.first(), b.Stride, c.first(), c.Stride)
		return
	}
	for i := range c.Rows {
		x, y, out := a.row(i), b.row(i), c.row(i)
		for j := range out {
			out[j] = alpha*x[j] + beta*y[j]
		}
	}
}

// AbsSum returns the sum of the magnitudes of the elements of a.
func AbsSum(a *Matrix) (sum float64) {
	if a.empty() {
		return 0
	}
	if uses(avx2) {
		return absSumAVX2(a.Rows, a.Cols, a.first(), a.Stride)
	}
	for i := range a.Rows {
		for _, v := range a.row(i) {
			sum += math.Abs(v)
		}
	}
	return sum
}

// SquareSum returns the sum of the squares of the elements of a.
func SquareSum(a *Matrix) (sum float64) {
	if a.empty() {
		return 0
	}
	if uses(avx2) {
		return squareSumAVX2(a.Rows, a.Cols, a.first(), a.Stride)
	}
	for i := range a.Rows {
		for _, v := range a.row(i) {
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
	var m, n int // the part done in assembly
	if uses(avx2) && a.Rows >= 4 && a.Cols >= 4 {
		m, n = a.Rows&^3, a.Cols&^3
		a.first()
		b.first()
		const strip = 64 // rows of B whose cache lines survive until they are full
		for j := 0; j < n; j += strip {
			transposeAVX2(m, min(strip, n-j), &a.Data[j], a.Stride, &b.Data[j*b.Stride], b.Stride)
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

// Outer sets each row of C to the Kronecker product of x with that row of B.
func Outer(c *Matrix, x []float64, b *Matrix) {
	if c.Rows != b.Rows || c.Cols != len(x)*b.Cols {
		panic("kernel: mismatched outer product")
	}
	if c.empty() {
		return
	}
	if uses(avx2) {
		outerAVX2(b.Rows, b.Cols, len(x), &x[0], b.first(), b.Stride, c.first(), c.Stride)
		return
	}
	for i := range b.Rows {
		for l, f := range x {
			out := c.row(i)[l*b.Cols:]
			for j, v := range b.row(i) {
				out[j] = f * v
			}
		}
	}
}

// PackedOuter sets each row of C to the upper triangle, by rows, of
// α(xyᵀ + yxᵀ), for those rows x of X and y of Y, or adds that to it. A stride may be zero.
func PackedOuter(c *Matrix, alpha float64, x, y *Matrix, add bool) {
	n := x.Cols
	if x.Rows != c.Rows || y.Rows != c.Rows || y.Cols != n || c.Cols != n*(n+1)/2 {
		panic("kernel: mismatched packed product")
	}
	if c.empty() {
		return
	}
	if uses(avx2) {
		if add {
			addPackedOuterAVX2(c.Rows, n, alpha, x.first(), x.Stride, y.first(), y.Stride, c.first(), c.Stride)
		} else {
			setPackedOuterAVX2(c.Rows, n, alpha, x.first(), x.Stride, y.first(), y.Stride, c.first(), c.Stride)
		}
		return
	}
	for r := range c.Rows {
		xs, ys, out := x.row(r), y.row(r), c.row(r)
		if !add {
			clear(out)
		}
		for i := range n {
			xi, yi := alpha*xs[i], alpha*ys[i]
			for j := i; j < n; j++ {
				out[j-i] += xi*ys[j] + yi*xs[j]
			}
			out = out[n-i:]
		}
	}
}
