// Package game solves the unsymmetric Riccati equation of the mean in a mean-field game.
//
// An agent steers its own state through A and B, but the mean moves by Ā = A + ABar and B̄ = B + BBar. With the costate Πx̄, the total gain L and F = Ā − B̄L,
//
//	Q̃ − ÑL + AᵀΠ + ΠF = 0,     R̃L = Ñᵀ + BᵀΠ,     or in discrete time
//	Q̃ − ÑL + AᵀΠF − Π = 0,     R̃L = Ñᵀ + BᵀΠF.
//
// Q̃, Ñ and R̃ are Q(I − Γ), the cross weight and R, each with the value of the scatter that noise causes. The columns of (I; Π) span an
// invariant subspace of the state and the costate, whose modes are those of F. So one equilibrium has a stable mean if just n of all modes are stable.
package game

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
	"gonum.org/v1/gonum/mat"
)

// Mean is the solution, less an agent's own P and K.
type Mean struct {
	S, KBar       *dense.Matrix
	ErrorEstimate float64
}

// equation holds Q̃, Ñ and R̃ with Ā and B̄ in mean, and an agent's A and B, in two limbs.
type equation struct {
	multifold.Arithmetic
	mean recursion.Stage
	a, b multifold.Matrix
}

var errPrecision = fmt.Errorf("%w: precision ran out. An equilibrium may exist, but it is too sensitive to rounding", stochlq.ErrNoConvergence)

// Solve takes the equation of an agent in standard form, its solution, and the discount that has been taken out of it.
func Solve(w *dense.Workspace, eq *lq.Equation, gamma *dense.Matrix, own lq.Point, discount float64) (Mean, error) {
	e := &equation{Arithmetic: multifold.Arithmetic{W: w, Limbs: 2}}
	a := &e.Arithmetic
	agent, p := recursion.Load(a, eq), a.From(own.P)
	e.a, e.b, e.mean = agent.A, agent.B, agent.Mean(a, new(lq.MeanWeight))
	if e.mean.Cross == nil {
		e.mean.Cross = a.Zeros(e.b.Dims())
	}
	a.AddProduct(e.mean.Q, -1, agent.Q, a.From(gamma))
	if agent.C != nil {
		pd := recursion.EachChannel(a, p, agent.D)
		a.AddTProduct(e.mean.Q, 1, agent.C, recursion.EachChannel(a, p, agent.C))
		a.AddTProduct(e.mean.Cross, 1, agent.C, pd)
		a.AddTProduct(e.mean.R, 1, agent.D, pd)
	}

	start, err := e.stableSubspace(func(mode complex128) complex128 { return eq.UndiscountedMode(discount, eq.ModeOf(mode)) })
	if err != nil {
		return Mean{}, err
	}
	pi := a.From(start)
	total, change, err := e.refine(pi)
	if err != nil {
		return Mean{}, err
	}
	// K̄ is a difference, so both gains must come from the same P.
	gain, err := agent.Gain(a, recursion.Value{P: p, Scatter: p})
	if err != nil {
		return Mean{}, errPrecision
	}
	a.Add(pi, -1, p)
	a.Add(total, -1, gain.K)
	return Mean{pi.Rounded(), total.Rounded(), max(change, dense.Eps)}, nil
}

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
func (e *equation) stableSubspace(inCallersTerms func(complex128) complex128) (*dense.Matrix, error) {
	// A double mode on the boundary is found to half the working digits. An exactly singular top block leaves rounding of about this size.
	const boundaryWidth, singularTop = 1e-7, 1e-13
	w, h := e.W, e.hamiltonian()
	if h == nil {
		return nil, fmt.Errorf("%w: the mean and its costate have the mode −1", stochlq.ErrBoundary)
	}
	n, units := h.Rows/2, w.Floats(h.Rows)
	dense.Balance(h, units)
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
	if !(inverse.Norm() < 1/singularTop) {
		return nil, fmt.Errorf("%w: no equilibrium keeps the mean stable from every start, as the agents' inputs do not reach one of its modes, to within rounding", stochlq.ErrNoSolution)
	}
	pi := w.Product(span.View(n, 0, n, n), inverse)
	pi.ScaleRowsCols(units[n:], w.Reciprocals(units[:n]))
	return pi, nil
}

// refine runs Newton's iteration on Π, with residuals in two limbs, until the certificate accepts it. It returns L, and the size of the last correction.
func (e *equation) refine(pi multifold.Matrix) (gain multifold.Matrix, change float64, err error) {
	const maxSteps, negligible = 12, 1e-20
	a, w := &e.Arithmetic, e.W
	var linear lyap.SylvesterSolver
	var correction mat.Dense
	change = math.Inf(1)
	for step, previous := 0, change; ; step++ {
		gain, loop, left, residual := e.evaluate(pi)
		if change <= negligible || step == maxSteps || step > 1 && change >= previous {
			if !certificate.Accepts(change) || !gain.Rounded().Finite() {
				return nil, 0, errPrecision
			}
			return gain, change, nil
		}
		sylvester := lyap.Sylvester{A: arg.Dense(nil, left).T(), B: arg.Dense(nil, loop), Discrete: e.mean.Discrete}
		if w.Err() != nil || linear.Factorize(sylvester) != nil || linear.SolveTo(&correction, arg.Dense(nil, residual)) != nil {
			return nil, 0, errPrecision
		}
		delta := arg.FromMatrix(&correction)
		a.Add(pi, 1, a.From(delta))
		previous, change = change, dense.Ratio(delta.Norm(), pi.Rounded().Norm()+dense.Eps*e.mean.Q.Rounded().Norm())
	}
}

// evaluate returns L, F and the residual for Π. The derivative of that is Z ↦ left·Z + ZF, or in discrete time left·ZF − Z.
func (e *equation) evaluate(pi multifold.Matrix) (gain multifold.Matrix, loop, left, residual *dense.Matrix) {
	a, mean := &e.Arithmetic, &e.mean
	steered, reach := a.TProduct(e.b, pi), a.Product(pi, mean.B)
	lambda, coupling, pull := a.Clone(mean.R), a.Transposed(mean.Cross), a.Clone(mean.Cross)
	if mean.Discrete {
		a.AddProduct(lambda, 1, steered, mean.B)
		a.AddProduct(coupling, 1, steered, mean.A)
		a.AddTProduct(pull, 1, e.a, reach)
	} else {
		a.Add(coupling, 1, steered)
		a.Add(pull, 1, reach)
	}
	gain = a.Solve(lambda, coupling)
	closed, adjoint, sum := a.Clone(mean.A), a.Transposed(e.a), a.Clone(mean.Q)
	a.AddProduct(closed, -1, mean.B, gain)
	a.AddProduct(adjoint, -1, pull, a.Solve(lambda, a.Transposed(e.b)))
	a.AddProduct(sum, -1, mean.Cross, gain)
	if mean.Discrete {
		a.AddTProduct(sum, 1, e.a, a.Product(pi, closed))
		a.Add(sum, -1, pi)
	} else {
		a.AddTProduct(sum, 1, e.a, pi)
		a.AddProduct(sum, 1, pi, closed)
	}
	return gain, closed.Rounded(), adjoint.Rounded(), sum.Rounded()
}
