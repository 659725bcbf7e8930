package sde_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

func agrees(t *testing.T, name string, s *sde.Summary, want float64) {
	t.Helper()
	if math.Abs(s.Cost-want) > 4*s.CostError+1e-12*math.Abs(want) {
		t.Errorf("%s costs %v ± %v, want %v", name, s.Cost, s.CostError, want)
	}
}

// The realized cost of a design in discrete time is its value, with every term that a problem can have.
func TestDiscreteScheduleRealizesItsValue(t *testing.T) {
	rng := o.Rand(1)
	p := riccati.Problem{Discrete: true, Discount: 0.1, RGamma: o.Diag(0.1, 0.2), CrossGamma: o.Normal(rng, 3, 2, 0.05)}
	p.System, p.Cost = o.Plant(rng, 3, 2, 0.1)
	p.System, p.Q, p.QGamma = o.Sampled(p.System, 0.1), o.Eye(3), o.Diag(0.5, 0, 0.2)
	p.ABar, p.BBar = o.Normal(rng, 3, 3, 0.05), o.Normal(rng, 3, 2, 0.05)
	h := riccati.Horizon{Length: 9, Terminal: o.Diag(3, 2, 1), TerminalGamma: o.Diag(1, 0, 0)}
	design, x0 := o.Must(riccati.SolveHorizon(p, h)), o.Rows(3, 1, -1, 2)
	want := o.Mul(x0.T(), o.Sum(design.P[0], design.S[0]), x0).At(0, 0)
	for _, source := range []sde.MeanField{sde.Expected, sde.Average} {
		got := o.Must(sde.Simulate(t.Context(), sde.Population{System: p.System, Discrete: true, Agents: 20_000, MeanField: source,
			X0: stochlq.Distribution{Mean: x0.RawMatrix().Data}, Schedule: &sde.Schedule{Times: design.Times, K: design.K, KBar: design.KBar}},
			sde.Settings{Steps: 9, Cost: &p.Cost, Discount: p.Discount, RGamma: p.RGamma, CrossGamma: p.CrossGamma, Terminal: h.Terminal, TerminalGamma: h.TerminalGamma}))
		agrees(t, "the schedule", got, want)
	}
}

func TestPlanAboutAReference(t *testing.T) {
	system, cost := stochlq.System{A: o.Diag(0.9), B: o.Eye(1)}, stochlq.Cost{Q: o.Eye(1), R: o.Diag(2)}
	p := tvlqr.Problem{X0: []float64{1}, Terminal: o.Diag(5), TerminalReference: []float64{6}}
	for t := range 6 {
		p.Stages = append(p.Stages, tvlqr.Stage{System: system, Cost: cost, Reference: []float64{float64(t)}})
	}
	plan := o.Must(tvlqr.Solve(p))
	got := o.Must(sde.Simulate(t.Context(), sde.Population{System: system, Discrete: true, Agents: 3, X0: stochlq.Distribution{Mean: p.X0},
		Schedule: &sde.Schedule{K: plan.K, Feedforward: plan.Feedforward}},
		sde.Settings{Steps: 6, Cost: &cost, Terminal: p.Terminal, Reference: func(r []float64, time float64) { r[0] = time }}))
	agrees(t, "the plan", got, plan.Cost)
	o.Near(t, "the path", o.Rows(1, slices.Concat(got.Mean...)...), o.Rows(1, slices.Concat(plan.X...)...), 1e-14)
}

// With ẋ = u and u = −y held for 0.5, each tick halves x and adds half of the sensor's noise.
func TestControllersSensorsAndHold(t *testing.T) {
	ticks := make([]int, 20_000)
	digital := sde.Digital{Hold: 5, H: o.Eye(1), V: o.Diag(4), NewController: func(agent int) (sde.Controller, error) {
		return func(u, y []float64, _ float64, _ []float64) error {
			u[0], ticks[agent] = -y[0], ticks[agent]+1
			return nil
		}, nil
	}}
	start, s := stochlq.Distribution{Mean: []float64{8}}, sde.Settings{Dt: 0.1, Steps: 10, Workers: 2}
	linear := o.Must(sde.Simulate(t.Context(), sde.Population{System: stochlq.System{A: o.Diag(0), B: o.Eye(1)}, Agents: len(ticks), X0: start, Digital: digital}, s))
	general := o.Must(sde.Integrate(t.Context(), sde.Equation{Drift: func(dst *mat.Dense, b *sde.Batch) { dst.Copy(b.U) }, Inputs: 1, Paths: len(ticks), X0: start, Digital: digital}, s))
	o.Near(t, "the mean and the variance", o.Rows(1, linear.Mean[10][0], linear.Cov[10].At(0, 0)), o.Rows(1, 2, 1.25), 0.02)
	o.Near(t, "Integrate's variance", general.Cov[10], linear.Cov[10], 1e-13)
	if slices.Min(ticks) != 6 || slices.Max(ticks) != 6 {
		t.Errorf("two runs of three ticks make %d to %d calls", slices.Min(ticks), slices.Max(ticks))
	}
}

// All agents are at their limit of −1, so with BBar = 2 each moves at −3. The expected mean field does not know that.
func TestSaturationAndTheMeanField(t *testing.T) {
	p := sde.Population{System: stochlq.System{A: o.Diag(0), B: o.Eye(1), BBar: o.Diag(2)}, Policy: stochlq.Policy{K: o.Eye(1)}, Agents: 500,
		X0:      stochlq.Distribution{Mean: []float64{100}, Cov: o.Eye(1)},
		Control: func(b *sde.Batch) { b.U.Apply(func(_, _ int, u float64) float64 { return max(u, -1) }, b.U) }}
	s := sde.Settings{Dt: 0.1, Steps: 10}
	blind := o.Must(sde.Simulate(t.Context(), p, s))
	p.MeanField = sde.Average
	seeing := o.Must(sde.Simulate(t.Context(), p, s))
	if moved := seeing.Mean[10][0] - seeing.Mean[0][0]; math.Abs(moved+3) > 1e-12 || len(seeing.Warnings) != 0 || len(blind.Warnings) != 1 {
		t.Errorf("the mean moves by %v; the warnings are %q and %q", moved, seeing.Warnings, blind.Warnings)
	}
}

// Noise that all share moves the mean, which the coupling pulls back, and leaves the agents together.
func TestCommonNoiseWithoutInputs(t *testing.T) {
	p := sde.Population{System: stochlq.System{A: o.Diag(0.5), ABar: o.Diag(0.3)}, Discrete: true, Common: o.Rows(1, 0.36, 0.48), Agents: 5, X0: stochlq.Distribution{Mean: []float64{0}}}
	sum, steps := 0.0, 40_000
	got := o.Must(sde.Simulate(t.Context(), p, sde.Settings{Steps: steps, Record: func(s stochlq.Sample) error {
		if len(s.U) != 0 || math.Abs(s.X[0]-s.XBar[0]) > 1e-12 {
			t.Fatalf("got %+v", s)
		}
		sum += s.X[0] * s.X[0]
		return nil
	}}))
	o.Near(t, "the variance of the mean, and of the agents", o.Rows(1, sum/float64(5*steps), got.Cov[steps].At(0, 0)), o.Rows(1, 1, 0), 0.05)
}

func TestExactMomentsFeelTheMean(t *testing.T) {
	p := sde.Population{System: stochlq.System{A: o.Diag(-1), B: o.Eye(1), ABar: o.Diag(2), BBar: o.Diag(-0.5)}, Policy: stochlq.Policy{K: o.Eye(1), KBar: o.Diag(3)},
		X0: stochlq.Distribution{Mean: []float64{1}, Cov: o.Eye(1)}}
	got := o.Must(sde.Exact(t.Context(), p, sde.Settings{Dt: 1, Steps: 1}))
	o.Near(t, "the mean and the variance", o.Rows(1, got.Mean[1][0], got.Cov[1].At(0, 0)), o.Rows(1, math.Exp(-1), math.Exp(-4)), 1e-11)
}
