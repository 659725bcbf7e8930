package datadriven

import (
	"context"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// Model is a system, in deviations from its set point. Identify returns one, and
// Settings take one that is known, of which they read System, H, Discrete and Step.
type Model struct {
	// System has as many noise channels as the data can tell apart. They are
	// determined only as a whole, through the covariance that they give.
	stochlq.System
	// H gives the sensors y = Hx of a known model, for LearnFromOutputs.
	H mat.Matrix
	// Metric suits an Accumulator for further logs of this system.
	Metric *mat.SymDense
	// Warnings are the sentences of the Findings, but for those that only leave samples out.
	Warnings []string

	// Discrete says that the system is the map over one step.
	Discrete bool
	// Step is the mean step of the log. For a known discrete model it is the step that the
	// expert's gain was designed for, which need not be its log's; zero stands for the log's.
	Step float64
	// AdditiveNoise is the covariance of the process noise that does not grow with
	// the state and input, per unit of time or per step. It does not affect any gain.
	// SensorNoise is the diagonal covariance of the noise on the logged states.
	// Each is zero for a state in which the log does not show it.
	AdditiveNoise, SensorNoise *mat.SymDense
	// LeftOut accounts for the samples that were not used.
	LeftOut []Omission

	// Verdict says whether the intervals can be believed, and Findings why.
	Verdict  Verdict
	Findings []Finding
	// ARadius and BRadius are the half widths of the 95% intervals of A and B, or nil if the log is too small for them.
	ARadius, BRadius *mat.Dense
	// ABarRadius and BBarRadius are the like, where the log shows agents that feel their mean.
	ABarRadius, BBarRadius *mat.Dense
}

// Identify estimates a continuous-time system from a probe log: the drift from the
// increments, with a matrix logarithm to undo the sampling, and the noise from the
// squares of the residuals. With sensor noise, it uses instruments from the past. Where the
// agents of a Log feel their mean, the system has ABar and BBar.
//
// If the log does not determine the system, the error is a *RankError.
func Identify(ctx context.Context, probe *Accumulator) (*Model, error) {
	return identifyAlone(ctx, probe, false)
}

// IdentifyDiscrete is Identify for the map over one step, which must be regular.
func IdentifyDiscrete(ctx context.Context, probe *Accumulator) (*Model, error) {
	return identifyAlone(ctx, probe, true)
}

func identifyAlone(ctx context.Context, probe *Accumulator, discrete bool) (*Model, error) {
	if err := needSamples("probe", probe); err != nil {
		return nil, err
	}
	ctx = arg.Context(ctx)
	fit, model, err := fitSystem(ctx, "probe", probe, estimate.Task{Probe: probe.stream.Settled(), Discrete: discrete}, nil)
	model.Findings = append(probe.findingsOf("probe"), model.Findings...)
	if err != nil {
		return nil, exported(err, model.Findings...)
	}
	knife := estimate.NewJackknife(func(int) {}, fit)
	drift := func(e *estimate.Estimate) []float64 {
		return endToEnd(e.System.A, e.System.B, e.System.ABar, e.System.BBar)
	}
	if errors := knife.StandardErrors(drift); errors != nil {
		n, m := model.B.Dims()
		radii := knife.Radii(errors, defaultConfidence)
		model.ARadius, model.BRadius = arg.Dense(nil, dense.Shape(radii, n, n)), arg.Dense(nil, dense.Shape(radii[n*n:], n, m))
		if radii = radii[n*(n+m):]; len(radii) > 0 {
			model.ABarRadius, model.BBarRadius = arg.Dense(nil, dense.Shape(radii, n, n)), arg.Dense(nil, dense.Shape(radii[n*n:], n, m))
		}
	} else {
		model.Findings = append(model.Findings, noIntervals())
	}
	model.LeftOut = omissions("probe", probe.account)
	model.Verdict, model.Warnings = verdictOf(model.Findings), warningsOf(model.Findings)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return model, nil
}

// widestStepSpread is the relative standard deviation of steps for which one map can stand.
const widestStepSpread = 0.15

// needRegularStep refuses a log whose steps vary too much for one map to stand for them.
func needRegularStep(name string, log *sums.Sums) error {
	if step, spread := log.Step(); spread > widestStepSpread {
		return arg.Invalid("Discrete", "needs a regular step, but those of %s vary by %s around %.3g", name, finding.Percent(spread), step)
	}
	return nil
}

// Optimal returns the optimal gains for cost on the continuous-time system that a probe log shows.
func Optimal(ctx context.Context, probe *Accumulator, cost stochlq.Cost) (*riccati.Solution, error) {
	model, err := Identify(ctx, probe)
	if err != nil {
		return nil, err
	}
	var solver riccati.Solver
	solution := new(riccati.Solution)
	if err := solver.SolveToContext(ctx, solution, riccati.Problem{System: model.System, Cost: cost}); err != nil {
		return nil, exported(err, model.Findings...)
	}
	return solution, nil
}
