package fuzz

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/lqg"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

func (s *source) vector(n int) []float64 { return o.Normal(s.Rand, 1, n, 1).RawRowView(0) }

func column(v []float64) *mat.Dense { return mat.NewDense(len(v), 1, slices.Clone(v)) }

// FuzzPlan checks a plan's gains against a horizon's, its cost against its own path, and a second solve with other vectors against a first.
func FuzzPlan(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m, steps := 1+s.choose(13), 1+s.choose(5), 1+s.choose(6)
		r := s.regulator(n, m, true)
		p := tvlqr.Problem{Terminal: o.Scale(1/s.small(), o.Definite(s.Rand, n)), X0: s.vector(n)}
		spoilt := s.spoil(&r.A, &r.B, &r.Cross, &p.Terminal)
		p.Stages = slices.Repeat([]tvlqr.Stage{{System: r.System, Cost: r.Cost}}, steps)
		var solver tvlqr.Solver
		var plan, again tvlqr.Solution
		if excused(t, solver.SolveTo(&plan, p), spoilt) {
			return
		}
		if finite(t, plan.K[0], column(plan.X[steps]), o.Diag(plan.Cost)); spoilt {
			return
		}
		want := o.Must(riccati.SolveHorizon(r, riccati.Horizon{Length: float64(steps), Terminal: p.Terminal}))
		o.Near(t, "K", plan.K[0], want.K[0], 1e-8)
		o.Near(t, "the cost", o.Diag(plan.Cost), o.Mul(column(p.X0).T(), want.P[0], column(p.X0)), 1e-8)

		p.Terminal = o.Eye(n)
		o.OK(t, solver.SolveTo(&plan, p))
		for k := range p.Stages {
			p.Stages[k].Drift, p.Stages[k].RLinear, p.Stages[k].Reference = s.vector(n), s.vector(m), s.vector(n)
		}
		o.OK(t, solver.ResolveTo(&again, p))
		first := o.Must(tvlqr.Solve(p))
		o.Near(t, "the feedforward", column(again.Feedforward[0]), column(first.Feedforward[0]), 1e-9)
		stage := p.Stages[0]
		o.Near(t, "the path", column(first.X[1]), o.Sum(o.Mul(stage.A, column(p.X0)), o.Mul(stage.B, column(first.U[0])), column(stage.Drift)), 1e-10)
	})
}

// FuzzFilter checks the square-root filter against the textbook's, with any sensors missing.
func FuzzFilter(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, p := 1+s.choose(5), 1+s.choose(3)
		model := lqg.Model{A: o.Square(s.Rand, n, 1.1, 0), H: o.Normal(s.Rand, p, n, 1), W: o.Definite(s.Rand, n), V: o.Definite(s.Rand, p)}
		spoilt := s.spoil(&model.A, &model.H, &model.W)
		x, covariance := column(s.vector(n)), o.Definite(s.Rand, n)
		filter, err := lqg.NewVaryingFilter(model, stochlq.Distribution{Mean: x.RawMatrix().Data, Cov: covariance})
		for k := 0; k < 4 && !excused(t, err, spoilt); k++ {
			y, h, v := s.vector(p), mat.DenseCopyOf(model.H), mat.DenseCopyOf(model.V)
			seen := slices.Clone(y)
			for j := range p {
				if s.choose(4) == 3 {
					seen[j] = []float64{math.NaN(), math.Inf(1)}[s.choose(2)]
					h.SetRow(j, make([]float64, n))
					v.SetRow(j, o.Eye(p).RawRowView(j))
					v.SetCol(j, o.Eye(p).RawRowView(j))
				}
			}
			if o.OK(t, filter.Update(seen)); !spoilt {
				var gain mat.Dense
				o.OK(t, gain.Solve(o.Sum(v, o.Mul(h, covariance, h.T())), o.Mul(h, covariance)))
				x, covariance = o.Sum(x, o.Mul(gain.T(), o.Sub(column(y), o.Mul(h, x)))), o.Sub(covariance, o.Mul(gain.T(), h, covariance))
				o.Near(t, "the estimate", column(filter.Estimate()), x, 1e-8)
				x, covariance = o.Mul(model.A, x), o.Sum(model.W, o.Mul(model.A, covariance, model.A.T()))
			}
			err = filter.Predict(nil)
		}
	})
}

// FuzzController checks that no reading takes the input beyond its limits, and that a servo then still comes to its reference.
func FuzzController(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n := 1 + s.choose(4)
		p := lqg.Problem{Problem: s.regulator(n, 1, false), Step: 0.1, H: o.Normal(s.Rand, 2, n, 1), W: o.Definite(s.Rand, n), V: o.Definite(s.Rand, 2), Tracked: []int{0}}
		if s.flip() {
			p.Integral = []float64{1}
		}
		spoilt := s.spoil(&p.A, &p.B, &p.H, &p.W)
		design, err := lqg.NewDesign(p)
		if excused(t, err, true) {
			return
		}
		c, u := o.Must(lqg.NewController(design)), []float64{0}
		o.OK(t, c.SetLimits([]float64{-1}, []float64{2}))
		for range 4 {
			if excused(t, c.Step(u, s.wild(1, 2).RawRowView(0), s.vector(1)), spoilt); !(u[0] >= -1 && u[0] <= 2) {
				t.Fatalf("the input is %v", u)
			}
			finite(t, column(c.Filter().Estimate()))
		}
		if !spoilt {
			o.Near(t, "the rest", o.Sum(o.Mul(design.A, design.StateAtRest), o.Mul(design.B, design.InputAtRest)), design.StateAtRest, 1e-7)
			o.Near(t, "the tracked sensor", o.Mul(design.H, design.StateAtRest).Slice(0, 1, 0, 1), o.Diag(1), 1e-7)
		}
	})
}

// FuzzNoiseStep checks that the noise of a sampled step is that of its two halves.
func FuzzNoiseStep(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, channels := 1+s.choose(5), 1+s.choose(3)
		p := riccati.KalmanProblem{A: o.Square(s.Rand, n, 1, -0.5), H: o.Normal(s.Rand, 1, n, 1), G: o.Normal(s.Rand, n, channels, 1), W: o.Definite(s.Rand, channels), V: o.Diag(1)}
		spoilt, step := s.spoil(&p.A, &p.G, &p.W), 4*s.small()
		whole, err := riccati.SampleFilter(p, step)
		if excused(t, err, spoilt) {
			return
		}
		if finite(t, whole.A, whole.W, whole.V); !spoilt {
			half := o.Must(riccati.SampleFilter(p, step/2))
			o.Near(t, "W", whole.W, o.Sum(half.W, o.Mul(half.A, half.W, half.A.T())), 1e-11)
		}
	})
}

// FuzzGame checks that an equilibrium solves its equation, and keeps the mean stable.
func FuzzGame(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(4), 1+s.choose(2)
		p := s.regulator(n, m, false)
		p.C, p.D, p.ABar, p.BBar = nil, nil, o.Normal(s.Rand, n, n, 0.3), o.Normal(s.Rand, n, m, 0.3)
		var gamma mat.Matrix = o.Normal(s.Rand, n, n, 0.5)
		spoilt := s.spoil(&p.A, &p.ABar, &p.BBar, &gamma)
		e, err := riccati.SolveGame(t.Context(), p, gamma)
		if excused(t, err, true) {
			return
		}
		if finite(t, e.K, e.KBar, e.S); spoilt {
			return
		}
		// The mean costate is Πx̄, and follows −AᵀΠx̄ − Q(I − Γ)x̄.
		pi, loop := o.Sum(e.P, e.S), o.Sub(o.Sum(p.A, p.ABar), o.Mul(o.Sum(p.B, p.BBar), o.Sum(e.K, e.KBar)))
		o.Near(t, "the costate", o.Sum(o.Mul(pi, loop), o.Mul(p.A.T(), pi), p.Q), o.Mul(p.Q, gamma), 1e-8*(1+o.Norm(pi)*o.Norm(loop))/o.Norm(o.Mul(p.Q, gamma)))
		o.Near(t, "the gain", o.Mul(p.R, o.Sum(e.K, e.KBar)), o.Mul(p.B.T(), pi), 1e-8)
		if slices.ContainsFunc(o.Eigenvalues(loop), func(pole complex128) bool { return real(pole) >= 0 }) {
			t.Errorf("the mean has the poles %v", o.Eigenvalues(loop))
		}
	})
}

func FuzzWildLoop(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(4), 1+s.choose(2)
		p := lqg.Problem{H: s.wild(m, n), W: o.Eye(n), V: o.Eye(m), Tracked: []int{0}}
		p.A, p.B, p.Q, p.R, p.Discrete = s.wild(n, n), s.wild(n, m), o.Eye(n), o.Eye(m), true
		if d, err := lqg.NewDesign(p); !excused(t, err, true) {
			finite(t, d.K, d.StateAtRest, d.InputAtRest)
		}
		root := s.wild(n, n)
		filter, err := lqg.NewVaryingFilter(lqg.Model{A: p.A, H: p.H, W: p.W, V: p.V}, stochlq.Distribution{Mean: make([]float64, n), Cov: o.Mul(root, root.T())})
		if !excused(t, err, true) && !excused(t, cmp.Or(filter.Update(make([]float64, m)), filter.Predict(nil)), true) {
			var covariance mat.SymDense
			filter.CovarianceTo(&covariance)
			finite(t, &covariance)
		}

		if p.Discrete = s.flip(); s.flip() {
			p.E = s.wild(n, n)
		}
		poles, err := riccati.Poles(p.Problem, p.H)
		if !excused(t, err, true) && len(poles) != n {
			t.Errorf("there are %d poles of %d states", len(poles), n)
		}
		for _, pole := range poles {
			if finite(t, o.Diag(real(pole)), o.Diag(imag(pole))); !slices.Contains(poles, cmplx.Conj(pole)) {
				t.Errorf("the poles %v are not in pairs", poles)
			}
		}
		plant := lyap.Equation{A: p.A, E: p.E, Discrete: p.Discrete}
		if s.flip() {
			plant.C = []mat.Matrix{s.wild(n, n)}
		}
		if margin, err := lyap.Margin(plant); !excused(t, err, true) {
			finite(t, o.Diag(margin))
		}
	})
}
