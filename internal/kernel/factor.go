package kernel

import "math"

// EliminateWidth is the widest panel that Eliminate takes.
const EliminateWidth = 16

// Eliminate runs in-place Gauss–Jordan elimination on the columns of a panel.
// The pivot of column j is the largest element from row first+j down; its row
// is recorded in pivots[j] and exchanged with row first+j. A square panel
// becomes the inverse of its row-exchanged self. A zero pivot yields Inf or NaN.
func Eliminate(a *Matrix, first int, pivots []int) {
	pivots = pivots[:a.Cols]
	if a.Cols > EliminateWidth || first < 0 || first+a.Cols > a.Rows {
		panic("kernel: bad panel")
	}
	if uses(avx2) {
		eliminateAVX2(a.Rows, a.Cols, first, a.first(), a.Stride, &pivots[0])
		return
	}
	for j := range pivots {
		home, best := first+j, first+j
		for i := home + 1; i < a.Rows; i++ {
			if math.Abs(a.Data[i*a.Stride+j]) > math.Abs(a.Data[best*a.Stride+j]) {
				best = i
			}
		}
		pivots[j] = best
		pivot, other := a.row(home), a.row(best)
		scale := 1 / other[j]
		other[j] = 1
		for l, v := range other {
			other[l] = pivot[l]
			pivot[l] = v * scale
		}
		for i := range a.Rows {
			if i == home {
				continue
			}
			row := a.row(i)
			f := row[j]
			row[j] = 0
			for l, v := range pivot {
				row[l] -= f * v
			}
		}
	}
}

// Reflector is I − τvvᵀ, with v = (1, V1) or (1, V1, V2) by its order.
type Reflector struct {
	Order       int
	Tau, V1, V2 float64
}

// Rows applies r from the left to the Order×n matrix at the start of a.
func (r Reflector) Rows(a []float64, stride, n int) {
	_ = a[(r.Order-1)*stride+n-1]
	switch {
	case !uses(avx2):
		r.applyGo(a, stride, 1, n)
	case r.Order == 3:
		reflectRows3AVX2(n, &a[0], stride, r.Tau, r.V1, r.V2)
	default:
		reflectRows2AVX2(n, &a[0], stride, r.Tau, r.V1, r.V2)
	}
}

// Cols applies r from the right to the n×Order matrix at the start of a, for n > 0.
func (r Reflector) Cols(a []float64, stride, n int) {
	_ = a[(n-1)*stride+r.Order-1]
	switch {
	case !uses(avx2):
		r.applyGo(a, 1, stride, n)
	case r.Order == 3:
		reflectCols3AVX2(n, &a[0], stride, r.Tau, r.V1, r.V2)
	default:
		reflectCols2AVX2(n, &a[0], stride, r.Tau, r.V1, r.V2)
	}
}

func (r Reflector) applyGo(a []float64, along, across, n int) {
	t1, t2 := r.Tau*r.V1, r.Tau*r.V2
	for i := 0; i < n*across; i += across {
		dot := a[i] + r.V1*a[i+along]
		if r.Order == 3 {
			dot += r.V2 * a[i+2*along]
			a[i+2*along] -= dot * t2
		}
		a[i] -= dot * r.Tau
		a[i+along] -= dot * t1
	}
}
