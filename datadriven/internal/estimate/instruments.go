package estimate

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// useInstruments sets up the generalized method of moments for a log with sensor noise.
func (e *evidence) useInstruments(w *dense.Workspace, role role) {
	c := &e.Instrument
	g := regress.Gram{W: w, Sum: w.Zeros(c.Count, c.Count)}
	for _, b := range e.list {
		g.Sum.Add(1, b.Pooled(w, sums.MomentsOf))
		g.Count += float64(b.Instrumented())
	}
	instruments, regressors := g.Basis(g.Pick(c.One, c.Past)), g.Pick(c.One, c.Z)
	if instruments.Cols == 0 { // Not even the constant has weight, as only damaged sums have it.
		e.useLeastSquares(w)
		return
	}
	if role == probeLog {
		instruments = e.addPresentInput(g, instruments, regressors)
		if rank := g.InstrumentedRank(instruments, regressors); rank < regressors.Cols {
			e.weakRank = max(0, rank-1)
		}
	}

	e.instrumented, e.instruments = true, instruments.Cols
	e.moments = make([][sums.Groups]*dense.Matrix, len(e.list))
	for i, b := range e.list {
		for group := range b {
			if b[group].Instrumented == 0 {
				continue
			}
			moments := w.Matrix(instruments.Cols, e.Moments().Rate.End())
			mark := w.Mark()
			w.TMul(moments, 1, instruments, regress.Gather(w, b[group].Moments.Value(w), c.One, c.Z, c.Rise, c.Rate), 0)
			w.Release(mark)
			e.moments[i][group] = moments
		}
	}
	e.weighMoments(w, c.Instruments().RowsIn(instruments))
}

// addPresentInput returns the instruments for a probe log. The past is always
// valid, but does not predict a white probing signal. Where that matters, the
// input's own part is added: the input itself if the feedback ignores the sensor
// noise, and otherwise what the measurements up to then do not predict of it.
func (e *evidence) addPresentInput(g regress.Gram, past, regressors *dense.Matrix) *dense.Matrix {
	w, c, d := g.W, &e.Instrument, e.Variables()
	var extended *dense.Matrix
	switch {
	case e.Overlap == 0 && e.sensors.inputIgnoresSensorNoise():
		extended = g.Basis(regress.SideBySide(w, past, g.Pick(e.InputsOf(c.Recent))))
	case e.sensors.feedback.followsTrueState():
		return past // What looks like a probe is sensor noise.
	default:
		basis, kept := g.Orthonormal(g.Pick(c.Instruments()))
		var parts []*dense.Matrix
		for i, column := range kept {
			isInput := (column-c.Recent.First)%d >= e.States
			if column < c.Recent.First || isInput {
				parts = append(parts, regress.Span(i, 1).In(basis))
			}
		}
		extended = regress.SideBySide(w, parts...)
	}
	// A standard error twice as large is a fair price for assuming nothing of the feedback.
	if 2*slices.Min(g.Correlations(past, regressors)) >= slices.Min(g.Correlations(extended, regressors)) {
		return past
	}
	return extended
}

// spectrum diagonalizes the roughness of one order: the rows of basis mix the
// instruments into independent ones, each with its own roughness.
type spectrum struct {
	order     int
	roughness []float64
	basis     *dense.Matrix
}

// weighMoments finds the whitening. For orthonormal instruments, the moments of a
// residual that is white noise plus the differences of order p of another have
// the covariance a·I + b·Rₚ, where Rₚ is the roughness. For each state, we choose
// p, a and b by the likelihood of the groups' own moments, and then refit.
func (e *evidence) weighMoments(w *dense.Workspace, instruments *dense.Matrix) {
	var spectra []spectrum
	for order := range e.Overlap + 1 {
		mark := w.Mark()
		g := regress.Gram{W: w, Sum: w.Zeros(instruments.Rows, instruments.Rows)}
		for group := range e.Groups {
			e.Groups[group].Roughness[order].AddTo(w, g.Sum)
		}
		roughness, basis := decomp.Eigen(g.Cross(instruments, instruments))
		spectra = append(spectra, spectrum{order + 1, roughness, basis})
		w.Release(mark)
	}

	const passes = 3 // The weights matter to second order, so they need not settle fully.
	for state := range e.States {
		whitening, correlationLength := w.Identity(instruments.Cols), 1.0
		for range passes {
			mark := w.Mark()
			correlationLength = e.reweigh(w, whitening, state, spectra)
			w.Release(mark)
		}
		e.whitening = append(e.whitening, whitening)
		e.correlationLength += math.Log(correlationLength) / float64(e.States)
	}
	e.correlationLength = math.Exp(e.correlationLength)
}

// maxCorrelationLength bounds the trust in sensor noise cancelling. It is about the longest of the memories.
const maxCorrelationLength = 64

// reweigh improves the whitening of one state, and returns its correlation length.
func (e *evidence) reweigh(w *dense.Workspace, whitening *dense.Matrix, state int, spectra []spectrum) (correlationLength float64) {
	c := e.Moments()
	rate := c.Rate.Part(state, 1)
	// Each bucket has its own fit, so that their steps do not pass for noise.
	residuals := w.Zeros(sums.Groups, whitening.Cols)
	for b := range e.list {
		whitened := w.Product(whitening, e.pooled(w, b, sums.AllGroups))
		coefficients := regress.NewRegression(w, c.Regressors.In(whitened), dependence).Solve(w, rate.In(whitened))
		for group, moments := range e.moments[b] {
			if moments != nil {
				rest := w.Clone(rate.In(moments))
				w.Mul(rest, -1, c.Regressors.In(moments), coefficients, 1)
				dense.AddVec(residuals.Row(group), 1, w.Transposed(rest).Row(0))
			}
		}
	}

	best, correlationLength := math.Inf(1), 1.0
	variances := w.Floats(whitening.Rows)
	for _, s := range spectra {
		rotated := w.Product(s.basis, w.Transposed(residuals))
		roughest := slices.Max(s.roughness)
		// The roughest instrument alternates in sign, which each difference doubles.
		for trial := 0.125; trial <= maxCorrelationLength; trial *= math.Sqrt2 {
			ratio := math.Pow(2*trial, float64(2*s.order)) / roughest
			var level, logVolume float64
			for j, roughness := range s.roughness {
				variances[j] = 1 + ratio*max(roughness, 0)
				level += dense.RowOf(rotated.Row(j)).SquareSum() / variances[j] / float64(len(variances))
				logVolume += math.Log(variances[j]) / float64(len(variances))
			}
			if deviance := math.Log(level) + logVolume; deviance < best {
				best, correlationLength = deviance, max(trial, 1)
				level = max(level, roundingShare*e.signal[state]/(1+ratio*roughest), 1/sums.Largest/sums.Largest)
				for j, variance := range variances {
					dense.ScaleVec(whitening.Row(j), 1/math.Sqrt(level*variance), s.basis.Row(j))
				}
			}
		}
	}
	return correlationLength
}
