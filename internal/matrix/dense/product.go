package dense

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"github.com/stochlq/stochlq/internal/matrix/parallel"
)

// Mul sets C = αAB + βC.
func (w *Workspace) Mul(c *Matrix, alpha float64, a, b *Matrix, beta float64) {
	w.multiply(kernel.Product{Alpha: alpha, Beta: beta}, c, a, b)
}

// TMul sets C = αAᵀB + βC.
func (w *Workspace) TMul(c *Matrix, alpha float64, a, b *Matrix, beta float64) {
	w.multiply(kernel.Product{Alpha: alpha, Beta: beta, Transposed: true}, c, a, b)
}

// SymTMul is TMul for a result known to be symmetric. It saves up to half the
// work, and leaves C symmetric to within rounding.
func (w *Workspace) SymTMul(c *Matrix, alpha float64, a, b *Matrix, beta float64) {
	// Below this order, mirroring the triangle costs more than computing it.
	const halfAbove = 24
	half := c.Rows > halfAbove
	w.multiply(kernel.Product{Alpha: alpha, Beta: beta, Transposed: true, Upper: half}, c, a, b)
	if half {
		c.Mirror()
	}
}

// Product returns AB.
func (w *Workspace) Product(a, b *Matrix) *Matrix {
	c := w.Matrix(a.Rows, b.Cols)
	w.Mul(c, 1, a, b, 0)
	return c
}

// TProduct returns AᵀB.
func (w *Workspace) TProduct(a, b *Matrix) *Matrix {
	c := w.Matrix(a.Cols, b.Cols)
	w.TMul(c, 1, a, b, 0)
	return c
}

// Congruence sets C = αAᵀXA + βC, for a symmetric X that may be C.
func (w *Workspace) Congruence(c *Matrix, alpha float64, a, x *Matrix, beta float64) {
	mark := w.Mark()
	w.SymTMul(c, alpha, a, w.Product(x, a), beta)
	w.Release(mark)
}

// Times returns AT for a change of basis T, which is nil for the identity. If either is nil, it returns A itself.
func (w *Workspace) Times(a, t *Matrix) *Matrix {
	if a == nil || t == nil {
		return a
	}
	return w.Product(a, t)
}

// Congruent returns TᵀXT, exactly symmetric, in the manner of Times.
func (w *Workspace) Congruent(t, x *Matrix) *Matrix {
	if t == nil || x == nil {
		return x
	}
	result := w.Matrix(t.Cols, t.Cols)
	w.Congruence(result, 1, t, x, 0)
	w.Symmetrize(result)
	return result
}

// AddTranspose sets A = α(A + Aᵀ), which is exactly symmetric for a power of two α.
func (w *Workspace) AddTranspose(a *Matrix, alpha float64) {
	if a.Rows <= kernel.MaxAddTranspose {
		kernel.AddTranspose(a.Raw(), alpha)
		return
	}
	mark := w.Mark()
	a.Combine(alpha, a, alpha, w.Transposed(a))
	w.Release(mark)
}

// Symmetrize replaces a with its symmetric part.
func (w *Workspace) Symmetrize(a *Matrix) { w.AddTranspose(a, 0.5) }

func (w *Workspace) multiply(p kernel.Product, c, a, b *Matrix) {
	work := multiplications(c, b)
	shared := w.Workers > 1 && work >= parallel.Threshold
	if work < cancellableWork && !shared && !kernel.WantsPacking(c.Raw(), b.Raw()) {
		p.Mul(c.Raw(), a.Raw(), b.Raw())
		return
	}
	w.multiplyLarge(p, c, a, b)
}

func multiplications(c, b *Matrix) int64 { return int64(c.Rows) * int64(c.Cols) * int64(b.Rows) }

// cancellableWork is the number of multiplications above which a product consults the context.
const cancellableWork = 1 << 22

func (w *Workspace) multiplyLarge(p kernel.Product, c, a, b *Matrix) {
	if w.abandons(c) {
		return
	}
	if w.pack == nil {
		w.pack = kernel.NewPackBuffer()
	}
	switch {
	case w.Workers > 1 && multiplications(c, b) >= parallel.Threshold:
		if w.team == nil {
			w.team = parallel.NewTeam()
		}
		w.team.Multiply(w.Context, w.Workers, p, c.Raw(), a.Raw(), b.Raw(), w.pack)
	case kernel.WantsPacking(c.Raw(), b.Raw()):
		p.MulPacked(w.Context, c.Raw(), a.Raw(), b.Raw(), w.pack)
	default:
		p.Mul(c.Raw(), a.Raw(), b.Raw())
	}
	w.abandons(c)
}

// abandons reports whether the context is done. If so, it puts a NaN in each row of
// c, so that an unfinished result cannot pass a check.
func (w *Workspace) abandons(c *Matrix) bool {
	if w.Err() == nil {
		return false
	}
	for i := range c.Rows {
		c.Set(i, min(i, c.Cols-1), math.NaN())
	}
	return true
}
