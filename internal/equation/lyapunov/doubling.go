package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// maxDoublings bounds the stored steps. An equation that needs more is better off with a Schur form.
const maxDoublings = 16

// doubling solves the noise-free equation of a stable A with products and inverses only, which
// run many times faster than a Schur decomposition. Each step replaces (A, Q) with a pair
// that has the same solution, and an A nearer a trivial one. That this converges proves A stable.
//
// Smith's iteration (smith.go) is for discrete time, and the sign iteration (sign.go) for continuous
// time. Cayley's transform carries an equation to the other domain, if that one's is the faster.
type doubling struct {
	steps [maxDoublings]doublingStep
	count int

	// rest is the E at which the sign iteration stopped. After Smith's it is nil,
	// and growth estimates the norm of the solution for Q = I.
	rest             *dense.Matrix
	restNorm, growth float64
	signSquare       float64 // ‖A‖² of the last sign iterate
}

// A doublingStep maps Q to keep·Q + add·MᵀQM.
type doublingStep struct {
	m         *dense.Matrix
	keep, add float64
	// share is the part of X that this step and the later ones give, or 1 if that is not known.
	share float64
}

func (d *doubling) reset() { d.count, d.rest, d.growth, d.signSquare = 0, nil, 1, 0 }

func (d *doubling) push(step doublingStep) {
	d.steps[d.count] = step
	d.count++
}

// factorize declines if A is unstable, or too near it.
func (d *doubling) factorize(w, store *dense.Workspace, eq *Equation, want request) (findings, error) {
	small := eq.A.Rows <= kernel.MaxSmall
	mark := store.Mark()
	const roughRemainder = 1e-3
	remainder := dense.Eps
	if want.rough {
		remainder = roughRemainder
	}
	d.reset()
	var converged bool
	switch {
	case eq.Discrete && !small && isFinelySampled(eq.A):
		converged = d.sign(w, store, d.toContinuous(w, store, eq.A), want.rough)
	case eq.Discrete:
		converged = d.smith(w, store, eq.A, remainder)
	case small && d.smith(w, store, d.toDiscrete(w, store, eq.A, cayleyShift(eq.A)), remainder):
		// For a small matrix an inverse costs as much as ten products.
		converged = true
	case d.growth != provedUnstable:
		store.Release(mark)
		d.reset()
		converged = d.sign(w, store, store.Clone(eq.A), want.rough)
	}
	if !converged {
		return findings{}, errDeclined
	}
	return findings{stability: stable, condition: math.Inf(1), estimatesInverse: true}, nil
}

// isFinelySampled reports whether the modes of a discrete system crowd toward 1. Smith's
// iteration then spends its first steps on what the sign iteration's scaling does at once.
func isFinelySampled(a *dense.Matrix) bool {
	const meanMode = 0.6
	return a.Trace() > meanMode*float64(a.Rows)
}

// toContinuous starts from a discrete equation, and returns the A of the continuous one
// with the same solution. With M = (A + I)⁻¹, that is I − 2M, and its Q is 2MᵀQM.
func (d *doubling) toContinuous(w, store *dense.Workspace, a *dense.Matrix) *dense.Matrix {
	m := store.Clone(a)
	m.Shift(1)
	decomp.Invert(w, m)
	d.push(doublingStep{m, 0, 2, 1})
	rates := store.Scaled(-2, m)
	rates.Shift(1)
	return rates
}

// toDiscrete is the converse. With M = (A − σI)⁻¹, it returns I + 2σM, and Q becomes 2σMᵀQM.
func (d *doubling) toDiscrete(w, store *dense.Workspace, a *dense.Matrix, shift float64) *dense.Matrix {
	m := store.Clone(a)
	m.Shift(-shift)
	decomp.InvertQuickly(w, m)
	d.push(doublingStep{m, 0, 2 * shift, 1})
	d.growth = 2 * shift * m.SquareSum() / math.Sqrt(float64(a.Rows))
	step := store.Scaled(2*shift, m)
	step.Shift(1)
	return step
}

// cayleyShift returns a σ for toDiscrete. The best is the geometric mean of the slowest
// and the fastest rates, and half the root mean square of all is usually near that.
func cayleyShift(a *dense.Matrix) float64 { return shiftFor(a.SquareSum(), a.Rows) }

func shiftFor(squareSum float64, n int) float64 { return math.Sqrt(squareSum/float64(n)) / 2 }

func (d *doubling) solve(w *dense.Workspace, x, q *dense.Matrix, tol float64) {
	mark := w.Mark()
	if x.Rows >= 2 && x.Rows <= kernel.MaxSmall {
		d.applySmall(w, x, q, tol)
	} else {
		d.apply(w, x, q, tol)
	}
	w.Release(mark)
	if d.rest == nil {
		w.Symmetrize(x)
		return
	}
	d.sumSeries(w, x, tol)
}

// apply sets X to the Q that the steps lead to.
func (d *doubling) apply(w *dense.Workspace, x, q *dense.Matrix, tol float64) {
	// Above this order, testing for a diagonal Q costs less than the product that it saves.
	const diagonalAbove = 16
	n := x.Rows
	product := w.Matrix(n, n)
	x.Copy(q)
	for i, step := range d.steps[:d.count] {
		if step.share < tol {
			break
		}
		if i == 0 && n > diagonalAbove && q.Diagonal() {
			for j := range n {
				dense.ScaleVec(product.Row(j), q.At(j, j), step.m.Row(j))
			}
		} else {
			w.Mul(product, 1, x, step.m, 0)
		}
		w.SymTMul(x, step.add, step.m, product, step.keep)
	}
}

// applySmall is apply by the kernels for small matrices. It sums in a copy, since X may lack their padding.
func (d *doubling) applySmall(w *dense.Workspace, x, q *dense.Matrix, tol float64) {
	small, sum, product := kernel.Small(x.Rows), w.Clone(q), w.Matrix(x.Rows, x.Rows)
	for i := range d.steps[:d.count] {
		step := &d.steps[i]
		if step.share < tol {
			break
		}
		if step.keep == 1 && step.add == 1 {
			small.AddSandwich(sum.Data, step.m.Data, sum.Data, step.m.Data, product.Data)
			continue
		}
		small.Mul(product.Data, sum.Data, step.m.Data)
		w.TMul(sum, step.add, step.m, product, step.keep)
	}
	x.Copy(sum)
}
