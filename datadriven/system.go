package datadriven

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

const remedySingleLog = "the expert's input is too steady to show the system: give a probe log, with a varied signal added to every input, or the known model"

// sameStep reports whether two steps agree as well as two readings of one clock do. An unknown step is zero.
func sameStep(a, b float64) bool { return a == 0 || b == 0 || math.Abs(a-b) <= 0.02*max(a, b) }

// estimateSystem fits the system to the probe log or, without one, to the expert's.
func (l *learning) estimateSystem() error {
	name, log, task := "expert", l.expert, estimate.Task{Probe: l.shown, Discrete: l.Discrete}
	var extra *sums.Population
	if l.probe != nil {
		name, log, task.Probe = "probe", l.probe, l.probe.stream.Settled()
		l.note(log.findingsOf(name)...)
		// A steady expert's log cannot show that its input acts late, and so has not been corrected for it.
		late := log.findings.Within(finding.OfSystem, finding.OfEstimatedSystem).Has(finding.Delay)
		if late && !l.ProbeOnly {
			l.note(Finding{Kind: KindDisagreement, Log: "expert", Action: ActionNoted, Text: "the expert's transitions are left out of the system, since they cannot be corrected for the input's delay"})
		} else if !l.ProbeOnly {
			task.Extra, extra = l.shown, l.expert.stream.Population
		}
	}
	shownStep, _ := l.shown.Step()
	if step, _ := task.Probe.Step(); l.Discrete && !sameStep(step, shownStep) {
		return arg.Invalid("Discrete", "needs one step for both logs, but the expert's is %.4g and the probe's %.4g", shownStep, step)
	}

	fit, model, err := fitSystem(l.ctx, name, log, task, extra)
	l.note(model.Findings...)
	var rank *regress.RankError
	if l.probe == nil && errors.As(err, &rank) {
		rank.Remedy = remedySingleLog
	}
	if err != nil {
		return err
	}
	var whole estimate.Estimate
	err = fit.Fit(&whole, sums.AllGroups)
	l.system, l.model, l.balance = fit, model, whole.Balance
	return err
}

// fitSystem carries out a task on the sums of the log with a name, whose Extra, if any, has the population extra. After an error, the model has only its findings.
func fitSystem(ctx context.Context, name string, log *Accumulator, task estimate.Task, extra *sums.Population) (estimate.Estimator, *Model, error) {
	task.Name = "the " + name + " log"
	scopes := []finding.Scope{finding.OfSystem, finding.OfEstimatedSystem}
	var population *estimate.Population // nil if the agents can be taken one by one
	var bends finding.List
	if p := log.stream.Population; p != nil {
		population = estimate.ExaminePopulation(ctx, task, p)
		bends = population.Findings
		if population.Coupling.Fails() {
			scopes = append(scopes, finding.OfCoupledSystem)
		} else if !p.SharesNoise || bends != nil {
			population = nil
		}
	}
	if population == nil {
		scopes = append(scopes, finding.OfUncoupledSystem)
	}
	if population != nil || extra != nil && extra.SharesNoise {
		task.Extra = nil
	}
	screened := log.findings.Within(scopes...)
	model := &Model{Discrete: task.Discrete, Findings: exportFindings(name, screened)}
	if task.Discrete {
		if err := needRegularStep(task.Name, task.Probe); err != nil {
			return nil, model, err
		}
	}

	fit, err := estimate.FitSystem(ctx, task)
	estimator, found, whole := estimate.Estimator(fit), fit.Findings, estimate.Estimate{System: fit.System}
	found.Add(bends...)
	if err == nil && population != nil {
		population.Complete(ctx, task, fit, extra)
		// The agents' own steps are not independent, as their tests assume.
		found = append(found.Without([]finding.Kind{finding.Dynamics, finding.Nonlinearity}), population.Findings...)
		estimator, err = population, population.Fit(&whole, sums.AllGroups)
	}
	// The tests on the sums are weaker forms of those on the rows, and add nothing where those have spoken.
	repeats := func(f finding.Finding) bool {
		return (f.Kind == finding.Dynamics || f.Kind == finding.Nonlinearity) && screened.Has(f.Kind)
	}
	model.Findings = append(model.Findings, exportFindings(name, slices.DeleteFunc(found.Without(log.off), repeats))...)
	if err != nil {
		return nil, model, err
	}
	model.System, model.Step = whole.System, fit.Step
	model.Metric, model.AdditiveNoise = arg.Sym(nil, fit.Metric), arg.Sym(nil, fit.Additive)
	model.SensorNoise = mat.NewSymDense(len(fit.Sensor), nil)
	for i, variance := range fit.Sensor {
		model.SensorNoise.SetSym(i, i, variance)
	}
	return estimator, model, nil
}
