package riccati

import (
	"cmp"
	"context"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"gonum.org/v1/gonum/mat"
)

// Poles returns the eigenvalues of A − BK for the system of p, or with a mass matrix those of E⁻¹(A − BK), by rising real and
// then imaginary part. They leave out the noise and the discount.
func Poles(p Problem, k mat.Matrix) ([]complex128, error) {
	var s loader
	w, l := &s.w, s.begin(context.Background(), 0)
	n, m := s.loadDynamics(&l, &p)
	gain := l.Matrix("K", k, m, n)
	if l.Err != nil {
		return nil, l.Err
	}
	// A high gain cancels much of the plant.
	a := multifold.Arithmetic{W: w, Limbs: 2}
	loop := a.From(s.problem.A)
	a.AddProduct(loop, -1, a.From(s.problem.B), a.From(gain))
	if !loop.Rounded().Finite() {
		return nil, algebraic.ErrRange
	}
	poles, err := descriptor.Modes(w, loop, s.problem.Mass.E, p.Discrete)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(poles, func(a, b complex128) int { return cmp.Or(cmp.Compare(real(a), real(b)), cmp.Compare(imag(a), imag(b))) })
	return poles, nil
}

// AverageCost returns the cost that an agent pays in the long run, per unit of time or per step, under the solution of p, if its equation
// has the further term additive·dw. Each agent has its own w, of unit variance. That cost is the trace of additiveᵀ·P·additive.
// A discounted cost has no average, and is refused.
func AverageCost(p Problem, s *Solution, additive mat.Matrix) (float64, error) {
	w := new(dense.Workspace)
	l := arg.Loader{W: w}
	n := l.Order("A", p.A)
	if s == nil {
		return 0, arg.Invalid("the solution", "is nil")
	}
	value, noise := l.Symmetric("P", s.P, n), l.Matrix("Additive", additive, n, arg.Any)
	if p.Discount != 0 {
		l.Fail("Discount", "is %v, but a discounted cost has no average", p.Discount)
	}
	if l.Err != nil {
		return 0, l.Err
	}
	cost := dense.Inner(noise, w.Product(value, noise))
	if !dense.Finite(cost) {
		return 0, algebraic.ErrRange
	}
	return cost, nil
}
