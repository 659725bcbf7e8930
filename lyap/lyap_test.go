package lyap_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"gonum.org/v1/gonum/mat"
)

var methods = []lyap.Method{lyap.Auto, lyap.BartelsStewart, lyap.Kronecker}

func solve(s *lyap.Solver, l o.Lyapunov, q mat.Matrix) (*mat.SymDense, error) {
	x := new(mat.SymDense)
	if err := s.Factorize(lyap.Equation(l)); err != nil {
		return nil, err
	}
	return x, s.SolveTo(x, q)
}

func TestAgainstKroneckerOracle(t *testing.T) {
	rng := o.Rand(1)
	for _, method := range methods {
		s := lyap.Solver{Method: method}
		for i := range 144 {
			n, channels, discrete, stable := 1+i%12, i/12%3, i/36%2 == 1, i/72 == 0
			l := o.Stable(rng, n, channels, discrete)
			if !stable {
				l.A = o.Square(rng, n, 2, 0.3)
			}
			q := o.Symmetric(o.Normal(rng, n, n, 1))
			x, err := solve(&s, l, q)
			if errors.Is(err, stochlq.ErrNoConvergence) && method == lyap.BartelsStewart && !stable {
				continue // GMRES has no rescue under a forced method.
			}
			o.OK(t, err)
			o.Near(t, fmt.Sprintf("%v n=%d channels=%d discrete=%t", method, n, channels, discrete), x, l.Solve(q), 1e-14*mat.Cond(l.Matrix(), 2))
		}
	}
}

func TestLargeWithChosenSolution(t *testing.T) {
	rng := o.Rand(2)
	for _, n := range o.Sizes(17, 33, 70, 150) {
		for i := range 8 {
			l, want := o.Stable(rng, n, i%2*2, i/2%2 == 1), o.Definite(rng, n)
			x := o.Must(solve(&lyap.Solver{Method: methods[i/4], Workers: n / 70}, l, o.Scale(-1, l.Apply(want))))
			o.Near(t, fmt.Sprintf("n=%d case %d", n, i), x, want, 1e-13)
		}
	}
}

// A small-integer problem has an exact answer, however ill-conditioned it is.
func TestRefinementReachesFullAccuracy(t *testing.T) {
	const n = 8
	rng := o.Rand(3)
	a, want := o.Scale(-1, o.Eye(n)), mat.NewDense(n, n, nil)
	for i := range n {
		a.Set(max(i-1, 0), i, a.At(max(i-1, 0), i)+float64(3*min(i, 1)))
		for j := range i + 1 {
			want.Set(i, j, float64(rng.IntN(9)-4))
			want.Set(j, i, want.At(i, j))
		}
	}
	mirror := mat.NewDense(n, n, nil) // I − ¼·ones is orthogonal, and exact.
	mirror.Apply(func(i, j int, _ float64) float64 { return o.Eye(n).At(i, j) - 0.25 }, mirror)
	l := o.Lyapunov{A: o.Mul(mirror, a, mirror)}
	for _, method := range methods {
		o.Near(t, method.String(), o.Must(solve(&lyap.Solver{Method: method}, l, o.Scale(-1, l.Apply(want)))), want, 1e-16)
	}
}

func TestUnitsAndScales(t *testing.T) {
	rng := o.Rand(4)
	for i := range 48 {
		n := []int{2, 3, 9, 20}[i%4]
		l, want := o.Stable(rng, n, i/4%2, false), o.Definite(rng, n)
		q, units, inverse := o.Scale(-1, l.Apply(want)), o.Eye(n), o.Eye(n)
		for j := range n {
			units.Set(j, j, math.Ldexp(1, rng.IntN(61)-30))
			inverse.Set(j, j, 1/units.At(j, j))
		}
		rate, size := []float64{1, 1e150, 1e-150}[i/8%3], []float64{1e-100, 1e100}[i/24]
		l.A = o.Scale(rate, o.Mul(inverse, l.A, units))
		for j, c := range l.C {
			l.C[j] = o.Scale(math.Sqrt(rate), o.Mul(inverse, c, units))
		}
		x := o.Must(solve(new(lyap.Solver), l, o.Scale(size, o.Mul(units, q, units))))
		o.Near(t, fmt.Sprint("case ", i), o.Scale(rate/size, o.Mul(inverse, x, inverse)), want, 1e-12)
	}
	_, err := lyap.Solve(lyap.Equation{A: o.Diag(-1e-200)}, o.Diag(1e200))
	o.Fails(t, err, stochlq.ErrOverflow)
}

func TestSingularNamesThePair(t *testing.T) {
	for _, method := range methods {
		for _, c := range []struct {
			l     o.Lyapunov
			words []string
		}{
			{o.Lyapunov{A: o.Diag(-3, 3, -1)}, []string{"-3 and 3"}},
			{o.Lyapunov{A: o.Rows(2, 0, 2, -2, 0)}, []string{"0+2i and 0-2i"}},
			{o.Lyapunov{A: o.Diag(4, 0.25, 0, 0, 0.1, 0.2), Discrete: true}, []string{"4 and 0.25", "multiply"}},
			{o.Lyapunov{A: o.Diag(-1e100, 1e100)}, []string{"1e+100"}},
		} {
			n, _ := c.l.A.Dims()
			_, err := solve(&lyap.Solver{Method: method}, c.l, o.Eye(n))
			var modes *stochlq.ModeError
			if o.Fails(t, err, stochlq.ErrSingular, c.words...); !errors.As(err, &modes) {
				t.Errorf("%v is no ModeError", err)
			}
		}
	}
	_, err := lyap.Solve(lyap.Equation{A: o.Diag(-0.5), C: []mat.Matrix{o.Diag(1)}}, o.Eye(1))
	o.Fails(t, err, stochlq.ErrSingular, "noise")
}

// Rounding spreads a defective eigenvalue too far for the pair test; refinement must notice instead.
func TestDefectiveSingular(t *testing.T) {
	o.Long(t)
	rng := o.Rand(5)
	for i := range 200 {
		n := 4 + i%5
		a := o.Scale(-1, o.Eye(n))
		a.Slice(0, 3, 0, 3).(*mat.Dense).Copy(o.Rows(3, 0, 1, 0, 0, 0, 1, 0, 0, 0))
		// Integer shears hide the Jordan block, and keep A exactly singular.
		for range 3 * n {
			shear, back, at := o.Eye(n), o.Eye(n), rng.Perm(n)
			shear.Set(at[0], at[1], 1)
			back.Set(at[0], at[1], -1)
			a = o.Mul(shear, a, back)
		}
		_, err := lyap.Solve(lyap.Equation{A: a}, o.Eye(n))
		o.Fails(t, err, stochlq.ErrSingular)
		_, err = lyap.SolveSylvester(lyap.Sylvester{A: a, B: a}, o.Eye(n))
		o.Fails(t, err, stochlq.ErrSingular)
	}
}

func TestNoiseMakesSingularDriftRegular(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		l := o.Lyapunov{A: mat.NewDense(9, 9, nil), C: []mat.Matrix{o.Square(o.Rand(6), 9, 0.1, 1)}, Discrete: discrete}
		if discrete {
			l.A = o.Eye(9)
		}
		o.Near(t, "X", o.Must(solve(&lyap.Solver{Method: lyap.BartelsStewart}, l, o.Eye(9))), l.Solve(o.Eye(9)), 1e-12)
	}
}

func TestStrongNoise(t *testing.T) {
	const n = 14
	rng := o.Rand(7)
	l := o.Lyapunov{A: o.Scale(-0.5, o.Eye(n)), C: []mat.Matrix{o.Square(rng, n, 3, 0)}}
	_, err := solve(&lyap.Solver{Method: lyap.BartelsStewart}, l, o.Eye(n))
	o.Fails(t, err, stochlq.ErrNoConvergence, "GMRES")
	o.Near(t, "the rescue", o.Must(solve(new(lyap.Solver), l, o.Eye(n))), l.Solve(o.Eye(n)), 1e-9)
	if o.Must(lyap.Stable(lyap.Equation{A: o.Scale(-0.5, o.Eye(70)), C: []mat.Matrix{o.Square(rng, 70, 3, 0)}})) {
		t.Error("strong noise is called stable")
	}
}

func TestStableAndMargin(t *testing.T) {
	rng := o.Rand(8)
	for i := range 40 {
		n := []int{1, 2, 3, 5, 8}[i%5]
		l := o.Lyapunov{A: o.Square(rng, n, 0.8, -0.7), Discrete: i/5%2 == 1}
		for range i / 10 % 3 {
			l.C = append(l.C, o.Square(rng, n, 0.6, 0))
		}
		want := l.Margin()
		if got := o.Must(lyap.Margin(lyap.Equation(l))); math.Abs(got-want) > 1e-7 {
			t.Errorf("case %d: margin %v, want %v", i, got, want)
		}
		if o.Must(lyap.Stable(lyap.Equation(l))) != (want > 0) {
			t.Errorf("case %d: wrong verdict at margin %v", i, want)
		}
	}
}

// With C = c·I, the noise shifts the operator by c², so the limit is known exactly.
func TestNearTheMeanSquareLimit(t *testing.T) {
	o.Long(t)
	const n = 20
	l := o.Stable(o.Rand(9), n, 0, false)
	for _, gap := range []float64{1e-2, 1e-6, -1e-6} {
		l.C = []mat.Matrix{o.Scale(math.Sqrt(2-gap), o.Eye(n))}
		o.Near(t, "X", o.Must(lyap.Solve(lyap.Equation(l), o.Eye(n))), o.Scale(1/gap, o.Eye(n)), 1e-14/math.Abs(gap))
		if o.Must(lyap.Stable(lyap.Equation(l))) != (gap > 0) {
			t.Errorf("wrong verdict at gap %v", gap)
		}
	}
}

// Orthogonal noise puts the whole spectrum on a circle, the worst case for GMRES.
func TestRestartsKeepTheSlowMode(t *testing.T) {
	o.Long(t)
	const n = 70
	rng := o.Rand(15)
	l, want := o.Stable(rng, n, 0, false), o.Definite(rng, n)
	l.C = []mat.Matrix{o.Scale(math.Sqrt(2-2e-4), o.Orthogonal(rng, n))}
	o.Near(t, "X", o.Must(lyap.Solve(lyap.Equation(l), o.Scale(-1, l.Apply(want)))), want, 1e-10)
}

func TestAccuracy(t *testing.T) {
	rng := o.Rand(10)
	for i := range 8 {
		l, q := o.Stable(rng, 7, i%2, i/2%2 == 1), o.Definite(rng, 7)
		if i >= 4 {
			l.A = o.Square(rng, 7, 2, 0)
		}
		var s lyap.Solver
		x := o.Must(solve(&s, l, q))
		rough := o.Sum(x, o.Scale(1e-7*o.Norm(x), o.Definite(rng, 7)))
		good, bad := o.Must(s.Accuracy(x, q)), o.Must(s.Accuracy(rough, q))
		condition, miss := mat.Cond(l.Matrix(), 2), o.Distance(rough, x)
		if good.Residual > 1e-15 || good.Condition < condition/3 || good.Condition > 30*condition || bad.ErrorBound < miss || bad.ErrorBound > 10*condition*miss {
			t.Errorf("case %d: %+v and %+v, for condition %.3g and error %.3g", i, good, bad, condition, miss)
		}
	}
}

func TestReuseAllocatesNothing(t *testing.T) {
	rng := o.Rand(11)
	for _, method := range methods {
		for _, n := range o.Sizes(2, 4, 12, 30, 150) {
			for i := 0; i < 4 && (method != lyap.Kronecker || n <= 30); i++ {
				s, x := lyap.Solver{Method: method, Workers: i}, new(mat.SymDense)
				easy, q := lyap.Equation(o.Stable(rng, n, i%2, i/2 == 1)), o.Eye(n)
				// The next equation takes the slow routes: it is unstable, and its Q indefinite.
				hard, indefinite := easy, o.Symmetric(o.Normal(rng, n, n, 1))
				hard.A = o.Scale(-3, easy.A)
				o.OK(t, errors.Join(s.Factorize(easy), s.SolveTo(x, q)))
				o.NoAllocs(t, fmt.Sprintf("%v n=%d case %d", method, n, i), func() {
					o.OK(t, errors.Join(s.Factorize(hard), s.SolveTo(x, indefinite), s.SolveTo(x, q)))
				})
			}
		}
	}
}

func TestFactorizationIsKept(t *testing.T) {
	for _, n := range []int{2, 9} {
		l := o.Stable(o.Rand(12), n, 1, false)
		q := mat.NewSymDense(n, o.Symmetric(o.Normal(o.Rand(13), n, n, 1)).RawMatrix().Data)
		want := l.Solve(q)
		var s lyap.Solver
		o.Must(solve(&s, l, o.Eye(n)))
		l.A.(*mat.Dense).Zero()
		o.OK(t, s.SolveTo(q, q))
		o.Near(t, "X in place of Q", q, want, 1e-13)
	}
}

func TestMisuse(t *testing.T) {
	var s lyap.Solver
	x := new(mat.SymDense)
	o.Fails(t, s.SolveTo(x, o.Eye(2)), stochlq.ErrInput, "Factorize")
	o.OK(t, s.Factorize(lyap.Equation{A: o.Diag(-1, -2)}))
	o.Fails(t, s.SolveTo(x, o.Rows(2, 1, 2, 3, 4)), stochlq.ErrInput, "Q is not symmetric", "row 1, column 2")
	o.Fails(t, s.SolveTo(mat.NewSymDense(3, nil), o.Eye(2)), stochlq.ErrInput, "dst is 3×3")
	o.Fails(t, s.Factorize(lyap.Equation{A: o.Eye(2), C: []mat.Matrix{o.Eye(2), o.Eye(3)}}), stochlq.ErrInput, "C[1] is 3×3, want 2×2")
	o.Fails(t, s.SolveTo(x, o.Eye(2)), stochlq.ErrInput, "Factorize")
	o.Fails(t, (&lyap.Solver{Method: 7}).Factorize(lyap.Equation{A: o.Eye(2)}), stochlq.ErrInput, "Method")
	o.Fails(t, (&lyap.Solver{Method: lyap.Kronecker}).Factorize(lyap.Equation{A: o.Eye(129)}), stochlq.ErrInput, "limit of 128")
	o.Fails(t, s.Factorize(lyap.Equation{A: mat.NewDiagDense(4097, nil)}), stochlq.ErrInput, "limit")

	ctx, cancel := context.WithCancel(t.Context())
	s.Progress = func(int, float64) { cancel() }
	o.OK(t, s.FactorizeContext(ctx, lyap.Equation(o.Stable(o.Rand(1), 20, 1, false))))
	o.Fails(t, s.SolveToContext(ctx, x, o.Eye(20)), context.Canceled)
	o.Fails(t, s.FactorizeContext(ctx, lyap.Equation{A: o.Scale(-1, o.Eye(20))}), context.Canceled)
}

func TestSylvester(t *testing.T) {
	rng := o.Rand(14)
	var s lyap.SylvesterSolver
	for i := range 40 {
		m, n := 1+rng.IntN(45), 1+rng.IntN(45)
		eq, want := lyap.Sylvester{A: o.Square(rng, m, 0.3, 2), B: o.Square(rng, n, 0.3, -1.2), Discrete: i%2 == 1}, o.Normal(rng, m, n, 1)
		q := o.Sum(o.Mul(eq.A.T(), want), o.Mul(want, eq.B))
		if eq.Discrete {
			q = o.Sub(o.Mul(eq.A.T(), want, eq.B), want)
		}
		q.Scale(-1, q)
		x := o.Must(lyap.SolveSylvester(eq, q))
		o.Near(t, "X", x, want, 1e-13)
		o.OK(t, s.Factorize(eq))
		o.NoAllocs(t, "SylvesterSolver", func() { o.OK(t, errors.Join(s.Factorize(eq), s.SolveTo(x, q))) })
	}
	_, err := lyap.SolveSylvester(lyap.Sylvester{A: o.Diag(1, 2), B: o.Diag(-2)}, o.Rows(2, 1, 1))
	o.Fails(t, err, stochlq.ErrSingular, "2 and -2")
}
