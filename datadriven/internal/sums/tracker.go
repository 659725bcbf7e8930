package sums

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Weighting says how the noise is expected to grow with z, measured from the
// centre of the sums. A poor guess costs accuracy, but adds no bias.
type Weighting struct {
	// Root gives the noise's standard deviation as ‖Root·(1, z)ᵀ‖, up to a factor.
	Root *dense.Matrix
	// Units, if not nil, are those in which the test of linearity measures z. Otherwise it uses Root.
	Units []float64
}

// Deviation returns that of the noise at z.
func (wt *Weighting) Deviation(z []float64) float64 {
	square := 0.0
	for i := range wt.Root.Rows {
		row := wt.Root.Row(i)
		sum, factors := row[0], row[1:][:len(z)]
		for j, v := range z {
			sum += factors[j] * v
		}
		square += sum * sum
	}
	return math.Sqrt(square)
}

func (wt *Weighting) size(z []float64, deviation float64) float64 {
	if wt.Units == nil {
		return deviation
	}
	square := 0.0
	for j, unit := range wt.Units {
		square += regress.Square(z[j] / unit)
	}
	return math.Sqrt(square)
}

// A transition is one step of one agent, measured from the centre.
type transition struct {
	step float64
	// weight suits least squares. pastWeight depends on the past alone and changes
	// slowly, as instruments need; it is zero if the step has no past.
	weight, pastWeight float64
	size               float64 // of z
	z, instruments     []float64
	rate, previous     []float64 // Δx/h, for this step and the one before
	rise               []float64 // see driftColumns
	values             []float64 // all of those
}

// newTransition returns one whose slices share one array.
func (l *Layout) newTransition() transition {
	instruments := l.Instrument.Past.Through(l.Instrument.Recent).Size
	memory := make([]float64, l.Variables()+instruments+2*l.States+l.Inputs)
	var c regress.ColumnCount
	return transition{values: memory, z: c.Next(l.Variables()).Of(memory), instruments: c.Next(instruments).Of(memory),
		rate: c.Next(l.States).Of(memory), previous: c.Next(l.States).Of(memory), rise: c.Next(l.Inputs).Of(memory)}
}

const (
	// lookahead is the number of samples over which a smooth input is interpolated.
	lookahead = 4
	// levelMemory and pastMemory are the time constants, in steps, of the running
	// means of the noise's size that make the two weights.
	levelMemory, pastMemory = 64, 16
	// weightFloor is the share of that level below which a sample's own size is
	// not believed, so that a pass near the centre cannot outweigh all else.
	weightFloor = 0.25
)

// queueColumns are those of a sample whose transition waits for later samples.
type queueColumns struct {
	time, z, pastWeight, instruments regress.Block
	count                            int
}

func (l *Layout) queueColumns() queueColumns {
	var c regress.ColumnCount
	q := queueColumns{time: c.Next(1), z: c.Next(l.Variables()), pastWeight: c.Next(1),
		instruments: c.Next(l.Instrument.Past.Through(l.Instrument.Recent).Size)}
	q.count = int(c)
	return q
}

// A stepTracker turns the rows of one path into transitions.
type stepTracker struct {
	history
	columns   queueColumns
	queue     *dense.Matrix
	rate      []float64 // of the last transition
	level     float64   // a running mean of the noise's expected size
	pastLevel float64   // the same of its square, over the past alone
	pastRows  int       // in that mean, up to pastMemory
}

func (l *Layout) newStepTracker() stepTracker {
	t := stepTracker{history: newHistory(l.Overlap, l.Variables()), columns: l.queueColumns(), rate: make([]float64, l.States)}
	t.queue = dense.New(l.waitingSamples()+1, t.columns.count)
	t.queue.Rows = 0
	return t
}

// waitingSamples returns how many samples a tracker holds back between pushes.
func (l *Layout) waitingSamples() int {
	if l.Smooth {
		return lookahead - 1
	}
	return 1
}

func (t *stepTracker) clone() stepTracker {
	c, queue := *t, *t.queue
	queue.Data = slices.Clone(queue.Data)
	c.history, c.queue, c.rate = t.history.clone(), &queue, slices.Clone(t.rate)
	return c
}

// push adds a row (x, u), and reports whether a transition is due. It must then be taken.
func (t *stepTracker) push(s *Sums, time float64, row []float64) bool {
	t.history.push(row, s.centre)
	if !t.ready() {
		return false
	}
	t.queue.Rows++
	c, queued := &t.columns, t.queue.Row(t.queue.Rows-1)
	queued[c.time.First], queued[c.pastWeight.First] = time, 0
	t.align(c.z.Of(queued), &s.Shape)
	if t.hasPast() {
		deviation := s.Weighting.Deviation(t.past.Row(0))
		t.pastRows = min(t.pastRows+1, pastMemory)
		t.pastLevel += (deviation*deviation - t.pastLevel) / float64(t.pastRows)
		if t.pastLevel > 1/Largest/Largest {
			queued[c.pastWeight.First] = 1 / math.Sqrt(t.pastLevel)
		}
		instruments := c.instruments.Of(queued)
		copy(instruments[copy(instruments, t.past.Data):], t.recent.Data)
	} else {
		clear(c.instruments.Of(queued))
	}
	return t.queue.Rows > s.waitingSamples()
}

// pending reports whether a transition could be taken, if no more rows are to come.
func (t *stepTracker) pending() bool { return t.queue.Rows > 1 }

// take sets dst to the step from the first queued sample to the second, and drops the first.
func (t *stepTracker) take(dst *transition, s *Sums) {
	c, from, to := &t.columns, t.queue.Row(0), t.queue.Row(1)
	dst.step, dst.pastWeight = to[c.time.First]-from[c.time.First], from[c.pastWeight.First]
	copy(dst.z, c.z.Of(from))
	copy(dst.instruments, c.instruments.Of(from))
	copy(dst.previous, t.rate)
	for i := range t.rate {
		t.rate[i] = (c.z.Of(to)[i] - dst.z[i]) / dst.step
	}
	copy(dst.rate, t.rate)
	clear(dst.rise)
	if s.Smooth {
		t.inputRise(dst.rise)
	}

	deviation := s.Weighting.Deviation(dst.z)
	if t.level == 0 {
		// A path that starts almost at the centre, and leaps away, was not as quiet as that.
		t.level = max(deviation, weightFloor*s.Weighting.Deviation(c.z.Of(to)))
	}
	t.level += (deviation - t.level) / levelMemory
	dst.weight, dst.size = 0, s.Weighting.size(dst.z, deviation)
	floor := weightFloor * t.level
	if reach := math.Sqrt(deviation*deviation + floor*floor); reach > 1/Largest {
		dst.weight = 1 / reach
	}
	dst.pastWeight = min(dst.pastWeight, maxWeightRatio*dst.weight)

	copy(t.queue.Data, t.queue.Data[t.queue.Stride:])
	t.queue.Rows--
}

// maxWeightRatio keeps a quiet past from lending its weight to a sudden burst. It
// is so high that it does not bind in steady motion, where it would add bias.
const maxWeightRatio = 16

// inputRise adds to dst the mean of the input over the first step, less its first
// value, from the polynomial through all queued samples. Two Gauss points integrate that exactly.
func (t *stepTracker) inputRise(dst []float64) {
	const gaussOffset = 0.28867513459481287 // 1/√12
	times, inputs := t.columns.time.In(t.queue), t.columns.z.Part(t.columns.z.Size-len(dst), len(dst)).In(t.queue)
	start, h := times.At(0, 0), times.At(1, 0)-times.At(0, 0)
	for _, node := range [...]float64{0.5 - gaussOffset, 0.5 + gaussOffset} {
		for i := 1; i < times.Rows; i++ {
			weight := 0.5
			for j := range times.Rows {
				if j != i {
					weight *= (start - times.At(j, 0) + node*h) / (times.At(i, 0) - times.At(j, 0))
				}
			}
			for k, u := range inputs.Row(i) {
				dst[k] += weight * (u - inputs.At(0, k))
			}
		}
	}
}

// interrupt marks a hole, once the pending transitions are taken.
func (t *stepTracker) interrupt() {
	t.history.interrupt()
	t.queue.Rows = 0
	clear(t.rate)
}

// restart begins another path.
func (t *stepTracker) restart() {
	t.interrupt()
	t.history.restart()
	t.level, t.pastLevel, t.pastRows = 0, 0, 0
}
