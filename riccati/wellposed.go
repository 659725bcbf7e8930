package riccati

import (
	"context"
	"errors"
	"fmt"

	"github.com/stochlq/stochlq/riccati/internal/algebraic"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// Certificate is a strictly feasible point of the paper's linear matrix inequalities, which proves
// the social cost bounded below. It is no statement about accuracy. In continuous time,
//
//	( AᵀP + PA + Σ CᵢᵀPCᵢ + Q     PB + Σ CᵢᵀPDᵢ + N )
//	( ·                           R + Σ DᵢᵀPDᵢ      )  ≥  Slack·I,
//
// and the same holds with Pi for P outside the sums and Q − Q_Γ for Q, and there with A + ABar and B + BBar. With E, the terms
// outside the sums have PE for P, and with a discount, A is A − ρE/2.
type Certificate struct {
	P, Pi *mat.SymDense
	Slack float64
}

// WellPosed checks the paper's assumptions on p: that the system is mean-square
// stabilizable, and that the inequalities of Certificate have a strict solution.
// It finds one by solving p with Q − εI and R − εI for ever smaller ε.
//
// The error matches stochlq.ErrInfeasible if no ε down to 10⁻¹² of the weights serves.
func WellPosed(p Problem) (*Certificate, error) {
	var s loader
	if err := s.loadStandard(context.Background(), 0, &p); err != nil {
		return nil, err
	}
	w, meanField := &s.w, s.problem.Field.Q != nil
	identity := s.problem.Mass.EnterWeight(w, w.Identity(s.problem.A.Rows))
	start := w.Mark()
	var core algebraic.Solver
	lowered := func(slack float64) (*Certificate, error) {
		s.w.Release(start)
		eq := s.problem
		eq.Q, eq.R = w.Clone(eq.Q), w.Clone(eq.R)
		eq.Q.Add(-slack, identity)
		eq.R.Shift(-slack)
		own, mean := &core.Own, &core.Mean
		if err := core.Solve(w, &eq, nil, nil); err != nil {
			return nil, err
		}
		if !own.Minimizer || meanField && !mean.Minimizer {
			return nil, stochlq.ErrIndefinite
		}
		c := &Certificate{P: arg.Sym(nil, own.P), Slack: slack}
		if meanField {
			own.P.Add(1, mean.P)
		}
		c.Pi = arg.Sym(nil, own.P)
		return c, nil
	}

	// What fails without slack fails with any.
	_, err := lowered(0)
	if errors.Is(err, stochlq.ErrNotStabilizable) {
		return nil, err
	}
	const leastSlack = 1e-12 // Less would be lost in the error of the solution.
	size := max(s.problem.Mass.LeaveWeight(w, s.problem.Q).Norm(), s.problem.R.Norm())
	for slack := size / 4; err == nil && slack > leastSlack*size; slack /= 8 {
		if c, err := lowered(slack); err == nil {
			return c, nil
		}
	}
	if err == nil {
		return nil, fmt.Errorf("%w: the inequalities hold, but not strictly", stochlq.ErrInfeasible)
	}
	return nil, fmt.Errorf("%w: %w", stochlq.ErrInfeasible, err)
}
