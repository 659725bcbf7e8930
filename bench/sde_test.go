package bench

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

func perAgentStep(b *testing.B, agents, steps int) {
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(agents)/float64(steps), "ns/agent-step")
}

func BenchmarkSimulate(b *testing.B) {
	for _, n := range []int{2, 6, 12, 50} {
		for _, channels := range []int{1, 3} {
			for _, agents := range []int{40, 1_000_000} {
				for _, workers := range []int{1, 2} {
					b.Run(fmt.Sprintf("n=%d/channels=%d/agents=%d/workers=%d", n, channels, agents, workers), func(b *testing.B) {
						skipIfLarge(b, agents*n > 2_000_000)
						l := o.Stable(o.Rand(1), n, channels, false)
						p := sde.Population{System: stochlq.System{A: l.A, B: mat.NewDense(n, 1, nil), C: l.C}, Agents: agents,
							X0: stochlq.Distribution{Mean: o.Normal(o.Rand(2), 1, n, 1).RawRowView(0)}}
						steps := max(16, min(10_000, 400_000_000/agents/n))
						warm(b, func() {
							o.Must(sde.Simulate(b.Context(), p, sde.Settings{Dt: 1e-3, Steps: steps, Every: steps, Workers: workers}))
						})
						perAgentStep(b, agents, steps)
					})
				}
			}
		}
	}
}

// BenchmarkSimulateByHand is the peer for n = 2 and one channel: Euler's scheme as one would write it in Go.
func BenchmarkSimulateByHand(b *testing.B) {
	const agents, steps, h = 10_000, 100, 1e-3
	rng, x, y := rand.New(rand.NewPCG(1, 2)), make([]float64, agents), make([]float64, agents)
	warm(b, func() {
		for i := range x {
			x[i], y[i] = 1, 1
		}
		for range steps {
			for i := range x {
				u, dw := -2.27*x[i]-2.41*y[i], math.Sqrt(h)*rng.NormFloat64()
				x[i], y[i] = x[i]+h*(x[i]+y[i]+u)+dw*(0.05*x[i]+0.03*y[i]+0.02*u), y[i]+h*(3*x[i]+2*y[i]+2*u)+dw*(0.05*x[i]+0.02*y[i]+0.01*u)
			}
		}
	})
	perAgentStep(b, agents, steps)
}

// BenchmarkIntegrate takes Euler's steps in the double well dx = (x − x³)dt + 0.5dw, beside a loop as one would write it in Go.
func BenchmarkIntegrate(b *testing.B) {
	const paths, steps, h = 20_000, 100, 1e-3
	well := sde.Equation{Paths: paths, Channels: 1, X0: stochlq.Distribution{Mean: []float64{1}},
		Drift: func(dst *mat.Dense, b *sde.Batch) {
			drift := dst.RawRowView(0)
			for i, x := range b.X.RawRowView(0) {
				drift[i] = x - x*x*x
			}
		},
		Diffusion: func(dst []*mat.Dense, _ *sde.Batch) {
			row := dst[0].RawRowView(0)
			for i := range row {
				row[i] = 0.5
			}
		}}
	for name, s := range map[string]sde.Settings{"euler": {}, "euler/workers=2": {Workers: 2}, "milstein": {Scheme: sde.Milstein}, "runge-kutta": {Scheme: sde.RungeKutta}} {
		s.Dt, s.Steps, s.Every = h, steps, steps
		b.Run(name, func(b *testing.B) {
			warm(b, func() { o.Must(sde.Integrate(b.Context(), well, s)) })
			perAgentStep(b, paths, steps)
		})
	}
	b.Run("by-hand", func(b *testing.B) {
		rng, xs := rand.New(rand.NewPCG(1, 2)), slices.Repeat([]float64{1}, paths)
		warm(b, func() {
			for range steps {
				for i, x := range xs {
					xs[i] = x + h*(x-x*x*x) + 0.5*math.Sqrt(h)*rng.NormFloat64()
				}
			}
		})
		perAgentStep(b, paths, steps)
	})
}
