package datadriven

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/observer"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// Validation scores a Result on a log of the expert that it was not fitted to.
type Validation struct {
	Samples int
	// InputExplained has, for each input, the share of its variance that the learner's policy explains: the gains that the learnt weights
	// produce. The set points, and any lag or moving reference, are the log's own, and samples on a limit do not count.
	InputExplained []float64
	// StepError has, for each state or output, the share of its steps that the result's system misses, as a root mean
	// square. Noise is part of that, so LeastStepError has the share that is missed by a regression on this very log.
	StepError, LeastStepError []float64
	// LearnerCost and ExpertCost are the expected costs per agent of the learner's gains, and of those that this log shows, from starts that are
	// spread as its states are. Both are under the learnt weights and system, so the expert's is the greater unless the imitation is perfect.
	// For a log of outputs the expert's gains are the result's own. Gains that do not stabilize cost math.MaxFloat64.
	LearnerCost, ExpertCost float64
	// Findings are those of this log, and say if the system does not fit it. They do not change the result's verdict.
	Findings []Finding
}

// Validate scores a result of Learn or LearnFromOutputs on another log, with the same columns. To have
// WriteReport show the score, store it in the result's Validation.
func (r *Result) Validate(ctx context.Context, log *Log) (*Validation, error) {
	if err := r.checkLog("log", log); err != nil {
		return nil, err
	}
	ctx = arg.Context(ctx)
	validate := r.validateOnStates
	if r.Observer != nil {
		validate = r.validateOnOutputs
	}
	v := &Validation{Samples: log.Samples(), Findings: []Finding{}}
	if err := validate(ctx, v, log); err != nil {
		return nil, cmp.Or(ctx.Err(), exported(err, v.Findings...))
	}
	for k := range v.Findings {
		v.Findings[k].Log = "validation"
	}
	for _, shares := range [][]float64{v.InputExplained, v.StepError, v.LeastStepError} {
		for j, share := range shares {
			shares[j] = finding.Finite(share)
		}
	}
	return v, ctx.Err()
}

func (r *Result) validateOnStates(ctx context.Context, v *Validation, log *Log) error {
	screened, err := log.inspect(ctx)
	if err != nil {
		return err
	}
	if r.KBar != nil && !screened.MeanField {
		return arg.Invalid("log", "has no mean field, which the result has: it needs several agents at once, or XBar")
	}
	l := &learning{ctx: ctx, expert: log.accumulate(ctx, screened)}
	l.Model, l.shown = &Model{System: r.System, Discrete: r.Discrete, Step: r.Step}, l.expert.stream.Settled()
	_, expert, err := fitPolicy(l.expert, l.shown)
	if err != nil {
		return err
	}
	l.note(expert.Findings()...)
	system, err := l.fitModel()
	if v.Findings = append(v.Findings, l.findings...); err != nil {
		return err
	}
	v.StepError, v.LeastStepError = system.Misses, system.Least
	v.InputExplained = explained(screened.CompareInputs(jointGains(stochlq.Policy{K: r.K, KBar: r.KBar})))

	n, input := screened.States, sums.AllInputs
	if screened.Apart() {
		input = 0
	}
	deviations, means, row := regress.NewMoments(n), regress.NewMoments(n), make([]float64, screened.Width())
	for i := range screened.All() {
		if screened.Decision(row, input, i) == 0 {
			continue
		}
		if r.KBar != nil {
			means.Add(row[screened.Variables():])
			dense.AddVec(row[:n], -1, row[screened.Variables():])
		}
		deviations.Add(row[:n])
	}
	return r.compareCosts(v, expert.Policy, deviations.Covariance(), means.Covariance())
}

func (r *Result) validateOnOutputs(ctx context.Context, v *Validation, log *Log) error {
	screened, replay, err := r.replay(ctx, log, r.K)
	if err != nil {
		return err
	}
	v.Findings = append(v.Findings, exportFindings("", screened.Findings)...)
	v.InputExplained, v.StepError, v.LeastStepError = explained(replay.Inputs), replay.Misses, replay.Least
	n := replay.Covariance.Rows
	return r.compareCosts(v, r.Expert.Policy, replay.Covariance, dense.New(n, n))
}

// replay runs the result's observer, with some gain, over a log of outputs.
func (r *Result) replay(ctx context.Context, log *Log, gain mat.Matrix) (*screen.Log, *observer.Replay, error) {
	screened, err := log.inspectOutputs(ctx)
	if err != nil {
		return nil, nil, err
	}
	o := r.Observer
	_, plant, err := modelOfOutputs(ctx, &Model{System: r.System, H: o.H, Discrete: true, Step: r.Step}, screened)
	if err != nil {
		return nil, nil, err
	}
	answer := observer.Answer{Form: observer.Form{Predicts: o.Predicts, SeesSensors: o.SeesSensors}, K: arg.FromMatrix(gain), M: arg.FromMatrix(o.M)}
	replay, err := observer.NewReplay(screened, plant, answer)
	return screened, replay, err
}

// jointGains returns K and any KBar, side by side.
func jointGains(p stochlq.Policy) *dense.Matrix {
	if arg.Absent(p.KBar) {
		return arg.FromMatrix(p.K)
	}
	return regress.SideBySide(new(dense.Workspace), arg.FromMatrix(p.K), arg.FromMatrix(p.KBar))
}

// explained returns one less the mean square of each signal's residual over its variance, in the rows that are not left out.
func explained(c screen.Comparison) (shares []float64) {
	for j, leftOut := range c.LeftOut {
		logged, squares := regress.NewMoments(1), 0.0
		for i, v := range c.Logged.Row(j) {
			if residual := v - c.Fitted.At(j, i); !leftOut[i] && !math.IsNaN(residual) {
				logged.Add(c.Logged.Row(j)[i : i+1])
				squares += residual * residual
			}
		}
		shares = append(shares, 1-dense.Ratio(squares, float64(logged.Count)*logged.Covariance().At(0, 0)))
	}
	return shares
}

// compareCosts sets those of the learner and of an expert, from starts with some covariances of x − x̄ and of x̄.
func (r *Result) compareCosts(v *Validation, expert stochlq.Policy, deviations, means *dense.Matrix) error {
	// The cost is linear in the second moment of x̄, so each row of its factor is a start of its own.
	w := new(dense.Workspace)
	w.Symmetrize(deviations)
	starts := []stochlq.Distribution{{Mean: make([]float64, means.Rows), Cov: arg.Sym(nil, deviations)}}
	factor := decomp.SemidefiniteFactor(w, means, dense.Eps)
	for k := range factor.Rows {
		starts = append(starts, stochlq.Distribution{Mean: slices.Clone(factor.Row(k))})
	}
	p := riccati.Problem{System: r.System, Cost: r.Cost(), Discrete: r.Discrete, Discount: r.Discount}
	total := func(policy stochlq.Policy) (sum float64, err error) {
		for _, start := range starts {
			cost, err := riccati.ExpectedCost(p, policy, start, 0)
			if errors.Is(err, stochlq.ErrUnstable) {
				return math.MaxFloat64, nil
			}
			if sum += cost; err != nil {
				return 0, err
			}
		}
		return sum, nil
	}
	var errs [2]error
	v.LearnerCost, errs[0] = total(stochlq.Policy{K: r.K, KBar: r.KBar})
	v.ExpertCost, errs[1] = total(expert)
	return cmp.Or(errs[:]...)
}
