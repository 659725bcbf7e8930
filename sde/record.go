package sde

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// collect merges what the stripes found in the leg, and hands out its samples.
func (r *run) collect() error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	var earliest failure
	for _, s := range r.stripes {
		earliest.note(s.failure.step, s.failure.err)
	}
	if earliest.err != nil {
		return earliest.err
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
	sample := stochlq.Sample{Episode: r.Episode, Time: r.time(last), X: z[:r.n:r.n], U: z[r.n:][:r.inputs], XBar: r.plan.meanAt(last)}
	for _, s := range r.stripes {
		for _, tl := range s.tiles {
			for lane := range tl.count {
				if err := r.ctx.Err(); err != nil {
					return err
				}
				dense.Shape(tl.frame, len(z), tl.lanes).Column(z, lane)
				sample.Agent = tl.first + lane
				if !dense.RowOf(z).Finite() {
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

// collectCost adds the costs of a batch that has finished.
func (r *run) collectCost() {
	for _, s := range r.stripes {
		for i := 0; r.cost != nil && i < len(s.tiles); i++ {
			r.workers[0].measure(&r.totalCost, s.tiles[i].cost, &s.tiles[i])
		}
	}
}

func (r *run) summary() (*Summary, error) {
	summary := newSummary(r.recordedTimes(), r.records, &r.totalCost)
	summary.origin = r.origin()
	if err := r.ctx.Err(); err != nil {
		return nil, err
	}
	for i := range r.records {
		if !r.records[i].finite() || !r.totalCost.finite() {
			return nil, fmt.Errorf("%w in the covariance or the cost by t = %g", stochlq.ErrOverflow, summary.Times[i])
		}
	}
	return summary, nil
}

func (st *setup) recordedTimes() []float64 {
	times := make([]float64, st.records())
	for i := range times {
		times[i] = min(float64(i)*float64(st.Every), float64(st.Steps)) * st.Dt
	}
	return times
}
