package sde

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/kernel"
)

// Simulate runs the population and returns its statistics. Its memory is in
// proportion to the agents and the recorded times, and it allocates nothing per step.
//
// If a path overflows, the error is an *OverflowError.
func Simulate(ctx context.Context, p Population, s Settings) (*Summary, error) {
	md, err := newModel(p, s)
	if err != nil {
		return nil, err
	}
	r, err := newRun(ctx, md)
	if err != nil {
		return nil, err
	}
	for step := 0; step <= r.Steps; step = r.plan.to {
		r.prepare(step)
		r.execute()
		if err := r.collect(); err != nil {
			return nil, err
		}
		if r.Progress != nil {
			r.Progress(min(r.plan.to, r.Steps), r.Steps)
		}
	}
	return r.summary()
}

const (
	// tileLanes agents are stepped together, within the first-level cache. It is
	// no power of two, so that the rows of a tile fall on different cache sets.
	tileLanes = 14 * kernel.Lanes
	// maxLeg is the number of steps that a tile takes before the next has its turn.
	maxLeg     = 256
	maxStripes = 64
	// shareAbove is the work in a leg that repays waking a thread.
	shareAbove = 1 << 19
)

// plan is what all agents share during the leg of steps from to to−1, a row for each step.
type plan struct {
	from, to int
	mean     *dense.Matrix
	common   *dense.Matrix // the input without −Kx, followed by 1
	offsets  *dense.Matrix
	waves    *dense.Matrix
	meanCost []float64
}

type run struct {
	*model
	ctx      context.Context
	explicit bool // the inputs are no affine function of the state
	flow     *dense.Matrix
	step     stepper
	feedback kernel.Recursion
	cost     kernel.Recursion
	qGamma   *dense.Matrix

	leg     int
	plan    plan
	xBar    []float64 // at the start of the next leg
	scratch []float64 // for (x, u, 1)
	stripes []stripe
	records []moments

	workers []*worker
	next    atomic.Int32
	done    sync.WaitGroup
}

func newRun(ctx context.Context, md *model) (*run, error) {
	n, m := md.n, md.m
	if md.Agents == 0 {
		return nil, arg.Invalid("Agents", "is 0, want at least 1")
	}
	r := &run{model: md, ctx: arg.Context(ctx), explicit: md.Control != nil || md.Probe.PerAgent, scratch: make([]float64, n+m+1)}
	if float64(md.Count)*float64(r.numbersPerAgent()) > maxNumbers {
		return nil, arg.Invalid("Agents", "is %d, too many to hold at once: run them in ranges, with First and Count", md.Count)
	}
	terms, err := md.terms()
	if err != nil {
		return nil, err
	}
	if md.Cost != nil {
		if r.cost, r.qGamma, err = md.loadCost(); err != nil {
			return nil, err
		}
	}
	r.flow, r.step = terms[0], md.newStepper(terms, r.explicit)
	r.feedback = kernel.Recursion{Rows: m, Cols: n, Terms: 1, Coef: md.w.Scaled(-1, md.k).Clone().Data}
	r.xBar, r.records = append([]float64(nil), md.mean...), newMoments(md.records(), n)

	tiles := r.newTiles()
	r.stripes = make([]stripe, min(len(tiles), maxStripes, max(2, 1<<24/(n*n))))
	r.leg = min(maxLeg, md.Steps+1)
	perLeg := max(1, min(r.leg, 1<<20/(len(r.stripes)*n*n)))
	if r.leg = min(r.leg, perLeg*min(md.Every, maxLeg)); md.MeanField == Average {
		r.leg = 1
	}
	for i := range r.stripes {
		r.stripes[i] = stripe{tiles: tiles[i*len(tiles)/len(r.stripes) : (i+1)*len(tiles)/len(r.stripes)],
			records: newMoments(r.leg/md.Every+2, n), sum: make([]float64, n)}
	}
	r.plan = plan{mean: dense.New(r.leg, n), common: dense.New(r.leg, m+1),
		offsets: dense.New(r.leg, r.step.offsets.Rows), meanCost: make([]float64, r.leg)}
	if md.Probe.PerAgent && md.frequencies != nil {
		r.plan.waves = dense.New(r.leg, 2*len(md.frequencies.Data))
	}
	for range max(1, min(md.Workers, len(r.stripes), runtime.GOMAXPROCS(0))) {
		r.workers = append(r.workers, newWorker(r, tiles[0].lanes))
	}
	for i := range r.stripes {
		r.workers[0].start(&r.stripes[i])
	}
	return r, nil
}

// prepare plans the leg that starts at step from. With Record, it ends at a recorded time.
func (r *run) prepare(from int) {
	p, n, m := &r.plan, r.n, r.m
	p.from, p.to = from, from+min(r.leg, r.Steps+1-from)
	if r.Record != nil {
		p.to = min(p.to, from+(r.Every-from%r.Every)%r.Every+1)
	}
	if r.MeanField == Average {
		clear(r.xBar)
		for _, s := range r.stripes {
			dense.AddVec(r.xBar, 1/float64(r.Count), s.sum)
		}
	}
	x, u := r.scratch[:n], r.scratch[n:n+m]
	r.scratch[n+m] = 1
	for i := range p.to - from {
		t, common := r.time(from+i), p.common.Row(i)
		copy(p.mean.Row(i), r.xBar)
		r.commonProbe(common[:m], from+i, t)
		for j := range m {
			common[j] -= dot(r.kBar.Row(j), r.xBar)
			u[j] = common[j] - dot(r.k.Row(j), r.xBar)
		}
		common[m] = 1
		dense.MulVec(p.offsets.Row(i), r.step.offsets, common)
		if p.waves != nil {
			r.waves(p.waves.Row(i), t)
		}
		if r.qGamma != nil {
			dense.MulVec(x, r.qGamma, r.xBar)
			p.meanCost[i] = -dot(x, r.xBar)
		}
		copy(x, r.xBar)
		dense.MulVec(r.xBar, r.flow, r.scratch)
	}
}

// dot skips zero coefficients, so that a mean field which is not fed back may overflow harmlessly.
func dot(coefficients, x []float64) (sum float64) {
	for i, c := range coefficients {
		if c != 0 {
			sum += c * x[i]
		}
	}
	return sum
}

// execute takes every tile through the planned leg.
func (r *run) execute() {
	r.next.Store(0)
	if float64(r.Count)*float64(r.plan.to-r.plan.from)*float64(len(r.step.Coef)+24) >= shareAbove {
		for _, helper := range r.workers[1:] {
			r.done.Add(1)
			go helper.help()
		}
	}
	r.workers[0].work()
	r.done.Wait()
}

// collect merges what the stripes found in the leg, and hands out its samples.
func (r *run) collect() error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	var overflow *OverflowError
	for _, s := range r.stripes {
		if s.overflow != nil && (overflow == nil || s.overflow.Time < overflow.Time) {
			overflow = s.overflow
		}
	}
	if overflow != nil {
		return overflow
	}
	last, first := r.plan.to-1, r.recordIndex(r.plan.from)
	end := r.recordIndex(last)
	if r.recorded(last) {
		end++
	}
	for _, s := range r.stripes {
		for i := first; i < end; i++ {
			r.records[i].merge(&s.records[i-first])
			s.records[i-first].count = 0
		}
	}
	if r.Record == nil || !r.recorded(last) {
		return nil
	}
	z := r.scratch[:r.n+r.m]
	sample := stochlq.Sample{Episode: r.Episode, Time: r.time(last), X: z[:r.n:r.n], U: z[r.n:], XBar: r.plan.mean.Row(last - r.plan.from)}
	for _, s := range r.stripes {
		for _, tl := range s.tiles {
			for lane := range tl.count {
				dense.Shape(tl.frame, len(z), tl.lanes).Column(z, lane)
				if sample.Agent = tl.first + lane; !dense.RowOf(z).Finite() {
					return &OverflowError{sample.Time, sample.Agent}
				}
				if err := r.Record(sample); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (r *run) summary() (*Summary, error) {
	cost := newMoments(1, 1)
	for _, s := range r.stripes {
		for i := 0; r.Cost != nil && i < len(s.tiles); i++ {
			r.workers[0].measure(&cost[0], s.tiles[i].cost, &s.tiles[i])
		}
	}
	summary := newSummary(r.recordedTimes(), r.records, &cost[0])
	for i := range r.records {
		if !r.records[i].finite() || !cost[0].finite() {
			return nil, fmt.Errorf("%w in the covariance or the cost by t = %g", stochlq.ErrOverflow, summary.Times[i])
		}
	}
	return summary, nil
}

func (md *model) recordedTimes() []float64 {
	times := make([]float64, md.records())
	for i := range times {
		times[i] = min(float64(i)*float64(md.Every), float64(md.Steps)) * md.Dt
	}
	return times
}
