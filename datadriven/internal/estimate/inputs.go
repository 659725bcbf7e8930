package estimate

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// inputFit is the regression on the state of one input, or of all.
//
// An expert that acts on the logged values leaves a residual that is independent of them, and
// least squares is right. One that acts on the true state leaves their noise in it, and needs
// instruments from the past. Durbin, Wu and Hausman's test tells the two apart.
type inputFit struct {
	*sums.Sums
	input  int
	inputs regress.Block // the same, as a range of the inputs

	coefficients *dense.Matrix // on (1, x, x̄), from the centre
	instruments  *dense.Matrix // nil for least squares
	// For each input: the root mean square of what the fit leaves, relative to the input's own
	// variation; the same without what sensor noise accounts for; and how well the past predicts it.
	residual, unexplained []float64
	memory                []finding.Test
	// certain says that so small a residual could not move the gains, whatever its pattern.
	certain bool
	w       dense.Workspace
}

const (
	remedyStates   = "start the agents from more varied states"
	remedyMeans    = "add episodes that start from other mean states"
	remedyLockstep = "log several agents that start apart, at the same times"
)

func newInputFit(s *sums.Sums, input int) (*inputFit, error) {
	f := &inputFit{Sums: s, input: input, inputs: regress.Span(input, 1)}
	if input == sums.AllInputs {
		f.inputs = regress.Span(0, s.Inputs)
	}
	r := f.factor(sums.AllGroups)
	responses := regress.Span(r.Cols-f.inputs.Size, f.inputs.Size)
	for j := range responses.Size {
		column := responses.Part(j, 1).In(r)
		variation := regress.Span(1, r.Rows-1).RowsIn(column).Norm()
		f.residual = append(f.residual, dense.Ratio(responses.RowsIn(column).Norm(), variation))
	}
	f.unexplained, f.memory = slices.Clone(f.residual), make([]finding.Test, responses.Size)
	if err := f.checkRank(r); err != nil {
		return nil, err
	}
	g := s.PolicyGram(&f.w, input, sums.AllGroups)
	if g.Count >= rowsPerInstrument*float64(s.PolicyInstrument.Past.End()) {
		if err := f.tryInstruments(g); err != nil {
			return nil, err
		}
	}
	if f.coefficients = f.solve(sums.AllGroups); f.coefficients == nil {
		return nil, regress.Shortfall("x of the expert log", s.States-1, s.States, remedyStates)
	}
	return f, nil
}

// factor returns the triangular factor of the regressors and the inputs.
func (f *inputFit) factor(without int) *dense.Matrix {
	w, c := &f.w, &f.Policy
	return regress.Triangularize(w, regress.Gather(w, f.PolicyFactor(w, f.input, without), c.One, c.X, c.Mean, f.among(c.U)))
}

// among returns the columns of f's inputs, given those of all.
func (f *inputFit) among(all regress.Block) regress.Block {
	return all.Part(f.inputs.First, f.inputs.Size)
}

// variables returns the regressors and the inputs of a row of the instruments' regression.
func (f *inputFit) variables(g regress.Gram, row regress.Block) (regressors, inputs *dense.Matrix) {
	return g.Pick(f.PolicyInstrument.One, f.StatesOf(row), f.MeanOf(row)), g.Pick(f.among(f.InputsOf(row)))
}

// checkRank checks the factor r, and finds whether the gains are certain.
func (f *inputFit) checkRank(r *dense.Matrix) error {
	// A direction counts if it stands above the noise in the inputs, and above
	// the rounding of a log that was saved with few digits.
	const exactFloor, roundingCap, noiseCap = 1e-7, 1e-3, 1e-2
	residual, decisions := slices.Max(f.residual), f.Decisions(f.input, sums.AllGroups)
	noise := min(10*residual/math.Sqrt(float64(max(decisions, 1))), noiseCap)
	tol := max(exactFloor, noise, min(2*residual, roundingCap))

	w, c := &f.w, &f.Policy
	need := func(tol float64, condition, remedy string, columns regress.Block) error {
		return regress.NeedRankBeyond(w, regress.Triangularize(w, regress.Gather(w, r, c.One, columns)), 1, tol, condition, remedy)
	}
	err := need(tol, "x of the expert log", remedyStates, c.X)
	if err == nil && f.MeanField {
		err = need(tol, "x̄ of the expert log", remedyMeans, c.Mean)
	}
	if err == nil && f.MeanField {
		err = need(tol, "[x x̄] of the expert log", remedyLockstep, c.X.Through(c.Mean))
	}
	// The relative error of the gains is at most the residual, over the least singular value.
	const certainError = 1e-5
	f.certain = need(residual/certainError, "", "", c.X.Through(c.Mean)) == nil
	return err
}

// tryInstruments takes them up if least squares fails its test.
func (f *inputFit) tryInstruments(g regress.Gram) error {
	w, c := &f.w, &f.PolicyInstrument
	past := g.Basis(g.Pick(c.One, c.Past))
	logged, loggedInputs := f.variables(g, c.Logged)
	aligned, inputs := f.variables(g, c.Aligned)
	predicted := w.Product(past, g.Cross(past, aligned))
	if !slices.ContainsFunc(patternLeft(g, logged, predicted, loggedInputs), finding.Test.Fails) {
		f.memory = patternLeft(g, logged, past, loggedInputs)
		return nil
	}

	if rank := g.InstrumentedRank(past, aligned); rank < aligned.Cols {
		if f.MeanField {
			return regress.Shortfall("[x x̄] of the expert log, above its sensor noise,", max(0, rank-1), aligned.Cols-1, remedyMeans)
		}
		return regress.Shortfall("x of the expert log, above its sensor noise,", max(0, rank-1), aligned.Cols-1, remedyStates)
	}
	fit := fitFeedback(g, past, aligned, inputs)
	f.instruments = past
	centred := g.Unexplained(inputs, g.Basis(g.Pick(c.One)))
	variation := g.Cross(centred, centred)
	for j := range inputs.Cols {
		residual, own := fit.ownPart(j)
		f.residual[j], f.unexplained[j] = math.Sqrt(dense.Ratio(math.Abs(residual), variation.At(j, j))), 0
		// The standard error is that of even noise, so it may be too small by a share of the residual.
		const unevenShare = 0.05
		if own > significance()*fit.ownError(j)+unevenShare*residual {
			f.unexplained[j] = math.Sqrt(own / variation.At(j, j))
		}
	}
	if f.Overlap == 0 {
		f.memory = patternLeft(g, g.Pick(c.One), past, fit.residuals)
	}
	return nil
}

// solve returns the coefficients without one group, or nil if the others do not determine them.
func (f *inputFit) solve(without int) *dense.Matrix {
	w := &f.w
	defer w.Release(w.Mark())
	var regressors, inputs *dense.Matrix
	if f.instruments != nil {
		g := f.PolicyGram(w, f.input, without)
		regressors, inputs = f.variables(g, f.PolicyInstrument.Aligned)
		regressors, inputs = g.Cross(f.instruments, regressors), g.Cross(f.instruments, inputs)
	} else {
		r := f.factor(without)
		size := r.Cols - f.inputs.Size
		regressors, inputs = regress.Span(0, size).In(r), regress.Span(size, f.inputs.Size).In(r)
	}
	regression := regress.NewRegression(w, regressors, dependence)
	coefficients := regression.Solve(w, inputs)
	if !regression.Determined() || !coefficients.Finite() {
		return nil
	}
	return coefficients.Clone()
}

// setGains writes the rows of f's inputs.
func (f *inputFit) setGains(dst Gains, coefficients *dense.Matrix) {
	n, centre := f.States, f.Centre()
	for j := range f.inputs.Size {
		input := f.inputs.First + j
		dst.Offset[input] = centre[n+input] + coefficients.At(0, j)
		for k := range coefficients.Rows - 1 {
			gain, matrix := -coefficients.At(1+k, j), dst.K
			if k >= n {
				matrix = dst.KBar
			}
			matrix.Set(input, k%n, gain)
			dst.Offset[input] += gain * centre[k%n]
		}
	}
}

// findings says how far each input is from a linear feedback without memory.
func (f *inputFit) findings() (list finding.List) {
	// An unsteady hand may well be as large as the feedback. One with nine times its variance is hardly a controller.
	const leastExplained = 0.1
	const usuallyExplained = 0.9 // by the policy of a machine; less is worth stronger words
	of := "the states"
	if f.MeanField {
		of = "the states and their mean x̄"
	}
	for j, unexplained := range f.unexplained {
		if !(unexplained > finding.Negligible) {
			continue
		}
		name, explained := f.Name(f.States+f.inputs.First+j), max(0, 1-unexplained*unexplained)
		poor := finding.Finding{Kind: finding.Unexplained, Scope: finding.OfPolicy, Column: name, Action: finding.Noted,
			Test: finding.Test{Statistic: unexplained, Threshold: finding.Negligible},
			Text: fmt.Sprintf("the policy explains %s of the variance of %s, and the intervals allow for the rest as an unsteady hand", finding.Share(explained), name)}
		if explained < usuallyExplained {
			poor.Text = fmt.Sprintf("%s is not a linear feedback of %s alone: that explains only %s of its variance, and the intervals allow for the rest as an unsteady hand",
				name, of, finding.Share(explained))
		}
		if explained < leastExplained {
			poor.Action, poor.Threshold = finding.Doubted, math.Sqrt(1-leastExplained)
			poor.Text = fmt.Sprintf("%s is not a linear feedback of %s: that explains only %s of its variance, so the weights may mean little", name, of, finding.Percent(explained))
		}
		list.Add(poor)
		if f.memory[j].Fails() {
			list.Add(finding.Finding{Kind: finding.Memory, Scope: finding.OfPolicy, Column: name, Test: f.memory[j], Action: finding.Doubted,
				Text: "earlier samples predict what the policy leaves of " + name + ", which biases the gains: suspect a filter or an observer in the controller, which -outputs fits, or a state that is not logged"})
		}
	}
	return list
}
