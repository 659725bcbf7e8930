package datadriven

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq/internal/dense"
)

// driftFit is the estimate of A and B.
type driftFit struct {
	shape
	generator *dense.Matrix // of z = (x, u), with u held
	factor    *dense.Matrix // of the weighted z, over all steps
	time      float64       // their total length
}

func (sh shape) fitDrift(w *dense.Workspace, pool []*sums) (*driftFit, error) {
	n, m, d := sh.n, sh.m, sh.variables()
	fit, data := &driftFit{shape: sh, factor: w.Zeros(d, d)}, make([]evidence, len(pool))
	for i, s := range pool {
		data[i] = evidence{s.step(), s.drift.View(0, 0, d, d), w.Zeros(d, d)}
		data[i].response.View(0, 0, d, n).Copy(s.drift.View(0, d+sh.suspects(), d, n))
		absorb(w, fit.factor, data[i].factor)
		fit.time += s.time
	}
	if err := needRank(w, fit.factor, 1e-6, "[x u] of the probe log",
		"add a probing signal to every input, and log agents from varied states for at least two samples each"); err != nil {
		return nil, err
	}
	var correct func(int, *dense.Matrix, *dense.Matrix)
	if sh.smooth {
		// The change of the input depends on the step's own noise, through the
		// feedback. So it is no regressor: only its projection on z enters.
		correct = func(i int, response, generator *dense.Matrix) {
			w.Mul(response.View(0, 0, d, n), -1, pool[i].drift.View(0, sh.driftColumns()-m, d, m), sh.rampResponse(w, generator, data[i].step), 1)
		}
	}
	var err error
	fit.generator, err = fitGenerator(w, data, correct)
	return fit, err
}

// rampResponse returns the effect on Δx/h of an input that rises steadily, per unit of its mean rise.
func (sh shape) rampResponse(w *dense.Workspace, generator *dense.Matrix, h float64) *dense.Matrix {
	d := sh.variables()
	joint := w.Zeros(d+sh.m, d+sh.m)
	joint.View(0, 0, d, d).Copy(generator)
	joint.View(d, sh.n, sh.m, sh.m).Shift(2 / h)
	return w.View(flow(w, joint, h), d, 0, sh.m, sh.n)
}

// residuals returns the factor of the drift regression's residuals for some sums.
func (f *driftFit) residuals(w *dense.Workspace, s *sums) *dense.Matrix {
	rows, d := s.drift.Rows, f.variables()
	r := w.Clone(s.drift.View(0, d+f.suspects(), rows, f.n))
	w.Mul(r, -1, s.drift.View(0, 0, rows, d), flow(w, f.generator, s.step()).View(0, 0, d, f.n), 1)
	w.Mul(r, -1, s.drift.View(0, rows-f.m, rows, f.m), f.rampResponse(w, f.generator, s.step()), 1)
	return r
}

// scatter returns the covariance of the weighted residuals, and the mean square of each increment.
func (f *driftFit) scatter(w *dense.Workspace, pool []*sums) (cov *dense.Matrix, signal []float64) {
	cov, signal = w.Zeros(f.n, f.n), w.Zeros(1, f.n).Row(0)
	count := 0.0
	for _, s := range pool {
		count += float64(s.count)
	}
	for _, s := range pool {
		r := f.residuals(w, s)
		w.TMul(cov, 1/count, r, r, 1)
		for i := range signal {
			signal[i] += s.drift.View(0, f.variables()+f.suspects()+i, s.drift.Rows, 1).SquareSum() / count
		}
	}
	return cov, signal
}

// explains reports whether no sums would be fitted much better by a drift of their own.
func (f *driftFit) explains(w *dense.Workspace, pool []*sums) bool {
	defer w.Release(w.Mark())
	d := f.variables()
	for _, s := range pool {
		r := f.residuals(w, s)
		for i := range f.n {
			own, noise := r.View(0, i, d, 1).SquareSum(), r.View(d, i, r.Rows-d, 1).SquareSum()/float64(s.count-d)
			if s.count > 4*d && own > (12+2*float64(d))*noise {
				return false
			}
		}
	}
	return true
}

// contradictions tests whether the residuals depend on what they must not.
func (f *driftFit) contradictions(w *dense.Workspace, pool []*sums) (warnings []string) {
	defer w.Release(w.Mark())
	n, d := f.n, f.variables()
	rows := f.driftColumns()
	// The columns are z and the suspects, then the residuals.
	all, count, signal := w.Zeros(rows-f.m, rows-f.m), 0, w.Zeros(1, n).Row(0)
	for _, s := range pool {
		block := w.Clone(s.drift.View(0, 0, rows, all.Cols))
		for i := range signal {
			signal[i] += block.View(0, all.Cols-n+i, rows, 1).SquareSum()
		}
		block.View(0, all.Cols-n, rows, n).Copy(f.residuals(w, s))
		w.Absorb(all, block)
		count += s.count
	}
	for _, test := range []struct {
		first, size int
		warning     string
	}{
		{d, d + 1, "the drift of x%d is not linear in the state and input (F = %.0f): the plant may be nonlinear, or have an offset"},
		{2*d + 1, n, "the residuals of x%d depend on the step before (F = %.0f): suspect sensor noise, a state that is not logged, or inputs wrongly taken as held or smooth"},
	} {
		worst, state := 0.0, 0
		for i := range n {
			column := all.Cols - n + i
			explained := all.View(test.first, column, test.size, 1).SquareSum()
			rest := all.View(all.Cols-n, column, n, 1).SquareSum()
			// The floor ignores the rounding of a noise-free log.
			noise := max(rest/float64(count-all.Cols), 1e-9*signal[i])
			if statistic := explained / float64(test.size) / noise; count > 4*all.Cols && statistic > worst {
				worst, state = statistic, i+1
			}
		}
		// Far above the usual bound, since the weights only roughly even out the noise.
		if worst > 25 {
			warnings = append(warnings, fmt.Sprintf(test.warning, state, math.Round(worst)))
		}
	}
	return warnings
}
