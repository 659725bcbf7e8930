package screen

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// crowding tests whether the law has too many stretches, for noise of which the next state feels some share.
//
// Each stretch's offset takes a little of the input's own noise, which later states of that stretch have felt
// (Nickell's bias). With s stretches in N rows that is s·share·√(2τ/N) standard errors, where the loop remembers τ steps.
func (a *law) crowding(share float64) finding.Test {
	const memory = 8 // steps, for a bias of one standard error
	rows := 0
	for _, s := range a.stretches {
		rows += s.count
	}
	return finding.Test{Statistic: float64(len(a.stretches)-1) * share, Threshold: math.Sqrt(float64(rows) / (2 * memory))}
}

// feltShare returns a bound on the correlation of the law's residual with what is new in the next step's feedback.
func (a *law) feltShare() float64 {
	w, gains := &a.w, a.gains()
	defer w.Release(w.Mark())
	rows := where(a.kept, func(i int) bool { return a.Follows(i+1) && a.Usable(i+1) })
	x := a.detrended(rows, len(gains)+1, func(row []float64, i int) {
		for j, s := range a.seen {
			row[j] = s.at(i)
			row[len(gains)] += gains[j] * s.at(i+1)
		}
	})
	news, residuals := column(leftOver(w, columns(x, 0, len(gains)), columns(x, len(gains), 1)), 0), a.residuals(rows)
	return min(math.Abs(dense.Dot(news, residuals))/dense.Norm(news)/dense.Norm(residuals)+2/math.Sqrt(float64(len(rows))), 1)
}

// describeReference reports an offset that moves, and doubts one that has too many stretches.
func (a *law) describeReference() finding.List {
	var crowded finding.Test
	if !a.exact && a.crowding(1).Fails() {
		crowded = a.crowding(a.feltShare())
	}
	f := finding.Finding{Kind: finding.Reference, Times: a.Spans(a.breaks()), Test: a.evidence, Action: finding.Corrected}
	switch {
	case crowded.Fails() && a.moves():
		f.Test, f.Action = crowded, finding.Doubted
		f.Text = fmt.Sprintf("the reference seems to move all the time, and an offset for each of %d stretches of %s biases its gains: log the error from the reference as the state", len(a.stretches), a.name())
	case crowded.Fails():
		f.Test, f.Action = crowded, finding.Doubted
		f.Text = fmt.Sprintf("holes cut the integrals into %d runs, and an offset for each biases the gains of %s: log the integrator's own state", len(a.stretches), a.name())
	case a.smooth:
		f.Text = fmt.Sprintf("the reference seems to move smoothly, and was not logged: the gains of %s are those of its second differences, and the set point is the mean one", a.name())
	case a.moves():
		f.Text = fmt.Sprintf("the reference of %s moves, and was not logged: the log has %d stretches in which it rests or ramps, each with a set point of its own", a.name(), len(a.stretches))
	default:
		return nil
	}
	return finding.List{f}
}

// Stretch is some time of one path in which the offset of each input rests or ramps.
type Stretch struct {
	Episode, Agent int // of its first row
	From, To       float64
	// Anchor is a row (x, u, x̄) that obeys the policy at the middle of that time. It lies among
	// the samples, so it does for any gains that fit them.
	Anchor []float64
	// Rate is that of each input's offset, and Error the standard error of the anchor's input.
	Rate, Error []float64
}

// Stretches returns those of the log, or nil if no reference moves. Where the inputs place a break a few rows apart, the rows between are in none.
func (l *Log) Stretches() (list []Stretch) {
	if !slices.ContainsFunc(l.laws, (*law).moves) {
		return nil
	}
	cuts := []int{l.Rows()}
	for _, a := range l.laws {
		for _, s := range a.stretches {
			cuts = append(cuts, s.first)
		}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	for k := 1; k < len(cuts) && l.Err() == nil; k++ {
		if start, end := cuts[k-1], cuts[k]; end-start >= longestBurst || l.Inputs == 1 {
			list = append(list, l.stretchOver(start, end))
		}
	}
	return list
}

func (l *Log) stretchOver(start, end int) Stretch {
	path, seen := l.Paths[l.PathOf(start)], l.feedbackSignals()
	s := Stretch{Episode: path.Episode, Agent: path.Agent, From: l.Epoch + l.Times[start], To: l.Epoch + l.Times[end-1]}
	mean, count := make([]float64, len(seen)), 0.0
	for i := range l.Between(start, end) {
		if l.Usable(i) {
			count++
			for j := range mean {
				mean[j] += (seen[j].at(i) - mean[j]) / count
			}
		}
	}
	var inputs []float64
	for _, a := range l.laws {
		own := a.stretchOf(start)
		offset := own.offsetAt((l.Times[start]+l.Times[end-1])/2) / a.restShare()
		inputs = append(inputs, a.input.centre+offset+dense.Dot(a.gains(), mean))
		s.Rate = append(s.Rate, own.slope/a.restShare())
		s.Error = append(s.Error, a.feed.deviation/math.Sqrt(float64(max(own.count, 1))))
	}
	for j := range mean {
		mean[j] += seen[j].centre
	}
	s.Anchor = slices.Concat(mean[:l.States], inputs, mean[l.States:])
	return s
}

// stretchOf returns the one that holds row i.
func (a *law) stretchOf(i int) *stretch {
	return &a.stretches[sort.Search(len(a.stretches), func(k int) bool { return a.stretches[k].first > i })-1]
}
