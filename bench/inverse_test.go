package bench

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/csvlog"
	"github.com/stochlq/stochlq/internal/paper"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"github.com/stochlq/stochlq/sde"
)

func expert(system stochlq.System, cost stochlq.Cost) inverse.Problem {
	return inverse.Problem{System: system, Policy: o.Must(riccati.Solve(riccati.Problem{System: system, Cost: cost})).Policy()}
}

func recovery(b *testing.B, name string, run func() (*inverse.Result, error)) {
	b.Run(name, func(b *testing.B) {
		var miss float64
		warm(b, func() {
			miss = o.Must(run()).GainError
		})
		reportDigits(b, miss)
	})
}

func BenchmarkInverse(b *testing.B) {
	one, start := expert(paper.One().System, paper.One().Cost), inverse.Iteration{R: paper.Scalar(0.8)}
	start.Q0, start.QGamma0 = paper.Start()
	recovery(b, "method=algorithm1/example=1", func() (*inverse.Result, error) { return inverse.Algorithm1(b.Context(), one, start) })
	recovery(b, "method=direct/example=1", func() (*inverse.Result, error) {
		return inverse.Recover(b.Context(), one, inverse.Settings{R: start.R})
	})
	for _, size := range [][2]int{{6, 2}, {12, 5}, {25, 5}, {50, 5}} {
		p := expert(o.Plant(o.Rand(1), size[0], size[1], 0.1))
		recovery(b, fmt.Sprintf("method=direct/n=%d/m=%d", size[0], size[1]), func() (*inverse.Result, error) { return inverse.Recover(b.Context(), p, inverse.Settings{}) })
	}
}

// probed simulates a population of 100 for the given number of samples.
func probed(b *testing.B, p inverse.Problem, episode, samples int, amplitude float64, record func(stochlq.Sample) error) {
	n, _ := p.A.Dims()
	population := paper.Population(p.System, p.Policy, o.Normal(o.Rand(uint64(episode)), 1, n, 2).RawRowView(0)...)
	population.Agents, population.Probe = 100, sde.Probe{Kind: sde.Uniform, Amplitude: amplitude, PerAgent: true}
	o.Must(sde.Simulate(b.Context(), population, sde.Settings{Dt: 0.01, Steps: samples/100 - 1, Episode: episode, Record: record}))
}

// BenchmarkAccumulate includes the simulation that feeds it.
func BenchmarkAccumulate(b *testing.B) {
	p := expert(paper.One().System, paper.One().Cost)
	for _, samples := range []int{1e5, 1e6} {
		b.Run(fmt.Sprintf("samples=%d", samples), func(b *testing.B) {
			warm(b, func() {
				probed(b, p, 0, samples, 1, new(datadriven.Accumulator).Add)
			})
		})
	}
}

func BenchmarkLearn(b *testing.B) {
	for _, size := range [][2]int{{2, 1}, {4, 2}, {10, 3}, {20, 5}} {
		b.Run(fmt.Sprintf("n=%d/m=%d", size[0], size[1]), func(b *testing.B) {
			skipIfLarge(b, size[0] >= 20)
			p := expert(o.Plant(o.Rand(1), size[0], size[1], 0.1))
			var shown, probe datadriven.Accumulator
			for episode := range size[0] + 2 {
				probed(b, p, episode, 2000, 0, shown.Add)
				probed(b, p, 100+episode, 10_000, 2, probe.Add)
			}
			var result *datadriven.Result
			warm(b, func() {
				result = o.Must(datadriven.Learn(b.Context(), &shown, &probe, datadriven.Settings{}))
			})
			b.ReportMetric(100*o.Must(inverse.RoundTrip(p, result.Cost())), "roundtrip-%")
		})
	}
}

func BenchmarkReadLog(b *testing.B) {
	p := expert(paper.One().System, paper.One().Cost)
	for _, digits := range []int{6, 12, 17} {
		b.Run(fmt.Sprintf("digits=%d", digits), func(b *testing.B) {
			text := []byte("episode,t,agent,x1,x2,u1\n")
			probed(b, p, 0, 1e5, 1, func(s stochlq.Sample) error {
				text = fmt.Appendf(text, "0,%.6g,%d,%.*g,%.*g,%.*g\n", s.Time, s.Agent, digits, s.X[0], digits, s.X[1], digits, s.U[0])
				return nil
			})
			b.SetBytes(int64(len(text)))
			warm(b, func() {
				r, err := csvlog.NewReader(bytes.NewReader(text))
				for err == nil {
					_, err = r.Read()
				}
				o.Fails(b, err, io.EOF)
			})
		})
	}
}

// BenchmarkLearnFromOutputs takes the log of a random plant under a Kalman filter and a regulator to weights with intervals.
func BenchmarkLearnFromOutputs(b *testing.B) {
	for _, size := range []struct{ n, m, p, rows int }{{4, 1, 2, 6000}, {4, 1, 2, 60_000}, {4, 1, 2, 600_000}, {10, 2, 4, 6000}} {
		for _, hand := range []string{"steady", "saturating", "unsteady"} {
			b.Run(fmt.Sprintf("n=%d/rows=%d/%s", size.n, size.rows, hand), func(b *testing.B) {
				skipIfLarge(b, size.n*size.rows > 4*6000)
				e := recording.RandomObserved(o.Rand(0), size.n, size.m, size.p)
				switch e.Steps = size.rows; hand {
				case "saturating":
					e.Limit = 2.2
				case "unsteady":
					e.Dither = 0.05
				}
				var log datadriven.Log
				for _, s := range e.Run(o.Rand(1)) {
					o.OK(b, log.Add(s))
				}
				s := datadriven.Settings{Model: &datadriven.Model{System: e.System, H: e.H, Discrete: true}}
				s.R, s.Diagonal, s.Tolerance = e.R, []inverse.Weight{inverse.Q}, math.Inf(1)
				for b.Loop() {
					o.Must(datadriven.LearnFromOutputs(b.Context(), &log, s))
				}
			})
		}
	}
}
