package inverse

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// adjoint writes the conditions of one closed loop as functions of its weights.
// For the loop (F, Gᵢ) of a gain K, its cost matrix X and an input weight R, they are
//
//	Λ = R + Σ DᵢᵀXDᵢ,   E = BᵀX + Σ DᵢᵀXGᵢ − RK.
//
// This is the transpose of lq.Dynamics.GainTerms, and sums over the same terms.
type adjoint struct {
	*expert
	solver lyapunov.Solver
	gainT  *dense.Matrix
	terms  []bilinear
	// For the mean of a coupled population, scatter is the adjoint of the deviations, and noise has the terms in which their value P stands for X.
	// ofScatter is then the part of a row that reaches the weights through P.
	scatter   *adjoint
	noise     []bilinear
	ofScatter *dense.Matrix
}

// bilinear is the term DᵀXG of the gap, held as the transposes of D and G.
type bilinear struct {
	input, state *dense.Matrix
	inLambda     bool // Λ has the term DᵀXD
}

// factorize prepares for the loop that the named gain closes, which must be stable.
func (a *adjoint) factorize(d *lq.Dynamics, gain *dense.Matrix, name string) error {
	w := &a.w
	loop := d.ClosedLoop(w, gain)
	closed := *d
	closed.A, closed.C = loop.A, loop.C
	if closed.HasRates() {
		a.terms = append(a.terms, bilinear{w.Transposed(d.B), w.Identity(a.n), false})
	}
	for i := range closed.Terms() {
		term := closed.Term(i)
		a.terms = append(a.terms, bilinear{w.Transposed(term.Input), w.Transposed(term.State), true})
	}
	a.gainT = w.Transposed(gain)
	return factorize(w, &a.solver, loop.Transposed(w), name)
}

var errIllConditioned = fmt.Errorf("%w: precision ran out. A cost may make the gains optimal, but their closed loop is too ill-conditioned to resolve it", stochlq.ErrNoConvergence)

// factorize prepares s for a closed loop, or its adjoint, which must be stable.
func factorize(w *dense.Workspace, s *lyapunov.Solver, loop lyapunov.Equation, gain string) error {
	stable, err := s.Stable(w, loop)
	if stable {
		return err
	}
	if exact := (descriptor.Lyapunov{Given: loop, Reduced: loop}); exact.IsStableAfterAll(w) {
		return errIllConditioned
	}
	return cmp.Or(err, fmt.Errorf("the closed loop of %s is %w, so no cost makes it optimal", gain, stochlq.ErrUnstable))
}

// A rowWriter stores the function ⟨y, W⟩ + ⟨inputPart, R⟩ of the loop's weights,
// where W + KᵀRK is the weight of its state.
type rowWriter func(row []float64, y, inputPart *dense.Matrix)

// fill writes the rows of lambda, unless that is nil, and element (i, j) of E to
// row first + i·stride + j of gap.
func (a *adjoint) fill(lambda, gap *dense.Matrix, first, stride int, write rowWriter) error {
	w := &a.w
	rhs, y, inputPart := w.Zeros(a.n, a.n), w.Matrix(a.n, a.n), w.Matrix(a.m, a.m)
	onScatter := w.Zeros(a.n, a.n) // the like of rhs for P
	// finish completes a row whose dependence on X is ⟨rhs, X⟩, and on R is ⟨inputPart, R⟩.
	finish := func(row []float64) error {
		defer w.Release(w.Mark())
		if err := w.Err(); err != nil {
			return err
		}
		w.Symmetrize(rhs)
		if err := a.solver.Solve(w, y, rhs); errors.Is(err, stochlq.ErrSingular) {
			return errIllConditioned // A stable loop's equation is regular.
		} else if err != nil {
			return err
		}
		w.Congruence(inputPart, 1, a.gainT, y, 1)
		if a.scatter != nil {
			if err := a.addScatter(inputPart, onScatter, y); err != nil {
				return err
			}
		}
		w.Symmetrize(inputPart)
		write(row, y, inputPart)
		if a.solved != nil {
			a.solved()
		}
		return nil
	}

	for i := range a.m {
		for j := i; j < a.m && lambda != nil; j++ {
			rhs.Zero()
			for _, term := range a.terms {
				if term.inLambda {
					rhs.AddOuter(1, term.input.Row(i), term.input.Row(j))
				}
			}
			for _, term := range a.noise {
				onScatter.AddOuter(1, term.input.Row(i), term.input.Row(j))
			}
			inputPart.Zero()
			inputPart.Set(i, j, 1)
			w.Symmetrize(inputPart)
			if err := finish(lambda.Row(dense.PackIndex(a.m, i, j))); err != nil {
				return err
			}
		}
		for j := range a.n {
			rhs.Zero()
			for _, term := range a.terms {
				rhs.AddOuter(1, term.input.Row(i), term.state.Row(j))
			}
			for _, term := range a.noise {
				onScatter.AddOuter(1, term.input.Row(i), term.state.Row(j))
			}
			inputPart.Zero()
			dense.ScaleVec(inputPart.Row(i), -1, a.gainT.Row(j))
			w.Symmetrize(inputPart)
			if err := finish(gap.Row(first + i*stride + j)); err != nil {
				return err
			}
		}
	}
	return nil
}

// addScatter sets ofScatter for a row that depends on P directly by ⟨direct, P⟩, and through the cost of the mean's noise, Σ GᵀPG, by y.
// It adds what that gives R to inputPart, and leaves direct zero.
func (a *adjoint) addScatter(inputPart, direct, y *dense.Matrix) error {
	for _, term := range a.noise {
		a.w.Congruence(direct, 1, term.state, y, 1)
	}
	a.w.Symmetrize(direct)
	err := a.scatter.solver.Solve(&a.w, a.ofScatter, direct)
	a.w.Congruence(inputPart, 1, a.scatter.gainT, a.ofScatter, 1)
	direct.Zero()
	return err
}
