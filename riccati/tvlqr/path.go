package tvlqr

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// rollOut follows the mean path from X0 after a quick sweep, and sets the cost.
func (s *Solver) rollOut(p *Problem) error {
	n, first := s.n, &s.factors[0]
	start := first.path[:n+1]
	clear(start)
	copy(start, p.X0)
	start[n] = 1
	for t := range p.Stages {
		f, next := &s.factors[t], &s.factors[t+1]
		kernel.MulBlock(f.path[n+1:], f.policy.Data, f.policy.Stride, f.path[:n+1])
		kernel.MulBlock(next.path[:n], f.dynamics.Data, f.dynamics.Stride, f.path)
		next.path[n] = 1
	}
	// Any element that is not finite spoils all of the next state, and so the last.
	s.planCost = s.expectedCost(p)
	if !dense.Finite(s.planCost+dense.Norm(s.factors[len(p.Stages)].path)) || len(p.X0) != 0 && len(p.X0) != n {
		return cmp.Or(s.check(p), fmt.Errorf("%w: the path or its cost leaves the range of float64", stochlq.ErrOverflow))
	}
	return nil
}

// expectedCost returns the value at the start. Where that is the small difference of its terms, as near a distant reference
// or from a start that a heavy weight hardly sees, it sums the stages instead.
func (s *Solver) expectedCost(p *Problem) float64 {
	// This much cancellation leaves the accuracy of the gains.
	const harmless = 100
	defer s.w.Release(s.w.Mark())
	first, pull := &s.factors[0], s.w.Floats(s.n+1)
	dense.MulVec(pull, &first.value, first.path[:s.n+1])
	value := dense.Dot(pull, first.path[:s.n+1])
	terms := 0.0
	for i, x := range first.path[:s.n+1] {
		terms += math.Abs(first.value.At(i, i)) * x * x
	}
	if terms <= harmless*math.Abs(value) {
		return value
	}
	end := p.end()
	sum := s.stageCost(len(p.Stages), &end)
	for t := range p.Stages {
		sum += s.stageCost(t, &p.Stages[t])
	}
	return sum
}

// stageCost returns the cost of a stage on the mean path, and the value of the scatter that its noise causes there.
func (s *Solver) stageCost(t int, stage *Stage) float64 {
	w, f, n := &s.w, &s.factors[t], s.n
	defer w.Release(w.Mark())
	u, x := f.path[n+1:], w.Floats(n)
	copy(x, f.path)
	for i, r := range stage.Reference {
		x[i] -= r
	}
	l := arg.Loader{W: w}
	weighed, pull := s.weighState(f, stage, x), w.Floats(max(n, f.m))
	if weighed == nil {
		return math.NaN()
	}
	cost := 2*dense.Dot(u, weighed) + dense.Dot(x, weighed[f.m:]) + 2*dense.Dot(stage.QLinear, x) + 2*dense.Dot(stage.RLinear, u)
	if r := l.Optional("R", stage.R, f.m, f.m); r != nil {
		dense.MulVec(pull, r, u)
		cost += dense.Dot(u, pull)
	}
	for top := n + 1; top < f.dynamics.Rows; top += n + 1 {
		dense.MulVec(x, f.dynamics.View(top, 0, n, len(f.path)), f.path)
		dense.MulVec(pull, s.factors[t+1].value.View(0, 0, n, n), x)
		cost += dense.Dot(x, pull)
	}
	return cost
}

func (s *Solver) store(dst *Solution) {
	n, stages := s.n, len(s.factors)-1
	dst.Cost = s.planCost
	dst.K, dst.Feedforward, dst.U, dst.X = resized(dst.K, stages), resized(dst.Feedforward, stages), resized(dst.U, stages), resized(dst.X, stages+1)
	for t := range dst.K {
		f := &s.factors[t]
		if dst.K[t] == nil {
			dst.K[t] = new(mat.Dense)
		}
		data, stride := arg.Storage(dst.K[t], f.m, n)
		kernel.NegateBlock(f.m, n, data, stride, f.policy.Data, f.policy.Stride)
		feedforward, u := sized(&dst.Feedforward[t], f.m), sized(&dst.U[t], f.m)
		for j := range u {
			feedforward[j], u[j] = f.policy.Data[j*f.policy.Stride+n], f.path[n+1+j]
		}
		copy(sized(&dst.X[t], n), f.path)
	}
	copy(sized(&dst.X[stages], n), s.factors[stages].path)
}

// resized returns a list of the given length that keeps, for reuse, all that list has held.
func resized[E *mat.Dense | []float64 | float64](list []E, length int) []E {
	list = list[:cap(list)]
	return slices.Grow(list, max(0, length-len(list)))[:length]
}

// sized gives a vector a length, and returns it.
func sized(x *[]float64, length int) []float64 {
	if len(*x) != length {
		*x = resized(*x, length)
	}
	return *x
}
