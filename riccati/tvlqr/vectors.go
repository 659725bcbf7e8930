package tvlqr

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// sweepVectors finds the column for the 1 of each value and policy, for matrices that have been factorized.
// With c for that column of a stage's dynamics F, that of its cost gains FᵀVc. If that is then (g; γ; h),
//
//	feedforward = −Λ⁻¹h,   Linear = g − Kᵀh,   Constant = γ + hᵀ·feedforward.
func (s *Solver) sweepVectors(p *Problem) error {
	w := &s.w
	defer w.Release(w.Mark())
	end, start := p.end(), w.Mark()
	for t := len(p.Stages); t >= 0; t-- {
		f, stage, ok := &s.factors[t], &end, false
		if t == len(p.Stages) {
			ok = s.packEndVectors(p)
		} else {
			stage = &p.Stages[t]
			ok = s.packVectors(f, stage)
		}
		if !ok || !s.addReference(f, stage) {
			return cmp.Or(s.check(p), arg.Invalid("Stages", "does not have the sizes of the problem that was factorized"))
		}
		s.stepVectors(t)
		w.Release(start)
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
