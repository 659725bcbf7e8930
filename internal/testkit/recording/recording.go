// Package recording simulates logs with the faults of real ones, for tests, benchmarks
// and samples. It shares no code with package sde or with the estimator.
package recording

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// Samples are a log in memory.
type Samples []stochlq.Sample

// Clone returns a copy that shares nothing with the log.
func (log Samples) Clone() Samples {
	c := slices.Clone(log)
	for i := range c {
		c[i].X, c[i].U = slices.Clone(c[i].X), slices.Clone(c[i].U)
	}
	return c
}

// With returns a copy of the log that has the faults.
func (log Samples) With(rng *rand.Rand, faults ...Fault) Samples {
	c := log.Clone()
	for _, fault := range faults {
		c = fault(rng, c)
	}
	return c
}

// CSV returns the log under a header, with the columns episode, t, agent, x and u. NaN is an empty cell.
func (log Samples) CSV(header string) string {
	var text strings.Builder
	text.WriteString(header)
	for _, s := range log {
		separator := "\n"
		for _, v := range slices.Concat([]float64{float64(s.Episode), s.Time, float64(s.Agent)}, s.X, s.U) {
			text.WriteString(separator)
			if !math.IsNaN(v) {
				text.WriteString(strconv.FormatFloat(v, 'g', 12, 64))
			}
			separator = ","
		}
	}
	return text.String() + "\n"
}

// linear is a matrix that is quick to apply to one vector.
type linear [][]float64

func newLinear(parts ...mat.Matrix) (rows linear) {
	count, _ := parts[0].Dims()
	for i := range count {
		var row []float64
		for _, part := range parts {
			row = append(row, mat.Row(nil, i, part)...)
		}
		rows = append(rows, row)
	}
	return rows
}

// addTo adds factor times the image of x to y.
func (rows linear) addTo(y []float64, factor float64, x []float64) {
	for i, row := range rows {
		for j, v := range row {
			y[i] += factor * v * x[j]
		}
	}
}

// Experiment is a population in continuous time, whose agents feed back their true
// state and its average, and hold their inputs from one sample to the next.
type Experiment struct {
	stochlq.System
	stochlq.Policy
	Agents, Steps, Episodes int
	Step                    float64
	// Sines is the amplitude of each of a hundred sines that all agents share, and White the deviation of a probe of their own.
	Sines, White float64
	// SharedWhite is that of a probe which they share. Balanced makes their own probes cancel, in pairs.
	SharedWhite float64
	Balanced    bool
	// Additive is the deviation of the noise on each state over a unit of time, and Common that of one which all agents share.
	Additive, Common float64
	// WithMeans logs x̄.
	WithMeans bool
}

// Run simulates the experiment.
func (e Experiment) Run(rng *rand.Rand) (log Samples) {
	const substeps, sines = 4, 100
	n, m := e.B.Dims()
	h := e.Step / substeps
	sampled := o.Sampled(stochlq.System{A: e.A, B: e.B, C: e.C, D: e.D}, h)
	flow, gain := newLinear(sampled.A, sampled.B), newLinear(e.K)
	drive := e.commonDrive()
	var channels []linear
	for i, c := range sampled.C {
		channels = append(channels, newLinear(c, sampled.D[i]))
	}
	for episode := range max(1, e.Episodes) {
		frequencies, start := make([]float64, m*sines), slices.Repeat([]float64{2}, n)
		for i := range frequencies {
			frequencies[i] = (rng.Float64() - 0.5) / e.Step
		}
		for i := 0; i < n && episode > 0; i++ {
			start[i] = 2 * rng.NormFloat64()
		}
		agents := make([][]float64, e.Agents)
		for a := range agents {
			agents[a] = make([]float64, n+m)
			for i := range n {
				agents[a][i] = start[i] + 4*rng.Float64() - 2
			}
		}

		next := make([]float64, n)
		for k := range e.Steps + 1 {
			time, common := float64(k)*e.Step, make([]float64, m)
			for i := 0; i < len(frequencies) && e.Sines != 0; i++ {
				common[i/sines] += e.Sines * math.Sin(frequencies[i]*time)
			}
			for j := 0; j < m && e.SharedWhite != 0; j++ {
				common[j] += e.SharedWhite * rng.NormFloat64()
			}
			before, own := average(agents)[:n], make([]float64, m)
			if e.KBar != nil {
				newLinear(e.KBar).addTo(common, -1, before)
			}
			var rows [][]float64
			for a, z := range agents {
				for j, u := range common {
					if own[j] = -own[j]; !e.Balanced || a%2 == 0 {
						own[j] = e.White * rng.NormFloat64()
					}
					z[n+j] = u + own[j]
				}
				gain.addTo(z[n:], -1, z[:n])
				row := slices.Clone(z)
				rows, log = append(rows, row), append(log, stochlq.Sample{Episode: episode, Agent: a, Time: time, X: row[:n:n], U: row[n:]})
				if e.WithMeans {
					log[len(log)-1].XBar = before
				}
				for range substeps {
					for i := range next {
						next[i] = 0
						if e.Additive != 0 {
							next[i] = e.Additive * math.Sqrt(h) * rng.NormFloat64()
						}
					}
					flow.addTo(next, 1, z)
					for _, channel := range channels {
						channel.addTo(next, rng.NormFloat64(), z)
					}
					copy(z, next)
				}
			}
			drive(rng, agents, average(rows))
		}
	}
	return log
}

func average(rows [][]float64) []float64 {
	mean := make([]float64, len(rows[0]))
	for _, z := range rows {
		for i, v := range z {
			mean[i] += v / float64(len(rows))
		}
	}
	return mean
}

// commonDrive returns a function that adds to all agents what they owe, over a step, to their mean (x̄, ū) at its start and to the noise that they share.
func (e Experiment) commonDrive() func(rng *rand.Rand, agents [][]float64, mean []float64) {
	n, _ := e.B.Dims()
	var coupling linear
	if e.ABar != nil {
		own, whole := o.Sampled(stochlq.System{A: e.A, B: e.B}, e.Step), o.Sampled(stochlq.System{A: o.Sum(e.A, e.ABar), B: o.Sum(e.B, e.BBar)}, e.Step)
		coupling = newLinear(o.Sub(whole.A, own.A), o.Sub(whole.B, own.B))
	}
	return func(rng *rand.Rand, agents [][]float64, mean []float64) {
		push := make([]float64, n)
		coupling.addTo(push, 1, mean)
		for i := 0; i < n && e.Common != 0; i++ {
			push[i] += e.Common * math.Sqrt(e.Step) * rng.NormFloat64()
		}
		for _, z := range agents {
			for i, v := range push {
				z[i] += v
			}
		}
	}
}

// Paper returns the two experiments of the paper on an expert: four short episodes
// of its own, and one second at 1 kHz under a weakened policy with a probe.
func Paper(system stochlq.System, expert stochlq.Policy) (shown, probed Experiment) {
	shown = Experiment{System: system, Policy: expert, Agents: 40, Steps: 50, Episodes: 4, Step: 0.01}
	weakened := stochlq.Policy{K: o.Scale(0.4, expert.K), KBar: o.Scale(0.2, expert.KBar)}
	return shown, Experiment{System: system, Policy: weakened, Agents: 40, Steps: 1000, Step: 1e-3, Sines: 2}
}
