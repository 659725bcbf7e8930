package riccati_test

import (
	"fmt"
	"math"
	"regexp"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func TestKalmanInClosedForm(t *testing.T) {
	// A double integrator with its position measured has P = (√2·ω·v, ω²v; ω²v, √2·ω³v), for ω⁴ = w/v.
	const v, omega = 0.25, 2
	got := o.Must(riccati.Kalman(riccati.KalmanProblem{A: o.Rows(2, 0, 1, 0, 0), H: o.Rows(1, 1, 0), W: o.Diag(0, 16*v), V: o.Diag(v)}))
	o.Near(t, "P", got.P, o.Scale(v*omega, o.Rows(2, math.Sqrt2, omega, omega, math.Sqrt2*omega*omega)), 1e-14)
	o.Near(t, "L", got.L, o.Rows(2, math.Sqrt2*omega, omega*omega), 1e-14)
	if got.M != nil {
		t.Errorf("a continuous filter has M = %v", got.M)
	}

	// A random walk with unit noises has the golden ratio for its prior variance.
	got = o.Must(riccati.Kalman(riccati.KalmanProblem{A: o.Eye(1), H: o.Eye(1), W: o.Eye(1), V: o.Eye(1), Discrete: true}))
	o.Near(t, "discrete P", got.P, o.Diag(math.Phi), 1e-15)
	o.Near(t, "M", got.M, o.Diag(math.Phi-1), 1e-15)
	o.Near(t, "the innovation", got.Innovation, o.Diag(math.Phi+1), 1e-15)
}

// P must be the covariance that L leaves, and any other gain must leave more.
func TestKalmanGainIsOptimal(t *testing.T) {
	rng := o.Rand(1)
	for i := range 12 {
		n, m := 2+i/2, 1+i%3
		joint := o.Definite(rng, n+m)
		p := riccati.KalmanProblem{A: o.Square(rng, n, 1, 0), H: o.Normal(rng, m, n, 1), Discrete: i%2 == 1,
			W: joint.Slice(0, n, 0, n), V: joint.Slice(n, n+m, n, n+m), Cross: joint.Slice(0, n, n, n+m), E: o.Eye(n)}
		if i >= 6 {
			p.E = o.Mass(rng, n, 0.4)
		}
		covariance := func(l mat.Matrix) mat.Matrix {
			var mix mat.Dense // of w and v, in w − Lv
			mix.Augment(o.Eye(n), o.Scale(-1, l))
			return o.Lyapunov{A: o.Sub(p.A, o.Mul(l, p.H)).T(), E: p.E.T(), Discrete: p.Discrete}.PreciseSolve(o.Mul(&mix, joint, mix.T()))
		}
		got := o.Must(riccati.Kalman(p))
		o.Near(t, "P", got.P, covariance(got.L), 1e-10)
		if excess := o.Sub(covariance(o.Sum(got.L, o.Normal(rng, n, m, 1e-4))), got.P); o.MinEigenvalue(excess) < -1e-10*o.Norm(got.P) {
			t.Errorf("filter %d: a nearby gain is better", i)
		}
		if p.Discrete {
			o.Near(t, "(L − AM)·Innovation", o.Mul(o.Sub(got.L, o.Mul(p.A, got.M)), got.Innovation), p.Cross, 1e-9)
		}
	}
}

func TestKalmanSpeaksOfItsOwnMatrices(t *testing.T) {
	for _, c := range []struct {
		change func(*riccati.KalmanProblem)
		fault  error
		words  []string
	}{
		{func(p *riccati.KalmanProblem) { p.H = o.Rows(1, 1, 0) }, stochlq.ErrNotDetectable, []string{"H does not see", ": 2", "x[1]"}},
		{func(p *riccati.KalmanProblem) { p.A, p.W = o.Diag(-1, 0), o.Diag(1, 0) }, stochlq.ErrBoundary, []string{"W", "mode: 0"}},
		{func(p *riccati.KalmanProblem) { p.V = o.Diag(0) }, stochlq.ErrSingular, []string{"V is not invertible"}},
		{func(p *riccati.KalmanProblem) { p.H, p.V, p.Discrete = o.Rows(2, 1, 1, 1, 1), o.Diag(0, 0), true }, stochlq.ErrSingular, []string{"HPHᵀ + V"}},
		{func(p *riccati.KalmanProblem) { p.E = o.Diag(1, 0) }, stochlq.ErrSingular, []string{"E is singular"}},
		{func(p *riccati.KalmanProblem) {
			p.A, p.H = o.Diag(1, 1+1e-3, 1+2e-3, 1+3e-3, 1+4e-3, 1+5e-3, 1+6e-3), o.Rows(1, 1, 1, 1, 1, 1, 1, 1)
			p.W = o.Eye(7)
		}, stochlq.ErrNoConvergence, []string{"H sees"}},
		{func(p *riccati.KalmanProblem) { p.W = o.Diag(1, -1) }, stochlq.ErrInput, []string{"W has a negative"}},
		{func(p *riccati.KalmanProblem) { p.V = o.Diag(-1) }, stochlq.ErrInput, []string{"V has a negative"}},
		{func(p *riccati.KalmanProblem) { p.Cross = o.Rows(2, 1, 1) }, stochlq.ErrInput, []string{"Cross is too large"}},
		{func(p *riccati.KalmanProblem) { p.H = o.Rows(2, 1, 1) }, stochlq.ErrInput, []string{"H is 2×1, want 2×2"}},
	} {
		p := riccati.KalmanProblem{A: o.Diag(-1, 2), H: o.Rows(1, 1, 1), W: o.Eye(2), V: o.Eye(1)}
		c.change(&p)
		_, err := riccati.Kalman(p)
		o.Fails(t, err, c.fault, c.words...)
		if err != nil && regexp.MustCompile(`stabiliz|inputs|cost|Λ`).MatchString(err.Error()) {
			t.Errorf("%q speaks of the dual problem", err)
		}
	}
}

func TestKalmanWithAnExactSensor(t *testing.T) {
	// The state is known after each measurement, so the prior covariance is W.
	got := o.Must(riccati.Kalman(riccati.KalmanProblem{A: o.Diag(2), H: o.Diag(4), W: o.Diag(3), V: o.Diag(0), Discrete: true}))
	o.Near(t, "P", got.P, o.Diag(3), 1e-15)
	o.Near(t, "M", got.M, o.Diag(0.25), 1e-15)
}

func TestKalmanSolverAllocatesNothing(t *testing.T) {
	rng := o.Rand(2)
	for _, discrete := range []bool{false, true} {
		var solver riccati.KalmanSolver
		var dst riccati.KalmanSolution
		p := riccati.KalmanProblem{A: o.Square(rng, 9, 1, 0), H: o.Normal(rng, 3, 9, 1), W: o.Eye(9), V: o.Eye(3), Cross: o.Normal(rng, 9, 3, 0.1), Discrete: discrete}
		o.OK(t, solver.SolveTo(&dst, p))
		p.A = o.Square(rng, 9, 1, 0)
		o.NoAllocs(t, "a filter", func() { o.OK(t, solver.SolveTo(&dst, p)) })
	}
}

func TestKalmanTakesARoundedCovarianceOfRankOne(t *testing.T) {
	g := o.Rows(3, 0.0123456789, 0.0987654321, -0.0555555555)
	exact, rounded := o.Mul(g, g.T()), new(mat.Dense)
	rounded.Apply(func(_, _ int, v float64) float64 { return math.Round(1e8*v) / 1e8 }, exact)
	gain := func(w mat.Matrix) *mat.Dense {
		return o.Must(riccati.Kalman(riccati.KalmanProblem{A: o.Diag(-1, -2, -3), H: o.Rows(1, 1, 1, 1), W: w, V: o.Eye(1)})).L
	}
	o.Near(t, "L", gain(rounded), gain(exact), 1e-5)
}

// With A = aI the gains obey L = aM. A nearly singular E makes P huge where the sensors hardly see.
func TestUpdateGainIsAsAccurateAsThePredictors(t *testing.T) {
	const a = 0.75
	for seed := range uint64(40) {
		rng := o.Rand(seed)
		n := 2 + int(seed%3)
		got, err := riccati.Kalman(riccati.KalmanProblem{A: o.Scale(a, o.Eye(n)), E: o.Mass(rng, n, float64(seed%7)),
			H: o.Normal(rng, 2, n, 1), W: o.Definite(rng, n), V: o.Definite(rng, 2), Discrete: true})
		o.OK(t, err)
		o.Near(t, fmt.Sprint("seed ", seed, ": aM"), o.Scale(a, got.M), got.L, 2e-11)
	}
}

// A velocity driven by white noise of density q gives the position and itself the covariance q·(h³/3, h²/2; h²/2, h) over a step.
func TestSampleFilterInClosedForm(t *testing.T) {
	const h, q, cross = 0.3, 2, 0.1
	for _, mass := range []*mat.Dense{o.Eye(2), o.Rows(2, 2, 1, -1, 3)} {
		p := riccati.KalmanProblem{A: o.Mul(mass, o.Rows(2, 0, 1, 0, 0)), G: o.Mul(mass, o.Rows(2, 0, 1)), E: mass, H: o.Rows(1, 1, 0), W: o.Diag(q), V: o.Diag(6), Cross: o.Diag(cross)}
		got := o.Must(riccati.SampleFilter(p, h))
		o.Near(t, "A", got.A, o.Rows(2, 1, h, 0, 1), 1e-15)
		o.Near(t, "W", got.W, o.Scale(q, o.Rows(2, h*h*h/3, h*h/2, h*h/2, h)), 1e-14)
		o.Near(t, "Cross", got.Cross, o.Rows(2, cross*h/2, cross), 1e-14)
		o.Near(t, "V", got.V, o.Diag(20), 1e-15)
		through := o.Must(riccati.Kalman(p))
		p.W, p.Cross, p.G = o.Mul(p.G, p.W, p.G.T()), o.Mul(p.G, p.Cross), nil
		o.Near(t, "L", through.L, o.Must(riccati.Kalman(p)).L, 1e-13)
	}
}

// The double integrator with unit weights has P = (√3, 1; 1, √3), and the poles of s² + √3·s + 1.
func TestPolesAndAverageCost(t *testing.T) {
	p := problem(o.Rows(2, 0, 1, 0, 0), o.Rows(2, 0, 1), o.Eye(2), o.Eye(1))
	s := o.Must(riccati.Solve(p))
	poles, cost := o.Must(riccati.Poles(p, s.K)), o.Must(riccati.AverageCost(p, s, o.Rows(2, 0, 2)))
	o.Near(t, "a pole and the cost", o.Rows(1, real(poles[1]), imag(poles[1]), cost), o.Rows(1, -math.Sqrt(3)/2, 0.5, 4*math.Sqrt(3)), 1e-14)
}
