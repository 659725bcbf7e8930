package datadriven

import (
	"fmt"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
)

// Verdict says whether the intervals of a result can be believed.
type Verdict string

// The verdicts.
const (
	// Sound says that every fault that was found is corrected or allowed for. Wide intervals,
	// a high Sensitivity and an unsteady hand leave a result sound.
	Sound Verdict = "sound"
	// Doubtful says that some finding has the action ActionDoubted.
	Doubtful Verdict = "doubtful"
)

// Kind is the subject of a Finding.
type Kind string

// The kinds that have a detector, which Log.NoScreen can turn off. docs/methods.md has their tests.
const (
	KindClock        Kind = "clock"        // time stamps that jitter
	KindWrap         Kind = "wrap"         // an angle or a counter that wraps
	KindSpike        Kind = "spike"        // a sample that is off the dynamics
	KindSaturation   Kind = "saturation"   // an input, a part of it or its rate, on a limit
	KindTurnover     Kind = "turnover"     // agents that enter or leave
	KindDelay        Kind = "delay"        // a delay, a latency or a smoothed command
	KindReference    Kind = "reference"    // a reference or a feedforward that moves, and was not logged
	KindDisturbance  Kind = "disturbance"  // noise on an input that lasts for some steps
	KindOutlier      Kind = "outlier"      // inputs that are far from the policy
	KindChange       Kind = "change"       // gains that change
	KindIntegrator   Kind = "integrator"   // integral action that the states do not name
	KindMemory       Kind = "memory"       // any other way in which an input depends on the past
	KindNonlinearity Kind = "nonlinearity" // a policy or a drift that is not linear
	KindDynamics     Kind = "dynamics"     // steps that depend on earlier rows
	KindUnexplained  Kind = "unexplained"  // an input that the policy explains only in part
	KindDisagreement Kind = "disagreement" // an expert log that is not of the probe log's system
	KindModel        Kind = "model"        // a known model that is not the log's
	KindCoupling     Kind = "coupling"     // agents that feel their mean, or share a noise
)

// The kinds that describe a result.
const (
	KindOrigin      Kind = "origin"      // a log that cannot show a set point
	KindLoss        Kind = "loss"        // a log of which much is left out
	KindStored      Kind = "stored"      // an accumulator of an older format
	KindOptimality  Kind = "optimality"  // gains that no allowed cost makes optimal
	KindPrecision   Kind = "precision"   // intervals that are wide, or missing
	KindSensitivity Kind = "sensitivity" // weights of which the gains say little
	KindAmbiguity   Kind = "ambiguity"   // several observers and gains that fit a log of outputs
)

// Detectors returns the kinds that can be turned off.
func Detectors() (kinds []Kind) {
	for _, kind := range finding.Detectors() {
		kinds = append(kinds, Kind(kind))
	}
	return kinds
}

// Action is what was done about a Finding.
type Action string

// The actions.
const (
	ActionLeftOut   Action = "left out"  // the samples are not used, and LeftOut counts them
	ActionCorrected Action = "corrected" // the estimate allows for it
	ActionNoted     Action = "noted"     // it does no harm to the intervals
	ActionDoubted   Action = "doubted"   // it may bias the result beyond its intervals
)

// Finding is something that a detector saw in a log, or that holds of a result.
type Finding struct {
	Kind Kind
	// Log is "expert", "probe" or "validation", and Column the name of a state or an input. Either is empty if the finding has none.
	Log, Column string
	// Times has the start and end of up to 100 stretches of time that it concerns. It is empty for the whole log.
	Times [][2]float64
	// The Statistic of the detector's test was above the Threshold. Both are zero where there was nothing to test.
	Statistic, Threshold float64
	Action               Action
	// Text says all this in a sentence.
	Text string
}

// exportFindings returns those of one log.
func exportFindings(log string, list finding.List) (findings []Finding) {
	for _, f := range list {
		findings = append(findings, Finding{Kind: Kind(f.Kind), Log: log, Column: f.Column, Times: append([][2]float64{}, f.Times...),
			Statistic: finding.Finite(f.Statistic), Threshold: finding.Finite(f.Threshold), Action: Action(f.Action), Text: f.Text})
	}
	return findings
}

func verdictOf(findings []Finding) Verdict {
	if slices.ContainsFunc(findings, func(f Finding) bool { return f.Action == ActionDoubted }) {
		return Doubtful
	}
	return Sound
}

// warningsOf returns the sentences of some findings, each once, but for those that only leave samples out.
func warningsOf(findings []Finding) (warnings []string) {
	for _, f := range findings {
		if f.Action != ActionLeftOut && !slices.Contains(warnings, f.Text) {
			warnings = append(warnings, f.Text)
		}
	}
	return warnings
}

// Omission counts the samples of one log that were left out for one reason.
type Omission struct {
	// Log is "expert" or "probe".
	Log     string
	Reason  string
	Samples int
	// FirstLine is the line of the first in its file, or 0 if that is not known.
	// For rows that are missing, it is the line after them.
	FirstLine int
}

// omissions lists an account. That of a probe log has no use for what concerns only the policy.
func omissions(log string, account finding.Account) (list []Omission) {
	for _, o := range account {
		if log == "expert" || !finding.ConcernsPolicy(o.Reason) {
			list = append(list, Omission{log, o.Reason, o.Samples, o.FirstLine})
		}
	}
	return list
}

// findingsOf returns those of a log that concern some uses of it, with a doubt for each reason that took so much of it that it may be no accident.
func (a *Accumulator) findingsOf(log string, scopes ...finding.Scope) []Finding {
	list := a.findings.Within(append(scopes, finding.AnyUse)...)
	for _, loss := range []struct {
		reason string
		share  float64
		action finding.Action
	}{{finding.ReasonSpike, 0.05, finding.Doubted}, {finding.ReasonMissing, 0.5, finding.Noted}} {
		test := finding.Test{Statistic: float64(a.account.Samples(loss.reason)) / float64(a.samples), Threshold: loss.share}
		if test.Fails() {
			list.Add(finding.Finding{Kind: finding.Loss, Test: test, Action: loss.action,
				Text: fmt.Sprintf("%s of the %s log's samples are left out: %s", finding.Percent(test.Statistic), log, loss.reason)})
		}
	}
	return exportFindings(log, list)
}
