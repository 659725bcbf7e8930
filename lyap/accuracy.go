package lyap

import (
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Accuracy describes a solution X of L(X) + Q = 0. Norms are Frobenius norms,
// and those that they induce.
type Accuracy struct {
	// Residual is ‖L(X) + Q‖ / (‖L‖‖X‖ + ‖Q‖).
	Residual float64
	// Condition estimates ‖L‖‖L⁻¹‖, which bounds the effect on X of relative changes in the data.
	Condition float64
	// ErrorBound bounds the relative error of X by ‖L⁻¹‖‖L(X) + Q‖/‖X‖, with
	// twice the estimate of ‖L⁻¹‖. A refined X is often far better than this.
	ErrorBound float64
}

// Accuracy rates x as a solution of the factorized equation for q. It costs
// another factorization and a few solves.
func (s *Solver) Accuracy(x, q mat.Matrix) (Accuracy, error) {
	w := &s.w
	defer w.Release(w.Mark())
	l := s.begin(context.Background())
	n := s.order(&l)
	solution, rhs := l.Symmetric("X", x, n), l.Symmetric("Q", q, n)
	if l.Err != nil {
		return Accuracy{}, l.Err
	}
	if err := s.needEngine(); err != nil {
		return Accuracy{}, err
	}
	if s.operator.Exact {
		return Accuracy{}, fmt.Errorf("%w: precision ran out. The equation can be solved, but its condition number is beyond float64", stochlq.ErrNoConvergence)
	}
	inverse, err := s.engine.InverseNorm(w, s.operator.Reduced, &s.adjoint, s.operator.Frames())
	if err != nil {
		return Accuracy{}, err
	}
	r := w.Matrix(n, n)
	s.operator.Residual(w, r, solution, rhs)
	return Accuracy{
		Residual:   dense.Ratio(r.Norm(), s.operator.Norm()*solution.Norm()+rhs.Norm()),
		Condition:  s.operator.Norm() * inverse,
		ErrorBound: dense.Ratio(2*inverse*r.Norm(), solution.Norm()),
	}, nil
}
