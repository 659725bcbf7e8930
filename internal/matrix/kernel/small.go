package kernel

// MaxSmall is the largest order of the Small routines.
const MaxSmall = 12

// Small is the order, from 2 to MaxSmall, of square matrices whose rows are padded to Stride.
// Its routines have code for each order, and work on whole vectors: they may overwrite the padding of their result.
type Small int

// Stride returns the distance between rows.
func (n Small) Stride() int {
	if n == 2 {
		return 2
	}
	return (int(n) + 3) &^ 3
}

// first returns the address of a matrix after checking that all of it exists.
func (n Small) first(a []float64) *float64 {
	if n < 2 || n > MaxSmall || len(a) < int(n)*n.Stride() {
		panic("kernel: not a small matrix")
	}
	return &a[0]
}

// Mul sets C = AB. C must not overlap A or B.
func (n Small) Mul(c, a, b []float64) { active.smallMul(int(n), n.first(c), n.first(a), n.first(b)) }

// AddTMul adds AᵀB to C, which must not overlap A or B.
func (n Small) AddTMul(c, a, b []float64) {
	active.smallAddTMul(int(n), n.first(c), n.first(a), n.first(b))
}

// MeasuredMul is Mul that returns the sum of the squares of C's elements.
func (n Small) MeasuredMul(c, a, b []float64) float64 {
	if active.smallMeasuredMul == nil {
		n.Mul(c, a, b)
		return active.squareSum(int(n), int(n), n.first(c), n.Stride())
	}
	return active.smallMeasuredMul(int(n), n.first(c), n.first(a), n.first(b))
}

// AddSandwich adds AᵀXB to C, which may be X, but must not overlap A or B. It may overwrite the scratch matrix.
func (n Small) AddSandwich(c, a, x, b, scratch []float64) {
	if active.smallSandwich == nil {
		n.Mul(scratch, x, b)
		n.AddTMul(c, a, scratch)
		return
	}
	active.smallSandwich(int(n), n.first(c), n.first(a), n.first(x), n.first(b), n.first(scratch))
}

// Invert replaces A with its inverse, by Gauss–Jordan elimination without pivoting.
// A small pivot spoils the result, and a zero one yields Inf or NaN.
func (n Small) Invert(a []float64) { active.smallInvert(int(n), n.first(a)) }

func smallMulGo(n int, c, a, b *float64) {
	stride := Small(n).Stride()
	productGo(n, n, n, 1, 0, a, stride, 1, b, stride, c, stride)
}

func smallAddTMulGo(n int, c, a, b *float64) {
	stride := Small(n).Stride()
	productGo(n, n, n, 1, 1, a, 1, stride, b, stride, c, stride)
}

func smallInvertGo(n int, first *float64) { gaussJordan(view(first, n, n, Small(n).Stride())) }

func gaussJordan(a Matrix) {
	for j := range a.Rows {
		pivot := a.row(j)
		scale := 1 / pivot[j]
		pivot[j] = 1
		for l := range pivot {
			pivot[l] *= scale
		}
		a.clearColumn(j, j)
	}
}
