package datadriven

import (
	"maps"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"gonum.org/v1/gonum/mat"
)

// MaxVariables is the largest number of states plus inputs. The noise has a
// number of parameters that grows with its fourth power.
const MaxVariables = 40

// Accumulator reduces a stream of samples to the triangular factors of a few
// regressions. Its memory grows with the number of agents, but not with the log.
//
// The zero value is ready for use. Set the fields before the first sample.
// It must not be copied, or used by two goroutines at once.
type Accumulator struct {
	// Smooth says that the inputs are samples of a smooth signal, rather than
	// held until the agent's next sample.
	Smooth bool
	// Metric, if not nil, is a positive definite W for which the variance of the
	// noise grows about like zᵀWz, where z = (x, u). It weights the samples: a poor
	// one costs accuracy, but adds no bias. Nil is the identity, which suits
	// variables of like size; Model.Metric from a short run is better.
	Metric mat.Matrix

	shape
	samples int
	root    *dense.Matrix // the Cholesky factor of the metric, from the first Add on
	policy  regression    // of u on x and x̄
	paths   map[int]*path
	buckets map[int]*bucket
	w       dense.Workspace
}

// shape is what the first sample fixes.
type shape struct {
	n, m              int
	meanField, smooth bool
}

// path is the recent past of one agent.
type path struct {
	episode int
	// rows holds the samples (t, x, u) whose transitions wait for later ones.
	rows      *dense.Matrix
	increment []float64 // of x over the last transition taken, divided by its step
	level     float64   // a running mean of the size of (x, u)
}

// lookahead is the number of samples over which a smooth input is interpolated.
const lookahead = 4

// Samples returns the number of samples added or merged.
func (a *Accumulator) Samples() int { return a.samples }

// Add takes one sample. Agents may be interleaved, but each agent's samples must
// come in order of episode and then time. Either all samples have XBar, or none
// has, and there is no mean field. After an error, a is unchanged.
func (a *Accumulator) Add(s stochlq.Sample) error {
	if err := a.check(s); err != nil {
		return err
	}
	if a.root == nil {
		var err error
		if a.root, err = metricRoot(a.Metric, len(s.X)+len(s.U)); err != nil {
			return err
		}
	}
	if a.samples == 0 {
		a.start(shape{len(s.X), len(s.U), s.XBar != nil, a.Smooth})
	}
	p := a.paths[s.Agent]
	if p == nil {
		p = a.newPath(s.Episode)
		a.paths[s.Agent] = p
	}
	if s.Episode != p.episode {
		a.drain(p, s.Agent)
		p.episode, p.rows.Rows, p.level = s.Episode, 0, 0
		clear(p.increment)
	}
	p.rows.Rows++
	row := p.rows.Row(p.rows.Rows - 1)
	row[0] = s.Time
	copy(row[1+copy(row[1:], s.X):], s.U)
	if p.rows.Rows == lookahead || p.rows.Rows == 2 && !a.smooth {
		a.takeTransition(p, s.Agent)
	}

	row = a.policy.newRow(&a.w)
	copy(row[copy(row, s.X):], s.XBar)
	copy(row[len(row)-a.m:], s.U)
	a.samples++
	return nil
}

// largest bounds the values in a sample, so that their squares and ratios stay finite.
const largest = 1e70

func (a *Accumulator) check(s stochlq.Sample) error {
	sh := a.shape
	if a.samples == 0 {
		sh = shape{len(s.X), len(s.U), s.XBar != nil, a.Smooth}
	}
	if err := sh.check(s); err != nil {
		return err
	}
	if sh.smooth != a.Smooth {
		return arg.Invalid("Smooth", "was changed after the first sample")
	}
	switch p := a.paths[s.Agent]; {
	case p == nil || s.Episode > p.episode:
	case s.Episode < p.episode:
		return arg.Invalid("Episode", "of agent %d goes back from %d to %d", s.Agent, p.episode, s.Episode)
	case !(s.Time-p.rows.At(p.rows.Rows-1, 0) >= 1/largest):
		return arg.Invalid("Time", "of agent %d goes from %v to %v, but must increase", s.Agent, p.rows.At(p.rows.Rows-1, 0), s.Time)
	}
	return nil
}

func (sh shape) check(s stochlq.Sample) error {
	switch {
	case sh.n == 0 || sh.m == 0 || sh.n+sh.m > MaxVariables:
		return arg.Invalid("Sample", "has %d states and %d inputs, want at least one of each and at most %d in all", sh.n, sh.m, MaxVariables)
	case len(s.X) != sh.n || len(s.U) != sh.m:
		return arg.Invalid("Sample", "has %d states and %d inputs, but the first had %d and %d", len(s.X), len(s.U), sh.n, sh.m)
	case sh.meanField && len(s.XBar) != sh.n || !sh.meanField && s.XBar != nil:
		return arg.Invalid("XBar", "has %d elements, but must match X in every sample or in none", len(s.XBar))
	}
	for i, values := range [...][]float64{{s.Time}, s.X, s.U, s.XBar} {
		for _, v := range values {
			if !(math.Abs(v) <= largest) {
				return arg.Invalid([...]string{"Time", "X", "U", "XBar"}[i], "has %v, want a number within ±%g", v, largest)
			}
		}
	}
	return nil
}

func metricRoot(metric mat.Matrix, size int) (*dense.Matrix, error) {
	l := arg.Loader{W: new(dense.Workspace)}
	root := l.OptionalSymmetric("Metric", metric, size)
	switch {
	case l.Err != nil:
		return nil, l.Err
	case root == nil:
		return l.W.Identity(size), nil
	case !l.W.Cholesky(root) || root.AbsSum() > largest*largest*4*MaxVariables:
		return nil, arg.Invalid("Metric", "is not positive definite, or is too large")
	}
	for i := range size {
		clear(root.Row(i)[:i])
	}
	return root, nil
}

func (a *Accumulator) start(sh shape) {
	a.shape, a.paths, a.buckets = sh, map[int]*path{}, map[int]*bucket{}
	a.policy = newRegression(sh.policyColumns(), sh.policyColumns())
}

func (sh shape) policyColumns() int {
	if sh.meanField {
		return 2*sh.n + sh.m
	}
	return sh.n + sh.m
}

func (a *Accumulator) newPath(episode int) *path {
	p := &path{episode: episode, rows: dense.New(lookahead, 1+a.n+a.m), increment: make([]float64, a.n)}
	p.rows.Rows = 0
	return p
}

// drain takes the transitions that wait for samples which will not come.
func (a *Accumulator) drain(p *path, agent int) {
	for p.rows.Rows > 1 {
		a.takeTransition(p, agent)
	}
}

// takeTransition files the step from the first of a path's samples to the second, and drops the first.
func (a *Accumulator) takeTransition(p *path, agent int) {
	from, to := p.rows.Row(0), p.rows.Row(1)
	var weighted [MaxVariables]float64
	h, z := to[0]-from[0], from[1:]
	dense.MulVec(weighted[:], a.root, z)
	size := dense.Norm(weighted[:len(z)])
	if p.level == 0 {
		p.level = size
	}
	p.level += (size - p.level) / 64

	// The noise grows with (x, u), so that is the weight; the floor keeps a pass
	// near the origin from outweighing all else. It uses only the past.
	if reach := math.Sqrt(size*size + p.level*p.level/16); reach > 1/largest {
		t := a.newTransition(h, agent)
		*t.step, *t.weight = h, 1/reach
		copy(t.z, z)
		copy(t.previous, p.increment)
		for i := range t.increment {
			t.increment[i] = (to[1+i] - z[i]) / h
		}
		copy(p.increment, t.increment)
		if clear(t.drift); a.smooth {
			inputDrift(t.drift, p.rows)
		}
	}
	copy(p.rows.Data, p.rows.Data[p.rows.Stride:])
	p.rows.Rows--
}

// inputDrift adds to dst the mean of the input over the first step, less its
// first value, from the polynomial through all rows. Two Gauss points integrate that exactly.
func inputDrift(dst []float64, rows *dense.Matrix) {
	start, h := rows.At(0, 0), rows.At(1, 0)-rows.At(0, 0)
	first := rows.Row(0)[rows.Cols-len(dst):]
	for _, node := range [...]float64{0.5 - 0.28867513459481287, 0.5 + 0.28867513459481287} {
		for i := 1; i < rows.Rows; i++ {
			weight := 0.5
			for j := range rows.Rows {
				if j != i {
					weight *= (start - rows.At(j, 0) + node*h) / (rows.At(i, 0) - rows.At(j, 0))
				}
			}
			for k, u := range rows.Row(i)[rows.Cols-len(dst):] {
				dst[k] += weight * (u - first[k])
			}
		}
	}
}

// Merge adds the samples of other, which must be other agents or other episodes
// of the same system. Its paths count as ended, and it is left as it was.
func (a *Accumulator) Merge(other *Accumulator) error {
	switch {
	case other == nil || other == a:
		return arg.Invalid("other", "is nil, or the accumulator itself")
	case other.samples == 0:
		return nil
	case a.samples == 0:
		a.Smooth = other.smooth
		a.start(other.shape)
	case a.shape != other.shape:
		return arg.Invalid("other", "differs in its states, inputs, mean field or Smooth")
	case a.samples > math.MaxInt-other.samples:
		return arg.Invalid("other", "has too many samples to count")
	}
	other = other.settled()
	a.samples += other.samples
	a.policy.merge(&a.w, &other.policy)
	for key, b := range other.buckets {
		a.bucket(key).merge(a, b)
	}
	return nil
}

// settled returns a copy of a with every sample worked into its factors.
func (a *Accumulator) settled() *Accumulator {
	c := a.clone()
	for _, agent := range slices.Sorted(maps.Keys(c.paths)) {
		c.drain(c.paths[agent], agent)
	}
	c.flush()
	return c
}

func (a *Accumulator) flush() {
	a.policy.flush(&a.w)
	for _, b := range a.buckets {
		for g := range b.groups {
			b.groups[g].flush(a)
		}
	}
}

func (a *Accumulator) clone() *Accumulator {
	c := &Accumulator{Smooth: a.Smooth, root: a.root, samples: a.samples}
	c.start(a.shape)
	c.policy = a.policy.clone()
	for agent, p := range a.paths {
		q := c.newPath(p.episode)
		q.rows.Rows, q.level = p.rows.Rows, p.level
		copy(q.rows.Data, p.rows.Data)
		copy(q.increment, p.increment)
		c.paths[agent] = q
	}
	for key, b := range a.buckets {
		c.buckets[key] = b.clone()
	}
	return c
}
