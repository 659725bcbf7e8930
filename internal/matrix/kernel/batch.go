package kernel

import (
	"math"
	"unsafe"
)

// BatchSize is the number of problems that are solved side by side.
const BatchSize = 8

// Batch is one matrix element of each of those problems.
type Batch [BatchSize]float64

// BatchMatrix is a row-major matrix of batches, without padding.
type BatchMatrix struct {
	Rows, Cols int
	Data       []Batch
}

func (a *BatchMatrix) first() *float64 { return &a.Data[:a.Rows*a.Cols][0][0] }

func batches(first *float64, count int) []Batch {
	return unsafe.Slice((*Batch)(unsafe.Pointer(first)), count)
}

// AsBatches views the start of data as count batches.
func AsBatches(data []float64, count int) []Batch { return batches(&data[:count*BatchSize][0], count) }

// Flat views the numbers of a as one row.
func (a *BatchMatrix) Flat() Matrix {
	count := a.Rows * a.Cols * BatchSize
	return Matrix{1, count, count, unsafe.Slice(a.first(), count)}
}

// MulBatch is Mul for each problem of a batch. It ignores Upper.
func (p Product) MulBatch(c, a, b *BatchMatrix) {
	aRow, aCol, aRows, aCols := a.Cols, 1, a.Rows, a.Cols
	if p.Transposed {
		aRow, aCol, aRows, aCols = aCol, aRow, aCols, aRows
	}
	if aRows != c.Rows || aCols != b.Rows || b.Cols != c.Cols {
		panic("kernel: mismatched product")
	}
	active.batchProduct(c.Rows, c.Cols, b.Rows, p.Alpha, p.Beta, a.first(), aRow, aCol, b.first(), c.first())
}

func batchProductGo(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b, c *float64) {
	left, right, dst := batches(a, m*k), batches(b, k*n), batches(c, m*n)
	for i := range m {
		for j := range n {
			var s0, s1, s2, s3, s4, s5, s6, s7 float64
			for l := range k {
				x, y := &left[i*aRow+l*aCol], &right[l*n+j]
				s0, s1, s2, s3 = s0+x[0]*y[0], s1+x[1]*y[1], s2+x[2]*y[2], s3+x[3]*y[3]
				s4, s5, s6, s7 = s4+x[4]*y[4], s5+x[5]*y[5], s6+x[6]*y[6], s7+x[7]*y[7]
			}
			out := &dst[i*n+j]
			if beta == 0 {
				*out = Batch{}
			}
			for lane, sum := range &(Batch{s0, s1, s2, s3, s4, s5, s6, s7}) {
				out[lane] = alpha*sum + beta*out[lane]
			}
		}
	}
}

// InvertBatch is Small.Invert for each problem of a batch. It stores the pivots, which
// for a symmetric matrix are all positive just if it is positive definite.
func InvertBatch(a *BatchMatrix, pivots []Batch) {
	if a.Rows != a.Cols {
		panic("kernel: not a square matrix")
	}
	active.batchInvert(a.Rows, a.first(), &pivots[:a.Rows][0][0])
}

func batchInvertGo(n int, first, firstPivot *float64) {
	a, pivots := batches(first, n*n), batches(firstPivot, n)
	for j := range n {
		pivotRow := a[j*n:][:n]
		pivots[j] = pivotRow[j]
		for lane := range BatchSize {
			scale := 1 / pivotRow[j][lane]
			pivotRow[j][lane] = 1
			for l := range pivotRow {
				pivotRow[l][lane] *= scale
			}
		}
		for i := range n {
			if i == j {
				continue
			}
			row := a[i*n:][:n]
			factor := row[j]
			row[j] = Batch{}
			for l := range row {
				for lane, f := range &factor {
					row[l][lane] -= f * pivotRow[l][lane]
				}
			}
		}
	}
}

// AbsProductBatch sets C = α|A∘B| + βC, elementwise. With β = 0, C is not read.
func AbsProductBatch(c *BatchMatrix, alpha float64, a, b *BatchMatrix, beta float64) {
	count := len(c.Data[:c.Rows*c.Cols])
	active.batchAbsProduct(count, alpha, beta, &a.Data[:count][0][0], &b.Data[:count][0][0], c.first())
}

func batchAbsProductGo(count int, alpha, beta float64, a, b, c *float64) {
	left, right, dst := unsafe.Slice(a, count*BatchSize), unsafe.Slice(b, count*BatchSize), unsafe.Slice(c, count*BatchSize)
	for i := range dst {
		term := alpha * math.Abs(left[i]*right[i])
		if beta != 0 {
			term += beta * dst[i]
		}
		dst[i] = term
	}
}

// AddProducts adds αa∘b to c, elementwise, for lengths that are a multiple of BatchSize.
func AddProducts(c []float64, alpha float64, a, b []float64) {
	if len(c) == 0 || len(c)%BatchSize != 0 {
		panic("kernel: partial batch")
	}
	active.batchPlainProduct(len(c)/BatchSize, alpha, 1, &a[:len(c)][0], &b[:len(c)][0], &c[0])
}

func batchPlainProductGo(count int, alpha, beta float64, a, b, c *float64) {
	left, right, dst := unsafe.Slice(a, count*BatchSize), unsafe.Slice(b, count*BatchSize), unsafe.Slice(c, count*BatchSize)
	for i, v := range dst {
		dst[i] = alpha*(left[i]*right[i]) + beta*v
	}
}
