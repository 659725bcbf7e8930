package game

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// hamiltonian returns a matrix of the state and the costate whose stable modes lie in the left half plane. It comes from
// the pencil that lq.Equation.Pencil describes, with the mean's drift in its first row, and is nil if that is singular.
func (e *equation) hamiltonian() *dense.Matrix {
	w := e.W
	n, _ := e.b.Dims()
	agent := lq.Equation{Q: e.mean.Q.Rounded(), R: e.mean.R.Rounded(), Cross: e.mean.Cross.Rounded()}
	agent.A, agent.B, agent.Discrete = e.a.Rounded(), e.b.Rounded(), e.mean.Discrete
	left, right := agent.Pencil(w)
	left.View(0, 0, n, n).Copy(e.mean.A.Rounded())
	left.View(0, 2*n, n, agent.B.Cols).Copy(e.mean.B.Rounded())
	h := w.Matrix(2*n, 2*n)
	if agent.Discrete {
		sum := w.Clone(left)
		sum.Add(1, right)
		left.Add(-1, right)
		w.Mul(h, 1, decomp.Inverse(w, sum).View(0, 0, 2*n, sum.Rows), left.View(0, 0, sum.Rows, 2*n), 0)
	} else {
		inputs := w.Product(decomp.Inverse(w, agent.R), left.View(2*n, 0, agent.B.Cols, 2*n))
		h.Copy(left.View(0, 0, 2*n, 2*n))
		w.Mul(h, -1, left.View(0, 2*n, 2*n, agent.B.Cols), inputs, 1)
	}
	if !h.Finite() {
		return nil
	}
	return h
}

// stableSubspace returns Π from the ordered Schur form, or says why there is not just one.
func (e *equation) stableSubspace(byValue bool, inCallersTerms func(complex128) complex128) (*dense.Matrix, error) {
	// A double mode on the boundary is found to half the working digits. An exactly singular top block leaves rounding of about this size.
	const boundaryWidth, singularTop = 1e-7, 1e-13
	w, h := e.W, e.hamiltonian()
	if h == nil {
		return nil, fmt.Errorf("%w: the mean and its costate have the mode −1", stochlq.ErrBoundary)
	}
	n, units := h.Rows/2, w.Floats(h.Rows)
	if byValue {
		for i := range n {
			units[n+i] = dense.PowerOfTwo(math.Sqrt(math.Abs(e.p.Rounded().At(i, i))))
			units[i] = 1 / units[n+i]
		}
		h.ScaleApart(w.Reciprocals(units), units)
	} else {
		dense.Balance(h, units)
	}
	form, size := schur.Form{T: h, Zt: w.Matrix(2*n, 2*n)}, h.Norm()
	if err := form.Reduce(w); err != nil {
		return nil, err
	}
	for i := range 2 * n {
		// A slow mode is judged by its own size, until rounding could have put it where it is.
		if mode := form.Eigenvalue(i); math.Abs(real(mode)) <= boundaryWidth*math.Abs(imag(mode))+64*dense.Eps*size {
			return nil, &stochlq.ModeError{Fault: stochlq.ErrBoundary, Reason: "no equilibrium damps the mean, which with its costate has the undamped mode", Modes: []complex128{inCallersTerms(mode)}}
		}
	}
	stable, ok := form.Reorder(w, func(mode complex128) bool { return real(mode) < 0 })
	switch {
	case !ok:
		return nil, errPrecision
	case stable < n:
		return nil, fmt.Errorf("%w: no equilibrium keeps the mean stable. With its costate it has %d stable modes, and needs %d", stochlq.ErrNoSolution, stable, n)
	case stable > n:
		return nil, fmt.Errorf("%w: the mean and its costate have %d stable modes where %d would settle it, so what the agents expect of each other decides", stochlq.ErrNotUnique, stable, n)
	}
	span := w.Transposed(form.Zt.View(0, 0, n, 2*n))
	inverse := decomp.Inverse(w, span.View(0, 0, n, n))
	mean := lq.Dynamics{System: plant.System{A: e.mean.A.Rounded(), B: e.mean.B.Rounded()}, Discrete: e.mean.Discrete}
	if !(inverse.Norm() < 1/singularTop) && !algebraic.IsStabilizable(w, &mean) {
		return nil, fmt.Errorf("%w: no equilibrium keeps the mean stable from every start, as the agents' inputs do not reach one of its modes, to within rounding", stochlq.ErrNoSolution)
	}
	pi := w.Product(span.View(n, 0, n, n), inverse)
	if pi.ScaleRowsCols(units[n:], w.Reciprocals(units[:n])); !pi.Finite() {
		return nil, errPrecision
	}
	return pi, nil
}
