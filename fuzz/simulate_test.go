package fuzz

import (
	"math"
	"reflect"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

func FuzzSimulate(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m, wild, quiet := 1+s.choose(5), 1+s.choose(3), s.choose(4) == 3, s.flip()
		system, cost := o.Plant(s.Rand, n, m, 0.1)
		p := sde.Population{System: system, Policy: stochlq.Policy{K: o.Normal(s.Rand, m, n, 0.3), KBar: o.Normal(s.Rand, m, n, 0.3)},
			Agents: 2 + 3*s.choose(200), X0: stochlq.Distribution{Mean: o.Normal(s.Rand, 1, n, 1).RawRowView(0), Cov: o.Definite(s.Rand, n)},
			MeanField: sde.MeanField(s.choose(2)), Probe: sde.Probe{Kind: sde.ProbeKind(s.choose(2)), Amplitude: float64(s.choose(2)), Sines: 3, PerAgent: s.flip()}}
		settings := sde.Settings{Dt: 0.01, Steps: s.choose(20) * (1 + 15*s.choose(2)), Every: s.choose(40), Scheme: sde.Scheme(s.choose(3)), Seed: s.Uint64(), Cost: &cost}
		if quiet {
			p.C, p.D = nil, nil
		}
		if wild {
			p.A, p.K, p.X0.Mean, settings.Dt = s.wild(n, n), s.wild(m, n), s.wild(1, n).RawRowView(0), s.wild(1, 1).At(0, 0)
		}
		want, err := sde.Simulate(t.Context(), p, settings)
		if excused(t, err, wild) {
			return
		}

		// Recording, and workers, change nothing; and the summary describes the samples.
		states, previous := mat.NewDense(p.Agents, n, nil), make([]*mat.Dense, p.Agents)
		var flow mat.Dense
		if exact := quiet && !wild && settings.Every <= 1 && settings.Scheme == sde.Exponential; exact {
			var drift mat.Dense
			drift.Augment(p.A, p.B)
			flow.Exp(o.Scale(settings.Dt, drift.Grow(m, 0)))
		}
		settings.Workers, settings.Record = 2, func(sample stochlq.Sample) error {
			if states.SetRow(sample.Agent, sample.X); !flow.IsEmpty() && sample.Agent%50 == 0 {
				if before := previous[sample.Agent]; before != nil && o.Norm(o.Sub(o.Rows(n, sample.X...), o.Mul(flow.Slice(0, n, 0, n+m), before))) > 1e-12*o.Norm(before) {
					t.Fatalf("agent %d leaves the exact flow at t = %v", sample.Agent, sample.Time)
				}
				previous[sample.Agent] = o.Rows(n+m, append(append([]float64{}, sample.X...), sample.U...)...)
			}
			return nil
		}
		got, err := sde.Simulate(t.Context(), p, settings)
		if excused(t, err, wild) {
			return
		}
		if !reflect.DeepEqual(got, want) {
			t.Error("the summaries differ")
		}
		var cov mat.SymDense
		last := got.Cov[len(got.Cov)-1]
		if stat.CovarianceMatrix(&cov, states, nil); !wild {
			o.Near(t, "the covariance", last, &cov, 1e-9)
		}
		finite(t, last)
	})
}

// FuzzIntegrate checks that workers and shards change nothing, and that whatever a callback returns gives finite numbers or a named error.
func FuzzIntegrate(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, rate, size := 1+s.choose(3), 1.0, 0.3
		wild := s.choose(4) == 3
		if wild {
			rate, size = s.wild(1, 1).At(0, 0), s.wild(1, 1).At(0, 0)
		}
		e := sde.Equation{Paths: 2 + s.choose(200), Stratonovich: s.flip(), X0: stochlq.Distribution{Mean: s.vector(n), Cov: o.Eye(n)},
			Drift: func(dst *mat.Dense, b *sde.Batch) {
				dst.Apply(func(_, _ int, x float64) float64 { return -rate * math.Atan(x) }, b.X)
			},
			Diffusion: func(dst []*mat.Dense, b *sde.Batch) {
				for _, g := range dst {
					g.Apply(func(_, _ int, x float64) float64 { return size * math.Cos(x) }, b.X)
				}
			}}
		if e.Diagonal = s.flip(); !e.Diagonal {
			e.Channels = 1 + s.choose(2)
		}
		settings := sde.Settings{Dt: 0.05, Steps: 1 + s.choose(10), Seed: s.Uint64(), Scheme: []sde.Scheme{sde.Euler, sde.Milstein, sde.RungeKutta}[s.choose(3)]}
		whole, err := sde.Integrate(t.Context(), e, settings)
		if excused(t, err, wild || e.Channels > 1) {
			return
		}
		if finite(t, column(whole.Mean[settings.Steps]), whole.Cov[settings.Steps]); wild {
			return
		}
		settings.Workers, settings.Count = 2, e.Paths/2
		parts := o.Must(sde.Integrate(t.Context(), e, settings))
		settings.First, settings.Count = settings.Count, 0
		o.OK(t, parts.Merge(o.Must(sde.Integrate(t.Context(), e, settings))))
		o.Near(t, "the covariance", parts.Cov[settings.Steps], whole.Cov[settings.Steps], 1e-9)
	})
}
