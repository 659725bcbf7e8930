package estimate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/stochlq/stochlq/internal/equation/plant"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Task says what FitSystem is to fit.
type Task struct {
	// Probe must determine the system. Name is what errors call it, such as "the probe log".
	Probe *sums.Sums
	Name  string
	// Extra, if not nil, is another log of the same system. It counts unless it disagrees.
	Extra    *sums.Sums
	Discrete bool

	driftOnly bool
}

// System is the fit of a system to a log.
type System struct {
	stochlq.System
	// Step is the mean step of the probe log.
	Step float64
	// Additive is the covariance of the noise that does not grow with z, per unit of
	// time or per step. Sensor is the variance of each state's sensor noise.
	Additive *dense.Matrix
	Sensor   []float64
	// Metric is the noise's variance as a quadratic form in z, with a floor.
	Metric   *dense.Matrix
	Findings finding.List

	logs     []*evidence
	discrete bool
	noise    *noiseFit // nil without noise
	w        dense.Workspace
}

// FitSystem estimates the drift from the increments, and the noise from the squares
// of the residuals. If the probe log does not determine them, the error is a *regress.RankError.
// The result is never nil, so that its findings outlast an error.
func FitSystem(ctx context.Context, task Task) (*System, error) {
	s := &System{discrete: task.Discrete, w: dense.Workspace{Context: ctx}}
	w := &s.w
	probe, err := s.probeEvidence(task)
	if err != nil {
		return s, err
	}
	if transitions, needed := probe.Transitions(), dense.Triangle(probe.Variables()); transitions < needed && probe.noisy() && !task.driftOnly {
		return s, regress.Shortfall("[x̃ x⊗u ũ] of "+task.Name, transitions, needed, "log for longer, since the noise has more parameters than the drift")
	}
	s.logs = []*evidence{probe}
	s.Step, _ = probe.Step()
	drift, err := fitDrift(w, s.logs, s.discrete, sums.AllGroups)
	if errors.Is(err, errUndetermined) {
		err = excitationError(task.Name, probe.Variables()-1, probe.Variables())
	}
	if err != nil {
		return s, err
	}
	s.Findings.Add(drift.contradictions(w, probe)...)
	drift = s.admit(task.Extra, drift)
	if task.driftOnly {
		return s, nil
	}
	s.measureSensors(drift)

	noiseLogs := s.logs
	if len(s.logs) > 1 && s.logs[1].instrumented {
		noiseLogs = s.logs[:1] // Without excitation, its pilot could not take the sensor noise out.
	}
	s.Additive, s.noise = dense.New(probe.States, probe.States), newNoiseFit(w, drift, noiseLogs, s.Sensor)
	if s.noise != nil {
		if err := s.noise.fit(w, probe); err != nil {
			return s, err
		}
		s.distrustExposedNoise(probe)
		s.Additive = s.noise.additive(w)
	}
	if s.discrete {
		s.Additive.Scale(s.Step, s.Additive)
	}
	s.System, err = s.assemble(drift, sums.AllGroups)
	s.Metric = s.metric()
	if err == nil && !dense.Finite(s.Additive.AbsSum()+dense.Norm(s.Sensor)+s.Metric.AbsSum()) {
		err = errOverflow
	}
	return s, err
}

func excitationError(log string, rank, needed int) error {
	return regress.Shortfall("[x u] of "+log, rank, needed, remedyProbe)
}

const remedyProbe = "add a probing signal to every input, and log agents from varied states for at least two samples each"

// probeEvidence checks that the probe log is excited. If it shows the system only
// about the origin, as one with a constant input does, it is fitted so.
func (s *System) probeEvidence(task Task) (*evidence, error) {
	w, log, d := &s.w, task.Probe, task.Probe.Variables()
	if log.Transitions() == 0 {
		return nil, excitationError(task.Name, 0, d)
	}
	examine := func(log *sums.Sums) (*evidence, error) {
		// Below this, a direction could be the rounding of a log that was saved with few digits.
		const tol = 1e-6
		e := newEvidence(w, log, probeLog)
		err := regress.NeedRankBeyond(w, e.factor, 1, tol, "[x u] of "+task.Name, remedyProbe)
		if err == nil && e.weakRank >= 0 {
			err = excitationError(task.Name+", above its sensor noise,", e.weakRank, d)
		}
		return e, err
	}
	e, err := examine(log.Centred(log.Mean()))
	if err == nil || e.instrumented || !e.heldAtConstant() {
		return e, err
	}
	s.Findings.Add(finding.Finding{Kind: finding.Origin, Scope: finding.OfEstimatedSystem, Action: finding.Doubted,
		Text: task.Name + " holds an input constant, so it cannot show a set point; that is taken to be zero"})
	return examine(log.AboutOrigin())
}

// heldAtConstant reports whether some input stays at one value other than zero, as in a step response.
func (e *evidence) heldAtConstant() bool {
	for j := e.States; j < e.Variables(); j++ {
		variation := regress.Span(1+j, 1).In(e.factor).Norm() / math.Abs(e.factor.At(0, 0))
		if variation < dependence*math.Abs(e.Centre()[j]) {
			return true
		}
	}
	return false
}

// admit adds the extra log and returns the joint fit, unless that fits either log worse than chance allows.
func (s *System) admit(extra *sums.Sums, alone *driftFit) *driftFit {
	w, probe := &s.w, s.logs[0]
	if extra == nil || extra.Transitions() == 0 || !probe.noisy() {
		return alone // It could add nothing.
	}
	leaveOut := func(f finding.Finding, why string) *driftFit {
		f.Kind, f.Scope, f.Text = finding.Disagreement, finding.OfEstimatedSystem, "the expert's transitions are left out of the system, since "+why
		s.Findings.Add(f)
		return alone
	}
	noted := finding.Finding{Action: finding.Noted}
	if extra.Smooth != probe.Smooth || extra.Derivatives != probe.Derivatives || s.Findings.Has(finding.Origin) {
		return leaveOut(noted, "the two logs are not of one form")
	}
	role := extraLog
	if probe.instrumented {
		role = noisyExtraLog
	}
	other := newEvidence(w, extra.Centred(probe.Centre()), role)
	if probe.instrumented && !other.instrumented || other.instruments == 0 {
		return leaveOut(noted, "they are too few to be corrected for sensor noise")
	}
	logs := []*evidence{probe, other}
	joint, err := fitDrift(w, logs, s.discrete, sums.AllGroups)
	if err != nil {
		return leaveOut(finding.Finding{Action: finding.Doubted}, "no one system fits both logs")
	}
	for _, e := range logs {
		chiSquare, state := joint.misfit(w, e)
		if test := (finding.Test{Statistic: chiSquare, Threshold: chanceBound(e.instruments)}); !(chiSquare <= test.Threshold) {
			return leaveOut(finding.Finding{Column: e.Name(state), Test: test, Action: finding.Doubted},
				"they disagree with the probe log's in "+e.Name(state)+": suspect friction, a dead zone or another nonlinearity, or logs of different plants")
		}
	}
	s.logs = logs
	return joint
}

// measureSensors keeps the sensor variances that stand out from their errors.
func (s *System) measureSensors(drift *driftFit) {
	// Once some state has shown its noise, each needs only a test of its own.
	probe := s.logs[0]
	s.Sensor = make([]float64, probe.States)
	if probe.sensors == nil || !probe.instrumented && !probe.sensors.shown() {
		return
	}
	variance, standardError := probe.sensors.measure(drift.stateFlow(&s.w, probe.sensors.step))
	for i := range variance {
		if variance[i] > finding.Normal(1)*standardError[i] {
			// The residuals show only the part of the error that changes within a step.
			s.Sensor[i] = max(variance[i], probe.Rounding[i])
		}
	}
}

// distrustExposedNoise drops the channels of a stream whose squared residuals are
// mostly sensor noise. That noise is in the regressors too, and would pass for a channel.
func (s *System) distrustExposedNoise(probe *evidence) {
	// The noise's part in the squares is twice its share, so this is half of them.
	const swamped = 0.25
	exposed := 0
	for _, b := range probe.list {
		exposed += sums.Sum(b, func(s *sums.StepSums) int { return s.Exposed })
	}
	if probe.instrumented && exposed > 0 && probe.sensors.share > swamped {
		s.noise.channels.Rows = 0
		s.Findings.Add(finding.Finding{Kind: finding.Dynamics, Scope: finding.OfEstimatedSystem, Action: finding.Doubted,
			Test: finding.Test{Statistic: probe.sensors.share, Threshold: swamped},
			Text: "sensor noise hides any multiplicative noise from a stream, so none is fitted: accumulate by way of a Log to find it"})
	}
}

var errOverflow = fmt.Errorf("%w in the estimated system", stochlq.ErrOverflow)

func (s *System) assemble(drift *driftFit, without int) (stochlq.System, error) {
	w := &s.w
	defer w.Release(w.Mark())
	var system plant.System
	system.A, system.B = drift.system(w, s.Step)
	size := drift.generator.AbsSum() + system.A.AbsSum() + system.B.AbsSum()
	if s.noise != nil {
		for _, channel := range s.noise.channelsWithout(w, without) {
			if s.discrete {
				channel.Scale(math.Sqrt(s.Step), channel)
			}
			c, d := drift.Split(w, channel)
			system.C, system.D = append(system.C, c), append(system.D, d)
			size += channel.AbsSum()
		}
	}
	if !dense.Finite(size) {
		return stochlq.System{}, cmp.Or(w.Err(), errOverflow)
	}
	return arg.ExportSystem(&system), w.Err()
}

// Support returns the groups with transitions in any log that counts. Those of the probe log judge the error.
func (s *System) Support() (groups [sums.Groups]bool, independent int) {
	probe, last := s.logs[0], s.logs[len(s.logs)-1]
	groups, _ = supportOf(func(g int) bool { return probe.HasTransitions(g) || last.HasTransitions(g) })
	_, independent = supportOf(probe.HasTransitions)
	return groups, independent
}

// Fit sets the system and its balance.
func (s *System) Fit(dst *Estimate, without int) error {
	w := &s.w
	defer w.Release(w.Mark())
	drift, err := fitDrift(w, s.logs, s.discrete, without)
	if err != nil {
		return err
	}
	dst.Balance = drift.balance(s.logs[0].Centre())
	dst.System, err = s.assemble(drift, without)
	return err
}

// metric returns the variance of the noise as a quadratic form in z, with each
// state in units of its own size. A floor keeps any sample from counting too much.
func (s *System) metric() *dense.Matrix {
	w, probe := &s.w, s.logs[0]
	n, d := probe.States, probe.Variables()
	defer w.Release(w.Mark())
	// The weights of a stream measure z from the origin.
	fromOrigin := w.Clone(regress.Span(1, d).In(probe.factor))
	dense.AddVec(fromOrigin.Row(0), probe.factor.At(0, 0), probe.Centre())
	units := w.Reciprocals(regress.ColumnNorms(fromOrigin))
	metric := dense.New(d, d)
	for i, c := range s.C {
		channel := regress.SideBySide(w, arg.FromMatrix(c), arg.FromMatrix(s.D[i]))
		channel.ScaleRowsCols(units[:n], nil)
		w.TMul(metric, 1, channel, channel, 1)
	}
	floor, mean := 1.0, dense.Inner(metric, w.TProduct(fromOrigin, fromOrigin))
	if mean > 0 && s.Additive.AbsSum() == 0 {
		floor = 0.01
		metric.Scale(1/mean, metric)
	} else {
		metric.Zero()
	}
	for j, unit := range units {
		metric.Row(j)[j] += floor * unit * unit / float64(d)
	}
	// Keep the overall size of the weights, which the length of the log has entered.
	metric.Scale(s.Step*float64(probe.Transitions()), metric)
	w.Symmetrize(metric)
	return metric
}
