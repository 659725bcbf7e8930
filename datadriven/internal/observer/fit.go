package observer

import (
	"cmp"
	"fmt"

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
