package observer

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/arg"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"gonum.org/v1/gonum/stat"
)

// fitterOf returns one for a run of an expert with 4 states, 2 inputs and 2 outputs, and the expert's own law.
func fitterOf(t *testing.T, change func(*recording.Observed)) (*fitter, *law) {
	e := recording.RandomObserved(o.Rand(3), 4, 2, 2)
	e.Steps = 600
	change(&e)
	var r table.Recording
	for _, s := range e.Run(o.Rand(1)) {
		copy(r.Add(table.Key{Episode: s.Episode, Time: s.Time}, 4), append(s.X, s.U...))
	}
	columns := []table.Column{{Role: table.State}, {Role: table.State}, {Role: table.Input}, {Role: table.Input}}
	arranged := o.Must(r.Arrange(t.Context(), columns, table.StampsFor(false, true)))
	log := o.Must(screen.InspectOutputs(t.Context(), arranged, screen.Description{Shape: sums.Shape{States: 2, Inputs: 2}}))
	f := newFitter(newRecord(log, Plant{arg.FromMatrix(e.A), arg.FromMatrix(e.B), arg.FromMatrix(e.H)}))
	a := f.lawOf(Answer{Form: Form{Predicts: e.Predicts}, K: arg.FromMatrix(e.K), M: arg.FromMatrix(e.M)})
	a.misfit = machineShare
	return f, f.regress(a, f.all, noGain)
}

// Only the true derivative lets one step square the error.
func TestStepsConvergeQuadratically(t *testing.T) {
	for _, predicts := range []bool{false, true} {
		f, truth := fitterOf(t, func(e *recording.Observed) { e.Predicts, e.Limit = predicts, 1.5 })
		a := truth.clone()
		a.gain.Add(1e-6, arg.FromMatrix(o.Normal(o.Rand(1), 4, 2, 1)))
		lin := f.linearize(a, f.all, bothGains)
		b := lin.stepped(&f.w, a, lin.pooled(&f.w, a, sums.AllGroups), 0)
		o.Near(t, "M", arg.Dense(nil, b.gain), arg.Dense(nil, truth.gain), 1e-8)
	}
}

// The lifted recurrences must follow the law as the filter of package lqg does, over pieces that are no whole strides.
func TestJacobianFollowsTheFilter(t *testing.T) {
	for _, predicts := range []bool{false, true} {
		f, a := fitterOf(t, func(e *recording.Observed) { e.Predicts, e.Dither = predicts, 0.1 })
		commands := f.trace(a).commands
		jacobian := f.newJacobian(a, f.errorStep(a), f.linearize(a, f.all, bothGains))
		jacobian.begin(a.starts.Row(0))
		for _, piece := range f.pieces {
			rows, _ := jacobian.rows(piece)
			for k, steps := 0, piece.end-piece.start-1; k < rows.Rows; k++ {
				i, input := piece.start+1+k%steps, k/steps
				if got, want := rows.At(k, rows.Cols-1), f.u.At(i, input)-commands.At(i, input); !(math.Abs(got-want) < 1e-12) {
					t.Fatalf("the residual of row %d is %v, want %v", i, got, want)
				}
			}
		}
	}
}

// Each extreme lies near the edge of what the log allows, and says truly how far that is.
func TestExtremesAddTheirChiSquare(t *testing.T) {
	f, truth := fitterOf(t, func(e *recording.Observed) { e.Dither, e.Limit, e.Steps = 0.01, 2.5, 2000 })
	e := o.Must((&Fit{fitter: f}).Estimator(f.export(truth)))
	extremes := e.Extremes()
	if len(extremes) < 4 {
		t.Fatalf("got %d extremes", len(extremes))
	}
	for _, extreme := range extremes {
		held := f.regress(extreme.law, f.all, noGain)
		added := 2 * float64(e.lin.equations) * math.Log(held.misfit/e.law.misfit)
		if edge := finding.Normal(1); math.Sqrt(added) < edge/2 || math.Abs(extreme.Deviations/max(edge, math.Sqrt(added))-1) > 0.01 {
			t.Errorf("an extreme adds %.3g² to χ², and says %.3g²", math.Sqrt(added), extreme.Deviations)
		}
	}
}

func TestSplitsAnswerTheSensorsAlike(t *testing.T) {
	for _, predicts := range []bool{false, true} {
		f, truth := fitterOf(t, func(e *recording.Observed) { e.Predicts = predicts })
		splits, all := f.splits(truth, 100)
		if len(splits) < 5 || !all {
			t.Fatalf("got %d splits; all: %v", len(splits), all)
		}
		for _, a := range splits {
			if b := f.regress(a, f.all, noGain); same(a, truth) || b.misfit > 1e-8 {
				t.Errorf("a split misses by %.1g, or is no other", b.misfit)
			}
		}
		if few, all := f.splits(truth, 2); len(few) != 2 || all {
			t.Errorf("asked for 2, got %d; all: %v", len(few), all)
		}
	}
}

func TestRealizationNeedsNoSearch(t *testing.T) {
	f, _ := fitterOf(t, func(*recording.Observed) {})
	if laws := f.realize(); len(laws) == 0 || laws[0].misfit > 1e-6 {
		t.Errorf("got %+v", laws)
	}
	if f, _ = fitterOf(t, func(e *recording.Observed) { e.Dither = 0.1 }); f.realize() != nil {
		t.Error("an unsteady expert has a realization")
	}
}

func TestPatternHasFewFalseAlarmsAndSomePower(t *testing.T) {
	alarms, misses := 0, 0
	for run := range 20 {
		f, truth := fitterOf(t, func(e *recording.Observed) { e.Dither, e.Steps = 0.1, 600+run })
		if f.pattern(truth, f.all).Fails() {
			alarms++
		}
		truth.gain.Scale(1.5, truth.gain)
		if !f.pattern(f.regress(truth, f.all, regulatorGain), f.all).Fails() {
			misses++
		}
	}
	if alarms > 1 || misses > 1 {
		t.Errorf("%d false alarms and %d misses", alarms, misses)
	}
}

// Each start that is fitted biases the gains of an unsteady expert, unless the observer is left to settle.
func TestManyStartsSettle(t *testing.T) {
	o.Long(t)
	f, truth := fitterOf(t, func(e *recording.Observed) { e.Dither, e.Steps, e.Episodes = 0.3, 150, 400 })
	miss := func() (float64, bool) {
		a := f.lawOf(*f.export(truth))
		a.misfit = truth.misfit
		e := o.Must((&Fit{fitter: f}).Estimator(f.export(a)))
		return o.Distance(arg.Dense(nil, e.K), arg.Dense(nil, f.export(truth).K)), startsTest(e.lin).Fails()
	}
	plain, doubted := miss()
	if !f.letSettle(truth) {
		t.Fatal("the observer is not left to settle")
	}
	f.cut()
	if settled, still := miss(); !doubted || still || !(settled < 0.7*plain) {
		t.Errorf("K is off by %.2g (doubted: %v), and once settled by %.2g (%v)", plain, doubted, settled, still)
	}
}

// The rows that an unsteady hand took to a limit are lost, so those that it could have must go too.
func TestRowsNearALimitLeaveNoBias(t *testing.T) {
	f, truth := fitterOf(t, func(e *recording.Observed) { e.Dither, e.Limit, e.Steps = 0.3, 1.8, 8000 })
	f.minima = []*law{truth}
	o.OK(t, f.clean())
	course := f.trace(f.regress(f.lawOf(*f.export(truth)), f.all, noGain))
	residuals, rows := f.residuals(course, 0)
	var commands []float64
	for _, i := range rows {
		commands = append(commands, course.commands.At(i, 0))
	}
	if correlation := stat.Correlation(commands, residuals, nil); !(math.Abs(correlation) < 0.05) {
		t.Errorf("the residuals of the true law follow its command, by %.2f", correlation)
	}
}
