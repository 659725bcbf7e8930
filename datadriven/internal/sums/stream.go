package sums

import (
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/stochlq/stochlq"
)

// firstBlock is the length, in samples, of the first blocks of time that a stream
// of few paths deals to the groups. After each round of the groups it doubles.
const firstBlock = 32

// Stream takes the samples of interleaved agents into Sums, as they come.
type Stream struct {
	*Sums
	// Period, if not zero, is the step of the clock that stamped the samples.
	Period float64
	Sketch Sketch
	// Population is nil, unless some of the samples came from a log in memory whose agents step together.
	Population *Population

	paths   map[int]*path // by agent
	started int           // paths so far, merged ones included
	scratch transition
}

// path is the present episode of one agent.
type path struct {
	episode  int
	stamp    float64 // of the latest sample
	time     float64 // the same, on the regular clock
	number   int     // in the order of starting
	samples  int
	digest   uint64 // of the latest sample
	steps    stepTracker
	decision history
	run      run
}

// NewStream returns a stream that adds to sums.
func NewStream(sums *Sums) *Stream {
	return &Stream{Sums: sums, paths: map[int]*path{}, started: Groups * min(1, sums.Transitions()), scratch: sums.newTransition()}
}

func (s *Stream) newPath() *path {
	return &path{steps: s.newStepTracker(), decision: newHistory(s.Overlap, s.Width()), run: s.newRun()}
}

// Latest returns the episode and time of an agent's latest sample, if it has one.
func (s *Stream) Latest(agent int) (episode int, time float64, ok bool) {
	p := s.paths[agent]
	if p == nil {
		return 0, 0, false
	}
	return p.episode, p.stamp, true
}

// group returns the one for a path's present samples. Paths are dealt in their
// order of starting, so the agents' own numbers cannot make the groups collapse.
// While there are too few paths to fill half the groups, blocks of time are dealt too.
func (s *Stream) group(p *path) int {
	turn := p.number
	if s.started < Groups/2 {
		round := bits.Len(uint(p.samples/(firstBlock*Groups)+1)) - 1
		turn += (p.samples + firstBlock*Groups) / (firstBlock << round)
	}
	return turn % Groups
}

// Add takes a checked sample, and returns how many rows the clock shows to be missing before it.
func (s *Stream) Add(sample stochlq.Sample) (missed int) {
	p := s.paths[sample.Agent]
	if p == nil || p.episode != sample.Episode {
		p = s.startPath(p, sample)
	}
	if s.Period == 0 || p.samples == 0 {
		p.time = sample.Time
	} else {
		ticks := max(1, math.Round((sample.Time-p.stamp)/s.Period))
		p.time += ticks * s.Period
		missed = int(min(ticks-1, math.MaxInt32))
	}
	p.stamp = sample.Time
	p.samples++
	if missed > 0 || sample.Missing {
		s.interrupt(p)
	}
	if sample.Missing {
		return missed
	}

	var memory [2 * MaxVariables]float64
	row := append(append(append(memory[:0], sample.X...), sample.U...), sample.XBar...)
	digest := Digest(row[:s.Variables()])
	if p.samples > 1 {
		s.Sketch.AddStep(sample.Episode, sample.Agent, p.digest, digest)
	}
	p.digest = digest
	if p.steps.push(s.Sums, p.time, row) {
		s.takeTransition(p)
	}
	if sample.Saturated {
		p.decision.interrupt()
		return missed
	}
	p.decision.push(row, s.centre)
	if p.decision.ready() {
		s.addDecision(s.group(p), AllInputs, &p.decision, 1)
	}
	return missed
}

// startPath begins an agent's episode, in the memory of its last one if that is not nil.
func (s *Stream) startPath(p *path, first stochlq.Sample) *path {
	if p == nil {
		p = s.newPath()
		s.paths[first.Agent] = p
	}
	s.interrupt(p)
	p.steps.restart()
	p.decision.restart()
	p.episode, p.number, p.samples = first.Episode, s.started, 0
	s.started++
	return p
}

func (s *Stream) takeTransition(p *path) {
	p.steps.take(&s.scratch, s.Sums)
	s.addTransition(s.group(p), &s.scratch, &p.run)
}

// interrupt takes the transitions that wait for samples which will not come.
func (s *Stream) interrupt(p *path) {
	for p.steps.pending() {
		s.takeTransition(p)
	}
	p.run.end(s.Sums)
	p.steps.interrupt()
	p.decision.interrupt()
}

// Settled returns sums with every sample in them, for reading until s changes.
func (s *Stream) Settled() *Sums {
	if len(s.paths) == 0 {
		return s.Sums
	}
	c := NewStream(s.View())
	c.started = s.started
	for _, agent := range slices.Sorted(maps.Keys(s.paths)) {
		p := *s.paths[agent]
		p.steps, p.run.differences = p.steps.clone(), p.run.differences.Clone()
		c.interrupt(&p)
	}
	return c.Sums
}

// Merge adds the samples of another stream of the same shape. Its paths count as ended.
func (s *Stream) Merge(other *Stream) {
	s.Sums.Merge(other.Settled(), s.started%Groups)
	if other.Population != nil {
		if s.Population == nil {
			s.Population = NewPopulation(s.Sums)
		}
		s.Population.Merge(other.Population, s.started%Groups)
	}
	s.Sketch.merge(&other.Sketch)
	s.started += other.started
}
