package bench

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/lqg"
	"github.com/stochlq/stochlq/riccati/tvlqr"
)

func BenchmarkPlan(b *testing.B) {
	for _, n := range []int{4, 12, 36} {
		var stage tvlqr.Stage
		stage.System, stage.Cost = o.Workload{Discrete: true}.Problem(n)
		p := tvlqr.Problem{Stages: slices.Repeat([]tvlqr.Stage{stage}, 100), X0: slices.Repeat([]float64{1}, n)}
		var s tvlqr.Solver
		var plan tvlqr.Solution
		b.Run(fmt.Sprintf("n=%d/solve", n), func(b *testing.B) { warm(b, func() { o.Must(0, s.SolveTo(&plan, p)) }) })
		o.OK(b, s.SolveTo(&plan, p))
		b.Run(fmt.Sprintf("n=%d/resolve", n), func(b *testing.B) { warm(b, func() { o.Must(0, s.ResolveTo(&plan, p)) }) })
	}
}

// BenchmarkTick takes four states, two sensors and one input with integral action.
func BenchmarkTick(b *testing.B) {
	p := lqg.Problem{Step: 0.1, H: o.Eye(4).Slice(0, 2, 0, 4), W: o.Eye(4), V: o.Eye(2), Tracked: []int{0}, Integral: []float64{1}}
	p.System, p.Cost = o.Workload{}.Problem(4)
	design := o.Must(lqg.NewDesign(p))
	u, y, r := []float64{0}, []float64{0.1, 0.2}, []float64{0.1}
	b.Run("controller", func(b *testing.B) {
		c := o.Must(lqg.NewController(design))
		o.OK(b, c.SetLimits([]float64{-1}, []float64{1}))
		for b.Loop() {
			o.Must(0, c.Step(u, y, r))
		}
	})
	b.Run("varying-filter", func(b *testing.B) {
		f := o.Must(lqg.NewVaryingFilter(design.Model, stochlq.Distribution{Mean: make([]float64, 4)}))
		for b.Loop() {
			o.Must(0, f.Update(y))
			o.Must(0, f.Predict(u))
		}
	})
}

func BenchmarkDesign(b *testing.B) {
	p := lqg.Problem{Step: 0.1, H: o.Eye(4).Slice(0, 2, 0, 4), W: o.Eye(4), V: o.Eye(2), Tracked: []int{0}, Integral: []float64{1}}
	p.System, p.Cost = o.Workload{}.Problem(4)
	b.Run("servo", func(b *testing.B) { warm(b, func() { o.Must(lqg.NewDesign(p)) }) })
	filter := riccati.KalmanProblem{A: p.A, H: p.H, W: p.W, V: p.V}
	b.Run("sampled-filter", func(b *testing.B) { warm(b, func() { o.Must(riccati.SampleFilter(filter, p.Step)) }) })
	b.Run("game", func(b *testing.B) {
		warm(b, func() { o.Must(riccati.SolveGame(b.Context(), p.Problem, o.Scale(0.5, o.Eye(4)))) })
	})
}
