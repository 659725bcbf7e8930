// Package table holds a log in memory: columns that have roles, and rows in paths on a clock.
//
// A Recording collects rows in any order. Arrange makes a Table of them, which is
// the detectors' to mark and to correct.
package table

import (
	"context"
	"fmt"
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
)

// Role is what a column is to the model of a log.
type Role uint8

// The roles.
const (
	State Role = iota
	Input
	Mean      // of a state, over the population
	Part      // a signal from which an input is derived, and which may have a limit of its own
	Reference // a signal that was taken from an output
)

// Column is one signal. NaN stands for a missing value.
type Column struct {
	Name string
	Role Role
	// Integral says that a state is the running integral of what was logged for it.
	Integral bool
	// A Part enters the input with the number Input, times Factor, and a Reference the output. Limit, if not zero, is where it is known to saturate.
	Input         int
	Factor, Limit float64

	Values []float64
}

// Mark is a set of facts about a row.
type Mark uint8

// The marks.
const (
	Missing Mark = 1 << iota
	Spike
	Jump          // the state has left its dynamics, as after a blow
	IdlePulse     // the input is a glitch that the plant did not feel
	Saturated     // by the word of whoever made the log
	Unchecked     // it has no neighbour, so it could be a spike
	EstimatedMean // an agent is absent from its x̄
)

// Path is the rows from Start up to End: one agent in one episode.
type Path struct{ Episode, Agent, Start, End int }

// Table is a log in order of episode, agent and time.
type Table struct {
	Columns []*Column
	Paths   []Path
	// Times are measured from Epoch. Lines are those in a file, or 0.
	Epoch float64
	Times []float64
	Lines []int32
	Marks []Mark

	Account  finding.Account
	Findings finding.List

	ctx context.Context // of the call that made it
	run []int32         // numbers the runs of rows that have no gap within them
}

// Rows returns their number.
func (t *Table) Rows() int { return len(t.Times) }

// With returns the columns that have a role.
func (t *Table) With(role Role) (columns []*Column) {
	for _, c := range t.Columns {
		if c.Role == role {
			columns = append(columns, c)
		}
	}
	return columns
}

// Add appends a column of zeros.
func (t *Table) Add(c Column) *Column {
	c.Values = make([]float64, t.Rows())
	t.Columns = append(t.Columns, &c)
	return &c
}

// Joined reports whether two rows exist, and no gap lies between them.
func (t *Table) Joined(i, j int) bool {
	return uint(i) < uint(len(t.run)) && uint(j) < uint(len(t.run)) && t.run[i] == t.run[j]
}

// Follows reports whether row i comes one step after row i − 1.
func (t *Table) Follows(i int) bool { return t.Joined(i-1, i) }

// Change returns that of a column from the row before, or NaN.
func (t *Table) Change(c *Column, i int) float64 {
	if !t.Follows(i) {
		return math.NaN()
	}
	return c.Values[i] - c.Values[i-1]
}

// PathOf returns the position in Paths of the one that holds row i.
func (t *Table) PathOf(i int) int {
	return sort.Search(len(t.Paths), func(k int) bool { return t.Paths[k].End > i })
}

// Episodes returns the paths of each episode.
func (t *Table) Episodes() (episodes [][]Path) {
	first := 0
	for i := 1; i <= len(t.Paths); i++ {
		if i == len(t.Paths) || t.Paths[i].Episode != t.Paths[first].Episode {
			episodes, first = append(episodes, t.Paths[first:i]), i
		}
	}
	return episodes
}

// Where names a row for a sentence, by its time and its line.
func (t *Table) Where(i int) string {
	if t.Lines[i] == 0 {
		return fmt.Sprintf("t = %.10g", t.Epoch+t.Times[i])
	}
	return fmt.Sprintf("t = %.10g (line %d)", t.Epoch+t.Times[i], t.Lines[i])
}

// Spans returns the times of the first few runs among some ascending rows, for a finding.
func (t *Table) Spans(rows []int) (spans [][2]float64) {
	for k, i := range rows {
		time := t.Epoch + t.Times[i]
		switch {
		case k > 0 && rows[k-1] == i-1 && t.Follows(i):
			spans[len(spans)-1][1] = time
		case len(spans) == finding.MaxTimes:
			return spans
		default:
			spans = append(spans, [2]float64{time, time})
		}
	}
	return spans
}

// Place is a row, and the position of its path in the episode.
type Place struct{ Row, Agent int32 }

// Instants groups the rows of an episode by time. Rows within half a step of each
// other count as simultaneous, unless they are the same agent's.
func (t *Table) Instants(episode []Path) (instants [][]Place) {
	all := make([]Place, 0, episode[len(episode)-1].End-episode[0].Start)
	for agent, path := range episode {
		for i := path.Start; i < path.End; i++ {
			all = append(all, Place{int32(i), int32(agent)})
		}
	}
	time := func(place Place) float64 { return t.Times[place.Row] }
	mergeRuns(t.ctx, all, func(a, b Place) bool { return time(a) < time(b) })

	slack, first := t.usualStep(episode)/2, 0
	latest := slices.Repeat([]int{-1}, len(episode)) // each agent's position in all
	for i, place := range all {
		if time(place)-time(all[first]) > slack || latest[place.Agent] >= first {
			instants, first = append(instants, all[first:i]), i
		}
		latest[place.Agent] = i
	}
	return append(instants, all[first:])
}

// pollEvery is the number of rows between looks at the context: a few milliseconds of work.
const pollEvery = 1 << 12

// Context returns the one under which t was arranged.
func (t *Table) Context() context.Context { return t.ctx }

// MeanStep returns the mean length of the steps, and their standard deviation relative to that. Both are 0 without steps.
func (t *Table) MeanStep() (mean, spread float64) {
	var count, time, squares float64
	for i := range t.All() {
		if t.Follows(i) {
			step := t.Times[i] - t.Times[i-1]
			count, time, squares = count+1, time+step, squares+step*step
		}
	}
	if count == 0 {
		return 0, 0
	}
	return time / count, math.Sqrt(max(0, squares/time*count/time-1))
}

// Err returns the error of the context under which t was arranged. What was made of t after that is of no use.
func (t *Table) Err() error { return t.ctx.Err() }

// Between yields the numbers from start up to end, but stops early once the context is done.
func (t *Table) Between(start, end int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := start; i < end; i++ {
			if i%pollEvery == 0 && t.Err() != nil || !yield(i) {
				return
			}
		}
	}
}

// All is Between for all rows.
func (t *Table) All() iter.Seq[int] { return t.Between(0, t.Rows()) }
