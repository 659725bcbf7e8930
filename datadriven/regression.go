package datadriven

import (
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"gonum.org/v1/gonum/mat"
)

// batch is the number of rows that are absorbed at a time.
const batch = 64

// regression is the leading rows of the triangular factor of a tall matrix,
// and the rows that wait to enter it.
type regression struct{ factor, pending *dense.Matrix }

func newRegression(rows, cols int) regression {
	return regression{dense.New(rows, cols), newBatch(cols)}
}

func newBatch(cols int) *dense.Matrix {
	b := dense.New(batch, cols)
	b.Rows = 0
	return b
}

func cloneBatch(b *dense.Matrix) *dense.Matrix {
	return &dense.Matrix{Rows: b.Rows, Cols: b.Cols, Stride: b.Stride, Data: slices.Clone(b.Data)}
}

// newRow returns the memory for one more row.
func (r *regression) newRow(w *dense.Workspace) []float64 {
	if r.pending.Rows == batch {
		r.flush(w)
	}
	r.pending.Rows++
	return r.pending.Row(r.pending.Rows - 1)
}

func (r *regression) flush(w *dense.Workspace) {
	w.Absorb(r.factor, r.pending)
	r.pending.Rows = 0
}

func (r *regression) merge(w *dense.Workspace, flushed *regression) {
	absorb(w, r.factor, flushed.factor)
}

func (r *regression) clone() regression { return regression{r.factor.Clone(), cloneBatch(r.pending)} }

// absorb merges the factor other into factor, and leaves other as it was.
func absorb(w *dense.Workspace, factor, other *dense.Matrix) {
	defer w.Release(w.Mark())
	w.Absorb(factor, w.Clone(other))
}

// columnNorms returns the norm of each column of a, but 1 for a zero column.
func columnNorms(a *dense.Matrix) []float64 {
	norms := make([]float64, a.Cols)
	for j := range norms {
		if norms[j] = a.View(0, j, a.Rows, 1).Norm(); norms[j] == 0 {
			norms[j] = 1
		}
	}
	return norms
}

// rank counts the singular values above tol, once the columns of a have unit length.
func rank(w *dense.Workspace, a *dense.Matrix, tol float64) (count int) {
	defer w.Release(w.Mark())
	scaled := w.Clone(a)
	scaled.ScaleRowsCols(nil, w.Reciprocals(columnNorms(a)))
	var svd mat.SVD
	if !scaled.Finite() || !svd.Factorize(arg.Dense(nil, scaled), mat.SVDNone) {
		return 0
	}
	for _, value := range svd.Values(nil) {
		if value > tol {
			count++
		}
	}
	return count
}

// backSubstitute returns U⁻¹B for the triangular u.
func backSubstitute(w *dense.Workspace, u, b *dense.Matrix) *dense.Matrix {
	x := w.Clone(b)
	for i := u.Rows - 1; i >= 0; i-- {
		scale := 1 / u.At(i, i)
		dense.VecMul(x.Row(i), -scale, u.Row(i)[i+1:], x.View(i+1, 0, u.Rows-i-1, x.Cols), scale)
	}
	return x
}
