// Package schur computes and reorders real Schur forms, and solves the matrix
// equations that they make triangular.
package schur

import (
	"fmt"
	"math"
	"math/cmplx"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// Form is a similarity A = ZTZᵀ with an orthogonal Z. Once reduced, T is upper
// triangular but for 2×2 blocks, which have equal diagonals and complex eigenvalues.
// Zt is Zᵀ, so that transformations update its contiguous rows.
type Form struct{ T, Zt *dense.Matrix }

// Scratch is the workspace that Reduce needs beyond four matrices of the problem's size.
func Scratch(n int) int {
	if n < multishiftFrom {
		return 16 * n
	}
	return 400*n + 200_000
}

// New returns the Schur form of a, in memory taken from w.
func New(w *dense.Workspace, a *dense.Matrix) (Form, error) {
	f := Form{w.Clone(a), w.Matrix(a.Rows, a.Rows)}
	return f, f.Reduce(w)
}

// Reduce overwrites T with its Schur form, and Zt with the transformation.
func (f Form) Reduce(w *dense.Workspace) error {
	size := f.T.AbsSum()
	if !dense.Finite(size) {
		return fmt.Errorf("%w in a matrix whose eigenvalues are needed", stochlq.ErrOverflow)
	}
	if scale := dense.Normalizer(size); scale != 1 {
		f.T.Scale(scale, f.T)
		defer f.T.Scale(1/scale, f.T)
	}
	defer w.Release(w.Mark())
	if order := w.CascadeOrder(f.T); order != nil {
		w.Renumber(f.T, order)
		defer w.RenumberColumns(f.Zt, w.InverseOrder(order))
	}
	f.hessenberg(w)
	if err := w.Err(); err != nil {
		return err
	}
	if f.T.Rows < multishiftFrom {
		return f.doubleShiftQR()
	}
	return f.multishiftQR(w)
}

func errStalled() error { return fmt.Errorf("%w of the QR algorithm", stochlq.ErrNoConvergence) }

// blockSize returns the order of the diagonal block of t that starts at i.
func blockSize(t *dense.Matrix, i int) int {
	if i+1 < t.Rows && t.At(i+1, i) != 0 {
		return 2
	}
	return 1
}

// blockEnding returns the order of the diagonal block of t that ends at i.
func blockEnding(t *dense.Matrix, i int) int {
	if i > 0 && t.At(i, i-1) != 0 {
		return 2
	}
	return 1
}

// Eigenvalue returns the eigenvalue at position i. Of a pair, the one with a
// positive imaginary part comes first.
func (f Form) Eigenvalue(i int) complex128 {
	t := f.T
	switch {
	case blockSize(t, i) == 2:
		return complex(t.At(i, i), math.Sqrt(math.Abs(t.At(i, i+1)))*math.Sqrt(math.Abs(t.At(i+1, i))))
	case blockEnding(t, i) == 2:
		return cmplx.Conj(f.Eigenvalue(i - 1))
	}
	return complex(t.At(i, i), 0)
}

// reflector returns the reflector that maps (x, y, z) to (β, 0, 0). For order 2, z is 0.
func reflector(order int, x, y, z float64) (r kernel.Reflector, beta float64) {
	square := x*x + y*y + z*z
	if !(square > 1/dense.SafeSquare && square < dense.SafeSquare) || y == 0 && z == 0 {
		size := math.Abs(x) + math.Abs(y) + math.Abs(z)
		if y == 0 && z == 0 || !dense.Finite(size) {
			return kernel.Reflector{Order: order}, x
		}
		r, beta = reflector(order, x/size, y/size, z/size)
		return r, beta * size
	}
	beta = math.Copysign(1, -x) * math.Sqrt(square) // The sign need not wait for the root.
	scale := 1 / (x - beta)
	return kernel.Reflector{Order: order, Tau: (beta - x) / beta, V1: y * scale, V2: z * scale}, beta
}

// collapse reflects order elements of column j of T, from row i down, onto the first.
func (f Form) collapse(i, j, order int) kernel.Reflector {
	t := f.T
	at, z := i*t.Stride+j, 0.0
	if order == 3 {
		z, t.Data[at+2*t.Stride] = t.Data[at+2*t.Stride], 0
	}
	r, beta := reflector(order, t.Data[at], t.Data[at+t.Stride], z)
	t.Data[at], t.Data[at+t.Stride] = beta, 0
	return r
}

// transform applies r, at row and column k, to both sides of T. Those rows must
// be zero left of column from, and those columns zero below the first rows rows.
func (f Form) transform(r kernel.Reflector, k, from, rows int) {
	t, z := f.T, f.Zt
	r.Rows(t.Data[k*t.Stride+from:], t.Stride, t.Cols-from)
	r.Cols(t.Data[k:], t.Stride, rows)
	r.Rows(z.Data[k*z.Stride:], z.Stride, z.Cols)
}
