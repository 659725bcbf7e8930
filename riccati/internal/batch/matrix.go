package batch

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// Size is the number of problems in a batch. Each is a lane of the vector registers.
const Size = kernel.BatchSize

// number is one number of each problem.
type number = kernel.Batch

// Matrix is one matrix of each problem. Its methods store into the receiver.
type Matrix kernel.BatchMatrix

// NewMatrix returns a matrix of arbitrary elements.
func NewMatrix(w *dense.Workspace, rows, cols int) Matrix {
	return Matrix{rows, cols, kernel.AsBatches(w.Floats(rows*cols*Size), rows*cols)}
}

func (a *Matrix) raw() *kernel.BatchMatrix { return (*kernel.BatchMatrix)(a) }
func (a *Matrix) at(i, j int) *number      { return &a.Data[i*a.Cols+j] }

// reshaped views the elements of a in another shape.
func (a *Matrix) reshaped(rows, cols int) *Matrix { return &Matrix{rows, cols, a.Data} }

// Extract copies the matrix of one problem to dst, whose rows are stride apart.
func (a *Matrix) Extract(dst []float64, stride, lane int) {
	lane &= Size - 1
	for i := range a.Rows {
		row := dst[i*stride:][:a.Cols]
		from := a.Data[i*a.Cols:][:len(row)]
		for j := range row {
			row[j] = from[j][lane]
		}
	}
}

func (a *Matrix) set(b *Matrix) { copy(a.Data, b.Data) }

// mul sets C = αAB + βC.
func (c *Matrix) mul(alpha float64, a, b *Matrix, beta float64) {
	kernel.Product{Alpha: alpha, Beta: beta}.MulBatch(c.raw(), a.raw(), b.raw())
}

// tMul sets C = αAᵀB + βC.
func (c *Matrix) tMul(alpha float64, a, b *Matrix, beta float64) {
	kernel.Product{Alpha: alpha, Beta: beta, Transposed: true}.MulBatch(c.raw(), a.raw(), b.raw())
}

// combine sets C = αA + βB.
func (c *Matrix) combine(alpha float64, a *Matrix, beta float64, b *Matrix) {
	dst, left, right := c.raw().Flat(), a.raw().Flat(), b.raw().Flat()
	kernel.Combine(&dst, alpha, &left, beta, &right)
}

// scale sets C = αfA, for the 1×1 matrix f.
func (c *Matrix) scale(alpha float64, f, a *Matrix) {
	c.reshaped(1, len(c.Data)).mul(alpha, f, a.reshaped(1, len(a.Data)), 0)
}

func (a *Matrix) transpose(b *Matrix) {
	for i := range a.Rows {
		row := a.Data[i*a.Cols:][:a.Cols]
		for j := range row {
			row[j] = b.Data[j*a.Rows+i]
		}
	}
}

func (a *Matrix) setIdentity() {
	clear(a.Data)
	for i := range a.Rows {
		*a.at(i, i) = number{1, 1, 1, 1, 1, 1, 1, 1}
	}
}

// addTranspose sets A = α(A + Aᵀ), by way of scratch.
func (a *Matrix) addTranspose(alpha float64, scratch *Matrix) {
	scratch.transpose(a)
	a.combine(alpha, a, alpha, scratch)
}

// inner sets the 1×1 matrix c to the sum of the elementwise product of a and b.
func (c *Matrix) inner(a, b *Matrix) {
	c.mul(1, a.reshaped(1, len(a.Data)), b.reshaped(len(b.Data), 1), 0)
}

// absProduct sets C = α|A∘B| + βC, elementwise.
func (c *Matrix) absProduct(alpha float64, a, b *Matrix, beta float64) {
	kernel.AbsProductBatch(c.raw(), alpha, a.raw(), b.raw(), beta)
}
