package datadriven

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/observer"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Observer is how an expert estimates the state from its sensors y = Hx + v:
//
//	x̂ = x̌ + M(y − Hx̌),   x̌⁺ = Ax̂ + Bu.
type Observer struct {
	H, M *mat.Dense
	// MRadius is the interval of M, or nil if the log is too small for one.
	MRadius *mat.Dense
	// Predicts says that the expert acts on x̌, and so does not wait for the latest sample. Otherwise it acts on x̂.
	Predicts bool
	// SeesSensors says that y is the sensors themselves, where the log's outputs are their errors from its References.
	SeesSensors bool
	// W and V are diagonal covariances of the process noise, per step, and of the sensors', for which M is Kalman's gain, or nil
	// if there are none. M leaves a common factor open, which is chosen so that the innovations have the size that they have in the log.
	W, V *mat.SymDense
	// Outputs are the names of the sensors.
	Outputs []string
}

// Alternative is an answer that the log cannot tell from a result's.
type Alternative struct {
	Q, R     *mat.SymDense
	K, M     *mat.Dense
	Predicts bool
}

// LearnFromOutputs is Learn for an expert that sees only its sensors, and a log that has only those: the X of its samples are the
// outputs y = Hx + v. The settings need a Model with H. The expert is a discrete regulator behind an observer, both on that
// model, which is sampled at the log's step if it is continuous. The observer's start is unknown, on each path and after each hole.
//
// While an expert's input is exactly its command, the poles of its loop can be split between the regulator and the observer
// in several ways. The result is then one with a semidefinite Q, and it lists the Alternatives. It is doubtful
// unless only one has such a Q. Saturation or an unsteady hand settles the split.
//
// The result's SetPoint is that of the outputs. If the log does not determine the gains, the error is a *RankError.
func LearnFromOutputs(ctx context.Context, expert *Log, s Settings) (*Result, error) {
	switch {
	case expert == nil:
		return nil, arg.Invalid("expert", "is nil")
	case s.Model == nil || arg.Absent(s.Model.H):
		return nil, arg.Invalid("Model", "with H is needed, to learn from outputs")
	case arg.Coupled(&s.Model.System):
		return nil, arg.Invalid("Model", "has ABar or BBar, but an observer here is one agent's own")
	}
	if err := s.checkOwn(); err != nil {
		return nil, err
	}
	l := &learning{Settings: s, ctx: arg.Context(ctx)}
	log, err := expert.inspectOutputs(l.ctx)
	if err != nil {
		return nil, err
	}
	if err := l.runOnOutputs(log); err != nil {
		return nil, cmp.Or(l.ctx.Err(), exported(err, l.findings...))
	}
	return &l.result, nil
}

// inspectOutputs screens a log of outputs.
func (l *Log) inspectOutputs(ctx context.Context) (*screen.Log, error) {
	switch {
	case l.Smooth || l.Irregular:
		return nil, arg.Invalid("Log", "is Smooth or Irregular, but an observer holds its input over a regular step")
	case len(l.Integrals) > 0 || slices.ContainsFunc(l.Derivatives, func(order int) bool { return order != 0 }):
		return nil, arg.Invalid("Log", "has integrals or derivatives, but the outputs must be the sensors as the observer read them")
	case l.shape.MeanField && !l.NoMeanField:
		return nil, arg.Invalid("Log", "has XBar, but an observer here is one agent's own")
	}
	t, d, err := l.arrange(ctx, l.columns())
	if err != nil {
		return nil, err
	}
	return screen.InspectOutputs(ctx, t, d)
}

// modelOfOutputs returns a model as the map over the step of a log of its outputs, and its matrices.
func modelOfOutputs(ctx context.Context, given *Model, log *screen.Log) (*Model, observer.Plant, error) {
	loader, system := arg.Loader{W: new(dense.Workspace)}, new(plant.System)
	n, m := loader.System(system, given.System)
	h := loader.Matrix("H", given.H, log.States, n)
	loader.NonNegative("Step", given.Step)
	step, spread := log.MeanStep()
	var err error
	switch {
	case loader.Err != nil:
		err = fmt.Errorf("in the model, for a log of %s: %w", finding.Count(log.States, "output"), loader.Err)
	case m != log.Inputs || n+m > MaxVariables:
		err = arg.Invalid("Model", "has %d states and %d inputs, but the expert log has %d inputs, and the two may be at most %d", n, m, log.Inputs, MaxVariables)
	case step == 0:
		err = arg.Invalid("expert", "has no steps")
	case spread > widestStepSpread:
		err = arg.Invalid("expert", "needs a regular step, but its steps vary by %s around %.3g", finding.Percent(spread), step)
	case given.Discrete && !sameStep(step, given.Step):
		err = arg.Invalid("Model", "has the step %.4g and the log %.4g, but an observer can be followed only in a log of every step", given.Step, step)
	case !given.Discrete:
		system, err = sample(ctx, system, step)
	}
	if err != nil {
		return nil, observer.Plant{}, err
	}
	return &Model{System: arg.ExportSystem(system), H: arg.Dense(nil, h), Discrete: true, Step: step}, observer.Plant{A: system.A, B: system.B, H: h}, nil
}

func (l *learning) runOnOutputs(log *screen.Log) error {
	l.note(exportFindings("expert", log.Findings)...)
	model, plant, err := modelOfOutputs(l.ctx, l.Model, log)
	if err != nil {
		return err
	}
	fit, err := observer.Find(log, plant)
	if err != nil {
		return err
	}
	l.model = model
	l.note(exportFindings("expert", fit.Findings)...)
	chosen, err := l.chooseAnswer(fit)
	if err != nil {
		return err
	}

	l.knife = estimate.NewJackknife(l.tick, chosen, fixedSystem{model.System})
	gainError := l.units.gainError(l.knife, chosen.K)
	l.note(exportFindings("expert", chosen.Judge(gainError))...)
	var whole estimate.Estimate
	if err := chosen.Fit(&whole, sums.AllGroups); err != nil {
		return err
	}
	// The offset of an expert whose estimate is measured from its rest.
	offset := mat.NewVecDense(log.Inputs, nil)
	if whole.Rest != nil {
		copy(offset.RawVector().Data, whole.Rest[log.States:])
	}
	l.feedback = Feedback{Policy: exportGains(whole.Gains), Residual: chosen.Residual, Offset: offset}
	if err := l.findWeightsOfAnyFit(gainError); err != nil {
		return err
	}

	r := &l.result
	r.Observer = l.describeObserver(chosen)
	for j := range plant.A.Rows {
		r.Names = append(r.Names, fmt.Sprint("x", j+1))
	}
	for j := range log.Variables() {
		if j < log.States {
			r.Observer.Outputs = append(r.Observer.Outputs, log.Name(j))
		} else {
			r.Names = append(r.Names, log.Name(j))
		}
	}
	r.LeftOut = omissions("expert", log.Account)
	l.setRest(&whole, log.States, func(e *estimate.Estimate) []float64 { return e.Rest })
	err = l.conclude()
	l.widenIntervals(chosen)
	return cmp.Or(err, l.ctx.Err())
}

// findWeightsOfAnyFit is findWeights for gains with some relative standard error. If they are that unsure, or in doubt,
// then to miss them says nothing of the expert's cost. So unless the caller has set a tolerance, the nearest weights are doubted and not refused.
func (l *learning) findWeightsOfAnyFit(gainError float64) error {
	if unsure := finding.Normal(1)*gainError > estimatedTolerance; l.Tolerance != 0 || !unsure && verdictOf(l.findings) == Sound {
		return l.findWeights()
	}
	l.Tolerance = math.Inf(1)
	err := l.findWeights()
	if miss := l.result.GainError; err == nil && miss > estimatedTolerance {
		l.note(Finding{Kind: KindPrecision, Statistic: miss, Threshold: estimatedTolerance, Action: ActionDoubted,
			Text: fmt.Sprintf("the log shows the gains so poorly that the nearest weights miss them by %s: log for longer", finding.Percent(miss))})
	}
	return err
}

// fixedSystem is the Estimator of a system that is known.
type fixedSystem struct{ stochlq.System }

func (s fixedSystem) Fit(dst *estimate.Estimate, _ int) error {
	dst.System = s.System
	return nil
}

func (fixedSystem) Support() (groups [sums.Groups]bool, independent int) { return groups, sums.Groups }

func (l *learning) describeObserver(chosen *observer.Estimator) *Observer {
	o := &Observer{H: mat.DenseCopyOf(l.model.H), M: arg.Dense(nil, chosen.M), Predicts: chosen.Predicts, SeesSensors: chosen.SeesSensors}
	errors := l.knife.StandardErrors(func(e *estimate.Estimate) []float64 { return e.Observer.Data })
	if errors != nil {
		o.MRadius = arg.Dense(nil, dense.Shape(l.radii(errors), chosen.M.Rows, chosen.M.Cols))
	}
	o.W, o.V = l.believedNoises(chosen.M, chosen, l.knife)
	return o
}
