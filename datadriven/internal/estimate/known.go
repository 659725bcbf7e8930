package estimate

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/plant"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// KnownSystem is the fit of a given system to a log. It finds the one thing that the system leaves open: the constant in its drift.
type KnownSystem struct {
	// System is what Fit returns. It may be replaced with another form of the same system.
	System stochlq.System
	// Misses has the share of each state's increments that the system leaves, as a root
	// mean square, and Least the share that least squares leaves. Both are nil for a log without steps.
	Misses, Least []float64
	// Coupling fails its test if the system fits the deviations of a population from its mean, but not that mean.
	Coupling Departure

	log   *evidence
	drift driftFit // with no constant
	step  float64
	w     dense.Workspace
}

// FitKnown fits a continuous system to a log or, if step is not zero, a map over that step. The step is taken to be the log's. Its population may be nil.
func FitKnown(s *sums.Sums, p *sums.Population, system *plant.System, step float64) *KnownSystem {
	var ofMean plant.System
	ofMean.A, ofMean.B = system.OfMean(new(dense.Workspace))
	if p == nil {
		k := fitKnown(s, &ofMean, step)
		if k.System = arg.ExportSystem(system); system.Coupled() && s.MeanField {
			k.Misses = nil // The mean's drift holds for the agents only on average.
		}
		return k
	}

	deviations, mean := fitKnown(p.Deviations, system, step), fitKnown(p.Mean, &ofMean, step)
	// A model that is a little off everywhere misses both parts alike.
	const farMore = 3
	coupling := mean.departure()
	if own := deviations.departure(); own.Fails() && farMore*own.Share > coupling.Share {
		coupling = Departure{}
	}
	k := mean
	if system.Coupled() || coupling.Fails() {
		k.Misses, k.Least = deviations.Misses, deviations.Least
	} else {
		k = fitKnown(s, system, step)
	}
	k.System, k.Coupling = arg.ExportSystem(system), coupling
	return k
}

// fitKnown is FitKnown for rows that all obey A and B.
func fitKnown(s *sums.Sums, system *plant.System, step float64) *KnownSystem {
	k := &KnownSystem{System: arg.ExportSystem(system), log: &evidence{Sums: s.Centred(s.Mean())}}
	w, e, n, d := &k.w, k.log, s.States, s.Variables()
	k.drift = driftFit{Layout: s.Layout, discrete: step != 0, generator: w.Zeros(1+d, 1+d)}
	rows := k.drift.generator.View(1, 1, d, n)
	rows.Transpose(regress.SideBySide(w, system.A, system.B))
	if step != 0 {
		rows.Shift(-1)
		rows.Scale(1/step, rows)
	}
	if s.Transitions() == 0 {
		return k
	}
	k.step, _ = s.Step()
	e.list = e.SortedBuckets()
	e.summarize(w)
	k.weighSteps()

	drift, squares := k.withConstant(sums.AllGroups), make([]float64, n)
	for b, bucket := range e.list {
		residuals := drift.residualFactor(w, bucket.Pooled(w, sums.DriftOf), e.steps[b])
		for i := range squares {
			squares[i] += regress.Span(i, 1).In(residuals).SquareSum() / float64(e.Transitions())
		}
	}
	for i, square := range squares {
		k.Misses = append(k.Misses, math.Sqrt(dense.Ratio(square, e.signal[i])))
		k.Least = append(k.Least, math.Sqrt(dense.Ratio(e.variance[i], e.signal[i])))
	}
	return k
}

// Excess returns the most by which a state's miss is above the least.
func (k *KnownSystem) Excess() (excess float64) {
	for i, miss := range k.Misses {
		if !(miss-k.Least[i] <= excess) {
			excess = miss - k.Least[i]
		}
	}
	return excess
}

// weighSteps sets the log's moments for one instrument: the constant.
func (k *KnownSystem) weighSteps() {
	w, e := &k.w, k.log
	c, in := &e.Drift, &e.Instrument
	e.instruments, e.moments = 1, make([][sums.Groups]*dense.Matrix, len(e.list))
	for b, bucket := range e.list {
		// Weights from the past are not swayed by sensor noise, but a short path has none.
		fromPast := bucket.Instrumented() > bucket.Count()/2
		for g := range bucket {
			mark := w.Mark()
			if fromPast {
				e.moments[b][g] = regress.Gather(w, in.One.RowsIn(bucket[g].Moments.Value(w)), in.One, in.Z, in.Rise, in.Rate).Clone()
			} else {
				factor := bucket[g].Drift.Value(w)
				e.moments[b][g] = w.TProduct(c.One.In(factor), regress.Gather(w, factor, c.Regressors(), c.Rise, c.Rate)).Clone()
			}
			w.Release(mark)
		}
	}
}

// withConstant returns the drift whose residuals have the mean zero, in all groups but one.
func (k *KnownSystem) withConstant(without int) *driftFit {
	// The flow's constant is the generator's times a matrix near I, so the misses contract.
	const passes = 8
	w, e, n, drift := &k.w, k.log, k.log.States, k.drift
	drift.generator = w.Clone(drift.generator)
	moments, weight := make([]*dense.Matrix, len(e.list)), 0.0
	for b := range moments {
		moments[b] = e.pooled(w, b, without)
		weight += moments[b].At(0, 0)
	}
	for pass := 0; pass < passes && weight > 0; pass++ {
		miss := drift.residualMoments(w, e, moments)
		if !drift.discrete {
			miss = w.Product(miss, decomp.Inverse(w, meanExponential(w, drift.generator.View(1, 1, n, n), k.step)))
		}
		drift.generator.View(0, 1, 1, n).Add(1/weight, miss)
	}
	return &drift
}

// Fit sets the system and its balance.
func (k *KnownSystem) Fit(dst *Estimate, without int) error {
	defer k.w.Release(k.w.Mark())
	dst.System, dst.Balance = k.System, k.withConstant(without).balance(k.log.Centre())
	return nil
}

// Support returns the groups with transitions. The system itself has no error to judge.
func (k *KnownSystem) Support() (groups [sums.Groups]bool, independent int) {
	groups, _ = supportOf(k.log.HasTransitions)
	return groups, sums.Groups
}

// meanExponential returns the mean of exp(tA) over 0 ≤ t ≤ h.
func meanExponential(w *dense.Workspace, a *dense.Matrix, h float64) *dense.Matrix {
	n := a.Rows
	joint := w.Zeros(2*n, 2*n)
	joint.View(0, 0, n, n).Copy(a)
	joint.View(n, 0, n, n).Shift(1)
	return flow(w, joint, h).View(n, 0, n, n)
}

// Continuous returns the drift whose map over a step, with the input held, is that of a discrete system. It is nil if there is none.
func Continuous(system *plant.System, step float64) *plant.System {
	w, n, m := new(dense.Workspace), system.B.Rows, system.B.Cols
	change, units := w.Zeros(n+m, n+m), w.Floats(n+m)
	change.View(0, 0, n, n+m).Copy(regress.SideBySide(w, system.A, system.B))
	change.View(0, 0, n, n).Shift(-1)
	dense.Balance(w.Abs(change), units)
	change.ScaleRowsCols(w.Reciprocals(units), units)
	generator := decomp.Log1p(w, change)
	if generator == nil {
		return nil
	}
	generator.ScaleRowsCols(units, w.Reciprocals(units))
	generator.Scale(1/step, generator)
	rates := &plant.System{A: generator.View(0, 0, n, n), B: generator.View(0, n, n, m)}
	if !system.Coupled() {
		return rates
	}
	var ofMean plant.System
	ofMean.A, ofMean.B = system.OfMean(w)
	mean := Continuous(&ofMean, step)
	if mean == nil {
		return nil
	}
	mean.A.Add(-1, rates.A)
	mean.B.Add(-1, rates.B)
	rates.ABar, rates.BBar = mean.A, mean.B
	return rates
}
