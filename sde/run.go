package sde

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

const (
	// tileLanes agents are stepped together, within the first-level cache. It is
	// no power of two, so that the rows of a tile fall on different cache sets.
	tileLanes = 14 * kernel.Lanes
	// maxLeg is the number of steps that a tile takes before the next has its turn.
	maxLeg     = 256
	maxStripes = 64
	// shareAbove is the work in a leg that repays waking a thread.
	shareAbove = 1 << 19
	// batchNumbers is the size of a batch of independent agents.
	batchNumbers = 1 << 24
)

// plan is what all agents share during the leg of steps from to to−1.
type plan struct {
	from, to int
	// mean has x̄ and then ū for each of those steps, as far as the process knows them.
	mean *dense.Matrix
	n    int
	// inputsOnly says that this pass only finds the inputs of the leg's one step, and inputsFound that an earlier pass has.
	inputsOnly, inputsFound bool
}

// meanAt returns x̄ at a step, or nil if there is none.
func (p *plan) meanAt(step int) []float64 {
	if p.n == 0 {
		return nil
	}
	return p.mean.Row(step - p.from)[:p.n:p.n]
}

// A process is the dynamics of a run. It plans what the agents share, and its steppers move them.
type process interface {
	// planLeg completes the plan of a leg. If the run is averaged, that has one step, whose x̄ is set.
	planLeg(r *run)
	newStepper(wk *worker, lanes int) stepper
	// describe adds the dynamics to the fingerprint of a problem.
	describe(f *fingerprint)
}

// A stepper is a scheme on one goroutine. z holds a row for each state of a tile, and then one for each input.
type stepper interface {
	// begin completes the initial states of a tile.
	begin(tl *tile)
	// feedBack sets the inputs at a tick.
	feedBack(z []float64, tl *tile, step int)
	// advance sets the next states. It reports whether they are all finite, which those of idle lanes need not be.
	advance(next, z []float64, tl *tile, step int) (finite bool, err error)
}

// traits are what a run must know of its process.
type traits struct {
	// channels is the number of normal numbers in a step of one agent, and work about that of its multiplications.
	channels, work int
	// readsInputs says that a step reads the rows of the inputs. hasMean says that the plan has x̄, and needsMeanInput that a step needs ū.
	readsInputs, hasMean, needsMeanInput bool
	// slow says that a leg of one tile could take more than some milliseconds.
	slow bool
	// once says that the plan may not be repeated, so that all agents must run together.
	once bool
}

// run takes the agents through the steps of a process, in parallel, and records them.
type run struct {
	*setup
	traits
	process process
	ctx     context.Context
	cost    *cost
	leg     int
	plan    plan
	// averagesInputs says that each tick needs the average of the inputs, which takes a pass of its own.
	averagesInputs bool
	scratch        []float64 // for (x, u)

	batchSize int
	memory    []float64 // of the tiles
	stripes   []stripe
	records   []moments
	totalCost moments

	workers []*worker
	next    atomic.Int32
	done    sync.WaitGroup
	// failed stops the other workers once a callback has not returned.
	failed atomic.Bool
}

func newRun(st *setup, p process, t traits, c *cost) (*run, error) {
	// A Controller takes memory that we cannot see. This many of them run at once.
	const mostControllers = 64 * tileLanes
	r := &run{setup: st, traits: t, process: p, ctx: st.w.Context, cost: c, scratch: make([]float64, st.n+st.m), batchSize: st.Count}
	r.averagesInputs = st.averaged && t.readsInputs && (t.needsMeanInput || c.weighsMeanInput(st.n))
	if !st.averaged && st.Record == nil && !t.once {
		r.batchSize = min(st.Count, (batchNumbers/r.numbersPerAgent()/tileLanes+1)*tileLanes)
		if st.newController != nil {
			r.batchSize = min(r.batchSize, mostControllers)
		}
	}
	if float64(r.batchSize)*float64(r.numbersPerAgent()) > maxNumbers {
		return nil, arg.Invalid("Agents", "is %d, too many to hold at once: run them in ranges, with First and Count", st.Count)
	}
	r.records, r.totalCost = newMoments(st.records(), st.n), newMoments(1, 1)[0]
	r.divideWork()
	return r, r.ctx.Err()
}

// divideWork sets up the stripes and the length of a leg.
func (r *run) divideWork() {
	// Each stripe has moments of its own for the recorded times of a leg. These bound
	// the numbers in them for one time, and for all of the leg.
	const stripeNumbers, legNumbers = 1 << 24, 1 << 20
	n, tiles := r.n, (r.batchSize-1)/tileLanes+1
	r.stripes = make([]stripe, min(tiles, maxStripes, max(2, stripeNumbers/(n*n))))
	recordsPerLeg := max(1, min(maxLeg, legNumbers/(len(r.stripes)*n*n)))
	r.leg = min(maxLeg, r.Steps+1, recordsPerLeg*min(r.Every, maxLeg))
	if r.averaged {
		r.leg = 1
	}
	for i := range r.stripes {
		r.stripes[i] = stripe{records: newMoments(r.leg/r.Every+2, n), sum: make([]float64, n+r.m)}
	}
	if r.plan.mean = dense.New(r.leg, n+r.m); r.hasMean {
		r.plan.n = n
	}
}

// complete runs all agents to the end.
func (r *run) complete() (*Summary, error) {
	for range max(1, min(r.Workers, len(r.stripes), runtime.GOMAXPROCS(0))) {
		r.workers = append(r.workers, newWorker(r, lanesFor(min(r.batchSize, tileLanes))))
	}
	batches := (r.Count-1)/r.batchSize + 1
	for batch := range batches {
		done := batch * r.batchSize
		if err := r.startBatch(r.First+done, min(r.batchSize, r.Count-done)); err != nil {
			return nil, err
		}
		for step := 0; step <= r.Steps; step = r.plan.to {
			r.prepare(step)
			r.execute()
			if err := r.collect(); err != nil {
				return nil, err
			}
			if r.Progress != nil {
				stepsDone := int64(batch)*int64(r.Steps) + int64(min(r.plan.to, r.Steps))
				r.Progress(int(stepsDone/int64(batches)), r.Steps)
			}
		}
		r.collectCost()
	}
	return r.summary()
}

// startBatch deals a range of agents to the stripes, and sets their initial states.
func (r *run) startBatch(first, count int) error {
	tiles := r.newTiles(first, count)
	for i := range tiles {
		if err := r.newControllers(&tiles[i]); err != nil {
			return err
		}
	}
	for i := range r.stripes {
		s := &r.stripes[i]
		s.tiles = tiles[i*len(tiles)/len(r.stripes) : (i+1)*len(tiles)/len(r.stripes)]
		r.workers[0].start(s)
	}
	return nil
}

// prepare plans the leg that starts at step from. With Record, it ends at a recorded time.
func (r *run) prepare(from int) {
	p := &r.plan
	p.from, p.to, p.inputsFound = from, from+min(r.leg, r.Steps+1-from), false
	if r.Record != nil {
		p.to = min(p.to, from+(r.Every-from%r.Every)%r.Every+1)
	}
	if r.averaged {
		r.average(0, r.n)
	}
	r.process.planLeg(r)
	if r.cost != nil {
		r.planCost()
	}
}

// average sets some elements of the plan's first (x̄, ū) from the sums of the stripes.
func (r *run) average(from, to int) {
	mean := r.plan.mean.Row(0)[from:to]
	clear(mean)
	for _, s := range r.stripes {
		dense.AddVec(mean, 1/float64(r.Count), s.sum[from:to])
	}
}

// averageInputs has every tile find its inputs for the planned step, and sets ū to their average.
func (r *run) averageInputs() {
	r.plan.inputsOnly = true
	r.execute()
	r.plan.inputsOnly, r.plan.inputsFound = false, true
	r.average(r.n, r.n+r.m)
}

// execute takes every tile through the planned leg.
func (r *run) execute() {
	r.next.Store(0)
	if float64(r.Count)*float64(r.plan.to-r.plan.from)*float64(r.work+24) >= shareAbove {
		for _, helper := range r.workers[1:] {
			r.done.Add(1)
			go helper.help()
		}
	}
	r.workWithHelpers()
	for _, helper := range r.workers[1:] {
		helper.passOnFailure()
	}
}

// workWithHelpers does the calling goroutine's share, and waits for the others even if it panics.
func (r *run) workWithHelpers() {
	returned := false
	defer func() {
		if !returned {
			r.failed.Store(true)
		}
		r.done.Wait()
	}()
	r.workers[0].work()
	returned = true
}

// stopped reports whether the workers should give up the leg.
func (r *run) stopped() bool { return r.failed.Load() || r.ctx.Err() != nil }
