package arg

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/equation/plant"
	"gonum.org/v1/gonum/mat"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
)

// System loads s into dst, reusing its slices, and returns the numbers of states and inputs.
func (l *Loader) System(dst *plant.System, s stochlq.System) (n, m int) {
	n = l.Order("A", s.A)
	dst.A, dst.B = l.Matrix("A", s.A, n, n), l.Matrix("B", s.B, n, Any)
	if l.Err != nil {
		return 0, 0
	}
	m, channels := dst.B.Cols, max(len(s.C), len(s.D))
	dst.C = l.Channels(dst.C, "C", s.C, channels, n, n)
	dst.D = l.Channels(dst.D, "D", s.D, channels, n, m)
	dst.ABar, dst.BBar = nil, nil
	if Coupled(&s) {
		dst.ABar, dst.BBar = l.OrZero("ABar", s.ABar, n, n), l.OrZero("BBar", s.BBar, n, m)
	}
	return n, m
}

// Coupled reports whether a system has ABar or BBar.
func Coupled(s *stochlq.System) bool {
	return s.ABar != nil && !Absent(s.ABar) || s.BBar != nil && !Absent(s.BBar)
}

// Distribution returns the covariance of d, and a root F with FᵀF = Cov.
func (l *Loader) Distribution(name string, d stochlq.Distribution, n int) (cov, root *dense.Matrix) {
	l.Vector(name+".Mean", d.Mean, n)
	if Absent(d.Cov) {
		return l.W.Zeros(n, n), l.W.Zeros(n, n)
	}
	return l.Covariance(name+".Cov", d.Cov, n)
}

// Covariance returns a copy of one, and its symmetric root.
func (l *Loader) Covariance(name string, a mat.Matrix, n int) (cov, root *dense.Matrix) {
	cov = l.Symmetric(name, a, n)
	if l.Err != nil {
		return nil, nil
	}
	values, root := l.eigen(cov)
	if l.Err != nil {
		return nil, nil
	}
	if least := slices.Min(values); !(least >= -asymmetry*slices.Max(values)) {
		l.Fail(name, "has the negative eigenvalue %.6g", least)
	}
	// The symmetric root is unique, so it is the same on every processor.
	for i, v := range values {
		dense.ScaleVec(root.Row(i), math.Sqrt(math.Sqrt(max(v, 0))), root.Row(i))
	}
	return cov, l.W.TProduct(root, root)
}

// eigen is decomp.Eigen, in any order. For a large matrix it takes the Schur form,
// which is faster there and heeds the context.
func (l *Loader) eigen(a *dense.Matrix) (values []float64, vectors *dense.Matrix) {
	const largeOrder = 64
	if a.Rows < largeOrder {
		return decomp.Eigen(a)
	}
	form, err := schur.New(l.W, a)
	l.Err = cmp.Or(l.W.Err(), err)
	values = make([]float64, a.Rows)
	for i := range values {
		values[i] = form.T.At(i, i)
	}
	return values, form.Zt
}

// ExportSystem returns a copy of s.
func ExportSystem(s *plant.System) stochlq.System {
	system := stochlq.System{A: Dense(nil, s.A), B: Dense(nil, s.B)}
	if s.Coupled() {
		system.ABar, system.BBar = Dense(nil, s.ABar), Dense(nil, s.BBar)
	}
	for i, c := range s.C {
		system.C, system.D = append(system.C, Dense(nil, c)), append(system.D, Dense(nil, s.D[i]))
	}
	return system
}
