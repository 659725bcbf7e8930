package kernel

import "math"

// Product describes C = αAB + βC, or αAᵀB + βC. With β = 0, C is not read.
type Product struct {
	Alpha, Beta float64
	Transposed  bool
	// Upper skips most of C below its diagonal, leaving it unspecified there.
	Upper bool
}

// Mul computes the product from A and B where they lie, which suits matrices
// that fit in cache. C must not overlap A or B.
func (p Product) Mul(c, a, b *Matrix) {
	m, n, k := c.Rows, c.Cols, b.Rows
	if m == 0 || n == 0 {
		return
	}
	aRow, aCol, aRows, aCols := a.Stride, 1, a.Rows, a.Cols
	if p.Transposed {
		aRow, aCol, aRows, aCols = aCol, aRow, aCols, aRows
	}
	if aRows != m || aCols != k || b.Cols != n {
		panic("kernel: mismatched product")
	}
	if k == 0 || !uses(avx2) {
		p.mulGo(c, a.Data, aRow, aCol, b)
		return
	}
	pa, pb, pc := a.first(), b.first(), c.first()
	if n <= 4 || n <= 12 && n != 11 && !uses(avx512) {
		productAVX2(m, n, k, p.Alpha, p.Beta, pa, aRow, aCol, pb, b.Stride, pc, c.Stride)
		return
	}
	for j := 0; j < n; {
		width, rows := panelWidth(n-j), m
		if p.Upper {
			rows = min(m, j+width)
		}
		panel(rows, width, k, p.Alpha, p.Beta, pa, aRow, aCol, &b.Data[j], b.Stride, &c.Data[j], c.Stride)
		j += width
	}
}

// panelWidth returns how many of the remaining columns to take next. It avoids
// ending on a single vector, which has too few sums to keep the processor busy.
func panelWidth(left int) int {
	vector := 4
	if uses(avx512) {
		vector = 8
	}
	if left == 11 && vector == 4 || left > 3*vector && left <= 4*vector {
		return 2 * vector
	}
	return min(left, 3*vector)
}

func panel(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b *float64, bRow int, c *float64, cRow int) {
	if uses(avx512) {
		productAVX512(m, n, k, alpha, beta, a, aRow, aCol, b, bRow, c, cRow)
	} else {
		productAVX2(m, n, k, alpha, beta, a, aRow, aCol, b, bRow, c, cRow)
	}
}

func (p Product) mulGo(c *Matrix, a []float64, aRow, aCol int, b *Matrix) {
	for i := range c.Rows {
		from := 0
		if p.Upper {
			from = min(i, c.Cols)
		}
		out := c.row(i)[from:]
		if p.Beta == 0 {
			clear(out)
		} else {
			for j := range out {
				out[j] *= p.Beta
			}
		}
		l := 0
		for ; l+4 <= b.Rows; l += 4 {
			f := a[i*aRow+l*aCol:]
			f0, f1, f2, f3 := p.Alpha*f[0], p.Alpha*f[aCol], p.Alpha*f[2*aCol], p.Alpha*f[3*aCol]
			b0, b1, b2, b3 := b.row(l)[from:][:len(out)], b.row(l + 1)[from:][:len(out)], b.row(l + 2)[from:][:len(out)], b.row(l + 3)[from:][:len(out)]
			for j := range out {
				out[j] += f0*b0[j] + f1*b1[j] + f2*b2[j] + f3*b3[j]
			}
		}
		for ; l < b.Rows; l++ {
			f := p.Alpha * a[i*aRow+l*aCol]
			for j, v := range b.row(l)[from:] {
				out[j] += f * v
			}
		}
	}
}

// MulVec computes y = Ax.
func MulVec(y []float64, a *Matrix, x []float64) {
	y, x = y[:a.Rows], x[:a.Cols]
	if a.empty() {
		clear(y)
		return
	}
	if uses(avx2) {
		mulVecAVX2(a.Rows, a.Cols, a.first(), a.Stride, &x[0], &y[0])
		return
	}
	for i := range y {
		sum := 0.0
		for j, v := range a.row(i) {
			sum += v * x[j]
		}
		y[i] = sum
	}
}

// AddCompensated adds AᵀB to the unevaluated sum hi + lo, as if in twice the
// working precision (Ogita, Rump and Oishi's dot product).
func AddCompensated(hi, lo, a, b *Matrix) {
	if hi.empty() || b.Rows == 0 {
		return
	}
	const depth = 32 // rows of B that stay in cache for all rows of the sum
	a.first()
	b.first()
	for l := 0; l < b.Rows; l += depth {
		deep := min(depth, b.Rows-l)
		for i := range hi.Rows {
			high, low := hi.row(i)[:b.Cols], lo.row(i)[:b.Cols]
			_ = a.Data[(l+deep-1)*a.Stride+i]
			if uses(avx2) {
				compensatedAVX2(b.Cols, deep, &a.Data[l*a.Stride+i], a.Stride, &b.Data[l*b.Stride], b.Stride, &high[0], &low[0])
				continue
			}
			for r := l; r < l+deep; r++ {
				f := a.Data[r*a.Stride+i]
				for j, v := range b.row(r) {
					rounded := float64(f * v)
					sum, lost := TwoSum(high[j], rounded)
					high[j] = sum
					low[j] += lost + math.FMA(f, v, -rounded)
				}
			}
		}
	}
}

// TwoSum returns a + b rounded, and the error of that rounding.
func TwoSum(a, b float64) (sum, lost float64) {
	a, b = float64(a), float64(b) // rounds a caller's products, which could otherwise be fused
	sum = a + b
	part := sum - a
	return sum, (a - (sum - part)) + (b - part)
}
