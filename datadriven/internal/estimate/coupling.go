package estimate

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

// A Departure says how far a log is from a drift, whatever the constant in that.
type Departure struct {
	// Test has the largest of its elements over their standard errors, and State says in whose rate.
	finding.Test
	State int
	// Share is its size beside the drift of that state, as a root mean square over the log.
	Share float64
}

// faintestCoupling is the share of a drift below which a departure is as likely the error of sampling a smooth signal, or of a rounded model.
const faintestCoupling = 0.01

// departure regresses the residuals of a log, under a drift, on (1, z). It tests each coefficient, after Gram–Schmidt on z, against its
// jackknife error, which includes that of the drift. The log need not determine a drift of its own: directions that it lacks have no departure.
func departure(w *dense.Workspace, s *sums.Sums, driftWithout func(group int) *driftFit) (found Departure) {
	if s.Transitions() == 0 {
		return found
	}
	e := newEvidence(w, s.Centred(s.Mean()), probeLog)
	n, d := e.States, e.Variables()
	sizes := e.factor.View(1, 1, d, d)
	coefficients := func(without int) *dense.Matrix {
		drift := driftWithout(without)
		if drift == nil || e.instruments == 0 {
			return nil
		}
		moments, regressors := e.pooledBuckets(w, without)
		residuals, slopes := drift.residualMoments(w, e, moments), w.Zeros(1+d, n)
		for i, whitening := range e.whitening {
			regression := regress.NewRegression(w, w.Product(whitening, regressors), dependence)
			regress.Span(i, 1).In(slopes).Copy(regression.Solve(w, w.Product(whitening, regress.Span(i, 1).In(residuals))))
		}
		return w.Product(sizes, slopes.View(1, 0, d, n)).Clone()
	}

	whole := coefficients(sums.AllGroups)
	groups, count := supportOf(e.HasTransitions)
	if whole == nil || count < sums.MinGroups {
		return found
	}
	var replicates [][]float64
	for g, used := range groups {
		if !used {
			continue
		}
		mark := w.Mark()
		replicate := coefficients(g)
		if w.Release(mark); replicate == nil {
			return found
		}
		replicates = append(replicates, replicate.Data)
	}
	errors := dense.Shape(jackknifeErrors(replicates), d, n)

	step, _ := e.Step()
	drift := w.Product(sizes, driftWithout(sums.AllGroups).stateFlow(w, step).View(1, 0, d, n))
	found.Threshold = distuv.StudentsT{Sigma: 1, Nu: float64(count - 1)}.Quantile(1 - finding.FalseAlarm/float64(2*n*d))
	for i := range n {
		size := regress.Span(i, 1).In(drift).Norm()
		for j := range d {
			effect := math.Abs(whole.At(j, i))
			if ratio := finding.Finite(dense.Ratio(effect, errors.At(j, i))); effect > faintestCoupling*size && ratio > found.Statistic {
				found.Statistic, found.State, found.Share = ratio, i, finding.Finite(regress.Span(i, 1).In(whole).Norm()/size)
			}
		}
	}
	return found
}

// driftWithout returns the drift as fitted without a group, or nil.
func (s *System) driftWithout(group int) *driftFit {
	defer s.w.Release(s.w.Mark())
	drift, err := fitDrift(&s.w, s.logs, s.discrete, group)
	if err != nil {
		return nil
	}
	drift.generator = drift.generator.Clone()
	return drift
}

// departure returns that of the log from the known system.
func (k *KnownSystem) departure() Departure {
	defer k.w.Release(k.w.Mark())
	return departure(&k.w, k.log.Sums, func(int) *driftFit { return &k.drift })
}

// stateMatrixOf returns the A with which a log that does not show B would have this system's, for a fit without one group.
func (s *System) stateMatrixOf(log *sums.Sums, without int) (mat.Matrix, error) {
	w, n := &s.w, log.States
	defer w.Release(w.Mark())
	drift := s.driftWithout(without)
	if drift == nil || log.Transitions() == 0 {
		return nil, errUndetermined
	}
	e := &evidence{Sums: log, list: log.SortedBuckets()}
	e.summarize(w)
	e.useLeastSquares(w)
	moments, regressors := e.pooledBuckets(w, without)
	change := regress.NewRegression(w, regress.Span(0, 1+n).In(regressors), dependence).Solve(w, drift.residualMoments(w, e, moments))
	drift.generator.View(1, 1, n, n).Add(1, change.View(1, 0, n, n))
	a, _ := drift.system(w, s.Step)
	return arg.Dense(nil, a), nil
}

// pooledBuckets returns the moments of each bucket without one group, and the sum of their regressors'.
func (e *evidence) pooledBuckets(w *dense.Workspace, without int) (moments []*dense.Matrix, regressors *dense.Matrix) {
	regressors = w.Zeros(e.instruments, 1+e.Variables())
	for b := range e.list {
		moments = append(moments, e.pooled(w, b, without))
		regressors.Add(1, e.Moments().Regressors.In(moments[b]))
	}
	return moments, regressors
}
