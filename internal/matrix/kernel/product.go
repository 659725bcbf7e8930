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

// MaxDirect is the largest size of a matrix in MulDirect and AddTMulUpper.
const MaxDirect = 160

// MulDirect sets C = AB, for matrices that are neither empty nor larger than MaxDirect. It spares a chain of small products
// what Product.Mul spends on other cases.
func MulDirect(c, a, b *Matrix) {
	m, n, k := c.Rows, c.Cols, b.Rows
	if a.Rows != m || a.Cols != k || b.Cols != n {
		panic("kernel: mismatched product")
	}
	pa, _, _ := a.first(), b.first(), c.first()
	for j := 0; j < n; {
		width := panelWidth(n - j)
		active.product(m, width, k, 1, 0, pa, a.Stride, 1, &b.Data[j], b.Stride, &c.Data[j], c.Stride)
		j += width
	}
}

// AddTMulUpper adds αAᵀB to the upper triangle of a square C, in the manner of MulDirect. It leaves the rest of C unspecified.
func AddTMulUpper(c *Matrix, alpha float64, a, b *Matrix) {
	n, k := c.Cols, b.Rows
	if a.Cols != n || a.Rows != k || b.Cols != n || c.Rows != n {
		panic("kernel: mismatched product")
	}
	pa, _, _ := a.first(), b.first(), c.first()
	// The ragged panel comes first, where it has the fewest rows.
	for j, width := 0, 1+(n-1)%active.vector; j < n; j, width = j+width, panelWidth(n-j-width) {
		if j == 0 && n <= 2*active.vector {
			width = n
		}
		active.product(j+width, width, k, alpha, 1, pa, 1, a.Stride, &b.Data[j], b.Stride, &c.Data[j], c.Stride)
	}
}
