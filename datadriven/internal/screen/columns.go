package screen

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
)

// measureColumns finds the centre, the spread and the resolution of each of z, and the coarse sensors.
func (l *Log) measureColumns() finding.List {
	rows := l.sample(sampleRows, l.Usable)
	for _, c := range l.z {
		values := valuesAt(rows, func(i int) float64 { return c.Values[i] })
		centre := regress.Median(values)
		distances := valuesAt(rows, func(i int) float64 { return math.Abs(c.Values[i] - centre) })
		// The mean keeps a signal that mostly rests from having no spread.
		spread := max(regress.Median(distances), finding.Negligible*regress.Mean(distances))
		if !(spread > 1/sums.Largest) {
			spread = 1
		}
		smallest := math.Inf(1)
		for _, i := range rows {
			if size := math.Abs(l.Change(c, i)); size > machineShare*spread {
				smallest = min(smallest, size)
			}
		}
		l.Centre, l.spread, l.resolution = append(l.Centre, centre), append(l.spread, spread), append(l.resolution, smallest/2)
	}
	l.findCoarseSensors(rows)
	return nil
}

// findCoarseSensors looks for states that are rounded to a sensor's counts. Their error is
// not white: it lasts until the state has moved on.
func (l *Log) findCoarseSensors(rows []int) {
	const (
		// Once only this share of the samples still has its value, the others have moved by a count or two.
		unmoved = 0.15
		longest = 32
	)
	l.Rounding, l.Distance = make([]float64, l.States), make(sums.Distance, l.Variables())
	// No more than a third of a usual path is given up to the distance.
	limit := min(longest, l.Rows()/len(l.Paths)/3)
	for j, c := range l.z[:l.States] {
		if l.Derivatives[j] > 0 || l.shareUnmoved(rows, c, 1) <= unmoved {
			continue
		}
		if count := 2 * l.resolution[j]; !math.IsInf(count, 0) {
			l.Rounding[j] = count * count / 12
		}
		for l.Distance[j] < limit && l.shareUnmoved(rows, c, 1+l.Distance[j]) > unmoved {
			l.Distance[j] += 1 + l.Distance[j]/4
		}
	}
}

// shareUnmoved returns the share of some rows in which a column has the same value some steps later.
func (l *Log) shareUnmoved(rows []int, c *table.Column, later int) float64 {
	same, pairs := 0, 0
	for _, i := range rows {
		if l.Joined(i, i+later) && l.Usable(i+later) {
			pairs++
			if c.Values[i] == c.Values[i+later] {
				same++
			}
		}
	}
	return float64(same) / float64(max(1, pairs))
}

// distance returns the number of rows before the last whose measurement errors a row may share.
func (l *Log) distance() int { return l.Overlap() + slices.Max(l.Distance) }
