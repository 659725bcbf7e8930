package datadriven

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"gonum.org/v1/gonum/mat"
)

// Log holds samples in memory, in any order. Where they have no XBar, the mean
// field is the average over the episode's agents at that time; if no episode
// has two agents, there is none. The zero value is ready for use.
type Log struct {
	// Smooth is as for an Accumulator.
	Smooth bool
	// Irregular accepts steps of any length. Otherwise one that is over 1.75
	// times an agent's usual step is taken for a gap, and refused.
	Irregular bool
	// NoMeanField says that the agents do not react to each other.
	NoMeanField bool

	shape
	keys   []sampleKey
	values []float64 // x, u and perhaps x̄ of each sample
}

type sampleKey struct {
	episode, agent int
	time           float64
}

// MaxLogNumbers bounds the numbers in a Log. Stream more through an Accumulator.
const MaxLogNumbers = 1 << 30

// SampleError is a duplicate or a gap in a Log. It matches stochlq.ErrInput.
type SampleError struct {
	// Index is the sample at fault, and Previous the one before it on its path.
	// They count from 0 in the order of Add.
	Index, Previous int
	Reason          string
}

func (e *SampleError) Error() string { return fmt.Sprintf("sample %d: %s", e.Index, e.Reason) }
func (e *SampleError) Unwrap() error { return stochlq.ErrInput }

// Samples returns the number of samples added.
func (l *Log) Samples() int { return len(l.keys) }

// Add copies one sample into the log. Either all samples have XBar, or none has.
func (l *Log) Add(s stochlq.Sample) error {
	if len(l.keys) == 0 {
		l.shape = shape{n: len(s.X), m: len(s.U), meanField: s.XBar != nil}
	}
	if err := l.check(s); err != nil {
		return err
	}
	if len(l.values)+3*len(l.keys) > MaxLogNumbers-3*MaxVariables {
		return arg.Invalid("Log", "is full at %d samples: stream the rest through an Accumulator", len(l.keys))
	}
	l.keys = append(l.keys, sampleKey{s.Episode, s.Agent, s.Time})
	l.values = append(append(append(l.values, s.X...), s.U...), s.XBar...)
	return nil
}

// row returns x, u and perhaps x̄ of a sample.
func (l *Log) row(i int) []float64 { return l.values[i*l.policyColumns():][:l.policyColumns()] }

// paths returns the samples of each agent in each episode, all in order.
func (l *Log) paths() (paths [][]int, err error) {
	if len(l.keys) == 0 {
		return nil, arg.Invalid("Log", "has no samples")
	}
	numbers := map[[2]int]int{}
	for i, key := range l.keys {
		number, known := numbers[[2]int{key.episode, key.agent}]
		if !known {
			number, paths = len(paths), append(paths, nil)
			numbers[[2]int{key.episode, key.agent}] = number
		}
		paths[number] = append(paths[number], i)
	}
	slices.SortFunc(paths, func(p, q []int) int {
		a, b := l.keys[p[0]], l.keys[q[0]]
		return cmp.Or(cmp.Compare(a.episode, b.episode), cmp.Compare(a.agent, b.agent))
	})
	for _, path := range paths {
		slices.SortStableFunc(path, func(i, j int) int { return cmp.Compare(l.keys[i].time, l.keys[j].time) })
		usual := l.usualStep(path)
		for k := 1; k < len(path); k++ {
			from, to := l.keys[path[k-1]].time, l.keys[path[k]].time
			if from == to {
				return nil, &SampleError{path[k], path[k-1], fmt.Sprintf("duplicate: this agent already has a sample at t = %v in this episode", to)}
			}
			if to-from > 1.75*usual && !l.Irregular {
				return nil, &SampleError{path[k], path[k-1], fmt.Sprintf(
					"gap: this agent jumps from t = %v to %v, but its usual step is %.6g; start a new episode there, or mark the log as irregular", from, to, usual)}
			}
		}
	}
	return paths, nil
}

// usualStep returns the median step of a path. The last does not count, as runs may end early.
func (l *Log) usualStep(path []int) float64 {
	var steps []float64
	for k := 1; k < len(path); k++ {
		if step := l.keys[path[k]].time - l.keys[path[k-1]].time; step > 0 && (k == 1 || k < len(path)-1) {
			steps = append(steps, step)
		}
	}
	if slices.Sort(steps); len(steps) == 0 {
		return 0
	}
	return steps[(len(steps)-1)/2]
}

// episodes splits sorted paths by episode.
func (l *Log) episodes(paths [][]int) (episodes [][][]int) {
	for first, i := 0, 1; i <= len(paths); i++ {
		if i == len(paths) || l.keys[paths[i][0]].episode != l.keys[paths[first][0]].episode {
			episodes, first = append(episodes, paths[first:i]), i
		}
	}
	return episodes
}

// instants groups the samples of an episode by time, to within a thousandth of a step.
func (l *Log) instants(episode [][]int) (instants [][]int) {
	all, slack := slices.Concat(episode...), 1e-3*l.usualStep(episode[0])
	slices.SortStableFunc(all, func(i, j int) int { return cmp.Compare(l.keys[i].time, l.keys[j].time) })
	for first, i := 0, 1; i <= len(all); i++ {
		if i == len(all) || l.keys[all[i]].time-l.keys[all[first]].time > slack {
			instants, first = append(instants, all[first:i]), i
		}
	}
	return instants
}

// averages reports whether the mean field has to come from the agents.
func (l *Log) averages(paths [][]int) bool {
	return !l.meanField && !l.NoMeanField && len(l.episodes(paths)) < len(paths)
}

// Check returns a *SampleError for the first duplicate or gap. It warns if the
// agents that make the mean field are not the same throughout an episode.
func (l *Log) Check() (warnings []string, err error) {
	paths, err := l.paths()
	if err != nil || !l.averages(paths) {
		return nil, err
	}
	for _, episode := range l.episodes(paths) {
		for _, instant := range l.instants(episode) {
			if len(instant) != len(episode) {
				return []string{fmt.Sprintf("at t = %v an episode has samples of only %d of its %d agents; x̄ is the average of those",
					l.keys[instant[0]].time, len(instant), len(episode))}, nil
			}
		}
	}
	return nil, nil
}

// Accumulate returns a new accumulator with the samples of l. Its metric comes
// from a first fit to some of them.
func (l *Log) Accumulate(ctx context.Context) (*Accumulator, error) {
	paths, err := l.paths()
	if err != nil {
		return nil, err
	}
	n := l.n
	var means [][]float64
	if l.averages(paths) {
		means = make([][]float64, len(l.keys))
		for _, episode := range l.episodes(paths) {
			for _, instant := range l.instants(episode) {
				mean := make([]float64, n)
				for _, i := range instant {
					dense.AddVec(mean, 1/float64(len(instant)), l.row(i)[:n])
					means[i] = mean
				}
			}
		}
	}

	pieces, metric := cut(paths), l.plainMetric(paths)
	limit := max(20_000, 100*l.noiseRows())
	var some [][]int
	for i := 0; i < len(pieces); i += max(1, min(len(l.keys)/limit, len(pieces)/groups)) {
		some = append(some, pieces[i][:min(len(pieces[i]), limit/4)])
	}
	pilot, err := l.feed(ctx, some, nil, metric)
	if err != nil {
		return nil, err
	}
	// A log that determines no model, as an expert's may not, keeps the plain metric.
	if model, err := Identify(ctx, pilot); err == nil {
		metric = model.Metric
	}
	return l.feed(ctx, pieces, means, metric)
}

// feed accumulates some paths, with means in place of the logged x̄ if not nil.
func (l *Log) feed(ctx context.Context, paths [][]int, means [][]float64, metric mat.Matrix) (*Accumulator, error) {
	a, n, d := &Accumulator{Smooth: l.Smooth, Metric: metric}, l.n, l.variables()
	for number, path := range paths {
		for _, i := range path {
			s := stochlq.Sample{Episode: number / groups, Agent: number % groups, Time: l.keys[i].time, X: l.row(i)[:n], U: l.row(i)[n:d]}
			if means != nil {
				s.XBar = means[i]
			} else if l.meanField && !l.NoMeanField {
				s.XBar = l.row(i)[d:]
			}
			if err := cmp.Or(arg.Context(ctx).Err(), a.Add(s)); err != nil {
				return nil, err
			}
		}
	}
	return a, nil
}

// cut divides too few paths into pieces that share their ends, so that the
// jackknife has groups. The noise of different pieces is independent.
func cut(paths [][]int) (pieces [][]int) {
	if len(paths) >= groups/2 {
		return paths
	}
	for _, path := range paths {
		length := max(32, (len(path)*len(paths)+groups-1)/groups)
		for ; len(path) > length+1; path = path[length:] {
			pieces = append(pieces, path[:length+1])
		}
		pieces = append(pieces, path)
	}
	return pieces
}

// plainMetric measures each state and input by its geometric mean, which, unlike
// the root mean square, a short burst cannot dominate.
func (l *Log) plainMetric(paths [][]int) mat.Matrix {
	scale, counts := make([]float64, l.variables()), make([]int, l.variables())
	for _, path := range paths {
		for k := 0; k < len(path); k += 1 + len(path)/256 {
			for j, v := range l.row(path[k])[:len(scale)] {
				if v != 0 {
					scale[j] += math.Log(max(math.Abs(v), 1/largest))
					counts[j]++
				}
			}
		}
	}
	for j := range scale {
		scale[j] = math.Exp(-2 * dense.Ratio(scale[j], float64(counts[j])))
	}
	return mat.NewDiagDense(len(scale), scale)
}
