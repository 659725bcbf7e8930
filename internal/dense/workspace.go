package dense

import (
	"context"
	"math"

	"github.com/stochlq/stochlq/internal/kernel"
)

// Workspace is a stack of scratch memory, and the means to compute on it. It
// grows on demand, so a computation that is repeated allocates only once.
// The zero value is ready for use.
//
// A function that needs temporaries starts with
//
//	defer w.Release(w.Mark())
type Workspace struct {
	// Workers is the number of goroutines that large products may use.
	Workers int
	// Context, if not nil, is what Err reports on.
	Context context.Context

	floats  stack[float64]
	ints    stack[int]
	headers stack[Matrix]
	pack    []float64
	team    *team
}

// A stack that outgrows its array moves to a new one at the same height. What
// was taken earlier stays valid in the old array.
type stack[T float64 | int | Matrix] struct {
	items []T
	used  int
}

func (s *stack[T]) take(n int) []T {
	if s.used+n > len(s.items) {
		s.items = make([]T, 2*(s.used+n)+24)
	}
	s.used += n
	return s.items[s.used-n : s.used : s.used]
}

func (s *stack[T]) reserve(n int) {
	if n > len(s.items) {
		s.items = make([]T, n)
	}
}

// Mark is a height of the stack.
type Mark struct{ floats, ints, headers int }

func (w *Workspace) Mark() Mark { return Mark{w.floats.used, w.ints.used, w.headers.used} }

// Release frees all that was taken since the mark. The zero Mark frees everything.
func (w *Workspace) Release(m Mark) {
	w.floats.used, w.ints.used, w.headers.used = m.floats, m.ints, m.headers
}

// Reserve makes room for count n×n matrices and extra numbers, so that a rarely
// taken path does not allocate either. Memory that is never touched stays virtual.
func (w *Workspace) Reserve(count, n, extra int) {
	// Beyond this, the operating system might refuse what will never be used.
	const most = min(1<<29, math.MaxInt/32)
	w.floats.reserve(int(min(most, float64(count)*float64(n*paddedStride(n)+cacheLine)+float64(extra))))
	if n > 64 && w.pack == nil {
		w.pack = newPackBuffer()
	}
	w.ints.reserve(8*n + 64)
	w.headers.reserve(count + 128)
}

// Err returns the error of the context, if there is one.
func (w *Workspace) Err() error {
	if w.Context == nil {
		return nil
	}
	return w.Context.Err()
}

const cacheLine = 8

// paddedStride aligns rows to vectors, and avoids multiples of 512 bytes,
// which would map a column onto a few sets of the cache.
func paddedStride(cols int) int {
	switch {
	case cols <= 2:
		return cols
	case cols <= 64:
		return (cols + 3) &^ 3
	}
	stride := (cols + 7) &^ 7
	if stride%64 == 0 {
		stride += 8
	}
	return stride
}

// Floats returns n numbers with arbitrary values.
func (w *Workspace) Floats(n int) []float64 {
	if n < cacheLine {
		return w.floats.take(n)
	}
	return kernel.Aligned(w.floats.take(n + cacheLine))[:n:n]
}

// Ints returns n integers with arbitrary values.
func (w *Workspace) Ints(n int) []int { return w.ints.take(n) }

// Matrix returns a matrix with arbitrary elements.
func (w *Workspace) Matrix(rows, cols int) *Matrix {
	a := &w.headers.take(1)[0]
	a.Rows, a.Cols, a.Stride = rows, cols, paddedStride(cols)
	a.Data = w.Floats(rows * a.Stride)
	return a
}

// View is a.View with a header that may outlive the calling function.
func (w *Workspace) View(a *Matrix, i, j, rows, cols int) *Matrix {
	v := &w.headers.take(1)[0]
	*v = *a.View(i, j, rows, cols)
	return v
}

func (w *Workspace) Zeros(rows, cols int) *Matrix {
	a := w.Matrix(rows, cols)
	clear(a.Data)
	return a
}

func (w *Workspace) Identity(n int) *Matrix {
	a := w.Zeros(n, n)
	a.Shift(1)
	return a
}

func (w *Workspace) Clone(a *Matrix) *Matrix {
	c := w.Matrix(a.Rows, a.Cols)
	c.Copy(a)
	return c
}

// Scaled returns αa.
func (w *Workspace) Scaled(alpha float64, a *Matrix) *Matrix {
	c := w.Matrix(a.Rows, a.Cols)
	c.Scale(alpha, a)
	return c
}

func (w *Workspace) Transposed(a *Matrix) *Matrix {
	t := w.Matrix(a.Cols, a.Rows)
	t.Transpose(a)
	return t
}
