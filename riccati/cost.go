package riccati

import (
	"cmp"
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
	"github.com/stochlq/stochlq/riccati/internal/standard"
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
// stabilize, the error matches stochlq.ErrUnstable. The cost is right to rounding, also for a high gain.
func ExpectedCost(p Problem, policy stochlq.Policy, x0 stochlq.Distribution, agents int) (float64, error) {
	var s loader
	if err := s.load(context.Background(), 0, &p); err != nil {
		return 0, err
	}
	w, given := &s.w, &s.problem
	l, n, m := arg.Loader{W: w}, given.B.Rows, given.B.Cols
	population := population{Problem: given, k: l.Matrix("K", policy.K, m, n), kBar: l.OrZero("KBar", policy.KBar, m, n), agents: agents}
	population.scatter, _ = l.Distribution("x0", x0, n)
	if agents < 0 {
		l.Fail("agents", "is %d, want at least 0", agents)
	}
	if l.Err != nil {
		return 0, l.Err
	}
	if err := given.Mass.Factorize(w, given.Mass.E); err != nil {
		return 0, err
	}
	given.DropSilentChannels()
	population.start = dense.Shape(x0.Mean, n, 1)
	cost, err := population.cost(&multifold.Arithmetic{W: w, Limbs: 2}, new(lyapunov.Solver))
	if err == errSensitiveCost && n <= multifold.MaxSymmetricOrder {
		cost, err = population.cost(&multifold.Arithmetic{W: w, Limbs: 4}, nil)
	}
	if err == nil && !dense.Finite(cost) {
		return 0, fmt.Errorf("%w in the cost", stochlq.ErrOverflow)
	}
	return cost, err
}

// population holds the arguments of ExpectedCost.
type population struct {
	*standard.Problem // as it was given
	k, kBar           *dense.Matrix
	start, scatter    *dense.Matrix // the mean and the covariance of x0
	agents            int
}

var errSensitiveCost = fmt.Errorf("%w: precision ran out. The cost of this policy is too sensitive to rounding", stochlq.ErrNoConvergence)

// cost works in several limbs, since a high gain cancels in A − BK and in the weight of the closed loop. The solver is that of recursion.Stage.Converge.
func (p *population) cost(a *multifold.Arithmetic, linear *lyapunov.Solver) (float64, error) {
	n := p.A.Rows
	agent := recursion.Load(a, &p.Equation)
	agent.RemoveMass(a, p.Mass.E)
	agent.RemoveDiscount(a, p.Discount)
	mean := agent.Mean(a, &p.Field)
	if p.Field.Q != nil && p.agents > 0 {
		// An agent's deviation is a part of the average, whose weight it pays too.
		share := func(weight *dense.Matrix) *dense.Matrix {
			if weight == nil {
				return nil
			}
			return a.W.Scaled(1/float64(p.agents), weight)
		}
		agent.ABar, agent.BBar = nil, nil
		agent = agent.Mean(a, &lq.MeanWeight{Q: share(p.Field.Q), R: share(p.Field.R), Cross: share(p.Field.Cross)})
	}
	k, total := a.From(p.k), a.From(p.kBar)
	a.Add(total, 1, k)

	// The deviation x − E[x] runs under K, and is driven by the noise of the mean.
	ofDeviation, ofMean := a.Zeros(n, n), a.Zeros(n, n)
	if err := costToGo(a, &agent, k, recursion.Value{P: ofDeviation, Scatter: ofDeviation}, linear, "K"); err != nil {
		return 0, err
	}
	if err := costToGo(a, &mean, total, recursion.Value{P: ofMean, Scatter: ofDeviation}, linear, "K + KBar"); err != nil {
		return 0, err
	}
	cost := a.Congruent(a.From(p.start), ofMean)
	spread := a.TProduct(ofDeviation, a.From(p.scatter))
	for i := range n {
		a.Add(cost, 1, a.View(spread, i, i, 1, 1))
	}
	return cost.Rounded().At(0, 0), nil
}

// costToGo sets v.P to the matrix of the cost to go under a gain, which must stabilize.
func costToGo(a *multifold.Arithmetic, stage *recursion.Stage, k multifold.Matrix, v recursion.Value, linear *lyapunov.Solver, gain string) error {
	loop := stage.Loop(a, k, v.ScattersItself())
	if !loop.A.Finite() {
		return fmt.Errorf("%w in the closed loop of %s", stochlq.ErrOverflow, gain)
	}
	stable, err := cmp.Or(linear, new(lyapunov.Solver)).Stable(a.W, loop)
	switch exact := (descriptor.Lyapunov{Given: loop, Reduced: loop}); {
	case stable:
	case exact.IsStableAfterAll(a.W): // though its value is too large for float64 to show that
		if linear != nil {
			return errSensitiveCost
		}
	case err != nil:
		return err
	default:
		return fmt.Errorf("the closed loop of %s is %w", gain, stochlq.ErrUnstable)
	}
	if !stage.Converge(a, v, k, linear) {
		return errSensitiveCost
	}
	return nil
}
