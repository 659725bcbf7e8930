package tvlqr

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// sweepVectors finds the column for the 1 of each value and policy, for matrices that have been factorized.
// With c for that column of a stage's dynamics F, that of its cost gains FᵀVc. If that is then (g; γ; h),
//
//	feedforward = −Λ⁻¹h,   Linear = g − Kᵀh,   Constant = γ + hᵀ·feedforward.
func (s *Solver) sweepVectors(p *Problem) error {
	w := &s.w
	defer w.Release(w.Mark())
	a, end := multifold.Arithmetic{W: w, Limbs: s.limbs}, p.end()
	linear, start := a.Matrix(s.n+1, 1), w.Mark()
	for t := len(p.Stages); t >= 0; t-- {
		f, stage, ok := &s.factors[t], &end, false
		if t == len(p.Stages) {
			ok = s.packEndVectors(p)
		} else {
			stage = &p.Stages[t]
			ok = s.packVectors(f, stage)
		}
		if ok && s.limbs == 1 {
			ok = s.addReference(f, stage)
			s.stepVectors(t)
		} else if ok {
			ok = s.stepVectorsPrecisely(&a, t, stage, linear)
		}
		if !ok {
			return cmp.Or(s.check(p), arg.Invalid("Stages", "does not have the sizes of the problem that was factorized"))
		}
		w.Release(start)
	}
	if s.limbs > 1 && len(p.X0) == s.n {
		s.preciseCost = s.valueAtStart(&a, p.X0, linear)
	} else if s.limbs > 1 {
		s.preciseCost = linear.Rounded().At(s.n, 0)
	}
	return nil
}

func (s *Solver) stepVectors(t int) {
	w, f, n := &s.w, &s.factors[t], s.n
	m, column := f.m, s.linearTerms()
	drift, pull, feedforward := w.Floats(n+1), w.Floats(n+1), w.Floats(m)
	for top := 0; top < f.dynamics.Rows; top += n + 1 {
		block := f.dynamics.View(top, 0, n+1, len(column))
		block.Column(drift, n)
		dense.MulVec(pull, &s.factors[t+1].value, drift)
		dense.VecMul(column, 1, pull, block, 1)
	}
	if m > 0 {
		dense.MulVec(feedforward, &f.minusInverse, column[n+1:])
		putColumn(&f.policy, 0, n, m, feedforward)
		dense.VecMul(column[:n+1], 1, column[n+1:], &f.policy, 1)
	}
	f.setLinear(column[:n+1])
}

// linearTerms returns the packed weights' column for the 1.
func (s *Solver) linearTerms() []float64 {
	column := s.w.Floats(s.weights.Rows)
	s.weights.Column(column, s.n)
	copy(column[:s.n], s.weights.Row(s.n))
	return column
}

// setLinear sets the last row and column of the value.
func (f *factor) setLinear(linear []float64) {
	n := len(linear) - 1
	copy(f.value.Row(n), linear)
	putColumn(&f.value, 0, n, n+1, linear)
}

// stepVectorsPrecisely is addReference and stepVectors with several limbs. It replaces the last column of the later value with this stage's.
func (s *Solver) stepVectorsPrecisely(a *multifold.Arithmetic, t int, stage *Stage, linear multifold.Matrix) bool {
	w, f, n := &s.w, &s.factors[t], s.n
	m, size := f.m, len(f.path)
	column := a.From(dense.Shape(s.linearTerms(), size, 1))
	g, constant, h := a.View(column, 0, 0, n, 1), a.View(column, n, 0, 1, 1), a.View(column, min(n+1, size-1), 0, m, 1)
	if len(stage.Reference) > 0 {
		l := arg.Loader{W: w}
		q, cross, r := l.SymmetricOrZero("Q", stage.Q, n), l.Optional("Cross", stage.Cross, n, m), a.From(dense.Shape(stage.Reference, n, 1))
		if l.Err != nil {
			return false
		}
		a.AddTProduct(constant, -1, r, g)
		a.AddTProduct(g, -1, a.From(q), r)
		a.AddTProduct(constant, -1, r, g)
		if cross != nil {
			a.AddTProduct(h, -1, a.From(cross), r)
		}
	}
	for top := 0; top < f.dynamics.Rows; top += n + 1 {
		block := a.From(f.dynamics.View(top, 0, n+1, size))
		a.AddTProduct(column, 1, block, s.timesValue(a, t+1, linear, a.View(block, 0, n, n+1, 1)))
	}
	if m > 0 {
		feedback := a.Product(f.precise.inverse, h)
		a.AddTProduct(g, -1, f.precise.k, h)
		a.AddTProduct(constant, -1, feedback, h)
		f.policy.View(0, n, m, 1).Scale(-1, feedback.Rounded())
	}
	linear.Copy(a.View(column, 0, 0, n+1, 1))
	rounded := w.Floats(n + 1)
	linear.Rounded().Column(rounded, 0)
	f.setLinear(rounded)
	return true
}

// timesValue returns the product of a stage's value on (x, 1), whose last column is given, with a column.
func (s *Solver) timesValue(a *multifold.Arithmetic, t int, linear, z multifold.Matrix) multifold.Matrix {
	n := s.n
	product, x := a.Product(linear, a.View(z, n, 0, 1, 1)), a.View(z, 0, 0, n, 1)
	a.AddTProduct(a.View(product, 0, 0, n, 1), 1, s.factors[t].precise.p, x)
	a.AddTProduct(a.View(product, n, 0, 1, 1), 1, a.View(linear, 0, 0, n, 1), x)
	return product
}

func (s *Solver) valueAtStart(a *multifold.Arithmetic, x0 []float64, linear multifold.Matrix) float64 {
	z := a.Zeros(s.n+1, 1)
	putColumn(z.Rounded(), 0, 0, s.n, x0)
	z.Rounded().Set(s.n, 0, 1)
	return a.TProduct(z, s.timesValue(a, 0, linear, z)).Rounded().At(0, 0)
}
