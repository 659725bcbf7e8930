package sums

import (
	"maps"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/encoding/wire"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// maxBucketKey bounds the binary exponent of a squared step.
const maxBucketKey = 2048

// Write encodes s with its open paths, so that adding can go on from there.
func (s *Stream) Write(w *wire.Writer) {
	w.Int(s.States)
	w.Int(s.Inputs)
	w.Bool(s.MeanField)
	w.Bool(s.Smooth)
	for _, order := range s.Derivatives[:s.Variables()] {
		w.Int(int(order))
	}
	w.Floats(s.Centre()...)
	w.Floats(s.Rounding...)
	w.Int(len(s.Names))
	for _, name := range s.Names {
		w.Text(name)
	}
	w.Floats(s.Period)
	w.Int(s.started)
	s.Weighting.write(w)
	s.Sketch.write(w)

	for g := range s.Groups {
		for _, d := range s.Groups[g].decisions {
			w.Int(d.count)
			w.Int(d.instrumented)
			d.factor.write(w)
			d.moments.write(w)
		}
		s.Groups[g].writeRoughness(w)
	}
	s.writeBuckets(w)
	w.Int(len(s.paths))
	for _, agent := range slices.Sorted(maps.Keys(s.paths)) {
		w.Int(agent)
		s.paths[agent].write(w)
	}
}

// ReadStream decodes what Write wrote of so many samples, or what version 2 of the format holds, and
// reports whether sums of version 1 were merged into that. After an error in r, the result is of no use.
func ReadStream(r *wire.Reader, samples int) (s *Stream, holdsVersion1 bool) {
	var sh Shape
	sh.States = r.Int(1, MaxVariables-1)
	sh.Inputs = r.Int(1, MaxVariables-sh.States)
	sh.MeanField, sh.Smooth = r.Bool(), r.Bool()
	for j := range sh.Variables() {
		sh.Derivatives[j] = uint8(r.Int(0, MaxDerivative))
	}
	centre := make([]float64, sh.Variables())
	r.Floats(centre)
	s = NewStream(NewSums(sh, centre, Weighting{}))
	r.Floats(s.Rounding)
	sets := 1 + sh.Inputs
	if r.Version == 2 { // It has no names, and no decisions of single inputs.
		holdsVersion1, sets = r.Bool(), 1
	} else {
		for range r.Int(0, sh.Variables()) {
			s.Names = append(s.Names, r.Text())
		}
	}
	s.Period, s.started = r.Float(), r.Int(0, math.MaxInt/2)
	if s.Period < 0 {
		r.Fail("holds a negative step")
	}
	s.Weighting.read(r, sh.Variables())
	s.Sketch.read(r)

	for g := range s.Groups {
		for k := range sets {
			d := &s.Groups[g].decisions[k]
			d.count = r.Int(0, samples)
			d.instrumented = r.Int(0, d.count)
			d.factor.read(r)
			d.moments.read(r)
		}
		s.Groups[g].readRoughness(r)
	}
	s.readBuckets(r, samples)
	for count := s.readPathCount(r, samples); count > 0 && r.Err == nil; count-- {
		agent, p := r.Int(math.MinInt, math.MaxInt), s.newPath()
		p.read(r, s.waitingSamples())
		s.paths[agent] = p
	}
	if holdsVersion1 && r.Err == nil {
		s.completeVersion1()
	}
	return s, holdsVersion1
}

func (g *groupSums) writeRoughness(w *wire.Writer) {
	for _, t := range g.Roughness {
		t.write(w)
	}
}

func (g *groupSums) readRoughness(r *wire.Reader) {
	for order := range g.Roughness {
		g.Roughness[order].read(r)
	}
}

func (s *Sums) writeBuckets(w *wire.Writer) {
	w.Int(len(s.Buckets))
	for _, key := range s.keys() {
		w.Int(key)
		for g := range Groups {
			s.Buckets[key][g].write(w)
		}
	}
}

func (s *Sums) readBuckets(r *wire.Reader, samples int) {
	for count := r.Int(0, maxBuckets); count > 0 && r.Err == nil; count-- {
		b := s.bucket(r.Int(-maxBucketKey, maxBucketKey))
		for g := range b {
			b[g].read(r, samples)
		}
	}
}

func (s *Stream) readPathCount(r *wire.Reader, samples int) int {
	count := r.Int(0, samples)
	if count > 0 && s.Weighting.Root == nil {
		r.Fail("holds paths but no metric")
	}
	return count
}

func (wt *Weighting) write(w *wire.Writer) {
	if wt.Root == nil {
		w.Int(0)
		return
	}
	w.Int(wt.Root.Rows)
	for i := range wt.Root.Rows {
		w.Floats(wt.Root.Row(i)...)
	}
	w.Bool(wt.Units != nil)
	w.Floats(wt.Units...)
}

func (wt *Weighting) read(r *wire.Reader, variables int) {
	rows := r.Int(0, 1+variables)
	if rows == 0 {
		return
	}
	wt.Root = dense.New(rows, 1+variables)
	r.Floats(wt.Root.Data)
	if r.Bool() {
		wt.Units = make([]float64, variables)
		r.Floats(wt.Units)
	}
}

func (g *groupSums) tallies() []*tally {
	var list []*tally
	for k := range g.decisions {
		list = append(list, &g.decisions[k].factor, &g.decisions[k].moments)
	}
	for order := range g.Roughness {
		list = append(list, &g.Roughness[order])
	}
	return list
}

func (s *StepSums) write(w *wire.Writer) {
	w.Int(s.Count)
	if s.Count == 0 {
		return
	}
	w.Int(s.Instrumented)
	w.Int(s.NoiseRows)
	w.Int(s.Exposed)
	w.Floats(s.time, s.squares)
	s.Drift.write(w)
	s.Noise.write(w)
	s.Moments.write(w)
}

func (s *StepSums) read(r *wire.Reader, samples int) {
	s.Count = r.Int(0, samples)
	if s.Count == 0 {
		return
	}
	s.Instrumented, s.NoiseRows = r.Int(0, s.Count), r.Int(0, s.Count)
	s.Exposed = r.Int(0, s.NoiseRows)
	s.readSteps(r)
	s.Drift.read(r)
	s.Noise.read(r)
	s.Moments.read(r)
}

func (s *StepSums) readSteps(r *wire.Reader) {
	s.time, s.squares = r.Float(), r.Float()
	if !(s.time > 0 && s.squares > 0) {
		r.Fail("holds steps that are not positive")
	}
}

// write stores the reduced matrix if there is one, and otherwise the rows. So the size is bounded.
func (t *tally) write(w *wire.Writer) {
	w.Bool(t.total != nil)
	if t.total != nil {
		w.Upper(t.Value(new(dense.Workspace)))
		return
	}
	w.Int(t.waiting().Rows)
	w.Floats(t.pending...)
}

func (t *tally) read(r *wire.Reader) {
	if !r.Bool() {
		if rows := r.Int(0, max(batch, t.rows)); r.Has(float64(rows * t.cols)) {
			t.pending = make([]float64, rows*t.cols)
			r.Floats(t.pending)
		}
		return
	}
	if r.Has(float64(dense.Triangle(t.rows))) {
		t.total = dense.New(t.rows, t.cols)
		r.Upper(t.total)
		if t.gram {
			t.total.Mirror()
		}
	}
}

func (p *path) write(w *wire.Writer) {
	w.Int(p.episode)
	w.Int(p.number)
	w.Int(p.samples)
	w.Floats(p.stamp, p.time)
	w.Word(p.digest)
	p.decision.write(w)
	t := &p.steps
	t.history.write(w)
	w.Int(t.queue.Rows)
	w.Floats(t.queue.Data[:t.queue.Rows*t.queue.Cols]...)
	w.Floats(t.rate...)
	w.Floats(t.level, t.pastLevel)
	w.Int(t.pastRows)
	w.Bool(p.run.open)
	w.Int(p.run.group)
	w.Floats(p.run.differences.Data...)
}

func (p *path) read(r *wire.Reader, waiting int) {
	p.episode, p.number, p.samples = r.Int(math.MinInt, math.MaxInt), r.Int(0, math.MaxInt/2), r.Int(0, math.MaxInt/2)
	p.stamp, p.time, p.digest = r.Float(), r.Float(), r.Word()
	p.decision.read(r)
	t := &p.steps
	t.history.read(r)
	t.queue.Rows = r.Int(0, waiting)
	r.Floats(t.queue.Data[:t.queue.Rows*t.queue.Cols])
	r.Floats(t.rate)
	t.level, t.pastLevel, t.pastRows = r.Float(), r.Float(), r.Int(0, pastMemory)
	p.run.open, p.run.group = r.Bool(), r.Int(0, Groups-1)
	r.Floats(p.run.differences.Data)
}

func (h *history) write(w *wire.Writer) {
	w.Int(h.filled)
	w.Bool(h.primed)
	w.Floats(h.recent.Data...)
	w.Floats(h.past.Data...)
}

func (h *history) read(r *wire.Reader) {
	h.filled, h.primed = r.Int(0, h.recent.Rows+1), r.Bool()
	r.Floats(h.recent.Data)
	r.Floats(h.past.Data)
}
