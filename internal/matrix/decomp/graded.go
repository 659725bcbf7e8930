package decomp

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// The root of a covariance can have rows of very different sizes, as after a start that is all but unknown. The routines
// of this file change each row only by its own rounding, where Absorb would bury the small rows in that of the large ones.

// Compress sets the square root to a matrix with the same MᵀM as a tall one, whose rows fall in size. This is Householder's
// QR factorization with the rows sorted and the columns pivoted, which Cox and Higham show to be stable row by row.
func Compress(w *dense.Workspace, root, tall *dense.Matrix) {
	defer w.Release(w.Mark())
	sizes, order := w.Floats(tall.Rows), w.Ints(tall.Rows)
	for i := range order {
		order[i], sizes[i] = i, dense.Norm(tall.Row(i))
	}
	slices.SortFunc(order, func(i, k int) int { return cmp.Compare(sizes[k], sizes[i]) })
	transposed := w.Transposed(tall)
	w.RenumberColumns(transposed, order)

	var factors householderQR
	factors.factorize(w, transposed, 0)
	root.Zero()
	for j, original := range factors.order {
		for i, v := range transposed.Row(j)[:min(j+1, len(factors.tau))] {
			root.Set(i, original, v)
		}
	}
}

// Rotate clears as many leading columns of block as the upper trapezoidal r has rows, by Givens rotations into r.
// It takes the rows of block from the last, so if they fall in size, none is mixed with a larger one.
func Rotate(r, block *dense.Matrix) {
	// What cancels to this share is zero. A column that repeats another would otherwise keep the rounding of a large row, as if it were news.
	const cancelled = 4 * dense.Eps
	for j := range r.Rows {
		head := r.Row(j)[j:]
		for i := block.Rows - 1; i >= 0; i-- {
			row := block.Row(i)[j:]
			if row[0] == 0 {
				continue
			}
			length := math.Hypot(head[0], row[0])
			cosine, sine := head[0]/length, row[0]/length
			for k, v := range row {
				kept := cosine * v
				left := kept - sine*head[k]
				if math.Abs(left) <= cancelled*math.Abs(kept) {
					left = 0
				}
				head[k], row[k] = cosine*head[k]+sine*v, left
			}
			row[0] = 0
		}
	}
}
