package sums

import (
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// DecisionFeeder takes the paths of a log in memory into the policy's sums, one after another.
type DecisionFeeder struct {
	sums    *Sums
	input   int
	history history
}

// NewDecisionFeeder returns a feeder of s with rows that show one input, or AllInputs.
func NewDecisionFeeder(s *Sums, input int, d Distance) *DecisionFeeder {
	f := &DecisionFeeder{s, input, newHistory(s.Overlap, s.Width())}
	f.history.keep(d)
	return f
}

// Add takes the next row (x, u, x̄) of the path.
func (f *DecisionFeeder) Add(group int, row []float64, weight float64) {
	f.history.push(row, f.sums.centre)
	if f.history.ready() {
		f.sums.addDecision(group, f.input, &f.history, weight)
	}
}

// Interrupt marks a hole in the path.
func (f *DecisionFeeder) Interrupt() { f.history.interrupt() }

// EndPath ends the path.
func (f *DecisionFeeder) EndPath() { f.history.restart() }

// StepFeeder takes the paths of a log in memory into the system's sums, one after another.
//
// With a pilot estimate it does for sensor noise what a stream cannot, because
// that needs the residuals of later steps: see flush.
type StepFeeder struct {
	// Part says what it takes of the rows. Coupling, for the part Uncoupled, has a row for each of z̄.
	Part     Part
	Coupling *dense.Matrix

	ofMean stepTracker // in step with the agent's own
	mean   transition

	sums             *Sums
	pilot            *Pilot
	tracker          stepTracker
	run              run
	group            int
	held             []transition // of the present run; those beyond count are spare
	count            int
	kernel, reversed []float64
}

// longestHeld bounds the transitions that wait for the end of their run, so that they stay in cache.
// The tapers at the ends of so many cost at most 5% of what they show.
const longestHeld = 1 << 12

// NewStepFeeder returns a feeder of s. The pilot may be nil.
func NewStepFeeder(s *Sums, d Distance, pilot *Pilot) *StepFeeder {
	f := &StepFeeder{sums: s, pilot: pilot, tracker: s.newStepTracker(), run: s.newRun()}
	f.ofMean, f.mean = s.newStepTracker(), s.newTransition()
	f.tracker.keep(d)
	f.ofMean.keep(d)
	if pilot != nil {
		f.kernel = newKernel(s.Overlap+slices.Max(d), pilot.CorrelationLength)
		f.reversed = slices.Clone(f.kernel)
		slices.Reverse(f.reversed)
	}
	return f
}

// Add takes the next row (x, u) of the path and, for the parts that need it, the population's mean.
func (f *StepFeeder) Add(group int, time float64, row, mean []float64) {
	if f.Part >= Deviations {
		f.ofMean.push(f.sums, time, mean)
	}
	if f.tracker.push(f.sums, time, row) {
		f.take()
	}
	if group != f.group || f.count >= longestHeld {
		f.flush()
		f.group = group
	}
}

// Interrupt marks a hole in the path.
func (f *StepFeeder) Interrupt() {
	for f.tracker.pending() {
		f.take()
	}
	f.flush()
	f.tracker.interrupt()
	f.ofMean.interrupt()
}

// EndPath ends the path.
func (f *StepFeeder) EndPath() {
	f.Interrupt()
	f.tracker.restart()
	f.ofMean.restart()
}

func (f *StepFeeder) take() {
	if f.count == len(f.held) {
		f.held = append(f.held, f.sums.newTransition())
	}
	t := &f.held[f.count]
	f.tracker.take(t, f.sums)
	if f.Part >= Deviations {
		f.ofMean.take(&f.mean, f.sums)
		f.beside(t, &f.mean)
	}
	switch {
	case f.pilot == nil && (f.showsNoise() || t.weight == 0):
		f.sums.addTransition(f.group, t, &f.run)
	case f.pilot == nil:
		f.sums.addDrift(f.group, t, &f.run)
	case t.weight > 0:
		f.count++
	}
}

func (f *StepFeeder) showsNoise() bool { return f.Part == Whole || f.Part == Uncoupled }

// flush files the held run. Along a run, sensor noise enters the residuals r as
// differences, so it cancels from any smoothly weighted sum of them. Hence:
//
//   - the weights of the instruments rise from zero at both ends of the run;
//   - the noise is regressed on rₖ(rₖ + 2Σ gⱼrₖ₊ⱼ), for a flat-topped kernel g,
//     which has the mean of rₖ² without sensor noise, and far less scatter;
//   - its regressors are the state less Σ gⱼrₖ₋ⱼ: a prediction from the past.
func (f *StepFeeder) flush() {
	s, w, held := f.sums, &f.sums.w, f.held[:f.count]
	defer w.Release(w.Mark())
	defer f.run.end(s)
	if f.count == 0 {
		return
	}
	f.count = 0
	n, kernel := s.States, f.kernel
	changes := w.Matrix(len(held), n) // h·r
	for k := range held {
		f.pilot.residual(changes.Row(k), &held[k])
		Scaled(changes.Row(k), held[k].step, changes.Row(k))
	}
	ahead, behind := w.Floats(n), w.Floats(n)
	for k := range held {
		t := &held[k]
		t.pastWeight *= f.pilot.taper(k) * f.pilot.taper(len(held)-k)
		sums := s.addDrift(f.group, t, &f.run)
		if !f.showsNoise() || t.pastWeight == 0 || k+s.Overlap+1 >= len(held) {
			continue
		}
		later, earlier := min(len(kernel), len(held)-1-k), min(len(kernel), k)
		dense.VecMul(ahead, 1, kernel, changes.View(k+1, 0, later, n), 0)
		dense.VecMul(behind, 1, f.reversed[len(kernel)-earlier:], changes.View(k-earlier, 0, earlier, n), 0)

		// Move the rate along with the state, so that the residual stays as it is.
		flow := f.pilot.flowOver(t.step)
		for i, shift := range behind {
			t.z[i] -= shift
			subtractScaled(t.rate, shift, flow.Row(1+i))
		}
		squares, own := s.addNoise(sums, t, t.pastWeight), changes.Row(k)
		factor := t.pastWeight * t.pastWeight / t.step
		for i := range n {
			for j := i; j < n; j++ {
				squares[j-i] += factor * (own[i]*ahead[j] + ahead[i]*own[j])
			}
			squares = squares[n-i:]
		}
	}
}
