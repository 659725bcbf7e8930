package observer

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Answer is an observer and a gain, in the log's units.
type Answer struct {
	Form
	K, M *dense.Matrix

	law *law
}

// Fit is what a log says of its expert.
type Fit struct {
	// Answers explain it equally well, as far as it can tell. There is at least one.
	Answers []*Answer
	// Exhaustive says that no split of the poles was passed over.
	Exhaustive bool
	// Steady says that the expert's input is its command, to within the rounding of the log.
	Steady   bool
	Findings finding.List

	fitter *fitter
}

var errDiverges = fmt.Errorf("%w: every observer that was tried diverges on the log", stochlq.ErrOverflow)

// Find searches for the laws that explain a log of outputs. If that is too short, the error is a *regress.RankError.
func Find(l *screen.Log, plant Plant) (*Fit, error) {
	f := newFitter(newRecord(l, plant))
	if err := f.needRows(); err != nil {
		return nil, err
	}
	if err := f.search(); err != nil {
		return nil, err
	}
	if err := f.clean(); err != nil {
		return nil, err
	}
	fit := &Fit{fitter: f, Findings: f.outliers()}
	laws, exhaustive := f.rivals()
	if fit.Exhaustive = exhaustive; laws == nil {
		return nil, cmp.Or(f.w.Err(), errDiverges)
	}
	fit.Steady = laws[0].misfit < steadyMisfit
	for _, a := range laws {
		fit.Answers = append(fit.Answers, f.export(a))
	}
	return fit, f.w.Err()
}

func (f *fitter) needRows() error {
	// Fewer equations for each unknown leave nothing with which to test the fit.
	const perUnknown = 4
	shown, _ := f.equations(f.all...)
	if spare, needed := shown-max(0, f.n-f.m*f.settling)*len(f.all), perUnknown*f.unknowns(); spare < needed {
		return regress.Shortfall("the inputs of the expert log, beyond those that the observer's starts take,", max(spare, 0), needed, "log for longer, and with fewer holes")
	}
	return nil
}

func (r *record) export(a *law) *Answer {
	w := &r.w
	defer w.Release(w.Mark())
	answer := &Answer{Form: a.Form, K: w.Scaled(-1, a.onState()).Clone(), M: a.gain.Clone(), law: a}
	answer.K.ScaleRowsCols(r.units[r.p:r.p+r.m], w.Reciprocals(r.stateUnits))
	answer.M.ScaleRowsCols(r.stateUnits, w.Reciprocals(r.units[:r.p]))
	return answer
}

// lawOf undoes export, for the answer of any log.
func (r *record) lawOf(answer Answer) *law {
	w := &r.w
	defer w.Release(w.Mark())
	a := r.newLaw(answer.Form, answer.M.Clone())
	a.gain.ScaleRowsCols(w.Reciprocals(r.stateUnits), r.units[:r.p])
	a.onState().Scale(-1, answer.K)
	a.onState().ScaleRowsCols(w.Reciprocals(r.units[r.p:r.p+r.m]), r.stateUnits)
	return a
}

// rivals returns the best law on the whole log, and the other minima and splits that fit as well. It reports whether it saw every split.
func (f *fitter) rivals() (laws []*law, exhaustive bool) {
	const (
		mostSplits = 1 << 14
		// Where each split must be fitted to the log, the search has come to the best already, and its rivals exchange few poles.
		mostFitted, mostPolished = 1000, 8
	)
	isKnown := func(a *law) bool { return slices.ContainsFunc(laws, func(b *law) bool { return same(a, b) }) }
	admit := func(a *law) {
		if dense.Finite(a.misfit) && !isKnown(a) {
			laws = append(laws, a)
			slices.SortStableFunc(laws, byMisfit)
		}
	}
	inSample := f.minima[0].misfit
	polish := func(a *law) {
		if !isKnown(a) && f.mayRival(a.misfit, inSample, f.sample) {
			admit(f.descend(a, f.all, searching()))
		}
	}
	for _, a := range f.minima[:min(len(f.minima), 2*mostPolished)] {
		if !f.splitsAlike(a) || laws == nil || a.Form != laws[0].Form {
			polish(a)
		}
	}
	if laws == nil {
		return nil, false
	}

	var splits []*law // those that need no fit
	best := f.descend(laws[0], f.all, polishing())
	if lin := f.linearize(best, f.all, noGain); lin != nil {
		f.leverage = lin.leverage
	}
	switch laws[0] = best; {
	case f.splitsAlike(best):
		splits, exhaustive = f.splits(best, mostSplits)
	case best.misfit < steadyMisfit:
		var near []*law
		near, exhaustive = f.splits(best, mostFitted)
		for _, a := range f.ranked(near) {
			if f.mayRival(a.misfit, inSample, f.sample) {
				admit(f.regress(a, f.all, regulatorGain))
			}
		}
	default:
		near, _ := f.splits(best, mostFitted)
		for _, a := range f.searchWidely(best, f.ranked(near)[:min(len(near), mostPolished)]) {
			admit(f.descend(a, f.all, searching()))
		}
		exhaustive = true
	}
	least := laws[0].misfit
	laws = append(slices.DeleteFunc(laws, func(a *law) bool { return !f.rivalOf(a.misfit, least, f.all) }), splits...)
	return laws, exhaustive || len(laws) == 1
}

// searchWidely descends from some laws, and from the first Kalman filter in each form, and returns those that may rival the best.
// An unsteady expert's misfit has long and shallow valleys, whose dents on the sample are not those on the log. So it takes a wider excerpt.
func (f *fitter) searchWidely(best *law, starts []*law) (found []*law) {
	const wider = 4
	inSample, _ := f.equations(f.sample...)
	wide := f.excerpt(wider * inSample)
	least := f.regress(best, wide, regulatorGain).misfit
	if gain, err := f.kalmanGain(0); err == nil {
		for _, form := range f.forms() {
			starts = append(starts, f.newLaw(form, gain))
		}
	}
	for _, a := range starts {
		if a = f.descend(a, wide, scouting()); f.mayRival(a.misfit, least, wide) {
			found = append(found, a)
		}
	}
	return found
}

// rivalOf reports whether a law with some misfit on some runs could be the true one, beside the least misfit.
func (f *fitter) rivalOf(misfit, least float64, runs []run) bool {
	const (
		// Splits filter the rounding of a file differently, so it does not rank them within this factor.
		decisive = 30
		// The eigenvectors of a split leave it this far from its minimum.
		splitShare = 1e-6
	)
	if least < steadyMisfit {
		return misfit <= max(decisive*least, splitShare)
	}
	// The true law falls behind another by t in χ² with at most the chance of a normal beyond √t, and by what the starts take.
	shown, _ := f.equations(runs...)
	return 2*float64(shown)*math.Log(misfit/least) <= regress.Square(finding.Normal(f.unknowns()))+f.leverage
}

// mayRival is rivalOf with room for a law that is not yet at its minimum.
func (f *fitter) mayRival(misfit, least float64, runs []run) bool {
	const room = 1.02
	return f.rivalOf(misfit/room, least, runs)
}
