package stochlq_test

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

func fleet(seed uint64, discrete bool) (p riccati.Problem, gamma mat.Matrix) {
	rng, size := o.Rand(seed), 0.3
	p.System, p.Cost = o.Plant(rng, 2, 1, 0.1)
	if p.Q, p.QGamma, p.Discrete = o.Definite(rng, 2), nil, discrete; discrete {
		p.System, size = o.Sampled(p.System, 0.1), 0.03
	}
	p.ABar, p.BBar = o.Normal(rng, 2, 2, size), o.Normal(rng, 2, 1, size/2)
	return p, o.Normal(rng, 2, 2, 0.3)
}

// stacked returns the matrix for N agents that applies own to each and adds mean times their average.
func stacked(agents int, own, mean mat.Matrix) *mat.Dense {
	var each, all mat.Dense
	average := mat.NewDense(agents, agents, nil)
	average.Apply(func(int, int, float64) float64 { return 1 / float64(agents) }, average)
	each.Kronecker(o.Eye(agents), own)
	all.Kronecker(average, mean)
	return o.Sum(&each, &all)
}

// One planner of N agents differs from the mean field only in that each agent's noise moves the average, by 1/N.
func TestCentralPlannerApproachesTheMeanField(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		p, gamma := fleet(1, discrete)
		p.QGamma = o.Must(riccati.QGamma(p.Q, gamma))
		limit := o.Must(riccati.Solve(p))
		gap := func(agents int) float64 {
			central := riccati.Problem{Discrete: discrete}
			central.A, central.B = stacked(agents, p.A, p.ABar), stacked(agents, p.B, p.BBar)
			central.Q, central.R = stacked(agents, p.Q, o.Scale(-1, p.QGamma)), stacked(agents, p.R, o.Diag(0))
			for i := range agents {
				var c, d mat.Dense
				only := mat.NewDense(agents, agents, nil)
				only.Set(i, i, 1)
				c.Kronecker(only, p.C[0])
				d.Kronecker(only, p.D[0])
				central.C, central.D = append(central.C, &c), append(central.D, &d)
			}
			return o.Distance(o.Must(riccati.Solve(central)).K, stacked(agents, limit.K, limit.KBar))
		}
		if ratio := gap(4) / gap(16); ratio < 3 || ratio > 6 {
			t.Errorf("discrete %t: four times the agents divide the gap by %.2f", discrete, ratio)
		}
	}
}

func TestCouplingInEveryCall(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		p, gamma := fleet(2, discrete)
		p.QGamma, p.Discount = o.Must(riccati.QGamma(p.Q, gamma)), 0.05
		s, x0 := o.Must(riccati.Solve(p)), o.Rows(2, 1, -2)
		cost := o.Must(riccati.ExpectedCost(p, s.Policy(), stochlq.Distribution{Mean: x0.RawMatrix().Data}, 0))
		o.Near(t, "the cost", o.Diag(cost), o.Mul(x0.T(), o.Sum(s.P, s.S), x0), 1e-11)
		o.Near(t, "a long horizon", o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 900, Times: []float64{0}})).KBar[0], s.KBar, 1e-9)
		weights := o.Must(inverse.Recover(t.Context(), inverse.Problem{System: p.System, Policy: s.Policy(), Discrete: discrete, Discount: p.Discount}, inverse.Settings{}))
		o.Near(t, "the round trip", weights.KBar, s.KBar, 1e-9)
		if slack := o.Must(riccati.WellPosed(p)).Slack; slack <= 0 {
			t.Errorf("the slack is %v", slack)
		}
	}
	// Without noise the mean of a sampled fleet is exactly the sampled mean.
	p, gamma := fleet(3, false)
	p.C, p.D, p.QGamma = nil, nil, o.Must(riccati.QGamma(p.Q, gamma))
	got := o.Must(riccati.Solve(o.Must(riccati.Sample(p, 0.4)).Problem()))
	mean := riccati.Problem{System: stochlq.System{A: o.Sum(p.A, p.ABar), B: o.Sum(p.B, p.BBar)}, Cost: stochlq.Cost{Q: o.Sub(p.Q, p.QGamma), R: p.R}}
	o.Near(t, "the sampled total gain", o.Sum(got.K, got.KBar), o.Must(riccati.Solve(o.Must(riccati.Sample(mean, 0.4)).Problem())).K, 1e-11)
}

// An agent who cannot move the mean solves an ordinary problem in (x, x̄). At an equilibrium its answer is the others' policy.
func TestEquilibriumIsTheBestResponseToItself(t *testing.T) {
	for seed := range uint64(8) {
		p, gamma := fleet(seed, seed%2 == 0)
		p.Discount = 0.1 * float64(seed%3)
		e := o.Must(riccati.SolveGame(t.Context(), p, gamma))
		blocks := func(a, b, c, d mat.Matrix) *mat.Dense {
			var top, bottom, all mat.Dense
			top.Augment(a, b)
			bottom.Augment(c, d)
			all.Stack(&top, &bottom)
			return &all
		}
		own := func(b mat.Matrix) *mat.Dense { return o.Rows(4, b.At(0, 0), b.At(1, 0), 0, 0) }
		total, zero, pull := o.Sum(e.K, e.KBar), o.Diag(0, 0), o.Scale(-1, o.Mul(p.Q, gamma))
		felt := o.Sub(p.ABar, o.Mul(p.BBar, total))
		one := riccati.Problem{Discrete: p.Discrete, Discount: p.Discount}
		one.A, one.B = blocks(p.A, felt, zero, o.Sum(o.Sub(p.A, o.Mul(p.B, total)), felt)), own(p.B)
		one.C, one.D = []mat.Matrix{blocks(p.C[0], zero, zero, zero)}, []mat.Matrix{own(p.D[0])}
		one.Q, one.R = blocks(p.Q, pull, pull.T(), o.Mul(gamma.T(), p.Q, gamma)), p.R
		best := o.Must(riccati.Solve(one))
		o.Near(t, "K", best.K.Slice(0, 1, 0, 2), e.K, 1e-10)
		o.Near(t, "KBar", best.K.Slice(0, 1, 2, 4), e.KBar, 1e-10)
		o.Near(t, "S", mat.DenseCopyOf(best.P).Slice(0, 2, 2, 4), e.S, 1e-10)
	}
}

// For dx = (ā x̄ + u)dt and unit weights, the modes of the mean and its costate solve λ² − āλ − (1 − γ) = 0.
func TestGameWithOneEquilibriumNoneOrMany(t *testing.T) {
	solve := func(aBar, gamma float64) (*riccati.Equilibrium, error) {
		p := riccati.Problem{System: stochlq.System{A: o.Diag(0), B: o.Eye(1), ABar: o.Diag(aBar)}, Cost: stochlq.Cost{Q: o.Eye(1), R: o.Eye(1)}}
		return riccati.SolveGame(t.Context(), p, o.Diag(gamma))
	}
	o.Near(t, "KBar", o.Must(solve(0, 0.5)).KBar, o.Diag(math.Sqrt(0.5)-1), 1e-14)
	for want, c := range map[error][2]float64{stochlq.ErrNoSolution: {3, 2}, stochlq.ErrNotUnique: {-3, 2}, stochlq.ErrBoundary: {0, 2}} {
		_, err := solve(c[0], c[1])
		o.Fails(t, err, want)
	}
}
