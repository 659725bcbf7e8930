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
	"cmp"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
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

// equation holds Q̃, Ñ and R̃ with Ā and B̄ in mean, and an agent's A, B, P and K.
type equation struct {
	multifold.Arithmetic
	mean       recursion.Stage
	a, b, p, k multifold.Matrix
}

var errPrecision = fmt.Errorf("%w: precision ran out. An equilibrium may exist, but it is too sensitive to rounding", stochlq.ErrNoConvergence)

// Own gives an agent's own P and gain in an arithmetic, for its stage, and reports whether they are far more accurate than float64.
type Own func(a *multifold.Arithmetic, agent *recursion.Stage) (multifold.Matrix, recursion.Gain, bool)

// Solve takes the equation of an agent in standard form, its solution, and the discount that has been taken out of it.
// S and K̄ are differences, which may be small. So it works in several limbs, beside a shadow as package recursion describes.
func Solve(w *dense.Workspace, eq *lq.Equation, gamma *dense.Matrix, own Own, discount float64) (Mean, error) {
	const typicalSteps, mostLimbs = 1000, 8 // products in all
	n := eq.A.Rows
	inCallersTerms := func(mode complex128) complex128 { return eq.UndiscountedMode(discount, eq.ModeOf(mode)) }
	for limbs := 2; limbs <= mostLimbs && recursion.Affordable(limbs, n, typicalSteps) && w.Err() == nil; limbs *= 2 {
		plain := pose(recursion.NewArithmetic(w, limbs, n, recursion.Plain), eq, gamma, own)
		shadow := pose(recursion.NewArithmetic(w, limbs, n, recursion.Lowered), eq, gamma, own)
		if plain == nil || shadow == nil {
			continue
		}
		pi, mean, err := plain.solve(inCallersTerms)
		if err == errPrecision {
			continue
		}
		if err != nil {
			return Mean{}, err
		}
		if other, err := shadow.refine(pi); err == nil {
			mean.ErrorEstimate = max(mean.ErrorEstimate, plain.gap(mean, other))
			canResolve := limbs == 2 && recursion.Affordable(2*limbs, n, typicalSteps)
			if certificate.Accepts(mean.ErrorEstimate) && !(canResolve && plain.looksZero(mean)) {
				return mean, nil
			}
		}
	}
	return Mean{}, errPrecision
}

// pose returns the equation in an arithmetic, or nil if the agent's own solution cannot be found in it.
func pose(arithmetic multifold.Arithmetic, eq *lq.Equation, gamma *dense.Matrix, own Own) *equation {
	e := &equation{Arithmetic: arithmetic}
	a := &e.Arithmetic
	agent := recursion.Load(a, eq)
	a.Perturb(agent.Q)
	p, gain, ok := own(a, &agent)
	if !ok {
		return nil
	}
	e.a, e.b, e.p, e.k, e.mean = agent.A, agent.B, p, gain.K, agent.Mean(a, new(lq.MeanWeight))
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
	a.Perturb(e.mean.Q) // Equal nudges would cancel in the differences.
	return e
}

// solve returns Π and the answer. Balancing suits the modes of the Hamiltonian best, but can make Π so large that
// its subspace seems not to hold every state. So where that fails, it tries the units in which an agent's own P is of size 1.
func (e *equation) solve(inCallersTerms func(complex128) complex128) (multifold.Matrix, Mean, error) {
	var first error
	for _, byValue := range [...]bool{false, true} {
		start, err := e.stableSubspace(byValue, inCallersTerms)
		if err == nil {
			pi := e.From(start)
			mean, err := e.refine(pi)
			if err == nil {
				return pi, mean, nil
			}
			first = err
		}
		first = cmp.Or(first, err)
	}
	return nil, Mean{}, first
}

// looksZero reports whether S or K̄ is below the floor of gap, and may have few digits of its own.
func (e *equation) looksZero(mean Mean) bool {
	share := math.Sqrt(e.Eps())
	return mean.S.Norm() < share*e.p.Rounded().Norm() || mean.KBar.Norm() < share*e.k.Rounded().Norm()
}

// gap returns the relative distance of two answers. A difference that is zero is judged against a small share of its terms.
func (e *equation) gap(mean, other Mean) float64 {
	distance := func(x, y *dense.Matrix, terms multifold.Matrix) float64 {
		difference := e.W.Clone(x)
		difference.Add(-1, y)
		return dense.Ratio(difference.Norm(), x.Norm()+math.Sqrt(e.Eps())*terms.Rounded().Norm())
	}
	return max(distance(mean.S, other.S, e.p), distance(mean.KBar, other.KBar, e.k))
}

// refine runs Newton's iteration on Π, until the certificate accepts the changes of S = Π − P and of K̄ = L − K. The mean must then be stable.
func (e *equation) refine(pi multifold.Matrix) (Mean, error) {
	const maxSteps, settlingSteps = 30, 8
	a, w := &e.Arithmetic, e.W
	difference := func(total, own multifold.Matrix) *dense.Matrix {
		result := a.Clone(total)
		a.Add(result, -1, own)
		return result.Rounded()
	}
	var linear lyap.SylvesterSolver
	var correction mat.Dense
	last := Mean{ErrorEstimate: math.Inf(1)}
	for step := 0; ; step++ {
		gain, loop, left, residual := e.evaluate(pi)
		mean := Mean{difference(pi, e.p), difference(gain, e.k), math.Inf(1)}
		if step > 0 {
			mean.ErrorEstimate = max(e.gap(mean, last), dense.Eps)
		}
		stalled := step > settlingSteps && !(mean.ErrorEstimate < last.ErrorEstimate)
		if mean.ErrorEstimate == dense.Eps || stalled || step == maxSteps {
			form, err := lyapunov.BalancedForm(w, loop)
			if err != nil || !certificate.Accepts(mean.ErrorEstimate) || !(lyapunov.Margin(form, e.mean.Discrete) > 0) {
				return Mean{}, errPrecision
			}
			return mean, nil
		}
		sylvester := lyap.Sylvester{A: arg.Dense(nil, left).T(), B: arg.Dense(nil, loop), Discrete: e.mean.Discrete}
		if w.Err() != nil || linear.Factorize(sylvester) != nil || linear.SolveTo(&correction, arg.Dense(nil, residual)) != nil {
			return Mean{}, errPrecision
		}
		a.Add(pi, 1, a.From(arg.FromMatrix(&correction)))
		last = mean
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
	a.Perturb(lambda)
	a.Perturb(lambda) // as the mean's Q is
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
