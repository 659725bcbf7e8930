package observer

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// stride is the number of steps that a recurrence takes at once. More would spend on products what they save in calls.
const stride = 8

// A recurrence is zₖ = zₖ₋₁G + vₖF, for rows z and v. A search follows thousands of them over the log, and a step
// is too little work for a kernel. So it is lifted: the z of a stride of steps are one product with their v, and one with the z before them.
type recurrence struct {
	// free is (G, G², …). forced has FGʲ⁻ⁱ in its block (i, j), from the diagonal on.
	free, forced *dense.Matrix
}

// powers returns (G, G², …) for a stride.
func powers(w *dense.Workspace, step *dense.Matrix) *dense.Matrix {
	n := step.Rows
	all := w.Matrix(n, stride*n)
	all.View(0, 0, n, n).Copy(step)
	for k := 1; k < stride; k++ {
		w.Mul(all.View(0, k*n, n, n), 1, all.View(0, (k-1)*n, n, n), step, 0)
	}
	return all
}

// newRecurrence takes the powers of G, and F.
func newRecurrence(w *dense.Workspace, powers, drive *dense.Matrix) recurrence {
	inputs, n := drive.Rows, drive.Cols
	r := recurrence{powers, w.Zeros(stride*inputs, stride*n)}
	r.forced.View(0, 0, inputs, n).Copy(drive)
	w.Mul(r.forced.View(0, n, inputs, (stride-1)*n), 1, drive, powers.View(0, 0, n, (stride-1)*n), 0)
	for i := 1; i < stride; i++ {
		r.forced.View(i*inputs, i*n, inputs, (stride-i)*n).Copy(r.forced.View(0, 0, inputs, (stride-i)*n))
	}
	return r
}

// wholeStrides rounds a number of steps up.
func wholeStrides(steps int) int { return (steps + stride - 1) / stride * stride }

// newSeries returns zeros with a row for a start and for each of so many steps, without padding, so that a stride of rows can be taken as one.
func newSeries(w *dense.Workspace, steps, width int) *dense.Matrix {
	rows := 1 + wholeStrides(steps)
	return dense.Shape(w.ZeroFloats(rows*width), rows, width)
}

// byStrides views some steps of a series with a row for each stride.
func byStrides(series *dense.Matrix, steps int) *dense.Matrix {
	return dense.Shape(series.Data[series.Cols:], wholeStrides(steps)/stride, stride*series.Cols)
}

// run fills some steps of the series z from its start. The series v may be nil, for zero. Its rows
// up to a whole stride must be finite, and those of z are then left with what they lead to.
func (r recurrence) run(w *dense.Workspace, z, v *dense.Matrix, steps int) {
	defer w.Release(w.Mark())
	n, lifted := z.Cols, byStrides(z, steps)
	if v == nil {
		lifted.Zero()
	} else {
		w.Mul(lifted, 1, byStrides(v, steps), r.forced, 0)
	}
	starts, leap := w.Matrix(lifted.Rows, n), w.View(r.free, 0, (stride-1)*n, n, n)
	copy(starts.Row(0), z.Row(0))
	for k := 1; k < starts.Rows; k++ {
		start := starts.Row(k)
		copy(start, z.Row(k*stride))
		for i, before := range starts.Row(k - 1) {
			// What has died away would become subnormal, and slow.
			if math.Abs(before) < dense.Eps*dense.Eps {
				continue
			}
			for j, factor := range leap.Row(i) {
				start[j] += before * factor
			}
		}
	}
	w.Mul(lifted, 1, starts, r.free, 1)
}
