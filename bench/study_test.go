package bench

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/oracle"
	"github.com/stochlq/stochlq/internal/paper"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// The studies measure statistical accuracy, not time. Run them with -benchtime 1x.

// experiment is the paper's, with changes.
type experiment struct {
	paper.Example
	agents   int
	sensor   float64 // deviation of the noise on the logged states of the probe
	settings datadriven.Settings
}

func (e experiment) run(b *testing.B, seed uint64) (*datadriven.Result, inverse.Problem, error) {
	truth, rng := expert(e.System, e.Cost), o.Rand(seed)
	var shown, probe datadriven.Log
	o.OK(b, paper.Demonstrate(b.Context(), e.System, truth.Policy, seed, shown.Add))
	population, s := paper.Probing(e.System, truth.Policy, seed)
	population.Agents, s.Record = e.agents, func(s stochlq.Sample) error {
		s.X = []float64{s.X[0] + e.sensor*rng.NormFloat64(), s.X[1] + e.sensor*rng.NormFloat64()}
		return probe.Add(s)
	}
	o.Must(sde.Simulate(b.Context(), population, s))
	result, err := datadriven.Learn(b.Context(), o.Must(shown.Accumulate(b.Context())), o.Must(probe.Accumulate(b.Context())), e.settings)
	return result, truth, err
}

// study reports the round trip, how often the intervals cover, and how often there is a warning.
func (e experiment) study(b *testing.B, name string, runs int) {
	b.Run(name, func(b *testing.B) {
		var misses []float64
		var covered, warned float64
		for seed := range uint64(runs) {
			miss := math.Inf(1)
			if r, truth, err := e.run(b, seed); err == nil {
				warned += float64(min(1, len(r.Warnings)))
				if got, err := riccati.Solve(riccati.Problem{System: e.System, Cost: r.Cost()}); err == nil && r.KRadius != nil {
					miss = o.Must(inverse.RoundTrip(truth, r.Cost()))
					covered += (coverage(got.K, r.K, r.KRadius) + coverage(got.KBar, r.KBar, r.KBarRadius)) / 2
				}
			}
			misses = append(misses, 100*miss)
		}
		slices.Sort(misses)
		b.ReportMetric(misses[runs/2], "median-%")
		b.ReportMetric(misses[runs*9/10], "p90-%")
		b.ReportMetric(100*covered/float64(runs), "covered-%")
		b.ReportMetric(100*warned/float64(runs), "warned-%")
	})
}

func coverage(truth, centre, radius *mat.Dense) (share float64) {
	for j, r := range radius.RawRowView(0) {
		if math.Abs(truth.At(0, j)-centre.At(0, j)) <= r {
			share += 0.5
		}
	}
	return share
}

func BenchmarkStudy(b *testing.B) {
	for i, example := range []paper.Example{paper.One(), paper.Two()} {
		experiment{Example: example, agents: paper.Agents}.study(b, fmt.Sprintf("example=%d", i+1), 200)
	}
	for _, agents := range []int{10, 40, 160, 640} {
		experiment{Example: paper.One(), agents: agents, settings: datadriven.Settings{ProbeOnly: true}}.study(b, fmt.Sprintf("agents=%d", agents), 31)
	}
	for _, sensor := range []float64{1e-4, 1e-3, 1e-2, 3e-2, 1e-1} {
		experiment{Example: paper.One(), agents: paper.Agents, sensor: sensor}.study(b, fmt.Sprintf("sensor=%g", sensor), 31)
	}
}

// BenchmarkStudyTable is the paper's Table 1: the two loops for three values of R, on one pair of logs.
func BenchmarkStudyTable(b *testing.B) {
	for _, r := range []float64{0.5, 1, 1.5} {
		b.Run(fmt.Sprint("R=", r), func(b *testing.B) {
			e := experiment{Example: paper.One(), agents: paper.Agents, settings: datadriven.Settings{Iteration: &inverse.Iteration{R: paper.Scalar(r)}}}
			got, truth, err := e.run(b, 1)
			o.OK(b, err)
			for name, a := range map[string]mat.Matrix{"P": got.P, "S": got.S, "Q": got.Q, "QGamma": got.QGamma} {
				b.ReportMetric(a.At(0, 0), name+"11")
				b.ReportMetric(a.At(0, 1), name+"12")
				b.ReportMetric(a.At(1, 1), name+"22")
			}
			b.ReportMetric(100*o.Must(inverse.RoundTrip(truth, got.Cost())), "roundtrip-%")
		})
	}
}
