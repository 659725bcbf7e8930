package riccati

import (
	"cmp"
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/game"
	"gonum.org/v1/gonum/mat"
)

// Equilibrium is the policy u = −Kx − KBar x̄ of a population in which no agent gains by leaving it.
type Equilibrium struct {
	K, KBar *mat.Dense
	// An agent's cost to go is xᵀPx + 2xᵀS x̄, and a term in x̄ alone. S need not be symmetric.
	P *mat.SymDense
	S *mat.Dense
	// ErrorEstimate is as in Solution, for all four together.
	ErrorEstimate float64
}

// Policy returns the gains of e, without copying them.
func (e *Equilibrium) Policy() stochlq.Policy {
	if e == nil || e.K == nil {
		return stochlq.Policy{}
	}
	return stochlq.Policy{K: e.K, KBar: e.KBar}
}

// SolveGame returns the Nash equilibrium of infinitely many agents. Each takes the mean state and input as given, and minimizes its own
//
//	(x − Γx̄)ᵀQ(x − Γx̄) + 2xᵀ Cross u + uᵀRu.
//
// Solve, with the QGamma of the same Γ, gives the policy that is best for all. The problem must have no weight on the mean, and no E.
//
// If no equilibrium keeps the mean stable, the error matches stochlq.ErrNoSolution, or ErrBoundary where one would leave it undamped.
// If several do, it matches stochlq.ErrNotUnique. If an agent's own cost has no minimum, it matches stochlq.ErrIndefinite. Other errors are those of Solve.
func SolveGame(ctx context.Context, p Problem, gamma mat.Matrix) (*Equilibrium, error) {
	switch {
	case !arg.Absent(p.QGamma) || p.weighsMeanInput():
		return nil, arg.Invalid("QGamma", "or another weight on the mean is given, but those do not determine a game: give Gamma alone")
	case !arg.Absent(p.E):
		return nil, arg.Invalid("E", "is given, but a game takes none: divide the system by it first")
	}
	var s loader
	if err := s.loadStandard(arg.Context(ctx), 0, &p); err != nil {
		return nil, err
	}
	w, eq := &s.w, &s.problem.Equation
	l := arg.Loader{W: w}
	target := l.Matrix("Gamma", gamma, eq.A.Rows, eq.A.Rows)
	if l.Err != nil {
		return nil, l.Err
	}
	// An agent's deviation from the mean does not feel the others.
	s.problem.Field.Q = nil
	var alone algebraic.Solver
	if err := alone.Solve(w, &s.problem, nil, nil); err != nil {
		return nil, err
	}
	if !alone.Own.Minimizer {
		return nil, fmt.Errorf("%w: an agent's own cost has no minimum", stochlq.ErrIndefinite)
	}
	mean, err := game.Solve(w, eq, target, alone.PreciseOwn, p.Discount)
	if err != nil {
		return nil, cmp.Or(w.Err(), err)
	}
	return &Equilibrium{K: arg.Dense(nil, alone.Own.K), KBar: arg.Dense(nil, mean.KBar), P: arg.Sym(nil, alone.Own.P), S: arg.Dense(nil, mean.S),
		ErrorEstimate: alone.Own.ErrorEstimate + mean.ErrorEstimate}, nil
}
