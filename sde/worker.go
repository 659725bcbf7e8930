package sde

import (
	"cmp"
	"runtime"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// stepsPerDraw is the number of words in a Philox block: one block for each channel serves that many steps.
const stepsPerDraw = 4

// normals holds a row for each channel and step of one draw for one tile.
type normals struct {
	stream   stream
	channels int
	values   []float64
	tile     *tile
	draw     int
}

func newNormals(s stream, channels, lanes int) normals {
	return normals{stream: s, channels: channels, values: newRows(stepsPerDraw*channels, lanes)}
}

func newRows(count, lanes int) []float64 { return kernel.Aligned(make([]float64, count*lanes+8)) }

// A worker owns the scratch memory with which one goroutine steps tiles.
type worker struct {
	run     *run
	stepper stepper
	help    func() // work for a new goroutine, built once so that starting it allocates nothing
	// interrupted says that a callback did not return on that goroutine. It panicked, or if this is nil, called runtime.Goexit.
	interrupted bool
	panicValue  any

	current, next      []float64 // rows of x, then of u
	bits               []uint32
	noise, sensorNoise normals
	ones, row          []float64
	centred, readings  []float64
	costOffsets        []float64
	part               *moments
	// These are what callbacks see.
	oneInput, oneReading []float64
	batch                Batch
	exposed              [3]mat.Dense
}

func newWorker(r *run, lanes int) *worker {
	rows := func(count int) []float64 { return newRows(count, lanes) }
	wk := &worker{
		run: r, current: rows(r.n + r.m + stepsPerDraw), next: rows(r.n + r.m + stepsPerDraw), bits: make([]uint32, stepsPerDraw*lanes),
		noise: newNormals(noiseStream, r.channels, lanes), ones: slices.Repeat([]float64{1}, lanes), row: rows(1), centred: rows(r.n + r.m),
		oneInput: make([]float64, r.m), oneReading: make([]float64, r.sensorCount()), costOffsets: make([]float64, 1+r.n+r.m), part: &newMoments(1, r.n)[0],
	}
	if r.sensors != nil {
		wk.readings, wk.sensorNoise = rows(r.sensors.Rows), newNormals(sensorStream, r.sensors.Rows, lanes)
	}
	wk.stepper = r.process.newStepper(wk, lanes)
	wk.help = func() {
		wk.interrupted = true
		defer func() {
			if wk.interrupted {
				wk.panicValue = recover()
				r.failed.Store(true)
			}
			r.done.Done()
		}()
		wk.work()
		wk.interrupted = false
	}
	return wk
}

// passOnFailure does on the calling goroutine what a callback did on the worker's.
func (wk *worker) passOnFailure() {
	switch {
	case wk.panicValue != nil:
		panic(wk.panicValue)
	case wk.interrupted:
		runtime.Goexit()
	}
}

// words returns one Philox block for each lane of a tile, as four rows.
func (wk *worker) words(tl *tile, s stream, block uint64) []uint32 {
	bits := wk.bits[:stepsPerDraw*tl.lanes]
	wk.run.key.Fill(bits, wk.run.counter(s, tl.first, block))
	return bits
}

// start sets the initial states of a stripe.
func (wk *worker) start(s *stripe) {
	r := wk.run
	random := r.starts == nil && r.root.AbsSum() != 0
	for i := 0; i < len(s.tiles) && !r.stopped(); i++ {
		tl := &s.tiles[i]
		// A process may have more rows than the states that start at random.
		n := len(r.mean)
		x := dense.Shape(tl.state, n, tl.lanes)
		if r.starts != nil {
			x.View(0, 0, n, tl.count).Transpose(r.starts.View(tl.first, 0, tl.count, n))
		} else {
			x.AddOuter(1, r.mean, wk.ones)
		}
		if random {
			for row := 0; row < n; row += stepsPerDraw {
				kernel.Normals(wk.current[row*tl.lanes:], wk.words(tl, startStream, uint64(row)))
			}
			kernel.Product{Alpha: 1, Beta: 1}.Mul(x.Raw(), r.root.Raw(), dense.Shape(wk.current, n, tl.lanes).Raw())
		}
		wk.stepper.begin(tl)
		wk.addSums(s, tl)
	}
}

// addSums adds the kept rows of a tile to the sums of its stripe, if the run needs their average.
func (wk *worker) addSums(s *stripe, tl *tile) {
	for i := 0; wk.run.averaged && i < len(tl.state)/tl.lanes; i++ {
		s.sum[i] += dense.Dot(wk.ones[:tl.count], tl.state[i*tl.lanes:])
	}
}

// work takes stripes through the planned leg until none is left.
func (wk *worker) work() {
	r := wk.run
	for i := int(r.next.Add(1)) - 1; i < len(r.stripes); i = int(r.next.Add(1)) - 1 {
		s := &r.stripes[i]
		clear(s.sum)
		for j := range s.tiles {
			if r.stopped() {
				return
			}
			if tl := &s.tiles[j]; r.plan.inputsOnly {
				s.failure.note(r.plan.from, wk.tick(tl.state, tl, r.plan.from))
			} else {
				s.failure.note(wk.travel(s, tl))
			}
			wk.addSums(s, &s.tiles[j])
		}
	}
}

// travel takes one tile through the planned leg. It returns any error, with its step.
func (wk *worker) travel(s *stripe, tl *tile) (int, error) {
	r, p := wk.run, &wk.run.plan
	z, next, record := wk.current, wk.next, 0
	copy(z, tl.state)
	wait := (r.Every - p.from%r.Every) % r.Every // steps to the next recorded time
	for step := p.from; step < p.to; step++ {
		// The steps of a small tile without callbacks are too quick to be worth a look each.
		if r.slow && r.stopped() {
			return step, nil
		}
		recorded := wait == 0 || step == r.Steps
		wait--
		if wait < 0 {
			wait = r.Every - 1
		}
		needsInputs := r.readsInputs || r.cost != nil || recorded && r.Record != nil
		if needsInputs && !p.inputsFound && step%r.hold == 0 {
			if err := wk.tick(z, tl, step); err != nil {
				return step, err
			}
		}
		if recorded {
			wk.measure(&s.records[record], z, tl)
			copy(tl.frame, z)
			record++
		}
		if r.cost != nil {
			wk.addCost(z, tl, step)
		}
		if step == r.Steps {
			break
		}

		finite, err := wk.stepper.advance(next, z, tl, step)
		if err == nil && !finite {
			err = overflowIn(dense.Shape(next, r.n, tl.lanes), tl, r.time(step+1))
		}
		if err != nil {
			return step, err
		}
		if r.hold > 1 {
			copy(next[r.n*tl.lanes:], z[r.n*tl.lanes:][:r.m*tl.lanes])
		}
		z, next = next, z
	}
	copy(tl.state, z)
	return p.to, nil
}

// overflowIn returns the error for the first agent of a tile whose state is not finite, if there is one.
func overflowIn(x *dense.Matrix, tl *tile, time float64) error {
	for lane := range tl.count {
		for i := range x.Rows {
			if !dense.Finite(x.At(i, lane)) {
				return &OverflowError{time, tl.first + lane}
			}
		}
	}
	return nil
}

// draw returns a row of normal numbers for each channel, for a tile and a step.
func (wk *worker) draw(from *normals, tl *tile, step int) []float64 {
	channels, lanes := from.channels, tl.lanes
	if draw := step / stepsPerDraw; from.tile != tl || from.draw != draw {
		from.tile, from.draw = tl, draw
		for c := range channels {
			kernel.Normals(from.values[c*stepsPerDraw*lanes:], wk.words(tl, from.stream, uint64(draw)*uint64(channels)+uint64(c)))
		}
	}
	return from.values[step%stepsPerDraw*channels*lanes:][:channels*lanes]
}

// increments is draw for the noise of the dynamics.
func (wk *worker) increments(tl *tile, step int) []float64 {
	return wk.draw(cmp.Or(tl.noise, &wk.noise), tl, step)
}

// measure adds to dst the agents of a tile, whose leading rows of z it describes.
func (wk *worker) measure(dst *moments, z []float64, tl *tile) {
	n := len(dst.mean)
	part := moments{tl.count, wk.part.mean[:n], wk.part.scatter[:n*n]}
	x, centred := dense.Shape(z, n, tl.lanes).View(0, 0, n, tl.count), dense.Shape(wk.centred, n, tl.lanes).View(0, 0, n, tl.count)
	// Measuring from the first agent keeps the spread of identical ones exactly zero.
	ones := dense.RowOf(wk.ones[:tl.count])
	for i := range n {
		if i%64 == 63 && wk.run.stopped() {
			return
		}
		row := dense.RowOf(centred.Row(i))
		row.Combine(1, dense.RowOf(x.Row(i)), -x.At(i, 0), ones)
		shift := dense.Dot(ones.Data, row.Data) / float64(tl.count)
		row.Add(-shift, ones)
		part.mean[i] = x.At(i, 0) + shift
		dense.MulVec(part.scatter[i*n:], centred.View(0, 0, i+1, tl.count), row.Data)
	}
	dst.merge(&part)
}
