package riccati

import (
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// QGamma returns Q_Γ = ΓᵀQ + QΓ − ΓᵀQΓ, the mean-field weight of agents that
// each pay (x − Γx̄)ᵀQ(x − Γx̄).
func QGamma(q, gamma mat.Matrix) (*mat.SymDense, error) {
	w := new(dense.Workspace)
	l := arg.Loader{W: w}
	n := l.Order("Q", q)
	weight, g := l.Symmetric("Q", q, n), l.Matrix("Gamma", gamma, n, n)
	if l.Err != nil {
		return nil, l.Err
	}
	qg := w.Product(weight, g)
	result := w.Scaled(2, qg)
	w.TMul(result, -1, g, qg, 1)
	w.Symmetrize(result)
	if !result.Finite() {
		return nil, fmt.Errorf("%w in QGamma", stochlq.ErrOverflow)
	}
	return arg.Sym(nil, result), nil
}

// ExpectedCost returns the expected social cost per agent, over an infinite
// horizon, of a population of the given size that follows policy.
//
// The agents start independently from x0. They feed back and feel the mean field E[x],
// and pay Q_Γ on their own average, whose variance falls like 1/agents. Zero
// agents stands for the limit of infinitely many. If the policy does not
// stabilize, the error matches stochlq.ErrUnstable.
func ExpectedCost(p Problem, policy stochlq.Policy, x0 stochlq.Distribution, agents int) (float64, error) {
	var s loader
	if err := s.loadStandard(context.Background(), 0, &p); err != nil {
		return 0, err
	}
	w, eq := &s.w, &s.problem.Equation
	l, n, m := arg.Loader{W: w}, eq.B.Rows, eq.B.Cols
	k, total := l.Matrix("K", policy.K, m, n), l.OrZero("KBar", policy.KBar, m, n)
	cov, _ := l.Distribution("x0", x0, n)
	if agents < 0 {
		l.Fail("agents", "is %d, want at least 0", agents)
	}
	if l.Err != nil {
		return 0, l.Err
	}
	total.Add(1, k)
	k, total = s.problem.Mass.EnterGain(w, k), s.problem.Mass.EnterGain(w, total)

	// The deviation x − E[x] runs under K, and is driven by the noise of the mean.
	weight, meanWeight := eq.ClosedWeight(w, k), eq.ClosedWeight(w, total)
	if s.problem.Field.Q != nil {
		meanWeight.Add(-1, s.problem.Field.Closed(w, total))
		if agents > 0 {
			weight.Add(-1/float64(agents), s.problem.Field.Closed(w, k))
		}
	}
	deviation, err := costToGo(w, eq.ClosedLoop(w, k), weight, "K")
	if err != nil {
		return 0, err
	}
	meanLoop := eq.ClosedLoop(w, total)
	for _, g := range meanLoop.C {
		w.Congruence(meanWeight, 1, g, deviation, 1)
	}
	w.Symmetrize(meanWeight)
	meanLoop = lyapunov.Equation{A: eq.MeanDynamics(w, total).A, Discrete: eq.Discrete}
	mean, err := costToGo(w, meanLoop, meanWeight, "K + KBar")
	if err != nil {
		return 0, err
	}
	moment := w.Zeros(n, n)
	moment.AddOuter(1, x0.Mean, x0.Mean)
	cost := dense.Inner(s.problem.Mass.LeaveWeight(w, deviation), cov) + dense.Inner(s.problem.Mass.LeaveWeight(w, mean), moment)
	if !dense.Finite(cost) {
		return 0, fmt.Errorf("%w in the cost", stochlq.ErrOverflow)
	}
	return cost, nil
}

// costToGo returns the matrix of the cost to go of a loop that must be stable.
func costToGo(w *dense.Workspace, loop lyapunov.Equation, weight *dense.Matrix, gain string) (*dense.Matrix, error) {
	var linear lyapunov.Solver
	stable, err := linear.Stable(w, loop)
	if err != nil {
		return nil, err
	}
	if !stable {
		return nil, fmt.Errorf("the closed loop of %s is %w", gain, stochlq.ErrUnstable)
	}
	x := w.Matrix(weight.Rows, weight.Rows)
	return x, linear.Solve(w, x, weight)
}
