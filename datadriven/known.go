package datadriven

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/stochlq/stochlq/internal/equation/plant"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
)

// adoptModel takes the known model for the system.
func (l *learning) adoptModel() error {
	_, err := l.fitModel()
	return err
}

// fitModel checks the known model against the expert's log, and places it in the log's coordinates.
func (l *learning) fitModel() (*estimate.KnownSystem, error) {
	given, err := l.loadModel()
	if err != nil {
		return nil, err
	}
	logStep, _ := l.shown.Step()
	discrete, step := l.Discrete || l.Model.Discrete, logStep
	var fit *estimate.KnownSystem
	switch {
	case !discrete:
		fit = l.fitKnown(given, 0)
	case l.Model.Discrete && !sameStep(logStep, l.Model.Step):
		step = l.Model.Step
		fit = l.fitAtOtherStep(given, logStep)
	case l.Model.Discrete:
		step = cmp.Or(logStep, l.Model.Step)
		fit = l.fitKnown(given, cmp.Or(step, 1))
	default:
		if fit, err = l.fitSampled(given, logStep); err != nil {
			return nil, err
		}
	}
	l.judgeModel(fit)
	l.judgeCoupling(fit, given.Coupled())
	l.note(exportFindings("expert", l.expert.findings.Within(finding.OfSystem))...)
	var whole estimate.Estimate
	err = fit.Fit(&whole, sums.AllGroups)
	l.system, l.model, l.balance = fit, &Model{System: whole.System, Discrete: discrete, Step: step}, whole.Balance
	return fit, err
}

// loadModel checks the sizes of the known model. It may lack trailing states that are integrals.
func (l *learning) loadModel() (*plant.System, error) {
	loader, given := arg.Loader{W: new(dense.Workspace)}, new(plant.System)
	n, m := loader.System(given, l.Model.System)
	loader.NonNegative("Step", l.Model.Step)
	if loader.Err != nil {
		return nil, fmt.Errorf("in the model: %w", loader.Err)
	}
	fits := n <= l.shown.States && m == l.shown.Inputs
	for j := n; j < l.shown.States && fits; j++ {
		integrand, isIntegral := l.expert.integrands[j]
		if fits = isIntegral; isIntegral && integrand == nil {
			return nil, arg.Invalid("Model", "lacks the state %s, which cannot be appended, since what it integrates is no linear function of the other states", l.shown.Name(j))
		}
	}
	step, _ := l.shown.Step()
	switch {
	case !fits:
		return nil, arg.Invalid("Model", "has %d states and %d inputs, but the expert log has %d and %d", n, m, l.shown.States, l.shown.Inputs)
	case l.Discrete && !l.Model.Discrete && step == 0:
		return nil, arg.Invalid("Model", "cannot be sampled, as the expert log has no step")
	case l.Discrete || l.Model.Discrete:
		return given, needRegularStep("the expert log", l.shown)
	}
	return given, nil
}

// withIntegrals appends to a plant the integrals z of Hx that it lacks: z′ = Hx or, for a map over a step h, z⁺ = z + hHx.
func (l *learning) withIntegrals(given *plant.System, step float64) *plant.System {
	n, own := l.shown.States, given.A.Rows
	padded := func(a *dense.Matrix, cols int) *dense.Matrix {
		b := dense.New(n, cols)
		b.View(0, 0, a.Rows, a.Cols).Copy(a)
		return b
	}
	whole := &plant.System{A: padded(given.A, n), B: padded(given.B, given.B.Cols)}
	if given.Coupled() {
		whole.ABar, whole.BBar = padded(given.ABar, n), padded(given.BBar, given.B.Cols)
	}
	for i, c := range given.C {
		whole.C, whole.D = append(whole.C, padded(c, n)), append(whole.D, padded(given.D[i], given.B.Cols))
	}
	for j := own; j < n; j++ {
		dense.ScaleVec(whole.A.Row(j), cmp.Or(step, 1), l.expert.integrands[j])
		if step != 0 {
			whole.A.Set(j, j, 1)
		}
	}
	return whole
}

// fitKnown fits a continuous plant to the expert's log or, if step is not zero, a map over that step.
func (l *learning) fitKnown(given *plant.System, step float64) *estimate.KnownSystem {
	return estimate.FitKnown(l.shown, l.expert.stream.Population, l.withIntegrals(given, step), step)
}

// fitSampled fits a continuous plant as a digital regulator sees it, with its input held over a step.
func (l *learning) fitSampled(given *plant.System, step float64) (*estimate.KnownSystem, error) {
	// A one-step map that is not marked as one predicts the log far better than its samples do.
	const farBetter = 4
	asRates, asMap := l.fitKnown(given, 0), l.fitKnown(given, step)
	if farBetter*asMap.Excess() < asRates.Excess() {
		l.note(Finding{Kind: KindModel, Log: "expert", Action: ActionCorrected, Threshold: farBetter,
			Statistic: finding.Finite(asRates.Excess() / asMap.Excess()),
			Text:      "the model is not marked Discrete, but fits the log only as a one-step map, and is taken as one"})
		return asMap, nil
	}
	held, err := sample(l.ctx, given, step)
	if err != nil {
		return nil, err
	}
	return l.fitKnown(held, step), nil
}

// sample returns the map of a continuous plant over a step, with its input held.
func sample(ctx context.Context, given *plant.System, step float64) (*plant.System, error) {
	var sampled riccati.Sampled
	if err := new(riccati.Sampler).SampleToContext(ctx, &sampled, riccati.Problem{System: arg.ExportSystem(given)}, step); err != nil {
		return nil, fmt.Errorf("in sampling the model: %w", err)
	}
	loader, held := arg.Loader{W: new(dense.Workspace)}, new(plant.System)
	loader.System(held, sampled.Problem().System)
	if loader.Err != nil {
		return nil, fmt.Errorf("in sampling the model: %w", loader.Err)
	}
	return held, nil
}

// fitAtOtherStep fits a map over the step of the expert's design to a log at another one, by way of its matrix logarithm.
func (l *learning) fitAtOtherStep(given *plant.System, logStep float64) *estimate.KnownSystem {
	design := l.withIntegrals(given, l.Model.Step)
	f := Finding{Kind: KindModel, Log: "expert", Action: ActionNoted,
		Text: fmt.Sprintf("the model's step is %.4g and the log's %.4g: the weights are those of a design at the model's", l.Model.Step, logStep)}
	var fit *estimate.KnownSystem
	if rates := estimate.Continuous(given, l.Model.Step); rates != nil {
		fit = l.fitKnown(rates, 0)
	} else {
		fit = l.fitKnown(given, l.Model.Step)
		fit.Misses, fit.Coupling = nil, estimate.Departure{}
		f.Text += ". No continuous system has that map, so it could not be checked against the log"
	}
	l.note(f)
	fit.System = arg.ExportSystem(design)
	return fit
}

// judgeModel doubts a model that predicts the steps of a state far worse than a fitted one, as with columns in another order, sign or unit.
//
// A real plant is seldom its designers' model, and the weights are those of the design. So a miss is no evidence where the
// log obeys no linear system, as under friction or with filtered sensors, and a fitted one leaves most of that state's steps too.
func (l *learning) judgeModel(fit *estimate.KnownSystem) {
	const noticeable, most = 0.2, 0.5
	// Under sensor noise, least squares predicts up to √2 times better than the true system does, and more with derivatives.
	worse := 1.5 * float64(1+l.shown.Overlap)
	dynamics := l.expert.findings.Within(finding.OfEstimatedSystem, finding.OfUncoupledSystem)
	linear := !dynamics.Has(finding.Dynamics) && !dynamics.Has(finding.Nonlinearity)
	// An integral that was appended is right, but may hold a reference that the states lack.
	own, _ := l.Model.A.Dims()
	var worst Finding
	for i, miss := range fit.Misses[:min(own, len(fit.Misses))] {
		bound, name := max(worse*fit.Least[i], noticeable), l.shown.Name(i)
		f := Finding{Kind: KindModel, Log: "expert", Column: name, Statistic: finding.Finite(miss), Threshold: bound, Action: ActionDoubted,
			Text: fmt.Sprintf("the model does not fit the expert log: it misses the steps of %s by %s of their size, where a fitted one misses by %s",
				name, finding.Percent(miss), finding.Percent(fit.Least[i]))}
		if !linear && fit.Least[i] > most {
			f.Action = ActionNoted
			f.Text = "no linear system predicts the steps of " + name + ", so the log cannot check the model there: the weights are those of a design on that model"
		}
		graver := f.Action == ActionDoubted && worst.Action != ActionDoubted
		if miss > bound && (graver || (f.Action == worst.Action || worst.Action == "") && f.Statistic > worst.Statistic) {
			worst = f
		}
	}
	if worst.Action != "" && !slices.Contains(l.expert.off, finding.Model) {
		l.note(worst)
	}
}

// judgeCoupling doubts a model that fits the deviations of the agents from their mean, but not the mean itself.
func (l *learning) judgeCoupling(fit *estimate.KnownSystem, coupled bool) {
	// The mean of a sample of the agents does not feel itself.
	sample := coupled && l.expert.findings.Within(finding.OfCoupledSystem).Has(finding.Coupling)
	if !fit.Coupling.Fails() || sample || slices.Contains(l.expert.off, finding.Model) {
		return
	}
	cause := "the agents feel their mean, and the model has no ABar or BBar"
	if coupled {
		cause = "its ABar or BBar is not the log's"
	}
	name := l.shown.Name(fit.Coupling.State)
	l.note(Finding{Kind: KindCoupling, Log: "expert", Column: name, Statistic: fit.Coupling.Statistic, Threshold: fit.Coupling.Threshold, Action: ActionDoubted,
		Text: fmt.Sprintf("the model fits how the agents differ, but misses the drift of the mean of %s by %s: %s", name, finding.Percent(fit.Coupling.Share), cause)})
}
