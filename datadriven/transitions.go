package datadriven

import (
	"maps"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/kernel"
)

const (
	// groups is the number of parts into which agents are dealt for the jackknife.
	groups = 16
	// maxBuckets bounds the memory for a log with wildly varying steps.
	maxBuckets = 16
)

// A bucket holds the transitions whose steps lie within half an octave. They
// share one discrete-time model, whose error is of second order in their spread.
type bucket struct{ groups [groups]sums }

// sums are two weighted regressions over some transitions of z = (x, u), with
// steps h, increments y = Δx/h and weights ω.
//
// The drift has the columns ω√h·(z | suspects | y | δ). Here δ is the mean change
// of a smooth input over the step, and the suspects are what y must not depend
// on: z/ω, 1 and the previous y.
//
// The noise has the columns ω²·(z̃, 1 | z⊗v | ṽ), for v = y√h and the mean input in z.
// The monomials of any residual v − Θz√h are linear in those, so Θ can come later.
type sums struct {
	count         int
	time, squares float64 // Σh and Σh²
	drift, noise  *dense.Matrix
	pending       *dense.Matrix // transitions
}

func (sh shape) variables() int    { return sh.n + sh.m }
func (sh shape) suspects() int     { return sh.variables() + 1 + sh.n }
func (sh shape) driftColumns() int { return sh.variables() + sh.suspects() + sh.n + sh.m }
func (sh shape) noiseRows() int    { return dense.Triangle(sh.variables()) + 1 }
func (sh shape) noiseColumns() int {
	return sh.noiseRows() + sh.variables()*sh.n + dense.Triangle(sh.n)
}

func (sh shape) newSums() sums {
	return sums{drift: dense.New(sh.driftColumns(), sh.driftColumns()), noise: dense.New(sh.noiseRows(), sh.noiseColumns())}
}

// transition names the parts of a pending row.
type transition struct {
	step, weight                  *float64
	z, previous, increment, drift []float64
}

func (sh shape) transition(row []float64) transition {
	d, rest := sh.variables(), row[2+sh.variables():]
	return transition{&row[0], &row[1], row[2 : 2+d], rest[:sh.n], rest[sh.n : 2*sh.n], rest[2*sh.n:]}
}

// bucket returns the bucket for key or, if there are too many, the nearest.
func (a *Accumulator) bucket(key int) *bucket {
	if b := a.buckets[key]; b != nil {
		return b
	}
	if len(a.buckets) >= maxBuckets {
		distance := func(k int) int { return max(k-key, key-k) }
		return a.buckets[slices.MinFunc(slices.Sorted(maps.Keys(a.buckets)), func(i, j int) int { return distance(i) - distance(j) })]
	}
	a.buckets[key] = new(bucket)
	return a.buckets[key]
}

// newTransition returns the memory for an agent's step of length h.
func (a *Accumulator) newTransition(h float64, agent int) transition {
	_, key := math.Frexp(h * h * 1.19) // The factor keeps round steps off the borders.
	s := &a.bucket(key).groups[uint(agent)%groups]
	if s.drift == nil {
		*s = a.newSums()
	}
	if s.pending == nil {
		s.pending = newBatch(2 + 2*a.variables() + a.n)
	}
	if s.pending.Rows == batch {
		s.flush(a)
	}
	s.pending.Rows++
	return a.transition(s.pending.Row(s.pending.Rows - 1))
}

// flush works the pending transitions into the factors.
func (s *sums) flush(a *Accumulator) {
	if s.pending == nil || s.pending.Rows == 0 {
		return
	}
	w, count, n, d := &a.w, s.pending.Rows, a.n, a.variables()
	defer w.Release(w.Mark())
	drift, noise, z, v := w.Matrix(count, a.driftColumns()), w.Matrix(count, a.noiseColumns()), w.Matrix(count, d), w.Matrix(count, n)
	p := a.noiseRows() - 1
	for i := range count {
		t := a.transition(s.pending.Row(i))
		h, weight, root := *t.step, *t.weight, math.Sqrt(*t.step)
		s.count, s.time, s.squares = s.count+1, s.time+h, s.squares+h*h

		row := drift.Row(i)[:0]
		add := func(f float64, values ...float64) {
			for _, value := range values {
				row = append(row, f*value)
			}
		}
		add(weight*root, t.z...)
		add(root, t.z...)
		add(weight*root, 1)
		add(weight*root, t.previous...)
		add(weight*root, t.increment...)
		add(weight*root, t.drift...)

		row = z.Row(i)[:0]
		add(weight, t.z...)
		for j, change := range t.drift {
			row[n+j] += weight * change
		}
		row = v.Row(i)[:0]
		add(weight*root, t.increment...)
		noise.Set(i, p, weight*weight)
		kernel.Outer(noise.View(i, p+1, 1, d*n).Raw(), z.Row(i), v.View(i, 0, 1, n).Raw())
	}
	dense.Monomials(noise.View(0, 0, count, p), z)
	dense.Monomials(noise.View(0, p+1+d*n, count, dense.Triangle(n)), v)
	w.Absorb(s.drift, drift)
	w.Absorb(s.noise, noise)
	s.pending.Rows = 0
}

// add merges the flushed sums other into s.
func (s *sums) add(w *dense.Workspace, other *sums) {
	if other.count == 0 {
		return
	}
	if s.drift == nil {
		s.drift, s.noise = other.drift.Clone(), other.noise.Clone()
	} else {
		absorb(w, s.drift, other.drift)
		absorb(w, s.noise, other.noise)
	}
	s.count, s.time, s.squares = s.count+other.count, s.time+other.time, s.squares+other.squares
}

// step returns the mean step, weighted as the drift weights it.
func (s *sums) step() float64 { return s.squares / s.time }

func (b *bucket) merge(a *Accumulator, flushed *bucket) {
	for g := range b.groups {
		b.groups[g].add(&a.w, &flushed.groups[g])
	}
}

func (b *bucket) clone() *bucket {
	c := *b
	for g := range c.groups {
		if s := &c.groups[g]; s.drift != nil {
			s.drift, s.noise = s.drift.Clone(), s.noise.Clone()
		}
		if s := &c.groups[g]; s.pending != nil {
			s.pending = cloneBatch(s.pending)
		}
	}
	return &c
}

// reweight multiplies every weight by f. The suspects are then of no further use.
func (s *sums) reweight(f float64) {
	s.drift.Scale(f, s.drift)
	s.noise.Scale(f*f, s.noise)
}

// pooled returns the sums of each bucket of a settled accumulator, over all groups but one.
func (a *Accumulator) pooled(without int) (pool []*sums) {
	for _, key := range slices.Sorted(maps.Keys(a.buckets)) {
		total := new(sums)
		for g := range groups {
			if g != without {
				total.add(&a.w, &a.buckets[key].groups[g])
			}
		}
		if total.count > 0 {
			pool = append(pool, total)
		}
	}
	return pool
}

// occupied lists the groups that have transitions.
func (a *Accumulator) occupied() (list []int) {
	for g := range groups {
		for _, b := range a.buckets {
			if b.groups[g].count > 0 {
				list = append(list, g)
				break
			}
		}
	}
	return list
}
