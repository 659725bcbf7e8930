package riccati_test

import (
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func power(rng *rand.Rand, from, to float64) float64 {
	return math.Pow(10, from+(to-from)*rng.Float64())
}

// hardKinds draw problems with weak or cheap control, in continuous time and their natural basis.
var hardKinds = map[string]func(rng *rand.Rand) riccati.Problem{
	"close modes": func(rng *rand.Rand) riccati.Problem {
		n, alike := 2+rng.IntN(4), 2+rng.IntN(2)
		alike = min(alike, n)
		modes, gap := o.Normal(rng, 1, n, 1).RawRowView(0), power(rng, -6/float64(alike-1), -1)
		for i := range alike {
			modes[i] = 1 + float64(i)*gap
		}
		return problem(o.Diag(modes...), o.Normal(rng, n, 1, 1), o.Eye(n), o.Eye(1))
	},
	"twin pendulums": func(rng *rand.Rand) riccati.Problem {
		g := 9.81 * (1 + power(rng, -5, -1))
		return problem(o.Rows(4, 0, 1, 0, 0, 9.81, 0, 0, 0, 0, 0, 0, 1, 0, 0, g, 0), o.Rows(4, 0, 1, 0, 1), o.Eye(4), o.Eye(1))
	},
	"one input": func(rng *rand.Rand) riccati.Problem {
		n := 5 + rng.IntN(11)
		return problem(o.Square(rng, n, 1, 1.5*rng.Float64()), o.Normal(rng, n, 1, 1), o.Eye(n), o.Eye(1))
	},
	"cheap control": func(rng *rand.Rand) riccati.Problem {
		n, m := 2+rng.IntN(5), 1+rng.IntN(2)
		// Whole numbers keep Q exactly semidefinite, which matters at this R.
		outputs := sparseIntegers(rng, m, n, 1)
		return problem(o.Square(rng, n, 2, 0), o.Normal(rng, n, m, 1), o.Mul(outputs.T(), outputs), o.Scale(power(rng, -14, -6), o.Eye(m)))
	},
}

// drawHard varies a kind in its basis, its time domain and its noise.
func drawHard(rng *rand.Rand, kind string, variant int) riccati.Problem {
	p := hardKinds[kind](rng)
	n, m := p.B.Dims()
	if variant&1 != 0 && kind != "cheap control" {
		basis := o.Orthogonal(rng, n)
		p.A, p.B = o.Mul(basis, p.A, basis.T()), o.Mul(basis, p.B)
	}
	if variant&2 != 0 {
		p.System, p.Discrete = o.Sampled(p.System, 0.2), true
	}
	if variant&4 != 0 {
		// Any plant that can be stabilized tolerates noise of this form.
		p.C, p.D = []mat.Matrix{o.Scale(0.1, o.Eye(n))}, []mat.Matrix{mat.NewDense(n, m, nil)}
	}
	return p
}

func TestWeakAndCheapControl(t *testing.T) {
	draws := uint64(8)
	if testing.Short() {
		draws = 3
	}
	for kind := range hardKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			for seed := range draws {
				p, name := drawHard(o.Rand(seed), kind, int(seed*3%8)), fmt.Sprint("draw ", seed)
				if n, _ := p.A.Dims(); n > 8 && testing.Short() {
					continue
				}
				got, err := riccati.Solve(p)
				if err != nil {
					t.Errorf("%s: %v", name, err)
					continue
				}
				want, gain := o.PreciseRiccati(p.System, p.Cost, p.Discrete, got.K)
				if miss := o.Distance(got.P, want); !(miss <= 10*got.ErrorEstimate && got.ErrorEstimate <= 1e-11) {
					t.Errorf("%s: P is off by %.1e, and estimated to be by %.1e", name, miss, got.ErrorEstimate)
				}
				o.Near(t, name+": K", got.K, gain, 1e-9)
			}
		})
	}
}

// Modes so close that the gain is 10¹⁷ do have a solution, and the refusal must not deny that.
func TestRefusalForLackOfPrecision(t *testing.T) {
	o.Long(t)
	_, err := riccati.Solve(problem(o.Diag(1, 1+1e-8, 1+2e-8), o.Rows(3, 1, 1, 1), o.Eye(3), o.Eye(1)))
	o.Fails(t, err, stochlq.ErrNoConvergence, "a solution exists")

	// This one is too large for multiple precision.
	const n = 70
	modes := make([]float64, n)
	for i := range modes {
		modes[i] = -1 - float64(i)/n
	}
	copy(modes, []float64{1, 1.001, 1.002, 1.003, 1.004})
	basis := o.Orthogonal(o.Rand(1), n)
	_, err = riccati.Solve(problem(o.Mul(basis, o.Diag(modes...), basis.T()), o.Normal(o.Rand(2), n, 1, 1), o.Eye(n), o.Eye(1)))
	o.Fails(t, err, stochlq.ErrNoConvergence, "precision")
}

func TestUnreachableModeNamesItsStates(t *testing.T) {
	// The difference of states 1 and 3, which are twins, evolves on its own.
	_, err := riccati.Solve(problem(o.Diag(-1, 2, 3, 2), o.Rows(4, 1, 1, 1, 1), o.Eye(4), o.Eye(1)))
	o.Fails(t, err, stochlq.ErrNotStabilizable, "mode: 2, which involves x[1], x[3]")
	var named *stochlq.ModeError
	if !errors.As(err, &named) || !slices.Equal(named.States, []int{1, 3}) {
		t.Errorf("got %#v", err)
	}
}

// Whatever is refused, a mode that is named must be what the error says it is.
func TestNamedModesAreTrue(t *testing.T) {
	rng, named := o.Rand(5), 0
	for range 800 {
		n := 2 + rng.IntN(3)
		outputs := sparseIntegers(rng, 1, n, 0.5)
		p := problem(o.Scale(0.5, sparseIntegers(rng, n, n, 0.4)), sparseIntegers(rng, n, 1, 0.6), o.Mul(outputs.T(), outputs), o.Diag(power(rng, -14, 0)))
		p.Discrete = rng.IntN(2) == 0
		_, err := riccati.Solve(p)
		var refusal *stochlq.ModeError
		if !errors.As(err, &refusal) {
			if err != nil {
				t.Errorf("%v, for %s", err, describe(p))
			}
			continue
		}
		named++
		mode, margin := refusal.Modes[0], -real(refusal.Modes[0])
		if p.Discrete {
			margin = 1 - cmplx.Abs(mode)
		}
		isEigenvalue := slices.ContainsFunc(o.Eigenvalues(p.A), func(v complex128) bool { return cmplx.Abs(v-mode) < 1e-3 })
		if !isEigenvalue || margin > 1e-5 || refusal.Fault != stochlq.ErrNotStabilizable && margin < -1e-5 {
			t.Errorf("%v, for %s", err, describe(p))
		}
	}
	if named == 0 {
		t.Error("nothing was refused")
	}
}

func describe(p riccati.Problem) string {
	text := fmt.Sprint("discrete ", p.Discrete)
	for _, a := range []mat.Matrix{p.A, p.B, p.Q, p.R} {
		text += fmt.Sprintf(" %v", mat.DenseCopyOf(a).RawMatrix().Data)
	}
	return text
}

// With R = 0, and more inputs than Q has rank, some combination of them is free: Λ is exactly singular.
func TestMoreFreeInputsThanOutputs(t *testing.T) {
	rng := o.Rand(6)
	for range 3000 {
		n, m := 2+rng.IntN(3), 2+rng.IntN(2)
		outputs := sparseIntegers(rng, 1+rng.IntN(m-1), n, 0.6)
		p := problem(o.Scale(0.25, sparseIntegers(rng, n, n, 0.8)), sparseIntegers(rng, n, m, 0.8), o.Mul(outputs.T(), outputs), mat.NewDense(m, m, nil))
		p.Discrete = true
		if _, err := riccati.Solve(p); !errors.Is(err, stochlq.ErrSingularLambda) && !errors.Is(err, stochlq.ErrNotStabilizable) {
			t.Errorf("%v, for %s", err, describe(p))
		}
	}
}

// Twin modes on one input need multiple precision. So may a quadrotor in free fall, whose position is reached through a thrust of rounding.
func TestRealTimeRefusesWhatNeedsMultiplePrecision(t *testing.T) {
	twins := problem(o.Diag(1, 1+1e-9), o.Rows(2, 1, 1), o.Eye(2), o.Eye(1))
	const thrust = 6e-16
	a := mat.NewDense(6, 6, nil)
	for i := range 3 {
		a.Set(i, i+3, 1)
	}
	a.Set(3, 2, -thrust)
	quadrotor := problem(a, o.Rows(6, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 20, -20), o.Eye(6), o.Eye(2))
	steps := 0
	solver := riccati.Solver{RealTime: true, Progress: func(int, float64) { steps++ }}
	for _, p := range []riccati.Problem{twins, quadrotor} {
		var got riccati.Solution
		want := o.Must(riccati.Solve(p))
		steps = 0
		if err := solver.SolveTo(&got, p); err == nil {
			o.Near(t, "P", got.P, want.P, 1e-10)
			o.NoAllocs(t, "an answer", func() { o.OK(t, solver.SolveTo(&got, p)) })
		} else if o.Fails(t, err, stochlq.ErrNoConvergence, "RealTime"); steps > 100 {
			t.Errorf("the refusal takes %d steps", steps)
		}
	}
	o.Fails(t, solver.SolveTo(new(riccati.Solution), twins), stochlq.ErrNoConvergence, "may exist")
	o.Fails(t, solver.SolveTo(new(riccati.Solution), problem(o.Diag(1, -1), o.Rows(2, 0, 1), o.Eye(2), o.Eye(1))), stochlq.ErrNotStabilizable)
}
