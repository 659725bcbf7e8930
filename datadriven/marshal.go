package datadriven

import (
	"maps"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/wire"
)

const (
	accumulatorFormat  = "stochlq accumulator"
	accumulatorVersion = 1
)

// MarshalBinary encodes a in a versioned form that later releases will read. It
// keeps the open paths and the metric in use, so that adding can go on from there.
func (a *Accumulator) MarshalBinary() ([]byte, error) {
	w := wire.NewWriter(accumulatorFormat, accumulatorVersion)
	w.Bool(a.smooth || a.samples == 0 && a.Smooth)
	if w.Int(a.samples); a.samples == 0 {
		return w.Bytes(), nil
	}
	c := a.clone()
	c.flush()
	w.Int(c.n)
	w.Int(c.m)
	w.Bool(c.meanField)
	if w.Bool(c.root != nil); c.root != nil {
		w.Upper(c.root)
	}
	w.Upper(c.policy.factor)

	w.Int(len(c.paths))
	for _, agent := range slices.Sorted(maps.Keys(c.paths)) {
		p := c.paths[agent]
		w.Int(agent)
		w.Int(p.episode)
		w.Int(p.rows.Rows)
		w.Floats(p.rows.Data[:p.rows.Rows*p.rows.Cols]...)
		w.Floats(p.increment...)
		w.Floats(p.level)
	}

	w.Int(len(c.buckets))
	for _, key := range slices.Sorted(maps.Keys(c.buckets)) {
		w.Int(key)
		for _, s := range c.buckets[key].groups {
			if w.Int(s.count); s.count > 0 {
				w.Floats(s.time, s.squares)
				w.Upper(s.drift)
				w.Upper(s.noise)
			}
		}
	}
	return w.Bytes(), nil
}

// UnmarshalBinary replaces a with the accumulator in data. After an error, a is unchanged.
func (a *Accumulator) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data, accumulatorFormat, accumulatorVersion)
	read := Accumulator{Smooth: r.Bool()}
	if read.samples = r.Int(0, math.MaxInt); read.samples > 0 {
		n := r.Int(1, MaxVariables-1)
		read.start(shape{n, r.Int(1, MaxVariables-n), r.Bool(), read.Smooth})
		if r.Bool() {
			read.root = dense.New(read.variables(), read.variables())
			r.Upper(read.root)
		}
		r.Upper(read.policy.factor)
		read.readPaths(r)
		read.readBuckets(r)
	}
	if err := r.Close(); err != nil {
		return err
	}
	*a = read
	return nil
}

func (a *Accumulator) readPaths(r *wire.Reader) {
	waiting := 1
	if a.smooth {
		waiting = lookahead - 1
	}
	count := r.Int(0, a.samples)
	if count > 0 && a.root == nil {
		r.Fail("holds paths but no metric")
	}
	for ; count > 0 && r.Err == nil; count-- {
		agent := r.Int(math.MinInt, math.MaxInt)
		p := a.newPath(r.Int(math.MinInt, math.MaxInt))
		p.rows.Rows = r.Int(1, waiting)
		r.Floats(p.rows.Data[:p.rows.Rows*p.rows.Cols])
		r.Floats(p.increment)
		p.level, a.paths[agent] = r.Float(), p
	}
}

func (a *Accumulator) readBuckets(r *wire.Reader) {
	for count := r.Int(0, maxBuckets); count > 0 && r.Err == nil; count-- {
		b := new(bucket)
		a.buckets[r.Int(-2048, 2048)] = b
		for g := range b.groups {
			transitions := r.Int(0, a.samples)
			if transitions == 0 || !r.Has(float64(dense.Triangle(a.noiseRows()))) {
				continue
			}
			s := &b.groups[g]
			*s = a.newSums()
			if s.count, s.time, s.squares = transitions, r.Float(), r.Float(); !(s.time > 0 && s.squares > 0) {
				r.Fail("holds steps that are not positive")
			}
			r.Upper(s.drift)
			r.Upper(s.noise)
		}
	}
}
