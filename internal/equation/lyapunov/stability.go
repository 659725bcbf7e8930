package lyapunov

import (
	"errors"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Stable factorizes eq and reports whether it is mean-square stable, which is
// so if and only if L(X) = −I has a positive definite solution. An equation
// within rounding of the boundary is not stable.
//
// The solution of a cascade can be too large for that test. But a cascade is stable if each of its stages is.
func (s *Solver) Stable(w *dense.Workspace, eq Equation) (bool, error) {
	isStable, err := s.stableAsWhole(w, eq)
	if isStable || len(eq.C) == 0 || w.Err() != nil {
		return isStable, err
	}
	isCascade, stagesAreStable, stagesErr := s.stableByStages(w, eq)
	if !isCascade {
		return isStable, err
	}
	if !stagesAreStable {
		return false, stagesErr
	}
	// A factorization that fails says so at its first solve.
	_ = s.Factorize(w, eq, Auto)
	return true, w.Err()
}

// stableByStages reports whether the drift and the noise have several stages in common, and if so whether each is stable.
func (s *Solver) stableByStages(w *dense.Workspace, eq Equation) (isCascade, isStable bool, err error) {
	defer w.Release(w.Mark())
	stages := w.Stages(append(append(w.List(1+len(eq.C)), eq.A), eq.C...)...)
	if !stages.Several() {
		return false, false, nil
	}
	for isStable = true; isStable && stages.Next(); {
		mark := w.Mark()
		isStable, err = s.stableAsWhole(w, Equation{stages.Cut(w, eq.A), stages.CutAll(w, eq.C), eq.Discrete})
		w.Release(mark)
	}
	return true, isStable, err
}

func (s *Solver) stableAsWhole(w *dense.Workspace, eq Equation) (bool, error) {
	err := s.Factorize(w, eq, Auto)
	if err == nil && s.found.unbalanced && s.found.stability == unknown {
		err = s.factorizeBalanced(w)
	}
	isStable := false
	if err == nil && s.found.stability != unstable {
		isStable = s.provedStable()
		if !isStable {
			isStable, _, err = s.hasDefiniteSolution(w)
		}
	}
	if errors.Is(err, stochlq.ErrSingular) {
		return false, nil
	}
	return isStable, err
}

// ClearlyUnstable reports whether eq fails the test of Stable by more than rounding could account for, as a well-conditioned
// equation does just beyond its boundary. It takes the Kronecker route, and overwrites the factorization.
func (s *Solver) ClearlyUnstable(w *dense.Workspace, eq Equation) bool {
	if s.Factorize(w, eq, Kronecker) != nil {
		return false
	}
	_, negative, _ := s.hasDefiniteSolution(w)
	return negative
}

// hasDefiniteSolution applies that test to the balanced equation. It also reports whether the solution has a negative trace, which no rounding can explain.
func (s *Solver) hasDefiniteSolution(w *dense.Workspace) (definite, negative bool, err error) {
	defer w.Release(w.Mark())
	n := s.eq.A.Rows
	x, identity := w.Matrix(n, n), w.Identity(n)
	tol := residualSlack / math.Sqrt(float64(n))
	err = s.approximate(w, x, identity, tol)
	if err == errGMRES && s.noiseGrows(w) {
		return false, false, nil
	}
	if err != nil {
		if err = s.fallBack(w, err); err != nil {
			return false, false, err
		}
		return s.hasDefiniteSolution(w)
	}
	if rounding := dense.Eps * x.Norm() * s.eq.Norm(); !(rounding < residualSlack) {
		return false, false, nil
	}
	if s.noisy() && !s.solvesForIdentity(w, x) {
		if s.fallBack(w, errGMRES) != nil {
			return false, false, w.Err()
		}
		return s.hasDefiniteSolution(w)
	}
	return decomp.PositiveDefinite(w, x), x.Trace() < 0, nil
}

// Any residual below 1 in norm leaves L(X) negative definite. The solve and the rounding may each take this much of that.
const residualSlack = 0.25

// solvesForIdentity checks that residual. Behind an ill-conditioned preconditioner, GMRES can believe in one that X does not have.
func (s *Solver) solvesForIdentity(w *dense.Workspace, x *dense.Matrix) bool {
	defer w.Release(w.Mark())
	residual := w.Matrix(x.Rows, x.Rows)
	s.eq.Apply(w, residual, x)
	residual.Shift(1)
	return residual.Norm() < 1-residualSlack
}

// noiseGrows runs the power method on the positive map Y ↦ Σ CᵀXC, where X is
// the noise-free solution for Y. A spectral radius above 1 means instability.
func (s *Solver) noiseGrows(w *dense.Workspace) bool {
	const (
		warmUp, measured = 40, 60
		solveTolerance   = 1e-6
		// clearGrowth is the mean logarithm of the growth that so few steps can tell from 0.
		clearGrowth = 0.01
	)
	defer w.Release(w.Mark())
	n := s.eq.A.Rows
	x, y := w.Matrix(n, n), w.Identity(n)
	growth := 0.0
	for i := 0; i < warmUp+measured && w.Err() == nil; i++ {
		s.factors.solve(w, x, y, solveTolerance)
		y.Zero()
		for _, c := range s.eq.C {
			w.Congruence(y, 1, c, x, 1)
		}
		size := y.Trace()
		y.Scale(1/size, y)
		if i >= warmUp {
			growth += math.Log(size) / measured
		}
	}
	return growth > clearGrowth
}

// StableBy reports whether eq is known to have at least the given margin. It overwrites the factorization.
func (s *Solver) StableBy(w *dense.Workspace, eq Equation, margin float64) bool {
	defer w.Release(w.Mark())
	isStable, _ := s.Stable(w, eq.Shifted(w, margin))
	return isStable
}

// MarginTolerance is the relative width at which the bisection for a margin ends.
const MarginTolerance = 1e-9

// Margin returns the margin of mean-square stability of eq: the root mean square
// of the state decays like exp(−margin·t), or like (1 − margin)ᵗ in discrete
// time. It overwrites the factorization.
//
// Noise only lowers the margin of A. Bisection finds the shift that brings it to zero.
func (s *Solver) Margin(w *dense.Workspace, eq Equation) (float64, error) {
	const maxTrials = 200
	defer w.Release(w.Mark())
	form, err := BalancedForm(w, eq.A)
	if err != nil {
		return 0, err
	}
	above := Margin(form, eq.Discrete)
	if !eq.Noisy() {
		return above, nil
	}
	reach := eq.noiseReach(w)
	rounding := dense.Eps * (math.Abs(above) + reach)
	below, bracketed := above-reach, false
	for range maxTrials {
		trial := below
		if bracketed {
			trial = (below + above) / 2
		}
		mark := w.Mark()
		isStable, err := s.Stable(w, eq.Shifted(w, trial))
		w.Release(mark)
		switch {
		case err != nil && err != errGMRES: // which is too near the limit to tell, and so an upper bound
			return 0, err
		case isStable:
			below, bracketed = trial, true
		case bracketed:
			above = trial
		default:
			reach *= 4
			above, below = trial, trial-reach
		}
		if bracketed && above-below <= max(MarginTolerance*math.Abs(below), rounding) {
			break
		}
	}
	if !bracketed {
		return 0, errGMRES
	}
	return (below + above) / 2, nil
}

// noiseReach returns how far the noise would lower the margin of a normal A, in the units that balance them together.
func (eq *Equation) noiseReach(w *dense.Workspace) (reach float64) {
	defer w.Release(w.Mark())
	sizes, units := w.Abs(eq.A), w.Floats(eq.A.Rows)
	for _, c := range eq.C {
		sizes.AddAbs(1, c)
	}
	dense.Balance(sizes, units)
	for _, c := range eq.C {
		sizes.Copy(c)
		sizes.ScaleRowsCols(w.Reciprocals(units), units)
		reach += sizes.SquareSum()
	}
	if eq.Discrete {
		return math.Sqrt(reach)
	}
	return reach
}
