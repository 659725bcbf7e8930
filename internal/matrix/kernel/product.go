package kernel

import "unsafe"

// Product describes C = αAB + βC, or αAᵀB + βC. With β = 0, C is not read.
type Product struct {
	Alpha, Beta float64
	Transposed  bool
	// Upper skips most of C below its diagonal, leaving it unspecified there.
	Upper bool
}

// narrowWidth is the number of columns that would leave most of a wide vector idle.
const narrowWidth = 4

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
	if k == 0 {
		p.scale(c)
		return
	}
	// A product with fewer multiplications than maxElements has no large matrix.
	if work := int64(m) * int64(n) * int64(k); work > maxElements && (work > maxMultiplications || a.large() || b.large() || c.large()) {
		p.mulHalves(c, a, b)
		return
	}
	pa, pb, pc := a.first(), b.first(), c.first()
	if n <= narrowWidth {
		active.narrowProduct(m, n, k, p.Alpha, p.Beta, pa, aRow, aCol, pb, b.Stride, pc, c.Stride)
		return
	}
	for j := 0; j < n; {
		width, rows := panelWidth(n-j), m
		if p.Upper {
			rows = min(m, j+width)
		}
		active.product(rows, width, k, p.Alpha, p.Beta, pa, aRow, aCol, &b.Data[j], b.Stride, &c.Data[j], c.Stride)
		j += width
	}
}

// scale sets C = βC, which is all that an empty product leaves.
func (p Product) scale(c *Matrix) {
	if p.Beta != 0 {
		Combine(c, p.Beta, c, 0, c)
		return
	}
	for i := range c.Rows {
		clear(c.row(i))
	}
}

// panelWidth returns how many of the remaining columns to take next.
func panelWidth(left int) int {
	vector := active.vector
	// A last panel of one vector has too few sums to keep the processor busy.
	leavesOneVector := left > 3*vector && left <= 4*vector
	// With AVX2, 11 columns are 4 + 4 + 2 + 1, which takes four registers to a row.
	tooRagged := vector == 4 && left == 11
	if leavesOneVector || tooRagged {
		return 2 * vector
	}
	return min(left, 3*vector)
}

// MulVec computes y = Ax.
func MulVec(y []float64, a *Matrix, x []float64) {
	y, x = y[:a.Rows], x[:a.Cols]
	if a.empty() {
		clear(y)
		return
	}
	if a.large() && a.Rows > 1 {
		top, bottom := a.halves()
		MulVec(y, &top, x)
		MulVec(y[top.Rows:], &bottom, x)
		return
	}
	active.mulVec(a.Rows, a.Cols, a.first(), a.Stride, &x[0], &y[0])
}

// MulBlock is MulVec for the leading block of a matrix that has the sizes of y and x, neither of which is empty.
func MulBlock(y, a []float64, stride int, x []float64) {
	if len(y)*len(x) > maxElements {
		MulVec(y, &Matrix{len(y), len(x), stride, a}, x)
		return
	}
	active.mulVec(len(y), len(x), &a[:(len(y)-1)*stride+len(x)][0], stride, &x[0], &y[0])
}

func mulVecGo(m, n int, a *float64, aRow int, x, y *float64) {
	src, vector, dst := view(a, m, n, aRow), unsafe.Slice(x, n), unsafe.Slice(y, m)
	for i := range dst {
		sum := 0.0
		for j, v := range src.row(i) {
			sum += v * vector[j]
		}
		dst[i] = sum
	}
}

// Dot returns xᵀy over the length of x.
func Dot(x, y []float64) float64 {
	if len(x) == 0 {
		return 0
	}
	if half := len(x) / 2; len(x) > maxElements {
		return Dot(x[:half], y) + Dot(x[half:], y[half:])
	}
	return active.dot(len(x), &x[0], &y[:len(x)][0])
}

func dotGo(n int, x, y *float64) (sum float64) {
	other := unsafe.Slice(y, n)
	for j, v := range unsafe.Slice(x, n) {
		sum += v * other[j]
	}
	return sum
}
