package lyap_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"gonum.org/v1/gonum/mat"
)

func singularValues(a mat.Matrix) []float64 {
	var svd mat.SVD
	svd.Factorize(a, mat.SVDNone)
	return svd.Values(nil)
}

// For A = −diag(λ) and a row of ones, X is the Cauchy matrix 1/(λᵢ + λⱼ). Its factor
// has Uₖⱼ = √(2λₖ)/(λₖ + λⱼ) · Π (λⱼ − λᵢ)/(λⱼ + λᵢ), over i < k.
func TestGramianOfCauchy(t *testing.T) {
	const n = 18
	a, ones, want := o.Eye(n), mat.NewDense(1, n, slices.Repeat([]float64{1}, n)), mat.NewDense(n, n, nil)
	for j := range n {
		rate, product := float64(j+1), 1.0
		a.Set(j, j, -rate)
		for k := 0; k <= j; k++ {
			other := float64(k + 1)
			want.Set(k, j, math.Sqrt(2*other)/(other+rate)*product)
			product *= (rate - other) / (rate + other)
		}
	}
	o.Near(t, "U", o.Must(lyap.GramianFactor(lyap.Equation{A: a}, ones)), want, 1e-14)

	turn := o.Orthogonal(o.Rand(1), n)
	got := singularValues(o.Must(lyap.GramianFactor(lyap.Equation{A: o.Mul(turn.T(), a, turn)}, o.Mul(ones, turn))))
	for i, value := range singularValues(want) {
		if math.Abs(got[i]-value) > 2e-14 {
			t.Errorf("singular value %d is %g, want %g", i, got[i], value)
		}
	}
}

func TestGramianAgainstMultiplePrecision(t *testing.T) {
	rng := o.Rand(2)
	for i := range 24 {
		n, discrete := 1+i%7, i%2 == 1
		l, f := o.Stable(rng, n, 0, discrete), o.Normal(rng, []int{1, 2, 11}[i%3], n, 1)
		if i >= 12 {
			l.E = o.Mass(rng, n, float64(i-12))
			l.A = o.Mul(l.E, l.A)
		}
		got, want := o.Must(lyap.GramianFactor(lyap.Equation(l), f)), l.PreciseFactor(f)
		o.Near(t, fmt.Sprint("UᵀU ", i), o.Mul(got.T(), got), o.Mul(want.T(), want), 1e-13)
		o.Near(t, fmt.Sprint("the singular values of U ", i), o.Diag(singularValues(got)...), o.Diag(singularValues(want)...), 1e-13)
		for j := range n {
			if got.At(j, j) < 0 {
				t.Errorf("U %d has %v on its diagonal", i, got.At(j, j))
			}
		}
	}
}

func TestGramianOfSpecialSystems(t *testing.T) {
	for name, c := range map[string]struct {
		l o.Lyapunov
		f mat.Matrix
	}{
		"unobservable": {o.Lyapunov{A: o.Diag(-1, -2, -3)}, o.Rows(1, 0, 1, 1)},
		"no output":    {o.Lyapunov{A: o.Diag(-1, -2)}, o.Rows(1, 0, 0)},
		"Jordan block": {o.Lyapunov{A: o.Rows(3, -1, 1, 0, 0, -1, 1, 0, 0, -1)}, o.Rows(1, 1, 0, 0)},
		"delay line":   {o.Lyapunov{A: o.Rows(3, 0, 1, 0, 0, 0, 1, 0, 0, 0), Discrete: true}, o.Rows(1, 1, 2, 3)},
		"near-real":    {o.Lyapunov{A: o.Rows(2, -1, 1, -1e-15, -1)}, o.Rows(1, 1, 1)},
		"wild units":   {o.Lyapunov{A: o.Rows(2, -1, 1e6, -1e-6, -1)}, o.Rows(1, 1e-3, 1e3)},
	} {
		u := o.Must(lyap.GramianFactor(lyap.Equation(c.l), c.f))
		o.Near(t, name, o.Mul(u.T(), u), c.l.PreciseSolve(o.Mul(c.f.T(), c.f)), 1e-14)
	}
	// X itself would be out of range.
	o.Near(t, "a huge factor", o.Must(lyap.GramianFactor(lyap.Equation{A: o.Diag(-2e-200)}, o.Diag(1e150))), o.Diag(5e249), 1e-15)
	_, err := lyap.GramianFactor(lyap.Equation{A: o.Diag(-2e-200)}, o.Diag(1e250))
	o.Fails(t, err, stochlq.ErrOverflow)
}

func TestGramianRefusals(t *testing.T) {
	f := o.Rows(1, 1, 1)
	_, err := lyap.GramianFactor(lyap.Equation{A: o.Rows(2, 0.25, 2, -2, 0.25)}, f)
	o.Fails(t, err, stochlq.ErrUnstable, "0.25+2i")
	_, err = lyap.GramianFactor(lyap.Equation{A: o.Diag(0.5, -1), Discrete: true}, f)
	var named *stochlq.ModeError
	if !errors.As(err, &named) || named.Modes[0] != -1 {
		t.Errorf("got %v, want the mode −1", err)
	}
	_, err = lyap.GramianFactor(lyap.Equation{A: o.Diag(0.5, 1-0x1p-53), Discrete: true}, f)
	o.Fails(t, err, stochlq.ErrUnstable, "within rounding")
	// Rounding its own element would not make this mode unstable.
	slow := o.Must(lyap.GramianFactor(lyap.Equation{A: o.Diag(-1, -0.5e-20)}, f))
	o.Near(t, "the factor of a very slow mode", o.Diag(slow.At(0, 0), slow.At(1, 1)/1e10), o.Diag(math.Sqrt(0.5), 1), 1e-14)
	_, err = lyap.GramianFactor(lyap.Equation{A: o.Diag(-1, -2), C: []mat.Matrix{o.Eye(2)}}, f)
	o.Fails(t, err, stochlq.ErrInput, "noise")

	var s lyap.GramianSolver
	o.Fails(t, s.SolveTo(new(mat.TriDense), f), stochlq.ErrInput, "Factorize")
	o.OK(t, s.Factorize(lyap.Equation{A: o.Diag(-1, -2)}))
	o.Fails(t, s.SolveTo(mat.NewTriDense(2, mat.Lower, nil), f), stochlq.ErrInput, "lower")
	o.Fails(t, s.SolveTo(nil, f), stochlq.ErrInput, "nil")
}

func TestGramianSolverIsReusable(t *testing.T) {
	rng := o.Rand(3)
	for i, n := range o.Sizes(3, 20, 150) {
		var s lyap.GramianSolver
		var u mat.TriDense
		first, second, f := o.Stable(rng, n, 0, i == 1), o.Stable(rng, n, 0, i == 1), o.Normal(rng, 2, n, 1)
		o.OK(t, errors.Join(s.Factorize(lyap.Equation(first)), s.SolveTo(&u, f)))
		o.NoAllocs(t, "a Gramian's factor", func() { o.OK(t, errors.Join(s.Factorize(lyap.Equation(second)), s.SolveTo(&u, f))) })
		o.Near(t, "L(UᵀU)", second.Apply(o.Mul(u.T(), &u)), o.Scale(-1, o.Mul(f.T(), f)), 1e-13)
	}
}

// The rounding of the Schur form moves so slow a mode by a millionth of itself, which only the check of the factor sees.
func TestGramianOfASlowMode(t *testing.T) {
	turn, factor := o.Orthogonal(o.Rand(1), 3), o.Rows(1, 1, 2, 3)
	a := o.Mul(turn, o.Diag(-1e-10, -1, -2), turn.T())
	u := o.Must(lyap.GramianFactor(lyap.Equation{A: a}, factor))
	o.Near(t, "X", o.Mul(u.T(), u), o.PreciseSylvester(a, a, o.Mul(factor.T(), factor), false), 1e-11)
}
