package estimate

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Population is the fit of a system to agents that may feel their mean, or share a noise. Their deviations
// from the mean give (A, B), the mean gives (A + ABar, B + BBar), and the agents themselves give the noise.
type Population struct {
	// Coupling tests whether the mean has another drift than the deviations.
	Coupling Departure
	Findings finding.List

	// Each of these is nil if its part of the log does not determine it.
	agents, deviations, mean *System
	log                      *sums.Population
}

// ExaminePopulation fits both parts of the probe log of a task, whose sums are p, and compares them.
func ExaminePopulation(ctx context.Context, task Task, p *sums.Population) *Population {
	fit := &Population{log: p, deviations: fitPart(ctx, task, p.Deviations, nil), mean: fitPart(ctx, task, p.Mean, nil)}
	w := &dense.Workspace{Context: ctx}
	if fit.deviations != nil {
		fit.Coupling = departure(w, p.Mean, fit.deviations.driftWithout)
	}
	// Where the deviations are the less excited, their fit says little of the mean.
	if fit.mean != nil && !fit.Coupling.Fails() {
		fit.Coupling = departure(w, p.Deviations, fit.mean.driftWithout)
	}
	// A drift that bends gives the mean, which ranges further, another slope than the deviations.
	for _, part := range []*System{fit.deviations, fit.mean} {
		if part != nil && fit.Coupling.Fails() && part.Findings.Has(finding.Nonlinearity) {
			fit.Coupling, fit.Findings = Departure{}, part.Findings.Without([]finding.Kind{finding.Dynamics})
		}
	}
	return fit
}

// fitPart returns the drift of one part of a population, or nil.
func fitPart(ctx context.Context, task Task, probe, extra *sums.Sums) *System {
	task.Probe, task.Extra, task.driftOnly = probe, extra, true
	fit, err := FitSystem(ctx, task)
	if err != nil || fit.Findings.Has(finding.Origin) {
		return nil
	}
	return fit
}

// CouplingRates returns the Θ for which z̄Θ is the mean's part in an agent's Δx/h, or nil if the log shows none, or not all of it.
func (p *Population) CouplingRates() *dense.Matrix {
	if !p.Coupling.Fails() || p.deviations == nil || p.mean == nil {
		return nil
	}
	w := new(dense.Workspace)
	rates := w.Clone(p.mean.driftWithout(sums.AllGroups).stateFlow(w, p.mean.Step))
	rates.Add(-1, p.deviations.driftWithout(sums.AllGroups).stateFlow(w, p.mean.Step))
	return rates.View(1, 0, rates.Rows-1, rates.Cols)
}

// Complete makes p an Estimator, given the fit to the agents themselves. The sums of a further log, extra, may be nil.
func (p *Population) Complete(ctx context.Context, task Task, agents *System, extra *sums.Population) {
	p.agents = agents
	withExtra := func(part *System, more *sums.Sums) *System {
		if part == nil {
			return nil
		}
		if joint := fitPart(ctx, task, part.logs[0].Sums, more); joint != nil {
			return joint
		}
		return part
	}
	if extra != nil {
		p.deviations, p.mean = withExtra(p.deviations, extra.Deviations), withExtra(p.mean, extra.Mean)
	}
	if p.deviations != nil {
		p.Findings.Add(p.deviations.Findings...)
	}
	if !p.Coupling.Fails() {
		// The deviations are free of the shared noise, but lack a probing signal that all agents share.
		if p.mean = nil; p.deviations != nil && p.spread(p.deviations, false) > p.spread(agents, false) {
			p.deviations = nil
		}
		return
	}

	name := agents.logs[0].Name(p.Coupling.State)
	p.Findings.Add(finding.Finding{Kind: finding.Coupling, Column: name, Test: p.Coupling.Test, Action: finding.Corrected,
		Text: "the agents feel their mean, most clearly in the drift of " + name + ": the system has ABar and BBar"})
	if p.mean != nil {
		for _, f := range p.mean.Findings {
			// The mean's noise is uneven, and has that of every hole in it. Whether the logs are of one plant is for the deviations to say.
			if f.Kind == finding.Disagreement {
				f.Action, f.Text = finding.Noted, "the expert's transitions are left out of the coupling, since they do not fit the probe log's as closely"
			}
			f.Text = "in the mean of the agents, " + f.Text
			p.Findings.Add(f)
		}
	}
	p.judgePart(p.deviations, "add a probing signal that differs from agent to agent")
	p.judgePart(p.mean, "add a probing signal that all agents share")
}

// judgePart says what to probe, if one part of the log shows the effect of the input poorly or not at all.
func (p *Population) judgePart(part *System, remedy string) {
	const vague = 0.1 // a standard error beside which a BBar of any likely size is lost
	if part == nil {
		p.Findings.Add(finding.Finding{Kind: finding.Coupling, Action: finding.Doubted,
			Text: "the log cannot tell BBar from B, so BBar is taken to be zero: " + remedy})
		return
	}
	if test := (finding.Test{Statistic: finding.Finite(p.spread(part, true)), Threshold: vague}); test.Fails() {
		p.Findings.Add(finding.Finding{Kind: finding.Coupling, Test: test, Action: finding.Noted,
			Text: fmt.Sprintf("the log tells BBar from B only to within %s: %s", finding.Percent(test.Statistic), remedy)})
	}
}

// spread returns the jackknife error of a fit's Δx/h, relative to its size, with z in the units of the agents. It may take the inputs' part alone.
func (p *Population) spread(fit *System, ofInputs bool) float64 {
	w, probe := &fit.w, p.agents.logs[0]
	units, first := probe.units()[1:], 0
	if ofInputs {
		first = probe.States
	}
	rates := func(without int) []float64 {
		defer w.Release(w.Mark())
		drift := fit.driftWithout(without)
		if drift == nil {
			return nil
		}
		flow := drift.stateFlow(w, fit.Step).View(1+first, 0, len(units)-first, probe.States).Clone()
		flow.ScaleRowsCols(units[first:], w.Reciprocals(units[:probe.States]))
		return flow.Data
	}
	var replicates [][]float64
	groups, _ := fit.Support()
	for g, used := range groups {
		if used {
			replicates = append(replicates, rates(g))
		}
	}
	if slices.ContainsFunc(replicates, func(r []float64) bool { return r == nil }) {
		return math.Inf(1)
	}
	return dense.Ratio(dense.Norm(jackknifeErrors(replicates)), dense.Norm(rates(sums.AllGroups)))
}

// Fit sets the system, with its coupling if the log shows one, and the balance of the mean.
func (p *Population) Fit(dst *Estimate, without int) error {
	var own, mean Estimate
	err := p.agents.Fit(dst, without)
	if err == nil && p.deviations != nil {
		err = p.deviations.Fit(&own, without)
		dst.System.A, dst.System.B = own.System.A, own.System.B
	}
	if err != nil || !p.Coupling.Fails() {
		return err
	}

	// A part of the log that does not show its own B is given the other's.
	if p.mean == nil {
		mean.System.B = own.System.B
		mean.System.A, err = p.deviations.stateMatrixOf(p.log.Mean, without)
	} else {
		err = p.mean.Fit(&mean, without)
		dst.Balance = mean.Balance
	}
	if err == nil && p.deviations == nil {
		dst.System.B = mean.System.B
		dst.System.A, err = p.mean.stateMatrixOf(p.log.Deviations, without)
	}
	if err == nil {
		dst.System.ABar, dst.System.BBar = difference(mean.System.A, dst.System.A), difference(mean.System.B, dst.System.B)
	}
	return err
}

func difference(a, b mat.Matrix) *mat.Dense {
	var d mat.Dense
	d.Sub(a, b)
	return &d
}

// Support returns the groups of any part. Those of the mean, or else of the deviations, judge the error.
func (p *Population) Support() (groups [sums.Groups]bool, independent int) {
	independent = sums.Groups
	for _, part := range []*System{p.agents, p.deviations, p.mean} {
		if part == nil {
			continue
		}
		own, count := part.Support()
		for g := range own {
			groups[g] = groups[g] || own[g]
		}
		independent = min(independent, count)
	}
	return groups, independent
}
