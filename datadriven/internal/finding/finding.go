// Package finding is what the detectors have to say of a log, and the one rule that sets their thresholds.
package finding

import (
	"slices"
)

// Kind names a detector. The constants of package datadriven describe them.
type Kind string

// The detectors of a log.
const (
	Clock        Kind = "clock"
	Wrap         Kind = "wrap"
	Spike        Kind = "spike"
	Saturation   Kind = "saturation"
	Turnover     Kind = "turnover"
	Delay        Kind = "delay"
	Reference    Kind = "reference"
	Disturbance  Kind = "disturbance"
	Outlier      Kind = "outlier"
	Change       Kind = "change"
	Integrator   Kind = "integrator"
	Memory       Kind = "memory"
	Nonlinearity Kind = "nonlinearity"
	Dynamics     Kind = "dynamics"
	Unexplained  Kind = "unexplained"
	Disagreement Kind = "disagreement"
	Model        Kind = "model"
	Coupling     Kind = "coupling"
)

// The kinds that describe a result. They cannot be turned off.
const (
	Origin      Kind = "origin"
	Loss        Kind = "loss"
	Stored      Kind = "stored"
	Optimality  Kind = "optimality"
	Precision   Kind = "precision"
	Sensitivity Kind = "sensitivity"
)

// Detectors returns the kinds that can be turned off.
func Detectors() []Kind {
	return []Kind{Clock, Wrap, Spike, Saturation, Turnover, Delay, Reference, Disturbance, Outlier,
		Change, Integrator, Memory, Nonlinearity, Dynamics, Unexplained, Disagreement, Model, Coupling}
}

// Action is what was done about a finding.
type Action string

// The actions. Only the last makes a result doubtful.
const (
	LeftOut   Action = "left out"
	Corrected Action = "corrected"
	Noted     Action = "noted"
	Doubted   Action = "doubted"
)

// Scope says which use of a log a finding concerns.
type Scope uint8

// The scopes.
const (
	AnyUse Scope = iota
	OfPolicy
	OfSystem // whether that is estimated or known
	OfEstimatedSystem
	OfUncoupledSystem // one that is estimated from agents who neither feel their mean nor share a noise
	OfCoupledSystem   // one that is estimated from agents who feel their mean
)

// Finding is datadriven.Finding, where its fields are described, with a scope in place of a log.
type Finding struct {
	Kind   Kind
	Scope  Scope
	Column string
	Times  [][2]float64
	Test
	Action Action
	Text   string
}

// Test is a statistic, and the threshold above which it counts.
type Test struct{ Statistic, Threshold float64 }

// Fails reports whether the statistic is above its threshold.
func (t Test) Fails() bool { return t.Statistic > t.Threshold }

// MaxTimes is the most stretches of time that a finding lists.
const MaxTimes = 100

// List is the findings of a log, in the order in which they were made.
type List []Finding

// Add appends those whose text is new.
func (l *List) Add(more ...Finding) {
	for _, f := range more {
		if !slices.ContainsFunc(*l, func(known Finding) bool { return known.Text == f.Text }) {
			*l = append(*l, f)
		}
	}
}

// Within returns the findings that have one of some scopes.
func (l List) Within(scopes ...Scope) List {
	return slices.DeleteFunc(slices.Clone(l), func(f Finding) bool { return !slices.Contains(scopes, f.Scope) })
}

// Without returns the findings that are of none of some kinds.
func (l List) Without(kinds []Kind) List {
	return slices.DeleteFunc(slices.Clone(l), func(f Finding) bool { return slices.Contains(kinds, f.Kind) })
}

// Has reports whether some finding is of a kind.
func (l List) Has(kind Kind) bool {
	return slices.ContainsFunc(l, func(f Finding) bool { return f.Kind == kind })
}
