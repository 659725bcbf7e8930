package sde

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/wire"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// origin says what a Summary is of. Without shards it says nothing.
type origin struct {
	problem, cost uint64  // fingerprints; cost is 0 if there is none
	shards        []shard // in order, and none touching another
}

// A shard is the agents from first to end − 1, on the random numbers of a seed and an episode.
type shard struct {
	seed                uint64
	episode, first, end int
}

func (a shard) compare(b shard) int {
	return cmp.Or(cmp.Compare(a.seed, b.seed), cmp.Compare(a.episode, b.episode), cmp.Compare(a.first, b.first))
}

func (o origin) agents() (count int64) {
	for _, s := range o.shards {
		count += int64(s.end - s.first)
	}
	return count
}

// merged returns the origin of two summaries together, or says why they do not belong together.
func (o origin) merged(other origin) (origin, error) {
	switch {
	case o.shards == nil:
		return other, nil
	case other.shards == nil:
		return o, nil
	case o.problem != other.problem:
		return o, arg.Invalid("other", "is a run of another problem: its system, gains, start, probe or steps differ")
	case (o.cost == 0) != (other.cost == 0):
		return o, arg.Invalid("other", "cannot be merged, since only one of the runs has a cost")
	case o.cost != other.cost:
		return o, arg.Invalid("other", "is a run with another cost")
	}
	all := slices.Concat(o.shards, other.shards)
	slices.SortFunc(all, shard.compare)
	o.shards = all[:1]
	for _, next := range all[1:] {
		last := &o.shards[len(o.shards)-1]
		switch {
		case next.seed != last.seed || next.episode != last.episode || next.first > last.end:
			o.shards = append(o.shards, next)
		case next.first == last.end:
			last.end = next.end
		default:
			return o, arg.Invalid("other", "repeats agents %d to %d, which are merged already", next.first, min(next.end, last.end)-1)
		}
	}
	return o, nil
}

func (o origin) write(w *wire.Writer) {
	w.Word(o.problem)
	w.Word(o.cost)
	w.Int(len(o.shards))
	for _, s := range o.shards {
		w.Word(s.seed)
		w.Int(s.episode)
		w.Int(s.first)
		w.Int(s.end)
	}
}

func readOrigin(r *wire.Reader) (o origin) {
	const wordsPerShard = 4
	o.problem, o.cost = r.Word(), r.Word()
	for left := r.Int(0, math.MaxInt); left > 0 && r.Has(wordsPerShard); left-- {
		s := shard{seed: r.Word(), episode: r.Int(0, MaxEpisode), first: r.Int(0, MaxAgents-1)}
		s.end = r.Int(s.first+1, MaxAgents)
		o.shards = append(o.shards, s)
	}
	return o
}

// origin returns that of the run's summary. Its fingerprints are part of the binary format, so
// a feature enters them only where it is used.
func (r *run) origin() origin {
	problem := newFingerprint()
	r.process.describe(&problem)
	if r.discrete || r.hold > 1 || r.sensors != nil || r.newController != nil {
		problem.flags(r.discrete, r.newController != nil)
		problem.words(uint64(r.hold))
		problem.matrices(r.sensors, r.sensorRoot)
	}
	o := origin{problem: uint64(problem), shards: []shard{{r.Seed, r.Episode, r.First, r.First + r.Count}}}
	if c := r.cost; c != nil {
		cost := newFingerprint()
		cost.matrices(dense.RowOf(c.running.Coef), c.meanWeight)
		if r.Discount != 0 || r.Reference != nil || c.terminal.Rows > 0 {
			cost.matrices(dense.RowOf(c.terminal.Coef), c.terminalGamma)
			cost.numbers(r.Discount)
			cost.flags(r.Reference != nil)
		}
		o.cost = uint64(cost) | 1
	}
	return o
}

func (md *model) describe(f *fingerprint) {
	f.matrices(md.drift, md.k, md.kBar, md.additive, dense.RowOf(md.mean), md.cov, md.starts)
	f.matrices(md.channels...)
	f.numbers(md.Dt, md.Probe.Amplitude, md.Probe.Decay)
	f.words(uint64(md.Steps), uint64(md.Every), uint64(md.Scheme), uint64(md.MeanField))
	f.flags(md.control != nil, md.Probe.Func != nil, md.Probe.PerAgent)
	if md.averaged {
		f.words(uint64(md.agents))
	}
	if md.Probe.Amplitude > 0 {
		// The seed and the episode choose the signal, which drives the mean field.
		f.words(uint64(md.Probe.Kind), uint64(md.Probe.Sines), md.Seed, uint64(md.Episode))
		f.numbers(md.Probe.Bandwidth)
	}
	if md.meanDrift != nil {
		f.matrices(md.meanDrift)
	}
	if md.common != nil {
		f.matrices(md.common)
		f.words(md.Seed, uint64(md.Episode))
	}
	for _, law := range md.laws {
		f.words(uint64(law.from))
		f.matrices(law.k, law.kBar, dense.RowOf(law.feedforward))
	}
}

// A fingerprint is a hash in the manner of FNV-1a, over words. It tells apart mistakes, not forgeries.
type fingerprint uint64

func newFingerprint() fingerprint { return 14695981039346656037 }

func (f *fingerprint) words(words ...uint64) {
	for _, word := range words {
		*f = (*f ^ fingerprint(word)) * 1099511628211
		*f ^= *f >> 29 // lets the high bits reach the low ones
	}
}

func (f *fingerprint) flags(flags ...bool) {
	for _, set := range flags {
		if set {
			f.words(1)
		} else {
			f.words(0)
		}
	}
}

// numbers keeps nine digits of each, since gains that two processors computed differ in their last ones.
func (f *fingerprint) numbers(values ...float64) {
	const droppedBits = 22
	for _, v := range values {
		if v == 0 {
			v = 0 // and not −0
		}
		f.words((math.Float64bits(v) + 1<<(droppedBits-1)) >> droppedBits)
	}
}

// matrices takes any that are nil too.
func (f *fingerprint) matrices(matrices ...*dense.Matrix) {
	for _, a := range matrices {
		f.flags(a != nil)
		for i := 0; a != nil && i < a.Rows; i++ {
			f.words(uint64(a.Cols))
			f.numbers(a.Row(i)...)
		}
	}
}
