package riccati

import (
	"errors"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// Certificate is a strictly feasible point of the paper's linear matrix
// inequalities, which proves the social cost bounded below. In continuous time,
//
//	( AᵀP + PA + Σ CᵢᵀPCᵢ + Q     PB + Σ CᵢᵀPDᵢ + N )
//	( ·                           R + Σ DᵢᵀPDᵢ      )  ≥  Slack·I,
//
// and the same holds with Pi for P outside the sums and Q − Q_Γ for Q.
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
	s := Solver{once: true}
	qGamma, err := s.load(p)
	if err != nil {
		return nil, err
	}
	w, start := &s.w, s.mark()
	lowered := func(slack float64) (*Certificate, error) {
		s.release(start)
		s.iterations, s.halted = 0, nil
		eq := s.given
		eq.q, eq.r = w.Clone(eq.q), w.Clone(eq.r)
		eq.q.Shift(-slack)
		eq.r.Shift(-slack)
		own, mean, err := s.solvePair(&eq, qGamma, nil, nil)
		if err != nil {
			return nil, err
		}
		if !own.minimizer || qGamma != nil && !mean.minimizer {
			return nil, stochlq.ErrIndefinite
		}
		c := &Certificate{P: arg.Sym(nil, own.p), Slack: slack}
		if qGamma != nil {
			own.p.Add(1, mean.p)
		}
		c.Pi = arg.Sym(nil, own.p)
		return c, nil
	}

	// What fails without slack fails with any.
	if _, err = lowered(0); errors.Is(err, stochlq.ErrNotStabilizable) {
		return nil, err
	}
	size := max(s.given.q.Norm(), s.given.r.Norm())
	for slack := size / 4; err == nil && slack > 1e-12*size; slack /= 8 {
		if c, err := lowered(slack); err == nil {
			return c, nil
		}
	}
	if err == nil {
		return nil, fmt.Errorf("%w: the inequalities hold, but not strictly", stochlq.ErrInfeasible)
	}
	return nil, fmt.Errorf("%w: %w", stochlq.ErrInfeasible, err)
}
