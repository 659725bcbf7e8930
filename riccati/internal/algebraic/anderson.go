package algebraic

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
	"github.com/stochlq/stochlq/riccati/internal/compact"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// andersonMethod takes an equation with noise that is too large for a sheet from its solution without noise by Anderson's iteration.
type andersonMethod struct{}

func (andersonMethod) suits(found *search) bool {
	return found.eq.Noisy() && found.eq.A.Rows > 1 && !compact.ShapeOf(&found.eq).Fits()
}

func (andersonMethod) run(s *Solver, a *Answer) bool {
	w, eq := s.w, &s.search.eq
	if !s.startBySign(a.P, eq, roughSignTolerance) {
		return false
	}
	mark := w.Mark()
	s.splitting.start(s, a.Point)
	converged := anderson.Solve(w, &s.splitting, &s.mixer, s.countStep)
	a.P.Copy(&s.splitting.p)
	w.Release(mark)
	return converged && s.newton(a, eq) == solved
}

// splitting is the equation of a Solver as an anderson.Splitting.
type splitting struct {
	solver      *Solver
	numbers     []float64
	residual, p dense.Matrix
	at          lq.Point
}

func (e *splitting) start(s *Solver, from lq.Point) {
	n := from.P.Rows
	numbers := s.w.ZeroFloats(2 * n * n)
	*e = splitting{solver: s, numbers: numbers, residual: *dense.Shape(numbers, n, n), p: *dense.Shape(numbers[n*n:], n, n), at: from}
	e.p.Copy(from.P)
}

func (e *splitting) State() anderson.State {
	return anderson.State{Numbers: e.numbers, Order: e.p.Rows, Stride: e.p.Stride}
}

func (e *splitting) Evaluate() (residual, value float64) {
	w, eq := e.solver.w, &e.solver.search.eq
	defer w.Release(w.Mark())
	var evaluation lq.Evaluation
	e.at.P.Copy(&e.p)
	if !eq.Evaluate(w, &evaluation, e.at) {
		return math.NaN(), math.NaN()
	}
	e.residual.Copy(evaluation.Residual)
	return e.residual.Norm(), e.p.Norm()
}

func (e *splitting) Factorize() (rowSize float64, ok bool) {
	s := e.solver
	defer s.w.Release(s.w.Mark())
	quiet := s.search.eq.WithoutNoise()
	loop := quiet.ClosedLoop(s.w, e.at.K)
	return anderson.RowSize(loop.A.SquareSum(), loop.A.Rows, loop.Discrete), s.linear.Factorize(s.w, loop, lyapunov.Rough) == nil
}

func (e *splitting) Correct() {
	// The noise that M leaves out is a larger error.
	const roughly = 0.02
	w := e.solver.w
	defer w.Release(w.Mark())
	change := w.Matrix(e.p.Rows, e.p.Rows)
	if e.solver.linear.Approximate(w, change, w.Clone(&e.residual), roughly) != nil {
		change.Set(0, 0, math.NaN())
	}
	e.p.Add(1, change)
}
