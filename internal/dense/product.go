package dense

import (
	"runtime"

	"github.com/stochlq/stochlq/internal/kernel"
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
	half := c.Rows > 24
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

// AddTranspose sets A = α(A + Aᵀ), which is exactly symmetric for a power of two α.
func (w *Workspace) AddTranspose(a *Matrix, alpha float64) {
	if a.Rows < 8 {
		for i := range a.Rows {
			for j := i; j < a.Rows; j++ {
				v := alpha*a.At(i, j) + alpha*a.At(j, i)
				a.Set(i, j, v)
				a.Set(j, i, v)
			}
		}
		return
	}
	mark := w.Mark()
	a.Combine(alpha, a, alpha, w.Transposed(a))
	w.Release(mark)
}

// Symmetrize replaces a with its symmetric part.
func (w *Workspace) Symmetrize(a *Matrix) { w.AddTranspose(a, 0.5) }

func (w *Workspace) multiply(p kernel.Product, c, a, b *Matrix) {
	shared := w.Workers > 1 && float64(c.Rows)*float64(c.Cols)*float64(b.Rows) >= shareAbove
	if !shared && !kernel.WantsPacking(c.Raw(), b.Raw()) {
		p.Mul(c.Raw(), a.Raw(), b.Raw())
		return
	}
	if w.pack == nil {
		w.pack = newPackBuffer()
	}
	if !shared {
		p.MulPacked(c.Raw(), a.Raw(), b.Raw(), w.pack)
		return
	}
	if w.team == nil {
		w.team = &team{processors: runtime.GOMAXPROCS(0)}
	}
	w.team.multiply(min(w.Workers, w.team.processors), w.pack, p, c, a, b)
}

func newPackBuffer() []float64 { return kernel.Aligned(make([]float64, kernel.PackSize+cacheLine)) }
