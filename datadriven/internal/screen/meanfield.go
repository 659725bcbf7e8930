package screen

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

const (
	// briefAbsence is the most instants that an agent may lack at either end of an
	// episode, and still be taken for a member throughout.
	briefAbsence = 2
	// longestHole is the most instants for which an absent agent's state is estimated.
	longestHole = 1000
)

// Turnover returns a finding if the mean field has to come from agents that enter or leave during an episode.
func Turnover(t *table.Table) finding.List {
	for _, episode := range t.Episodes() {
		if f := turnoverOf(t, t.Instants(episode), len(episode)); f != nil {
			return f
		}
	}
	return nil
}

func turnoverOf(t *table.Table, instants [][]table.Place, agents int) finding.List {
	for _, stay := range stays(instants, agents, func(int) bool { return true }) {
		at := 0
		switch {
		case stay.first > briefAbsence:
		case len(instants)-1-stay.last > briefAbsence:
			at = stay.last + 1
		default:
			continue
		}
		row, absence := int(instants[at][0].Row), max(stay.first, len(instants)-1-stay.last)
		return finding.List{{Kind: finding.Turnover, Scope: finding.OfPolicy, Times: t.Spans([]int{row}), Action: finding.Noted,
			Test: finding.Test{Statistic: float64(absence), Threshold: briefAbsence},
			Text: fmt.Sprintf("agents come and go: at t = %.10g an episode has samples of only %d of its %d agents. "+
				"x̄ is the average of those present, unless counting the absent ones explains the inputs better", t.Epoch+t.Times[row], len(instants[at]), agents)}}
	}
	return nil
}

// A stay is the first and last instants at which an agent is seen.
type stay struct{ first, last int }

func stays(instants [][]table.Place, agents int, seen func(row int) bool) []stay {
	list := slices.Repeat([]stay{{-1, -1}}, agents)
	for k, instant := range instants {
		for _, place := range instant {
			if s := &list[place.Agent]; seen(int(place.Row)) {
				s.last = k
				if s.first < 0 {
					s.first = k
				}
			}
		}
	}
	return list
}

// averageAgents gives every row its x̄, if that is wanted and was not logged.
//
// An agent with a hole in its path is still in the population, so its state is
// estimated. One that enters or leaves may or may not have been there unseen:
// we take whichever lets the policy fit better.
func (l *Log) averageAgents() (turnover finding.List) {
	if l.NoMeanField {
		l.MeanField = false
	}
	if l.MeanField || l.NoMeanField || len(l.Episodes()) == len(l.Paths) {
		return nil
	}
	l.MeanField = true
	for _, state := range l.z[:l.States] {
		l.Add(table.Column{Name: "the mean of " + state.Name, Role: table.Mean})
	}

	var censuses []census
	places := 0
	for _, episode := range l.Episodes() {
		c := census{Log: l, means: l.With(table.Mean), instants: l.Instants(episode)}
		c.stays = stays(c.instants, len(episode), l.hasState)
		if turnover == nil {
			turnover = turnoverOf(l.Table, c.instants, len(episode))
		}
		censuses, places = append(censuses, c), places+len(episode)*len(c.instants)
	}
	average := func(reach int, forward, backward *dense.Matrix) {
		for _, c := range censuses {
			c.average(reach, forward, backward)
		}
	}
	identity := l.w.Identity(l.States)
	average(briefAbsence, identity, identity)
	if !slices.ContainsFunc(l.Marks, func(mark table.Mark) bool { return mark&table.EstimatedMean != 0 }) && turnover == nil {
		return nil
	}
	forward, backward := l.deviationMap(1), l.deviationMap(-1)
	average(briefAbsence, forward, backward)

	// If most of the population is absent most of the time, it is not one population.
	const mostAbsent = 4
	if turnover != nil && places <= mostAbsent*l.Rows() {
		present := l.policyDeviance()
		average(longestHole, forward, backward)
		if l.policyDeviance() >= present {
			average(briefAbsence, forward, backward)
		}
	}
	return turnover
}

// policyDeviance returns that of the inputs' regression on (1, x, x̄).
func (l *Log) policyDeviance() float64 {
	defer l.w.Release(l.w.Mark())
	seen := l.feedbackSignals()
	size := 1 + len(seen)
	x := design(&l.w, l.sample(sampleRows, l.Usable), size+l.Inputs, func(row []float64, i int) {
		row[0] = 1
		for j, s := range seen {
			row[1+j] = s.at(i)
		}
		for j := range l.Inputs {
			row[size+j] = l.signalOf(l.States + j).at(i)
		}
	})
	return deviance(&l.w, columns(x, 0, size), columns(x, size, l.Inputs))
}

// hasState reports whether a row's state can count toward x̄.
func (l *Log) hasState(i int) bool {
	mark := l.Marks[i]
	if mark&(table.Spike|table.Unchecked) != 0 {
		return false
	}
	return mark&table.Missing == 0 || !slices.ContainsFunc(l.z[:l.States], func(c *table.Column) bool { return math.IsNaN(c.Values[i]) })
}

// deviationMap regresses an agent's distance from x̄, one step ahead or behind, on the present one.
func (l *Log) deviationMap(direction int) *dense.Matrix {
	n, means := l.States, l.With(table.Mean)
	rows := l.sample(sampleRows, func(i int) bool { return l.Joined(i, i+direction) && l.hasState(i) && l.hasState(i+direction) })
	x := design(&l.w, rows, 1+2*n, func(row []float64, i int) {
		row[0] = 1
		for j, mean := range means {
			row[1+j] = l.z[j].Values[i] - mean.Values[i]
			row[1+n+j] = l.z[j].Values[i+direction] - mean.Values[i+direction] - row[1+j]
		}
	})
	step := solve(&l.w, columns(x, 0, 1+n), columns(x, 1+n, n)).View(1, 0, n, n)
	step.Shift(1)
	return step
}
