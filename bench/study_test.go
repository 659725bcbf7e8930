package bench

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/paper"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// The studies measure statistical accuracy, not time. They run only with the flag -studies.

// screened returns the sums of some samples, by way of a Log.
func screened(samples recording.Samples, noMeanField bool) *datadriven.Accumulator {
	log := datadriven.Log{NoMeanField: noMeanField}
	for _, s := range samples {
		o.Must(0, log.Add(s))
	}
	return o.Must(log.Accumulate(context.Background()))
}

// experiment is a pair of logs of an expert, with faults in both.
type experiment struct {
	truth         inverse.Problem
	shown, probed recording.Experiment
	faults        []recording.Fault
	settings      datadriven.Settings
}

func paperExperiment(system stochlq.System, cost stochlq.Cost) experiment {
	e := experiment{truth: expert(system, cost)}
	e.shown, e.probed = recording.Paper(system, e.truth.Policy)
	return e
}

func (e experiment) record(seed uint64) (shown, probed recording.Samples) {
	rng := o.Rand(seed)
	shown, probed = e.shown.Run(rng), e.probed.Run(rng)
	return shown.With(rng, e.faults...), probed.With(rng, e.faults...)
}

func (e experiment) learn(shown, probed recording.Samples) (*datadriven.Result, error) {
	return datadriven.Learn(context.Background(), screened(shown, false), screened(probed, true), e.settings)
}

// study reports the round trip, how often the intervals of the gains cover, and how often there is a warning.
func (e experiment) study(b *testing.B, name string, runs int) {
	b.Run(name, func(b *testing.B) {
		var misses []float64
		var covered, warned float64
		for seed := range uint64(runs) {
			miss := math.Inf(1)
			if r, err := e.learn(e.record(seed)); err == nil {
				warned += float64(min(1, len(r.Warnings)))
				if got, err := riccati.Solve(riccati.Problem{System: e.truth.System, Cost: r.Cost()}); err == nil && r.KRadius != nil {
					miss = o.Must(inverse.RoundTrip(e.truth, r.Cost()))
					covered += (o.Coverage(got.K, r.K, r.KRadius) + o.Coverage(got.KBar, r.KBar, r.KBarRadius)) / 2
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

func BenchmarkStudy(b *testing.B) {
	needStudies(b)
	for i, example := range []paper.Example{paper.One(), paper.Two()} {
		for _, mix := range recording.Mixes() {
			e := paperExperiment(example.System, example.Cost)
			e.faults = mix.Faults
			e.study(b, fmt.Sprintf("example=%d/faults=%s", i+1, mix.Name), 100)
		}
	}
}

// BenchmarkStudyGrowth shows the errors falling over a factor of 100 in the data, with
// sensor noise or a coarse sensor in both logs and strong multiplicative noise.
func BenchmarkStudyGrowth(b *testing.B) {
	needStudies(b)
	const runs = 15
	system := paper.One().System
	system.C, system.D = []mat.Matrix{o.Scale(4, system.C[0])}, []mat.Matrix{o.Scale(2, system.D[0])}
	for _, mix := range recording.Mixes()[2:4] {
		for _, agents := range []int{10, 100, 1000} {
			b.Run(fmt.Sprintf("faults=%s/agents=%d", mix.Name, agents), func(b *testing.B) {
				e := paperExperiment(system, paper.One().Cost)
				e.faults, e.shown.Agents, e.probed.Agents = mix.Faults, agents, agents
				errors := map[string][]float64{}
				for seed := range uint64(runs) {
					r := o.Must(e.learn(e.record(seed)))
					for name, miss := range map[string]float64{
						"A-%": o.Distance(r.System.A, system.A), "noise-%": o.Distance(o.NoiseMap(r.System, o.Eye(2)), o.NoiseMap(system, o.Eye(2))),
						"K-%": o.Distance(r.Expert.K, e.truth.K), "roundtrip-%": o.Must(inverse.RoundTrip(e.truth, r.Cost())),
					} {
						errors[name] = append(errors[name], 100*miss)
					}
				}
				for name, values := range errors {
					slices.Sort(values)
					b.ReportMetric(values[runs/2], name)
				}
			})
		}
	}
}

// BenchmarkStudyObservers counts the verdicts on random loops behind an observer. Each has 2 to 6 states, up to 2 inputs and 3 sensors, and 1,000 to 6,000 rows.
// A third saturate, and a quarter have holes. Wrong is over three radii from the truth, and by over 2% in K or 5% in Q.
func BenchmarkStudyObservers(b *testing.B) {
	needStudies(b)
	const runs = 250
	for i, dither := range []float64{0, 0.02, 0.1, 0.4} {
		b.Run(fmt.Sprint("hand=", dither), func(b *testing.B) {
			counts := map[string]float64{"right-sound": 0, "wrong-sound": 0, "doubtful": 0, "refused": 0}
			for seed := range uint64(runs) {
				e, log := randomObservedLog(o.Rand(seed+uint64(i*runs)), dither)
				s := datadriven.Settings{Model: &datadriven.Model{System: e.System, H: e.H, Discrete: true}}
				s.R, s.Diagonal = e.R, []inverse.Weight{inverse.Q}
				isWrong := func(truth, got, radius mat.Matrix, matters float64) bool {
					return o.Distance(got, truth) > matters && o.Coverage(truth, got, o.Scale(3, radius)) < 0.999
				}
				switch r, err := datadriven.LearnFromOutputs(b.Context(), log, s); {
				case err != nil:
					counts["refused"]++
				case r.Verdict != datadriven.Sound:
					counts["doubtful"]++
				case isWrong(e.K, r.K, r.KRadius, 0.02) || isWrong(e.Q, r.Q, r.QRadius, 0.05):
					counts["wrong-sound"]++
				default:
					counts["right-sound"]++
				}
			}
			for name, count := range counts {
				b.ReportMetric(count, name)
			}
		})
	}
}

// randomObservedLog draws loops until one stays within its range.
func randomObservedLog(rng *rand.Rand, dither float64) (recording.Observed, *datadriven.Log) {
	const inRange = 1e3
	n := 2 + rng.IntN(5)
	e := recording.RandomObserved(rng, n, 1+rng.IntN(2), 1+rng.IntN(min(n, 3)))
	e.Dither, e.Limit, e.Steps, e.Predicts = dither, []float64{0, 0, 2.2}[rng.IntN(3)], []int{1000, 3000, 6000}[rng.IntN(3)], rng.IntN(2) == 0
	samples, lost, log := e.Run(rng), []float64{0, 0, 0, 0.003}[rng.IntN(4)], new(datadriven.Log)
	if !(math.Abs(samples[len(samples)-1].X[0]) < inRange) {
		return randomObservedLog(rng, dither)
	}
	for _, s := range samples {
		if rng.Float64() >= lost {
			o.Must(0, log.Add(s))
		}
	}
	return e, log
}

// BenchmarkStudyTable is the paper's Table 1: the two loops for three values of R, on one pair of logs.
func BenchmarkStudyTable(b *testing.B) {
	needStudies(b)
	for _, r := range []float64{0.5, 1, 1.5} {
		b.Run(fmt.Sprint("R=", r), func(b *testing.B) {
			e := paperExperiment(paper.One().System, paper.One().Cost)
			e.settings.Iteration = &inverse.Iteration{R: paper.Scalar(r)}
			got, err := e.learn(e.record(1))
			o.OK(b, err)
			for name, a := range map[string]mat.Matrix{"P": got.P, "S": got.S, "Q": got.Q, "QGamma": got.QGamma} {
				b.ReportMetric(a.At(0, 0), name+"11")
				b.ReportMetric(a.At(0, 1), name+"12")
				b.ReportMetric(a.At(1, 1), name+"22")
			}
			b.ReportMetric(100*o.Must(inverse.RoundTrip(e.truth, got.Cost())), "roundtrip-%")
		})
	}
}

// BenchmarkLearnDirty times the whole job, from samples with every fault to weights with intervals.
func BenchmarkLearnDirty(b *testing.B) {
	mixes := recording.Mixes()
	run := func(name string, e experiment) {
		b.Run(name, func(b *testing.B) {
			skipIfLarge(b, e.probed.Agents*e.probed.Steps > 200_000)
			e.faults = mixes[len(mixes)-1].Faults
			shown, probed := e.record(1)
			b.ReportAllocs()
			var result *datadriven.Result
			for b.Loop() {
				result = o.Must(e.learn(shown, probed))
			}
			b.ReportMetric(100*o.Must(inverse.RoundTrip(e.truth, result.Cost())), "roundtrip-%")
		})
	}
	run("paper", paperExperiment(paper.One().System, paper.One().Cost))
	for _, rows := range []int{1e5, 1e6} {
		e := paperExperiment(o.Plant(o.Rand(1), 4, 2, 0.1))
		e.shown.Episodes = 6
		e.probed = recording.Experiment{System: e.truth.System, Policy: e.truth.Policy, Agents: rows / 500, Steps: 499, Step: 0.01, Sines: 0.2}
		run(fmt.Sprintf("n=4/rows=%d", rows), e)
	}
}
