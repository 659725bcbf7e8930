package datadriven

import (
	"context"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// feeding is how the sound rows of a screened log go into sums.
type feeding struct {
	*screen.Log
	groups   []uint8       // of each row, for the jackknife
	coupling *dense.Matrix // the rates that the agents owe to their mean, or nil
}

// feed returns a stream with all of them.
func feed(ctx context.Context, l *screen.Log) *sums.Stream {
	f := feeding{Log: l, groups: deal(l.Table)}
	var population *sums.Population
	if l.Population != nil {
		population = f.population(ctx)
	}
	part := sums.Whole
	if f.coupling != nil {
		part = sums.Uncoupled
	}
	total := f.withPilot(func(pilot *sums.Pilot, passes func(int) bool) *sums.Sums {
		return f.steps(f.newSums(), part, pilot, passes)
	})
	total.Rounding = l.Rounding
	if !l.Apart() {
		f.addDecisions(total, sums.AllInputs)
	}
	for j := 0; j < l.Inputs && l.Apart(); j++ {
		f.addDecisions(total, j)
	}
	stream := sums.NewStream(total)
	stream.Population = population
	f.sketch(&stream.Sketch)
	return stream
}

func (f *feeding) newSums() *sums.Sums {
	s := sums.NewSums(f.Shape, f.Centre, f.Weighting)
	for _, c := range slices.Concat(f.With(table.State), f.With(table.Input)) {
		s.Names = append(s.Names, c.Name)
	}
	return s
}

// withPilot returns the sums of all steps, from a function that sums those of the rows which pass a test.
// Sensor noise takes a first estimate of the drift, for which a sample of a long log will do.
func (f *feeding) withPilot(steps func(pilot *sums.Pilot, passes func(i int) bool) *sums.Sums) *sums.Sums {
	const pilotRows, pilotRun = 1 << 15, 1 << 10
	stride := (f.Rows() + pilotRows - 1) / pilotRows
	total := steps(nil, func(i int) bool { return i/pilotRun%stride == 0 })
	if pilot := estimate.FitPilot(total); pilot != nil || stride > 1 {
		return steps(pilot, func(int) bool { return true })
	}
	return total
}

// deal gives each row its group. Whole paths go to the emptiest group, and
// those longer than a group's share go in blocks of time.
func deal(t *table.Table) []uint8 {
	// A block must be long enough for its errors to be nearly independent of the next one's.
	const shortestBlock = 32
	share := max(shortestBlock, (t.Rows()+sums.Groups-1)/sums.Groups)
	groups := make([]uint8, t.Rows())
	var sizes [sums.Groups]int
	for _, path := range t.Paths {
		length := path.End - path.Start
		blocks := max(1, (length+share/2)/share)
		for b := range blocks {
			group := slices.Index(sizes[:], slices.Min(sizes[:]))
			block := groups[path.Start+b*length/blocks : path.Start+(b+1)*length/blocks]
			for k := range block {
				block[k] = uint8(group)
			}
			sizes[group] += len(block)
		}
	}
	return groups
}

// steps adds a part of the rows that pass a test to the sums of a system, and returns those. The pilot may be nil.
func (f *feeding) steps(total *sums.Sums, part sums.Part, pilot *sums.Pilot, passes func(i int) bool) *sums.Sums {
	feeder := sums.NewStepFeeder(total, f.Distance, pilot)
	feeder.Part, feeder.Coupling = part, f.coupling
	row, mean := make([]float64, f.Variables()), make([]float64, f.Variables())
	for _, path := range f.Paths {
		open := false
		for i := range f.Between(path.Start, path.End) {
			sound := passes(i) && f.Step(row, i)
			follows := f.Follows(i)
			if sound && part != sums.Whole {
				sound = f.besideMean(row, mean, part, i)
				follows = follows && f.Population.Follows(i)
			}
			if open && (!sound || !follows) {
				feeder.Interrupt()
			}
			if open = sound; sound {
				feeder.Add(int(f.groups[i]), f.Times[i], row, mean)
			}
		}
		feeder.EndPath()
	}
	return total
}

// addDecisions adds the rows that show the policy of an input.
func (f *feeding) addDecisions(total *sums.Sums, input int) {
	feeder, row := sums.NewDecisionFeeder(total, input, f.Distance), make([]float64, f.Width())
	for _, path := range f.Paths {
		for i := range f.Between(path.Start, path.End) {
			weight := f.Decision(row, input, i)
			if weight == 0 || !f.Follows(i) {
				feeder.Interrupt()
			}
			if weight != 0 {
				feeder.Add(int(f.groups[i]), row, weight)
			}
		}
		feeder.EndPath()
	}
}

// sketch adds every step to a sketch.
func (f *feeding) sketch(dst *sums.Sketch) {
	columns, z := slices.Concat(f.With(table.State), f.With(table.Input)), make([]float64, f.Variables())
	for _, path := range f.Paths {
		var previous uint64
		for i := range f.Between(path.Start, path.End) {
			for j, c := range columns {
				z[j] = c.Values[i]
			}
			digest := sums.Digest(z)
			if f.Follows(i) {
				dst.AddStep(path.Episode, path.Agent, previous, digest)
			}
			previous = digest
		}
	}
}
