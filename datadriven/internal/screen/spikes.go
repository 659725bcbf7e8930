package screen

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/table"
)

const (
	// neighbourhood is the number of steps over which the scale of the noise is taken to be steady.
	neighbourhood = 32
	// longestBurst is the most samples that one glitch is taken to last.
	longestBurst = 8
)

// wildState returns a state whose step from row i the prediction misses wildly, or −1. The miss must be wild beside
// the noise that is expected there, the misses of its neighbours, the sensor's resolution, and the step itself.
func (l *Log) wildState(i int) int {
	// A miss far below the motion itself does no harm, and may be the prediction's fault.
	const slightMiss = 0.02
	m := &l.motion
	l.stepRegressors(m.regressors, i)
	for j, c := range l.z[:l.States] {
		residual := l.missOf(j, i)
		scale := math.Abs(residual) / m.wild // the noise that would just excuse it
		if !(scale > m.typical[j] && scale > l.resolution[j]) {
			continue
		}
		predicted := l.Change(c, i+1) - residual
		if scale <= slightMiss*(m.change[j]+math.Abs(predicted)) || scale <= l.expectedDeviation(j, i) {
			continue
		}
		if scale > l.localDeviation(j, i) {
			return j
		}
		l.stepRegressors(m.regressors, i)
	}
	return -1
}

// expectedDeviation returns the most that the weighting makes plausible for one state's residual, at
// the present regressors. It gives the sum of the states' relative variances, of which one may have all.
func (l *Log) expectedDeviation(j, i int) float64 {
	if l.Weighting.Root == nil {
		return 0
	}
	return l.Weighting.Deviation(l.motion.regressors[1:]) * math.Sqrt(l.motion.usual[j]*(l.Times[i+1]-l.Times[i]))
}

// localDeviation returns the robust deviation of a state's residuals in the steps around that from row i.
func (l *Log) localDeviation(j, i int) float64 {
	path := l.Paths[l.PathOf(i)]
	if path.End-path.Start < neighbourhood/2 { // too short for a scale of its own
		path = table.Path{End: l.Rows()}
	}
	var memory [neighbourhood + 1]float64
	misses := memory[:0]
	for k := max(i-neighbourhood/2, path.Start); k <= min(i+neighbourhood/2, path.End-2); k++ {
		if l.Joined(k, k+1) && (l.Marks[k]|l.Marks[k+1])&table.Missing == 0 {
			l.stepRegressors(l.motion.regressors, k)
			misses = append(misses, math.Abs(l.missOf(j, k)))
		}
	}
	// The upper quartile follows a burst of motion that fills only part of them.
	const quartileToDeviation = 0.8693
	return quartileToDeviation * regress.Quantile(misses, 0.75)
}

// findSpikes marks the samples that leave the dynamics. A spike is a wild step that another takes
// back within a burst. One that stays is a jump, as from a blow or a new reference, and its sample still shows the policy.
func (l *Log) findSpikes() (list finding.List) {
	found := map[table.Mark][][]int{table.Spike: make([][]int, l.States), table.Jump: make([][]int, l.States)}
	resume := 0
	for i := range l.All() {
		if i < resume || !l.hasStep(i) {
			continue
		}
		j := l.wildState(i)
		if j < 0 {
			continue
		}
		first, last, mark := l.classify(j, i)
		for k := first; k <= last; k++ {
			found[mark][j] = append(found[mark][j], k)
		}
		resume = last + 1
	}
	for j := range l.States {
		list.Add(l.markWild(j, found[table.Spike][j], table.Spike, "%s has %s far off its dynamics, the first at %s, which no fit uses")...)
		list.Add(l.markWild(j, found[table.Jump][j], table.Jump, "%s jumps in %s, first at %s, which the fit of the system does not use")...)
	}
	// A sample that no step has checked is set aside, if the others show that the log has spikes.
	if slices.ContainsFunc(l.Marks, func(mark table.Mark) bool { return mark&table.Spike != 0 }) {
		for i := range l.All() {
			if l.Usable(i) && !(l.Follows(i) && l.Usable(i-1)) && !(l.Follows(i+1) && l.Usable(i+1)) {
				l.Marks[i] |= table.Unchecked
			}
		}
	}
	return list
}

// classify returns the rows that a wild step of state j from row i blames. At an end of a run, a step cannot be taken back.
func (l *Log) classify(j, i int) (first, last int, mark table.Mark) {
	const returned = 0.5 // of the step
	l.stepRegressors(l.motion.regressors, i)
	away := l.missOf(j, i)
	for k := i + 1; k <= i+longestBurst; k++ {
		if !l.hasStep(k) {
			if k == i+1 {
				return k, k, table.Spike
			}
			break
		}
		if l.stepRegressors(l.motion.regressors, k); -l.missOf(j, k)/away > returned {
			return i + 1, k, table.Spike
		}
	}
	if !l.hasStep(i - 1) {
		return i, i, table.Spike
	}
	return i + 1, i + 1, table.Jump
}

// markWild marks some rows for a fault of state j, unless they are a good part of those in which it moves: those are its signal.
func (l *Log) markWild(j int, rows []int, mark table.Mark, format string) finding.List {
	const signalShare = 0.1
	c, moving := l.z[j], 0
	for i := 1; i < l.Rows() && float64(moving)*signalShare < float64(len(rows)); i++ {
		if c.Values[i] != c.Values[i-1] {
			moving++
		}
	}
	if len(rows) == 0 || float64(moving)*signalShare < float64(len(rows)) {
		return nil
	}
	step := rows[0] - 1
	if !l.hasStep(step) {
		step++
	}
	l.stepRegressors(l.motion.regressors, step)
	miss, expected := math.Abs(l.missOf(j, step)), l.expectedDeviation(j, step)
	test := finding.Test{Statistic: miss / max(l.motion.typical[j], l.resolution[j], expected, l.localDeviation(j, step)), Threshold: l.motion.wild}
	for _, i := range rows {
		l.Marks[i] |= mark
	}
	return finding.List{{Kind: finding.Spike, Column: c.Name, Times: l.Spans(rows), Test: test, Action: finding.LeftOut,
		Text: fmt.Sprintf(format, c.Name, finding.Count(len(rows), "sample"), l.Where(rows[0]))}}
}

// findIdlePulses marks the brief pulses of an input that are off its policy, and that the states do not
// feel. Pulses that they do feel are excitation, and perhaps all there is.
func (l *Log) findIdlePulses() (list finding.List) {
	w, n, size := &l.w, l.States, 1+l.Variables()
	for j, a := range l.laws {
		c := l.z[n+j]
		height := func(i int) float64 { return a.residuals([]int{i})[0] }
		lasting := a.lasting()
		pulses := where(a.departures, func(i int) bool {
			_, lasts := slices.BinarySearch(lasting, i)
			return !lasts && l.hasStep(i) && math.Abs(height(i)) > l.spread[n+j]
		})
		if len(pulses) == 0 {
			continue
		}
		others := l.sample(scanRows, func(i int) bool { return l.hasStep(i) && a.standings[i] != offPolicy })
		// The columns are (1, z) with the pulse taken out, the pulse, and the step.
		x := design(w, slices.Concat(thinned(pulses, scanRows), others), size+1+n, func(row []float64, i int) {
			l.stepRegressors(row[:size], i)
			if a.standings[i] == offPolicy {
				row[size] = height(i)
				row[1+n+j] -= row[size]
			}
			for k, state := range l.z[:n] {
				row[size+1+k] = l.Change(state, i+1)
			}
		})
		steps := columns(x, size+1, n)
		felt := finding.Test{Statistic: deviance(w, columns(x, 0, size), steps) - deviance(w, columns(x, 0, size+1), steps), Threshold: finding.ChiSquare(n, l.Inputs)}
		if felt.Fails() {
			continue
		}
		for _, i := range pulses {
			l.Marks[i] |= table.IdlePulse
		}
		list.Add(finding.Finding{Kind: finding.Spike, Column: c.Name, Times: l.Spans(pulses), Test: felt, Action: finding.LeftOut,
			Text: fmt.Sprintf("%s has %s that the plant does not feel, the first at %s, which no fit uses", c.Name, finding.Count(len(pulses), "pulse"), l.Where(pulses[0]))})
	}
	return list
}
