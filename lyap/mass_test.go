package lyap_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"gonum.org/v1/gonum/mat"
)

func TestMassInClosedForm(t *testing.T) {
	// For diagonal A and E, element (i, j) of the equation stands alone.
	a, e, q := []float64{-1, 0.5, -3}, []float64{2, 1e-30, -4}, o.Rows(3, 1, 2, 3, 2, -1, 4, 3, 4, 0.5)
	for _, discrete := range []bool{false, true} {
		x := o.Must(lyap.Solve(lyap.Equation{A: o.Diag(a...), E: o.Diag(e...), Discrete: discrete}, q))
		for i := range 3 {
			for j := range 3 {
				factor := a[i]*e[j] + e[i]*a[j]
				if discrete {
					factor = a[i]*a[j] - e[i]*e[j]
				}
				if want := -q.At(i, j) / factor; math.Abs(x.At(i, j)/want-1) > 1e-14 {
					t.Errorf("discrete = %v: X[%d, %d] is %v, want %v", discrete, i, j, x.At(i, j), want)
				}
			}
		}
	}
}

// Dividing by such an E in float64 would lose as many digits as it has decades.
func TestNearlySingularMass(t *testing.T) {
	rng := o.Rand(1)
	for _, decades := range o.Sizes(0, 1, 6, 12, 10) {
		for i := range 12 {
			n := 2 + i%5
			l := o.Lyapunov{A: o.Normal(rng, n, n, 1), E: o.Mass(rng, n, float64(decades)), Discrete: i%2 == 1}
			switch i / 4 {
			case 1:
				l.C = []mat.Matrix{o.Normal(rng, n, n, 0.3)}
			case 2:
				l.A = o.Mul(l.E, o.Stable(rng, n, 0, l.Discrete).A)
			}
			q := o.Symmetric(o.Normal(rng, n, n, 1))
			o.Near(t, fmt.Sprintf("X %d over %d decades", i, decades), o.Must(lyap.Solve(lyap.Equation(l), q)), l.PreciseSolve(q), 1e-12)
		}
	}
}

func TestLargeMassLeavesASmallResidual(t *testing.T) {
	rng := o.Rand(2)
	for _, n := range o.Sizes(13, 70) {
		for i, decades := range []float64{1, 1, 9, 9} {
			l := o.Lyapunov{A: o.Square(rng, n, 1, 0), E: o.Mass(rng, n, decades), Discrete: i%2 == 1}
			x, size := o.Must(lyap.Solve(lyap.Equation(l), o.Eye(n))), o.Norm(l.A)+o.Norm(l.E)
			if residual := o.Norm(o.Sum(l.Apply(x), o.Eye(n))) / (o.Norm(x) * size * size); residual > 1e-16 {
				t.Errorf("n = %d, case %d: the residual is %g", n, i, residual)
			}
		}
	}
}

// A banded E in wild units is far from singular, although its norm says otherwise.
func TestMassInAnyUnits(t *testing.T) {
	const n = 6
	rng := o.Rand(3)
	e, rows, cols := o.Scale(4, o.Eye(n)), o.Eye(n), o.Eye(n)
	for i := range n {
		rows.Set(i, i, math.Ldexp(1, rng.IntN(120)-60))
		cols.Set(i, i, math.Ldexp(1, rng.IntN(120)-60))
		if i > 0 {
			e.Set(i, i-1, 1)
			e.Set(i-1, i, 1)
		}
	}
	l := o.Lyapunov{A: o.Mul(e, o.Stable(rng, n, 0, false).A), E: e}
	x := o.Must(lyap.Solve(lyap.Equation{A: o.Mul(rows, l.A, cols), E: o.Mul(rows, e, cols)}, o.Mul(cols, cols)))
	o.Near(t, "X", o.Mul(rows, x, rows), l.Solve(o.Eye(n)), 1e-13)
}

// In each of these a refinement that is judged only by its effect on X stops too soon.
func TestRefinementWithMassRunsToItsEnd(t *testing.T) {
	for i, l := range []o.Lyapunov{
		{A: o.Rows(2, 0.6631828756088876, 0.28714930673207895, 1.1105499411635245, -0.353902678724167), E: o.Rows(2, 2, 1, 4e14, 4e14)},
		{A: o.Rows(3, -3, 3, -2, 2, 2, 0, 0, -3, 2), E: o.Rows(3, 5e10, 2e20, 1e30, 4, 5, 4e20, 1e10, 2e20, 1e30)},
	} {
		n, _ := l.A.Dims()
		o.Near(t, fmt.Sprint("X ", i), o.Must(lyap.Solve(lyap.Equation(l), o.Eye(n))), l.PreciseSolve(o.Eye(n)), 1e-11)
	}
}

// Twice the working precision is too little for these, although their refinements seem to converge.
func TestMassBeyondPrecisionIsRefused(t *testing.T) {
	// A is singular. Rounding decides whether its reduced form is exactly so, or only to within ε².
	byFloor := 0
	for corner := range 24 {
		e := o.Rows(2, 300, 400, float64(corner), 400)
		_, err := lyap.Solve(lyap.Equation{A: o.Rows(2, -2, -3, -2, -3), E: e}, o.Eye(2))
		o.Fails(t, err, stochlq.ErrSingular)
		if err != nil && strings.Contains(err.Error(), "removing E loses digits") {
			byFloor++
		}
	}
	if byFloor == 0 {
		t.Error("no refusal came from the estimate of the floor")
	}

	// The largest element of X is 10⁻³⁰ of the terms that make it up. Only the last resort finds it, which a chosen method does not have.
	lopsided := lyap.Equation{A: o.Rows(2, 3, 0, 1, -1), E: o.Rows(2, 5, 3, 1e30, 5e30)}
	o.Near(t, "X", o.Must(lyap.Solve(lopsided, o.Eye(2))), o.Lyapunov(lopsided).PreciseSolve(o.Eye(2)), 1e-14)
	var s lyap.Solver
	o.OK(t, s.Factorize(lopsided))
	o.OK(t, s.SolveTo(new(mat.SymDense), o.Eye(2)))
	_, err := s.Accuracy(o.Eye(2), o.Eye(2))
	o.Fails(t, err, stochlq.ErrNoConvergence, "can be solved")
	s.Method = lyap.Kronecker
	o.OK(t, s.Factorize(lopsided))
	o.Fails(t, s.SolveTo(new(mat.SymDense), o.Eye(2)), stochlq.ErrNoConvergence, "too far apart in size")
}

// The elements of E span 21 or 30 decades, in no pattern that a change of units would remove.
func TestScatteredMassIsSolvedOrRefused(t *testing.T) {
	o.Long(t)
	const trials, leastSolved = 4000, 3500
	rng, solved := o.Rand(7), 0
	for i := range trials {
		n, step := 2+i%2, 7+3*(i/4%2)
		e := mat.NewDense(n, n, nil)
		e.Apply(func(_, _ int, _ float64) float64 { return float64(1+rng.IntN(5)) * math.Pow10(step*rng.IntN(4)) }, e)
		l := o.Lyapunov{A: o.Normal(rng, n, n, 1), E: e, Discrete: i%4 > 1}
		x, err := lyap.Solve(lyap.Equation(l), o.Eye(n))
		if errors.Is(err, stochlq.ErrSingular) || errors.Is(err, stochlq.ErrNoConvergence) {
			continue
		}
		o.OK(t, err)
		o.Near(t, fmt.Sprint("X ", i), x, l.PreciseSolve(o.Eye(n)), 1e-11)
		solved++
	}
	if solved < leastSolved {
		t.Errorf("only %d of %d were solved", solved, trials)
	}
}

func TestSingularMass(t *testing.T) {
	rng := o.Rand(4)
	for _, e := range []mat.Matrix{o.Diag(1, 0, 1), o.Diag(0, 0, 0), o.Rows(3, 1, 2, 3, 4, 5, 6, 7, 8, 9), o.Rows(3, 1, 1, 1, 1, 0, 0, 1, 0, 0),
		o.Mul(o.Normal(rng, 3, 2, 1), o.Normal(rng, 2, 3, 1))} {
		eq := lyap.Equation{A: o.Diag(-1, -2, -3), E: e}
		_, err := lyap.Solve(eq, o.Eye(3))
		o.Fails(t, err, stochlq.ErrSingular, "E is singular")
		_, err = lyap.GramianFactor(eq, o.Eye(3))
		o.Fails(t, err, stochlq.ErrSingular, "E is singular")
		_, err = lyap.Stable(eq)
		o.Fails(t, err, stochlq.ErrSingular, "E is singular")
	}
	_, err := lyap.Solve(lyap.Equation{A: o.Diag(1, -2), E: o.Diag(2, 4)}, o.Eye(2))
	o.Fails(t, err, stochlq.ErrSingular, "sum to 0", "0.5", "-0.5")
	_, err = lyap.Solve(lyap.Equation{A: o.Diag(-1e300), E: o.Diag(1e-300)}, o.Eye(1))
	o.Fails(t, err, stochlq.ErrOverflow)
}

func TestStabilityAndAccuracyWithMass(t *testing.T) {
	rng := o.Rand(5)
	for i, decades := range []float64{0.5, 0.5, 3, 3} {
		plain, e := o.Stable(rng, 4, 1, i%2 == 1), o.Mass(rng, 4, decades)
		l := o.Lyapunov{A: o.Mul(e, plain.A), C: []mat.Matrix{o.Mul(e, plain.C[0])}, E: e, Discrete: plain.Discrete}
		if got, want := o.Must(lyap.Margin(lyap.Equation(l))), plain.Margin(); math.Abs(got-want) > 1e-7 || !o.Must(lyap.Stable(lyap.Equation(l))) {
			t.Errorf("the margin is %v, want %v", got, want)
		}
		var s lyap.Solver
		var x mat.SymDense
		o.OK(t, errors.Join(s.Factorize(lyap.Equation(l)), s.SolveTo(&x, o.Eye(4))))
		got, condition := o.Must(s.Accuracy(&x, o.Eye(4))), mat.Cond(l.Matrix(), 2)
		if got.Residual > 1e-15 || got.Condition < condition/2 || got.Condition > 20*condition {
			t.Errorf("got %+v for a condition of %g", got, condition)
		}
	}
}

func TestMassAllocatesNothing(t *testing.T) {
	rng := o.Rand(6)
	for _, n := range []int{2, 9, 30} {
		var s lyap.Solver
		var x mat.SymDense
		a, q := o.Square(rng, n, 1, 0), o.Eye(n)
		solve := func(e mat.Matrix) { o.OK(t, errors.Join(s.Factorize(lyap.Equation{A: a, E: e}), s.SolveTo(&x, q))) }
		solve(q)
		graded := o.Mass(rng, n, 8)
		o.NoAllocs(t, "a solve with E", func() { solve(graded) })
	}
}
