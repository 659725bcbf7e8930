package tvlqr_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

func vector(rng *rand.Rand, n int) []float64 { return o.Normal(rng, 1, n, 1).RawRowView(0) }
func column(x []float64) *mat.Dense          { return o.Rows(len(x), x...) }

// draw returns stages that have every term, and differ in their inputs and channels.
func draw(rng *rand.Rand, n, m, stages, channels int) tvlqr.Problem {
	p := tvlqr.Problem{Terminal: o.Definite(rng, n), TerminalLinear: vector(rng, n), TerminalReference: vector(rng, n), X0: vector(rng, n)}
	for t := range stages {
		m := m + t%2
		s := tvlqr.Stage{Drift: vector(rng, n), QLinear: vector(rng, n), RLinear: vector(rng, m), Reference: vector(rng, n)}
		s.A, s.B, s.Q, s.R, s.Cross = o.Square(rng, n, 0.2, 1), o.Normal(rng, n, m, 0.3), o.Definite(rng, n), o.Definite(rng, m), o.Normal(rng, n, m, 0.02)
		for range channels * (t % 3) {
			s.C, s.D, s.NoiseOffset = append(s.C, o.Square(rng, n, 0.1, 0)), append(s.D, o.Normal(rng, n, m, 0.1)), append(s.NoiseOffset, vector(rng, n))
		}
		p.Stages = append(p.Stages, s)
	}
	return p
}

// expectedCost carries the mean and the covariance forward under a policy.
func expectedCost(p tvlqr.Problem, s *tvlqr.Solution) (cost float64) {
	mean, cov := mat.Matrix(column(p.X0)), mat.Matrix(mat.NewDense(len(p.X0), len(p.X0), nil))
	pay := func(weight mat.Matrix, linear []float64, mean, cov mat.Matrix) {
		cost += o.Mul(mean.T(), weight, mean).At(0, 0) + mat.Trace(o.Mul(weight, cov)) + 2*o.Mul(column(linear).T(), mean).At(0, 0)
	}
	for t, stage := range p.Stages {
		k := s.K[t]
		u, miss := o.Sub(column(s.Feedforward[t]), o.Mul(k, mean)), o.Sub(mean, column(stage.Reference))
		pay(stage.Q, stage.QLinear, miss, cov)
		pay(stage.R, stage.RLinear, u, o.Mul(k, cov, k.T()))
		cost += 2*o.Mul(miss.T(), stage.Cross, u).At(0, 0) - 2*mat.Trace(o.Mul(stage.Cross, k, cov))
		loop := o.Sub(stage.A, o.Mul(stage.B, k))
		next := o.Mul(loop, cov, loop.T())
		for i, c := range stage.C {
			kick, noise := o.Sum(o.Mul(c, mean), o.Mul(stage.D[i], u), column(stage.NoiseOffset[i])), o.Sub(c, o.Mul(stage.D[i], k))
			next = o.Sum(next, o.Mul(kick, kick.T()), o.Mul(noise, cov, noise.T()))
		}
		mean, cov = o.Sum(o.Mul(stage.A, mean), o.Mul(stage.B, u), column(stage.Drift)), next
	}
	pay(p.Terminal, p.TerminalLinear, o.Sub(mean, column(p.TerminalReference)), cov)
	return cost
}

// The cost is quadratic in the policy of one stage, so it is least there if a change costs the same in both directions.
func TestPlanIsStationaryAndCostsWhatItSays(t *testing.T) {
	rng := o.Rand(1)
	for i, size := range [][2]int{{1, 1}, {4, 1}, {9, 3}, {26, 13}} {
		for _, heavy := range []float64{1, 1e9} {
			p := draw(rng, size[0], size[1], 8, i%2)
			p.Terminal = o.Scale(heavy, p.Terminal)
			s := o.Must(tvlqr.Solve(p))
			o.Near(t, "the cost", o.Diag(s.Cost), o.Diag(expectedCost(p, s)), 1e-11)
			for stage, k := range s.K {
				turn, push := o.Normal(rng, len(s.U[stage]), size[0], 0.1), rng.NormFloat64()
				var costs [2]float64
				for side, sign := range []float64{-1, 1} {
					changed := tvlqr.Solution{K: slices.Clone(s.K), Feedforward: slices.Clone(s.Feedforward)}
					changed.K[stage], changed.Feedforward[stage] = o.Sum(k, o.Scale(sign, turn)), slices.Clone(s.Feedforward[stage])
					changed.Feedforward[stage][0] += sign * push
					costs[side] = expectedCost(p, &changed)
				}
				o.Near(t, "the cost on both sides", o.Diag(costs[0]), o.Diag(costs[1]), 1e-10)
				o.Near(t, "U", column(s.U[stage]), o.Sub(column(s.Feedforward[stage]), o.Mul(k, column(s.X[stage]))), 1e-12)
			}
		}
	}
}

func repeated(system stochlq.System, cost stochlq.Cost, count int) tvlqr.Problem {
	return tvlqr.Problem{Stages: slices.Repeat([]tvlqr.Stage{{System: system, Cost: cost}}, count)}
}

// Ten steps of x⁺ = x + u from 0 to a target of 3 take a tenth of the way each, whatever the weight that holds them to it.
func TestHeavyTargetAndNewVectors(t *testing.T) {
	p := repeated(stochlq.System{A: o.Eye(1), B: o.Eye(1)}, stochlq.Cost{Q: o.Diag(0), R: o.Eye(1)}, 10)
	var solver tvlqr.Solver
	var plan tvlqr.Solution
	for _, weight := range []float64{1, 1e12, 1e30} {
		p.Terminal, p.TerminalReference = o.Diag(weight), []float64{-1}
		o.OK(t, solver.SolveTo(&plan, p))
		p.TerminalReference[0] = 3
		o.OK(t, solver.ResolveTo(&plan, p))
		step := 3 / (10 + 1/weight)
		o.Near(t, "two inputs and the cost", o.Rows(1, plan.U[0][0], plan.U[9][0], plan.Cost), o.Rows(1, step, step, 3*step), 1e-12)
	}
}

func TestDistantReferenceKeepsTheCost(t *testing.T) {
	p := repeated(stochlq.System{A: o.Eye(1), B: o.Eye(1)}, stochlq.Cost{Q: o.Eye(1), R: o.Eye(1)}, 1)
	p.Stages[0].Reference, p.TerminalReference, p.X0, p.Terminal = []float64{1e7 + 0.1}, []float64{1e7 + 0.1}, []float64{1e7 + 1.1}, o.Eye(1)
	o.Near(t, "the cost", o.Diag(o.Must(tvlqr.Solve(p)).Cost), o.Diag(1.5), 1e-8)
}

func TestResolveMatchesSolveAndNeitherAllocates(t *testing.T) {
	for _, heavy := range []float64{1, 1e14} {
		p, other := draw(o.Rand(2), 5, 2, 7, 1), draw(o.Rand(3), 5, 2, 7, 1)
		p.Terminal = o.Scale(heavy, p.Terminal)
		var solver tvlqr.Solver
		var got tvlqr.Solution
		o.OK(t, solver.SolveTo(&got, p))
		o.NoAllocs(t, "SolveTo", func() { o.OK(t, solver.SolveTo(&got, p)) })
		other.Terminal = p.Terminal
		for i, stage := range p.Stages {
			other.Stages[i].System, other.Stages[i].Cost = stage.System, stage.Cost
		}
		o.OK(t, solver.ResolveTo(&got, other))
		o.NoAllocs(t, "ResolveTo", func() { o.OK(t, solver.ResolveTo(&got, other)) })
		want := o.Must(tvlqr.Solve(other))
		o.Near(t, "U and the cost", column(append(slices.Concat(got.U...), got.Cost/heavy)), column(append(slices.Concat(want.U...), want.Cost/heavy)), 1e-11)
	}
}

func TestValuesAreThoseOfTheHorizon(t *testing.T) {
	system, cost := o.Plant(o.Rand(4), 3, 2, 0.1)
	system, cost.QGamma = o.Sampled(system, 0.1), nil
	var solver tvlqr.Solver
	var value tvlqr.Value
	o.OK(t, solver.SolveTo(new(tvlqr.Solution), repeated(system, cost, 6)))
	want := o.Must(riccati.SolveHorizon(riccati.Problem{System: system, Cost: cost, Discrete: true}, riccati.Horizon{Length: 6}))
	o.OK(t, solver.ValueTo(&value, 2))
	o.Near(t, "P", value.P, want.P[2], 1e-13)
	o.Near(t, "Λ", value.Lambda, o.Sum(cost.R, o.Mul(system.B.T(), want.P[3], system.B), o.Mul(system.D[0].T(), want.P[3], system.D[0])), 1e-13)
}

// Stages of this size are beyond the padded kernels.
func TestLargeStages(t *testing.T) {
	o.Long(t)
	system, cost := o.Workload{Discrete: true, Noisy: true}.Problem(160)
	p := repeated(system, cost, 3)
	want := o.Must(riccati.SolveHorizon(riccati.Problem{System: system, Cost: cost, Discrete: true}, riccati.Horizon{Length: 3}))
	o.Near(t, "K", o.Must(tvlqr.Solve(p)).K[0], want.K[0], 1e-12)
	p.Stages[1].R = o.Scale(-1e6, cost.R)
	_, err := tvlqr.Solve(p)
	o.Fails(t, err, stochlq.ErrIndefinite, "Stages[1]")
}

// Inputs that act almost alike make Λ ill-conditioned, on both sides of the limit of the quick sweep.
func TestNearlyRedundantInputs(t *testing.T) {
	for seed := range uint64(60) {
		rng, price := o.Rand(seed), math.Pow(10, -float64(seed%12)/2)
		n, m := 2+rng.IntN(5), 2+rng.IntN(5)
		var r o.Regulator
		r.Discrete, r.A, r.Q, r.R, r.Terminal = true, o.Square(rng, n, 0.2, 1), o.Definite(rng, n), o.Scale(price, o.Eye(m)), o.Eye(n)
		r.B = o.Sum(o.Mul(o.Normal(rng, n, 1, 1), o.Normal(rng, 1, m, 1)), o.Normal(rng, n, m, math.Sqrt(price)))
		p := repeated(r.System, r.Cost, 8)
		p.Terminal = r.Terminal
		o.Near(t, fmt.Sprint("K of case ", seed), o.Must(tvlqr.Solve(p)).K[0], r.Horizon(8)[1], 1e-11)
	}
}

func TestOtherFormsOfMatrixGiveTheSamePlan(t *testing.T) {
	p := draw(o.Rand(7), 5, 2, 4, 1)
	want := o.Must(tvlqr.Solve(p))
	for i := range p.Stages {
		s := &p.Stages[i]
		s.A, s.Cross = mat.DenseCopyOf(s.A.T()).T(), mat.DenseCopyOf(s.Cross.T()).T()
		q := mat.DenseCopyOf(s.Q)
		q.Set(0, 1, math.Nextafter(q.At(1, 0), 9))
		s.Q = q
	}
	got := o.Must(tvlqr.Solve(p))
	o.Near(t, "U", column(slices.Concat(got.U...)), column(slices.Concat(want.U...)), 1e-13)
}

func TestRefusals(t *testing.T) {
	var solver tvlqr.Solver
	dst := o.Must(tvlqr.Solve(draw(o.Rand(5), 3, 1, 4, 1)))
	for words, spoil := range map[string]func(*tvlqr.Problem){
		"Stages is empty":                func(p *tvlqr.Problem) { p.Stages = nil },
		"Stages[2].A is 1×1":             func(p *tvlqr.Problem) { p.Stages[2].A = o.Eye(1) },
		"Stages[1].B is missing":         func(p *tvlqr.Problem) { p.Stages[1].B = nil },
		"Stages[3].Q is not symmetric":   func(p *tvlqr.Problem) { p.Stages[3].Q = p.Stages[3].A },
		"Stages[0].Drift has NaN":        func(p *tvlqr.Problem) { p.Stages[0].Drift[1] = math.NaN() },
		"Stages[1].C[0] has +Inf":        func(p *tvlqr.Problem) { p.Stages[1].C[0] = o.Diag(1, math.Inf(1), 1) },
		"Stages[2].NoiseOffset has 1":    func(p *tvlqr.Problem) { p.Stages[2].NoiseOffset = p.Stages[2].NoiseOffset[:1] },
		"Stages[0].QGamma":               func(p *tvlqr.Problem) { p.Stages[0].QGamma = o.Eye(3) },
		"Stages[1].Cross is 1×1":         func(p *tvlqr.Problem) { p.Stages[1].Cross = o.Eye(1) },
		"Stages[2].D[1] is 3×3":          func(p *tvlqr.Problem) { p.Stages[2].D[1] = o.Eye(3) },
		"Stages[2].RLinear has 2":        func(p *tvlqr.Problem) { p.Stages[2].RLinear = []float64{1, 2} },
		"Stages[0].R has +Inf":           func(p *tvlqr.Problem) { p.Stages[0].R = o.Diag(math.Inf(1)) },
		"Stages[0].Q has +Inf":           func(p *tvlqr.Problem) { p.Stages[0].Q = o.Diag(1, math.Inf(1), 1) },
		"Terminal is 1×1":                func(p *tvlqr.Problem) { p.Terminal = o.Eye(1) },
		"X0 has 2 elements":              func(p *tvlqr.Problem) { p.X0 = p.X0[:2] },
		"TerminalReference has NaN":      func(p *tvlqr.Problem) { p.TerminalReference[0] = math.NaN() },
		"Stages[3].Reference has 1 elem": func(p *tvlqr.Problem) { p.Stages[3].Reference = []float64{1} },
	} {
		p := draw(o.Rand(6), 3, 1, 4, 1)
		spoil(&p)
		o.Fails(t, solver.SolveTo(dst, p), stochlq.ErrInput, words)
		o.Fails(t, solver.ResolveTo(dst, draw(o.Rand(6), 3, 1, 4, 1)), stochlq.ErrInput, "no factorization")
	}
	for _, weight := range []float64{-1e3, 0} {
		p := draw(o.Rand(6), 3, 1, 4, 0)
		p.Stages[2].R, p.Stages[2].B = o.Diag(weight), o.Rows(3, 0, 0, 0)
		var at *tvlqr.IndefiniteError
		if err := solver.SolveTo(dst, p); !errors.As(err, &at) || at.Stage != 2 || !errors.Is(err, stochlq.ErrIndefinite) {
			t.Errorf("R = %v: got %v", weight, err)
		}
	}
	o.Fails(t, solver.SolveTo(dst, repeated(stochlq.System{A: o.Diag(10), B: o.Diag(0)}, stochlq.Cost{Q: o.Eye(1), R: o.Eye(1)}, 200)), stochlq.ErrOverflow)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	o.Fails(t, solver.SolveToContext(ctx, dst, draw(o.Rand(6), 3, 1, 4, 1)), context.Canceled)
	if !reflect.DeepEqual(dst, o.Must(tvlqr.Solve(draw(o.Rand(5), 3, 1, 4, 1)))) {
		t.Error("a failure has changed dst")
	}
}
