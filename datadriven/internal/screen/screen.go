// Package screen finds the faults of a log in memory, and corrects those that it can.
//
// Each detector tests one assumption of the model of a log, and returns findings. Inspect has their
// order. They fit only rough models of their own, to a sample of a long log, and never call the
// estimators. A Log then hands out the rows that show the policy, and those that show the system.
package screen

import (
	"cmp"
	"context"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Description says what a table's columns are, and what to look for.
type Description struct {
	// Shape has a mean field if the table has its columns.
	sums.Shape
	// NoMeanField says that the agents do not react to each other.
	NoMeanField bool
	// Off lists the detectors that are turned off.
	Off []finding.Kind
}

// Log is a table that has been inspected.
type Log struct {
	*table.Table
	Description
	// Centre is the median of each of z = (x, u), and Weighting says how the noise grows from there.
	Centre    []float64
	Weighting sums.Weighting
	// Rounding is the variance that each state owes to a coarse sensor, and Distance how long that error lasts.
	Rounding []float64
	Distance sums.Distance
	// Integrands has, for each state that is an integral, what it integrates as a function of the states, if it is one.
	Integrands map[int][]float64
	// Population is nil unless several agents take their steps together.
	Population *Population

	z           []*table.Column // the states and then the inputs
	spread      []float64       // the usual distance of each of z from its centre
	resolution  []float64       // half the smallest change of each of z
	integralRun []int32         // numbers the runs of rows over which the integrals are unbroken; nil without any

	motion       motion
	limits       [][]limit // of each input
	laws         []*law    // of each input
	inputDelay   int       // the input of a row acts so many rows later
	inputLatency *latency  // and later still by part of a step, or nil
	w            dense.Workspace
}

// A stage is a detector or, without a kind, a step that later ones build on.
type stage struct {
	kind finding.Kind
	run  func(*Log) finding.List
}

// stages returns them in their order. Each sees the corrections of those before it.
func stages() []stage {
	return []stage{
		// What the columns hold.
		{finding.Wrap, (*Log).unwrapAngles},
		{"", (*Log).integrate},
		{"", (*Log).measureColumns},
		{"", (*Log).fitMotion},
		{finding.Spike, (*Log).findSpikes},
		{"", (*Log).averageAgents},
		// How the inputs answer the states. A law has the corrections for a delay, a reference and a disturbance.
		{"", (*Log).findLimits},
		{"", (*Log).fitLaws},
		{finding.Saturation, eachLaw((*law).describeLimits)},
		{finding.Delay, eachLaw((*law).describeLag)},
		{finding.Reference, eachLaw((*law).describeReference)},
		{finding.Disturbance, eachLaw((*law).describeDisturbance)},
		{finding.Outlier, eachLaw((*law).describeDepartures)},
		{finding.Memory, eachLaw((*law).testTransient)},
		{finding.Integrator, eachLaw((*law).testIntegrator)},
		{finding.Change, eachLaw((*law).testChange)},
		{finding.Nonlinearity, eachLaw((*law).testLinearity)},
		// How the states answer the inputs.
		{finding.Spike, (*Log).findIdlePulses},
		{finding.Delay, (*Log).findInputDelay},
		{finding.Delay, (*Log).findInputLatency},
		{finding.Coupling, (*Log).followPopulation},
		{"", (*Log).testDynamics},
	}
}

func eachLaw(detect func(*law) finding.List) func(*Log) finding.List {
	return func(l *Log) (list finding.List) {
		for _, a := range l.laws {
			for _, f := range detect(a) {
				f.Scope, f.Column = finding.OfPolicy, cmp.Or(f.Column, a.name())
				list.Add(f)
			}
		}
		return list
	}
}

// Inspect screens a table, which it keeps and changes. The findings and the account are the table's.
func Inspect(ctx context.Context, t *table.Table, d Description) (*Log, error) {
	return runStages(ctx, t, d, stages())
}

func runStages(ctx context.Context, t *table.Table, d Description, stages []stage) (*Log, error) {
	l := &Log{Table: t, Description: d, z: slices.Concat(t.With(table.State), t.With(table.Input)), w: dense.Workspace{Context: ctx}}
	for _, s := range stages {
		if l.looksFor(s.kind) {
			l.w.Release(dense.Mark{})
			l.Findings.Add(s.run(l).Without(d.Off)...)
		}
		if err := l.Err(); err != nil {
			return nil, err
		}
	}
	for i := range l.All() {
		if reason := l.reason(i); reason != "" {
			l.Account.Add(reason, 1, int(l.Lines[i]))
		}
	}
	l.w = dense.Workspace{Context: ctx}
	return l, l.Err()
}

func (l *Log) looksFor(kind finding.Kind) bool { return !slices.Contains(l.Off, kind) }

// reason returns why a row is left out of some fit, or "" if it is not.
func (l *Log) reason(i int) string {
	mark, standing := l.Marks[i], sound
	for _, a := range l.laws {
		standing = max(standing, a.standings[i])
	}
	switch {
	case mark&^table.EstimatedMean == 0 && standing == sound:
		return ""
	case mark&table.Missing != 0:
		return finding.ReasonMissing
	case mark&table.Spike != 0:
		return finding.ReasonSpike
	case mark&table.IdlePulse != 0:
		return finding.ReasonIdlePulse
	case mark&table.Jump != 0:
		return finding.ReasonJump
	case standing == saturated:
		return finding.ReasonSaturated
	case mark&table.Unchecked != 0:
		return finding.ReasonUnchecked
	case standing == unmatched:
		return finding.ReasonUnmatched
	}
	return finding.ReasonOffPolicy
}

// Usable reports whether the values of a row can be believed.
func (l *Log) Usable(i int) bool { return l.Marks[i]&(table.Missing|table.Spike) == 0 }

// onPath reports whether a row can start or end a step of the system.
func (l *Log) onPath(i int) bool { return l.Usable(i) && l.Marks[i]&(table.Jump|table.IdlePulse) == 0 }

// hasStep reports whether the step from row i to the next can be used.
func (l *Log) hasStep(i int) bool { return l.Joined(i, i+1) && l.onPath(i) && l.onPath(i+1) }

// surrounded reports whether all steps from row i − before to row i + after can be used.
func (l *Log) surrounded(i, before, after int) bool {
	if !l.Joined(i-before, i+after) {
		return false
	}
	for k := i - before; k <= i+after; k++ {
		if !l.onPath(k) {
			return false
		}
	}
	return true
}

// centred sets dst to z − Centre in row i, or to as much of it as fits.
func (l *Log) centred(dst []float64, i int) {
	for j := range dst {
		dst[j] = l.z[j].Values[i] - l.Centre[j]
	}
}
