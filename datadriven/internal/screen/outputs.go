package screen

import (
	"context"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/table"
)

// InspectOutputs is Inspect for a table that has sensors in place of the states. It runs only
// the detectors that assume nothing of how the inputs answer them, and leaves the rest to package observer.
func InspectOutputs(ctx context.Context, t *table.Table, d Description) (*Log, error) {
	d.MeanField = false
	return runStages(ctx, t, d, []stage{
		{finding.Wrap, (*Log).unwrapAngles},
		{"", (*Log).measureColumns},
		{"", (*Log).findLimits},
		{"", (*Log).markLimits},
		{finding.Saturation, eachLaw((*law).describeLimits)},
	})
}

// markLimits gives each input a law that knows only where it saturates.
func (l *Log) markLimits() finding.List {
	for j := range l.Inputs {
		a := l.newLaw(j)
		a.standings = make([]standing, l.Rows())
		a.markSaturated()
		l.laws = append(l.laws, a)
	}
	return nil
}

// Name returns that of element j of z.
func (l *Log) Name(j int) string { return l.z[j].Name }

// Saturated reports whether an input is on a limit in row i.
func (l *Log) Saturated(input, i int) bool { return l.laws[input].standings[i] == saturated }

// Headroom returns the least and the most that could have been added to an input in row i without meeting a limit.
func (l *Log) Headroom(input, i int) (below, above float64) {
	room := l.laws[input].headroom(i)
	return room.low, room.high
}
