package datadriven

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
)

// RankError says which rank condition the data fail. It matches stochlq.ErrExcitation.
type RankError struct {
	Condition    string // the regressors, such as "[x u] of the probe log"
	Rank, Needed int
	Remedy       string
}

func (e *RankError) Error() string {
	return fmt.Sprintf("%s: %s has rank %d, but needs %d; %s", stochlq.ErrExcitation, e.Condition, e.Rank, e.Needed, e.Remedy)
}

func (e *RankError) Unwrap() error { return stochlq.ErrExcitation }

// needRank returns a RankError unless the columns of a are independent beyond tol.
func needRank(w *dense.Workspace, a *dense.Matrix, tol float64, condition, remedy string) error {
	if found := rank(w, a, tol); found < a.Cols {
		return &RankError{condition, found, a.Cols, remedy}
	}
	return nil
}

// Feedback is the linear policy that best explains a log.
type Feedback struct {
	// Policy has a nil KBar if the log has no mean field.
	stochlq.Policy
	// Residual is the part of the inputs that it leaves unexplained: the largest,
	// over the inputs, of the root mean square relative to that of the input.
	Residual float64
}

// Gains fits u = −Kx − K̄x̄ to the samples of an expert, by least squares.
// If they do not determine the gains, the error is a *RankError.
func Gains(expert *Accumulator) (*Feedback, error) {
	if err := needSamples("expert", expert); err != nil {
		return nil, err
	}
	w, policy, n, m := new(dense.Workspace), expert.policy.clone(), expert.n, expert.m
	policy.flush(w)
	r, regressors := policy.factor, policy.factor.Cols-m
	fit := new(Feedback)
	for j := regressors; j < r.Cols; j++ {
		fit.Residual = max(fit.Residual, dense.Ratio(r.View(regressors, j, m, 1).Norm(), r.View(0, j, r.Rows, 1).Norm()))
	}

	// A direction counts if it stands above the noise in the inputs, and above
	// the rounding of a log that was saved with few digits.
	tol := max(1e-7, min(10*fit.Residual/math.Sqrt(float64(expert.samples)), 0.01), min(2*fit.Residual, 1e-3))
	err := needRank(w, r.View(0, 0, n, n), tol, "x of the expert log", "start the agents from more varied states")
	if err == nil && expert.meanField {
		err = needRank(w, r.View(0, n, 2*n, n), tol, "x̄ of the expert log", "add episodes that start from other mean states")
	}
	if err == nil && expert.meanField {
		err = needRank(w, r.View(0, 0, 2*n, 2*n), tol, "[x x̄] of the expert log", "log several agents that start apart, at the same times")
	}
	if err != nil {
		return nil, err
	}
	gains := w.Scaled(-1, w.Transposed(backSubstitute(w, r.View(0, 0, regressors, regressors), r.View(0, regressors, regressors, m))))
	if fit.K = arg.Dense(nil, gains.View(0, 0, m, n)); expert.meanField {
		fit.KBar = arg.Dense(nil, gains.View(0, n, m, n))
	}
	return fit, nil
}

func needSamples(name string, a *Accumulator) error {
	if a == nil || a.samples == 0 {
		return arg.Invalid(name, "has no samples")
	}
	return nil
}
