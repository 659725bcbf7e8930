package screen

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// findSharedNoise tests whether the noises of the agents are independent. The residuals e of the N agents of
// one instant are the mean's own, ē, plus those of their deviations. If their signs are independent,
//
//	b = (Σe)²/Σe² = N²ē²/(Nē² + Σ(e − ē)²)
//
// has the mean 1 and a variance of at most 2, whatever their sizes. Noise that they share raises it toward N.
func (l *Log) findSharedNoise() finding.List {
	const (
		// Sensor noise correlates neighbouring instants, which adds up to a half to the variance of the mean of b.
		varianceOfB = 3
		// With less than this excess, intervals that ignore it are under 15% too narrow.
		matters = 0.3
	)
	p := l.Population
	scatter, agents := l.residualScatter()
	var steps []int // the instants at which they start
	for k, count := range agents {
		if count > 1 {
			steps = append(steps, k)
		}
	}
	worst, state := finding.Test{Threshold: max(matters, finding.Normal(l.States)*math.Sqrt(varianceOfB/float64(len(steps))))}, 0
	for j := range l.States {
		excess := 0.0
		for at, residual := range l.meanResiduals(steps, j, column(scatter, j)) {
			k := steps[at]
			common := agents[k] * residual * residual
			excess += (agents[k]*dense.Ratio(common, common+scatter.At(k, j)) - 1) / float64(len(steps))
		}
		if excess > worst.Statistic {
			worst.Statistic, state = excess, j
		}
	}
	if p.SharesNoise = worst.Fails(); !p.SharesNoise {
		return nil
	}
	name := l.z[state].Name
	return finding.List{{Kind: finding.Coupling, Scope: finding.OfSystem, Column: name, Test: worst, Action: finding.Corrected,
		Text: "the agents share some of the noise on " + name + ", so the intervals come from blocks of time, and not from groups of agents"}}
}

// residualScatter returns, for the step from each instant, Σ(e − ē)² of each state's rate, and the number of agents that take it.
func (l *Log) residualScatter() (scatter *dense.Matrix, agents []float64) {
	w, p, n, d := &l.w, l.Population, l.States, l.Variables()
	next := make([]float64, d)
	fill := func(row []float64, i int) {
		l.Deviation(row[:d], i)
		l.Deviation(next, i+1)
		for j := range n {
			row[d+j] = (next[j] - row[j]) / (l.Times[i+1] - l.Times[i])
		}
	}
	x := design(w, l.sample(sampleRows, l.hasOwnStep), d+n, fill)
	flow := solve(w, columns(x, 0, d), columns(x, d, n))

	scatter, agents = w.Zeros(len(p.Times), n), make([]float64, len(p.Times))
	row := make([]float64, d+n)
	for i := range l.All() {
		if !l.hasOwnStep(i) {
			continue
		}
		k := int(p.InstantOf[i])
		fill(row, i)
		dense.VecMul(row[d:], -1, row[:d], flow, 1)
		for j, residual := range row[d:] {
			// The rounding of a log without noise is no noise of the agents' own.
			rounding := machineShare * p.Means.At(k, j) / (l.Times[i+1] - l.Times[i])
			scatter.Row(k)[j] += residual*residual + rounding*rounding
		}
		agents[k]++
	}
	return scatter, agents
}

// meanResiduals regresses the mean's rate of one state on (1, z̄), in the steps from some instants. It weights them by the scatter near each.
//
// Sensor noise enters a rate twice. Where the deviations are little else, their regression takes out one part, which the mean's
// cannot. That part shows as a negative correlation of neighbouring residuals, and they are shrunk by it.
func (l *Log) meanResiduals(steps []int, state int, scatter []float64) []float64 {
	const near = 8 // instants on either side, so that the weights are steady even for two agents
	w, p, d := &l.w, l.Population, l.Variables()
	defer w.Release(w.Mark())
	x := design(w, steps, 2+d, func(row []float64, k int) {
		row[0] = 1
		copy(row[1:], p.Means.Row(k))
		dense.AddVec(row[1:1+d], -1, l.Centre)
		row[1+d] = (p.Means.At(k+1, state) - p.Means.At(k, state)) / (p.Times[k+1] - p.Times[k])
	})
	sizes := valuesAt(steps, func(k int) float64 {
		return math.Sqrt(regress.Mean(scatter[max(0, k-near):min(len(scatter), k+near+1)]))
	})
	weights := make([]float64, len(sizes))
	for at, size := range sizes {
		if size > 0 {
			weights[at] = 1 / size
		}
	}
	x.ScaleRowsCols(weights, nil)
	residuals := leftOver(w, columns(x, 0, 1+d), columns(x, 1+d, 1))
	values := column(residuals, 0)
	correlation := dense.Ratio(dense.Dot(values[1:], values[:len(values)-1]), dense.Dot(values, values))
	for at, size := range sizes {
		values[at] *= size * math.Sqrt(1+min(correlation, 0))
	}
	return values
}
