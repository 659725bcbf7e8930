package kernel

import (
	"math"
	"unsafe"
)

// The stage of a plan acts on z = (x, 1, u), with n states and m inputs. Packing
// its small matrices one by one would take as long as the arithmetic on them.

// Block is a matrix whose sizes are known from elsewhere. With a stride of 0, its rows are all the same.
type Block struct {
	Data   []float64
	Stride int
}

// first returns the address of a block after checking that all of it exists.
func (a Block) first(rows, cols int) *float64 {
	_ = a.Data[(rows-1)*a.Stride+cols-1]
	return &a.Data[0]
}

// PackDynamics sets the n rows of F to (A, c, B).
func PackDynamics(f Block, n, m int, a Block, c []float64, b Block) {
	pack := active.packDynamics
	if n+m > MaxPadded {
		pack = packDynamicsGo
	}
	pack(n, m, a.first(n, n), a.Stride, &c[:n][0], b.first(n, m), b.Stride, f.first(n, n+1+m), f.Stride)
}

func packDynamicsGo(n, m int, a *float64, aRow int, c, b *float64, bRow int, f *float64, fRow int) {
	dst := view(f, n, n+1+m, fRow).Data
	CopyBlock(n, n, dst, fRow, view(a, n, n, aRow).Data, aRow)
	CopyBlock(n, m, dst[n+1:], fRow, view(b, n, m, bRow).Data, bRow)
	for i, v := range unsafe.Slice(c, n) {
		dst[i*fRow+n] = v
	}
}

// PackWeights sets the lower triangle of W, and all of its rows for u, to those of
//
//	⎡ Q   q  N ⎤
//	⎢ qᵀ  0  rᵀ⎥
//	⎣ Nᵀ  r  R ⎦.
//
// It may write to the rest of W. It reports whether Q and R have the bits of their transposes.
func PackWeights(w Block, n, m int, q, cross, r Block, qLinear, rLinear []float64) (symmetric bool) {
	pack := active.packWeights
	if n+m > MaxPadded {
		pack = packWeightsGo
	}
	return pack(n, m, q.first(n, n), q.Stride, cross.first(n, m), cross.Stride, r.first(m, m), r.Stride,
		&qLinear[:n][0], &rLinear[:m][0], w.first(n+1+m, n+1+m), w.Stride) == 0
}

func packWeightsGo(n, m int, q *float64, qRow int, cross *float64, crossRow int, r *float64, rRow int, qLinear, rLinear, w *float64, wRow int) int {
	dst := view(w, n+1+m, n+1+m, wRow).Data
	onOne, onInputs := dst[n*wRow:], dst[(n+1)*wRow:]
	CopyBlock(n, n, dst, wRow, view(q, n, n, qRow).Data, qRow)
	copy(onOne, unsafe.Slice(qLinear, n))
	onOne[n] = 0
	coupling := view(cross, n, m, crossRow)
	Transpose(&Matrix{m, n, wRow, onInputs}, &coupling)
	for i, v := range unsafe.Slice(rLinear, m) {
		onInputs[i*wRow+n] = v
	}
	CopyBlock(m, m, onInputs[n+1:], wRow, view(r, m, m, rRow).Data, rRow)
	if IsSymmetric(n, dst, wRow) && IsSymmetric(m, onInputs[n+1:], wRow) {
		return 0
	}
	return 1
}

// Cancellation returns how much a step of the recursion may have magnified rounding, if all its numbers are finite. It takes the
// weights W, the value V, X = −Λ⁻¹, and the terms that the step has added to each element on W's diagonal. It is the product of
//
//	the largest peakᵢ/(|Vᵢᵢ| + |Wᵢᵢ|) of a state   and   the largest (termsⱼ + |Wⱼⱼ|)·|Xⱼⱼ| of an input,
//
// each at least 1. It first raises peakᵢ to termsᵢ + |Wᵢᵢ|. For the next step it stores the |Vᵢᵢ| in diagonal, and clears the terms.
func Cancellation(n, m int, w, v, x Block, terms, peaks, diagonal []float64) float64 {
	return active.cancellation(n, m, w.first(n+1+m, n+1+m), w.Stride, v.first(n, n), v.Stride, x.first(m, m), x.Stride,
		&terms[:n+1+m][0], &peaks[:n][0], &diagonal[:n][0])
}

func cancellationGo(n, m int, w *float64, wRow int, v *float64, vRow int, x *float64, xRow int, terms, peaks, diagonal *float64) float64 {
	const leastNormal = 0x1p-1022 // keeps a state that has no cost from dividing by zero
	weights, values, inverse := view(w, n+1+m, n+1+m, wRow), view(v, n, n, vRow), view(x, m, m, xRow)
	added, largest, sizes := unsafe.Slice(terms, n+1+m), unsafe.Slice(peaks, n), unsafe.Slice(diagonal, n)
	worst, condition := 1.0, 1.0
	for i := range n {
		weight := math.Abs(weights.row(i)[i])
		largest[i] = max(largest[i], added[i]+weight)
		sizes[i] = math.Abs(values.row(i)[i])
		worst = max(worst, largest[i]/(sizes[i]+(weight+leastNormal)))
	}
	for j := range m {
		at := n + 1 + j
		sum := added[at] + math.Abs(weights.row(at)[at])
		condition = max(condition, sum*math.Abs(inverse.row(j)[j]))
	}
	clear(added)
	return worst * condition
}
