package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/dense"
)

// InverseNorm estimates the norm of L⁻¹ that the Frobenius norm induces, by the
// power method. The solver s holds the factorization of eq; adjoint is overwritten.
func (s *Solver) InverseNorm(w *dense.Workspace, eq Equation, adjoint *Solver) (float64, error) {
	defer w.Release(w.Mark())
	transposed := eq.Transposed(w, s.spare)
	s.spare = transposed.C
	if err := adjoint.Factorize(w, transposed, Auto); err != nil {
		return 0, err
	}
	// A stable operator is most sensitive to a definite matrix; the ripple serves the others.
	n := eq.A.Rows
	x, y := w.Identity(n), w.Matrix(n, n)
	for i := range n {
		for j := range n {
			x.Row(i)[j] += math.Sin(float64((i+1)*(j+1))) / float64(n+1)
		}
	}
	estimate := 0.0
	for i, solver := 0, s; i < 12; i++ {
		x.Scale(1/x.Norm(), x)
		if err := solver.Approximate(w, y, x, 1e-6); err != nil {
			return 0, err
		}
		x, y = y, x
		previous := estimate
		if estimate = max(estimate, x.Norm()); i >= 3 && estimate < 1.01*previous {
			break
		}
		if solver == s {
			solver = adjoint
		} else {
			solver = s
		}
	}
	return estimate, nil
}
