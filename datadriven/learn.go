package datadriven

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// Settings control Learn. The zero value is a good default.
type Settings struct {
	// Settings say what is known of the weights. Here a zero Tolerance accepts a
	// gain error of 25%, since estimated gains are seldom exactly optimal, and a
	// nil Ensemble is made by the jackknife, whose fits are what Progress counts.
	inverse.Settings
	// Iteration, if not nil, replaces the direct method with the paper's two
	// loops, run on the estimated system. They take no structure and no prior.
	Iteration *inverse.Iteration
	// ProbeOnly estimates the system from the probe log alone. Otherwise the
	// expert's transitions count too, unless a test finds that they disagree.
	ProbeOnly bool
	// Confidence is the level of the intervals; zero means 0.95.
	Confidence float64

	// Model, if not nil, is the known system, in place of a probe log. It may leave out trailing states that are the Log's Integrals.
	Model *Model
	// Discrete says that the expert is a discrete-time regulator at the log's step.
	// A discrete Model implies it, and a continuous one is sampled at that step.
	Discrete bool
	// Discount is the expert's known ρ in the weight e^(−ρt) on its cost. For a discrete expert t counts steps.
	Discount float64
}

// Result is what Learn found.
type Result struct {
	// Result holds the weights, and the gains that they produce on the estimated system. Unless the settings have a
	// Prior or an Iteration, its GainError and Sensitivity measure each column by its standard deviation in the expert's log.
	inverse.Result
	// The expert's true gains, and those that the weights produce on the true system,
	// lie within K ± KRadius and KBar ± KBarRadius, each element at the confidence of
	// the settings. StandardError is the typical norm of the difference, relative to
	// the gains. They come from a jackknife over groups of agents, or over blocks of
	// time where there are few, and are nil or zero, with a warning, if a log is too small for one.
	KRadius, KBarRadius *mat.Dense
	StandardError       float64

	Expert Feedback
	System stochlq.System
	// Warnings are the sentences of the Findings, but for those that only leave samples out.
	Warnings []string

	// QRadius, RRadius and QGammaRadius are the like intervals of the weights. If
	// those are not Unique, the intervals also span the part that the log's errors
	// had in the choice among them, and hold some cost that makes the expert optimal.
	QRadius, RRadius, QGammaRadius *mat.SymDense
	// SetPoint and SetInput are where the expert's closed loop rests, in the log's coordinates.
	// If its reference moves, they are those of the longest of the Stretches.
	SetPoint, SetInput []float64
	// Discrete says that System is the map over one Step, which is the mean step of its log, or a known Model's.
	Discrete bool
	Step     float64
	// AdditiveNoise and SensorNoise are as in Model, and nil if the system was known.
	AdditiveNoise, SensorNoise *mat.SymDense
	// LeftOut accounts for the samples that were not used.
	LeftOut []Omission
	// Discount is that of the settings, for which the weights hold.
	Discount float64

	// Verdict says whether the intervals can be believed, and Findings why.
	Verdict  Verdict
	Findings []Finding
	// SetPointRadius and SetInputRadius are the intervals of the set point, or nil if it has none.
	SetPointRadius, SetInputRadius []float64
	// Stretches are those of a reference that moves and was not logged, or nil.
	Stretches []Stretch
	// Names are those of the states and then the inputs.
	Names []string

	// Observer is nil unless the result is of LearnFromOutputs. Alternatives are then up to 100 other answers that have weights, the more plausible first.
	Observer     *Observer
	Alternatives []Alternative
	// Validation is nil until the caller stores one of Validate here, for WriteReport.
	Validation *Validation
}

// Learn returns weights for which the expert's behaviour is optimal.
//
// The system is the one that the probe log shows. If probe is nil, it is the Model
// of the settings or, without one, what the expert's own log shows, for which its
// input must be unsteady. If a log has too little excitation, the error is a
// *RankError. An error that follows warnings is a *WarnedError.
func Learn(ctx context.Context, expert, probe *Accumulator, s Settings) (*Result, error) {
	if err := s.check(expert, probe); err != nil {
		return nil, err
	}
	l := &learning{Settings: s, ctx: arg.Context(ctx), expert: expert, probe: probe, shown: expert.stream.Settled()}
	policy, feedback, err := fitPolicy(expert, l.shown)
	if err != nil {
		return nil, err
	}
	l.policy, l.feedback, l.findings = policy, *feedback, feedback.Findings()
	if err := l.run(); err != nil {
		return nil, cmp.Or(l.ctx.Err(), exported(err, l.findings...))
	}
	return &l.result, nil
}

func (s *Settings) check(expert, probe *Accumulator) error {
	if err := needSamples("expert", expert); err != nil {
		return err
	}
	if err := needSamples("probe", cmp.Or(probe, expert)); err != nil {
		return err
	}
	shown, probed := expert.stream, cmp.Or(probe, expert).stream
	switch {
	case probe != nil && s.Model != nil:
		return arg.Invalid("Model", "is given together with a probe log")
	case s.Model != nil && !arg.Absent(s.Model.H):
		return arg.Invalid("Model", "has H, but Learn takes logs of the whole state: use LearnFromOutputs")
	case shown.States != probed.States || shown.Inputs != probed.Inputs:
		return arg.Invalid("probe", "has %d states and %d inputs, but the expert has %d and %d", probed.States, probed.Inputs, shown.States, shown.Inputs)
	}
	return s.checkOwn()
}

// checkOwn checks what does not depend on a log.
func (s *Settings) checkOwn() error {
	switch {
	case !(s.Confidence >= 0 && s.Confidence < 1):
		return arg.Invalid("Confidence", "is %v, want a level between 0 and 1", s.Confidence)
	case !(s.Discount >= 0 && dense.Finite(s.Discount)):
		return arg.Invalid("Discount", "is %v, want a finite number of at least 0", s.Discount)
	case s.Iteration != nil && (s.Diagonal != nil || s.Known != nil || s.SemidefiniteQ || s.Prior != nil):
		return arg.Invalid("Iteration", "cannot be combined with structure or a prior")
	}
	return nil
}

// learning is the state of one call of Learn.
type learning struct {
	Settings
	ctx           context.Context
	expert, probe *Accumulator
	shown         *sums.Sums // the expert's

	policy   *estimate.Policy
	feedback Feedback
	system   estimate.Estimator
	model    *Model
	balance  estimate.Balance
	units    units // in which the weights are chosen
	knife    *estimate.Jackknife
	fits     int         // so far, for the progress
	dents    []contender // see chooseAnswer
	findings []Finding
	result   Result
}

func (l *learning) note(findings ...Finding) {
	for _, f := range findings {
		if f.Times == nil {
			f.Times = [][2]float64{}
		}
		l.findings = append(l.findings, f)
	}
}

func (l *learning) run() error {
	findSystem := l.estimateSystem
	if l.Model != nil {
		findSystem = l.adoptModel
	}
	if err := findSystem(); err != nil {
		return err
	}
	if arg.Coupled(&l.model.System) && l.feedback.KBar == nil {
		l.note(Finding{Kind: KindCoupling, Log: "expert", Action: ActionDoubted,
			Text: "the agents feel their mean, but the expert log shows no mean field, so KBar is taken to be zero: log several agents at once, or x̄"})
	}
	l.knife = estimate.NewJackknife(l.tick, l.policy, l.system)
	if l.probe == nil && l.Model == nil && !l.showsEveryInput() {
		variables := l.shown.Variables()
		return &RankError{"[x u] of the expert log, above its noise,", variables - 1, variables, remedySingleLog}
	}

	n := l.shown.States
	l.units = units{l.policy.Scales[:n], l.policy.Scales[n:]}
	if err := l.findWeights(); err != nil {
		return err
	}
	r := &l.result
	for j := range l.shown.Variables() {
		r.Names = append(r.Names, l.shown.Name(j))
	}
	r.LeftOut = omissions("expert", l.expert.account)
	if l.probe != nil {
		r.LeftOut = append(r.LeftOut, omissions("probe", l.probe.account)...)
	}
	l.findSetPoints()
	return l.conclude()
}

// findWeights starts the result, once the gains and the system are known.
func (l *learning) findWeights() error {
	weights, err := l.chooseWeights()
	if err != nil {
		return l.explain(err)
	}
	r := &l.result
	r.Result, r.Expert, r.System, r.Discrete, r.Step = *weights, l.feedback, l.model.System, l.model.Discrete, l.model.Step
	r.AdditiveNoise, r.SensorNoise, r.Discount = l.model.AdditiveNoise, l.model.SensorNoise, l.Discount
	return nil
}

// conclude gives the result its intervals and its verdict.
func (l *learning) conclude() error {
	r := &l.result
	if l.rateGains(); r.KRadius != nil {
		l.rateWeights()
	}
	l.judgeResult()
	r.Findings, r.Verdict, r.Warnings = l.findings, verdictOf(l.findings), warningsOf(l.findings)
	return l.ctx.Err()
}

// problem returns the inverse problem of some gains on a system.
func (l *learning) problem(system stochlq.System, policy stochlq.Policy) inverse.Problem {
	return inverse.Problem{System: system, Policy: policy, Discrete: l.model.Discrete, Discount: l.Discount}
}

// recoverWeights is inverse.Recover in units that do not depend on the log's. A caller's prior is a distance in the caller's units, so it keeps those.
func (l *learning) recoverWeights(p inverse.Problem, s inverse.Settings) (*inverse.Result, error) {
	if l.Prior != nil {
		return inverse.Recover(l.ctx, p, s)
	}
	return l.units.recover(l.ctx, p, s)
}

// estimatedTolerance is the default for the gain error of weights, since estimated gains are seldom exactly optimal.
const estimatedTolerance = 0.25

// chooseWeights recovers them for the estimated problem.
func (l *learning) chooseWeights() (*inverse.Result, error) {
	p := l.problem(l.model.System, l.feedback.Policy)
	if l.Iteration != nil {
		iteration := *l.Iteration
		if arg.Absent(iteration.R) {
			iteration.R = l.R
		}
		return inverse.Algorithm1(l.ctx, p, iteration)
	}
	s := l.Settings.Settings
	s.Tolerance, s.Progress = cmp.Or(s.Tolerance, estimatedTolerance), nil
	if s.Ensemble == nil && s.Prior == nil && l.Model == nil {
		hedged := s
		hedged.Ensemble = l.knife.Ensemble(l.model.System)
		// The expert need not stabilize every system that the data allow.
		if weights, err := l.recoverWeights(p, hedged); hedged.Ensemble == nil || !errors.Is(err, stochlq.ErrUnstable) {
			return weights, err
		}
	}
	return l.recoverWeights(p, s)
}

// explain says on which system the weights could not be found, and what may be behind an unstable loop.
func (l *learning) explain(err error) error {
	where, advice := "on the given model", "check the order, signs and units of the columns against the model, and its time domain"
	switch {
	case l.probe != nil:
		where, advice = "on the system estimated from the probe log", "check that the logs are not swapped, and have the same columns and units; or probe harder"
	case l.Model == nil:
		where, advice = "on the system estimated from the expert log", remedySingleLog
	}
	if errors.Is(err, stochlq.ErrUnstable) {
		return fmt.Errorf("%s: %w; %s", where, err, advice)
	}
	return fmt.Errorf("%s: %w", where, err)
}

// judgeResult adds the findings on the weights and their intervals.
func (l *learning) judgeResult() {
	// Beyond this standard error the gains are of little use.
	const uncertain = 0.1
	r := &l.result
	// Gains that miss by less than their own error allows, or than their printed digits, are optimal as far as the log can tell.
	if bound := max(finding.Negligible, finding.Normal(1)*r.StandardError); r.GainError > bound {
		l.note(Finding{Kind: KindOptimality, Statistic: r.GainError, Threshold: bound, Action: ActionDoubted,
			Text: fmt.Sprintf("no allowed cost makes the expert optimal: the nearest misses its gains by %s", finding.Percent(r.GainError))})
	}
	switch {
	case r.KRadius == nil:
		l.note(noIntervals())
	case r.QRadius == nil:
		l.note(Finding{Kind: KindPrecision, Action: ActionDoubted, Text: "no intervals of the weights: without some part of a log, no cost makes the expert optimal"})
	}
	if r.StandardError > uncertain {
		l.note(Finding{Kind: KindPrecision, Statistic: r.StandardError, Threshold: uncertain, Action: ActionNoted,
			Text: fmt.Sprintf("the gains of these weights are uncertain by %s: probe harder, or log for longer", finding.Percent(r.StandardError))})
	}
	for _, text := range r.Result.Warnings() {
		const alarming = 1000 // as inverse.Result.Warnings has it
		l.note(Finding{Kind: KindSensitivity, Statistic: r.Sensitivity, Threshold: alarming, Action: ActionNoted, Text: text})
	}
}
