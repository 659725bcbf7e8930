// Package riccati finds the optimal gains for a cost, over an infinite horizon (Solve) or a
// finite one (SolveHorizon). It also samples a problem (Sample), and finds Kalman gains (Kalman).
//
// In continuous time Solve finds the solution of the stochastic algebraic Riccati equation
//
//	AᵀP + PA + Σ CᵢᵀPCᵢ + Q − KᵀΛK = 0,
//	Λ = R + Σ DᵢᵀPDᵢ,   ΛK = BᵀP + Σ DᵢᵀPCᵢ + Nᵀ,
//
// and in discrete time
//
//	AᵀPA − P + Σ CᵢᵀPCᵢ + Q − KᵀΛK = 0,
//	Λ = R + BᵀPB + Σ DᵢᵀPDᵢ,   ΛK = BᵀPA + Σ DᵢᵀPCᵢ + Nᵀ,
//
// for the P whose gain K is mean-square stabilizing. N is the cross weight. With
// a mean-field weight Q_Γ it goes on to the noise-free equation of the system
// (A − BK, B) with weights −Q_Γ and Λ, whose solution is S and whose gain is K̄.
//
// No starting guess is needed. Q and R may be indefinite, and R singular, as long
// as Λ is invertible. A nil error means that the gains stabilize, and that the
// relative error of P is below 10⁻¹¹ by a bound or an estimate. Otherwise the error matches one of stochlq.ErrInput,
// ErrNotStabilizable, ErrNoSolution, ErrBoundary, ErrSingularLambda, ErrSingular,
// ErrNoConvergence and ErrOverflow.
//
// Weak or very cheap control can make a problem too hard for float64. It is then
// solved in 384-bit arithmetic, for up to 64 states, or 20 with noise, which can
// take seconds. ErrNoConvergence means that precision or iterations ran out, or
// that K does not stabilize once it is rounded; a solution may exist.
package riccati

import (
	"context"
	"sync"

	"github.com/stochlq/stochlq/riccati/internal/algebraic"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Problem is a system and the cost to minimize on it.
type Problem struct {
	stochlq.System
	stochlq.Cost
	Discrete bool

	// E, if not nil, is the mass matrix of E dx = (Ax + Bu)dt + …, or of Ex⁺ = Ax + Bu + ….
	// The value is then xᵀEᵀPEx, and likewise for S. E may be nearly singular. If it is
	// singular, the error matches stochlq.ErrSingular.
	E mat.Matrix
	// Discount is the ρ ≥ 0 in the weight e^(−ρt) on the cost, where discrete t counts steps.
	// The gains then keep e^(−ρt/2)x stable, and x itself may grow.
	Discount float64
	// CrossGamma and RGamma, which may be nil, extend the mean-field term to the mean input ū.
	// The cost is then less by x̄ᵀ QGamma x̄ + 2x̄ᵀ CrossGamma ū + ūᵀ RGamma ū.
	// Sampling a problem with QGamma gives such a cost.
	CrossGamma, RGamma mat.Matrix
}

// Solution is the stabilizing solution of a Problem. The policy is u = −Kx − KBar x̄.
type Solution struct {
	P, Lambda *mat.SymDense
	K         *mat.Dense
	S         *mat.SymDense // Π − P; nil without a mean field
	KBar      *mat.Dense    // likewise

	// Minimizer reports whether Λ, and its mean-field counterpart, is positive
	// definite. If not, as in games and H∞ design, the policy is only stationary.
	Minimizer bool
	// Residual is the norm of the residual relative to the terms of the
	// equation, in balanced units; with QGamma, the larger of the two.
	Residual float64
	// ErrorEstimate estimates the relative error of P, for the data as given, in the
	// Frobenius norm; with QGamma, that of P and S together.
	// Condition tells how errors in the data would add to it.
	ErrorEstimate float64
	// Iterations counts the steps of all iterations: see Solver.MaxIterations.
	Iterations int

	// Margin and Condition are zero unless Solver.Analyze is set. Margin is that
	// of the closed loop, as lyap.Margin defines it. Condition estimates the
	// factor by which relative errors in the data can grow in P. With QGamma,
	// each is the worse of the two equations'. With E, Condition is that of EᵀPE.
	Margin, Condition float64
}

// Policy returns the gains of s, without copying them.
func (s *Solution) Policy() stochlq.Policy {
	var policy stochlq.Policy
	if s != nil && s.K != nil {
		policy.K = s.K
	}
	if s != nil && s.KBar != nil {
		policy.KBar = s.KBar
	}
	return policy
}

// spares keeps the solvers of Solve: for a small problem, a new workspace costs as much as the work.
var spares = sync.Pool{New: func() any { return &Solver{once: true} }}

// Solve returns the solution of p.
func Solve(p Problem) (*Solution, error) {
	s, dst := spares.Get().(*Solver), new(Solution)
	defer func() {
		if s.w.Bytes()+s.core.Bytes() <= dense.MaxPooled {
			spares.Put(s)
		}
	}()
	if err := s.SolveTo(dst, p); err != nil {
		return nil, err
	}
	return dst, nil
}

// Solver solves one problem after another.
//
// The zero value is ready for use. Once it has seen a size, a Solver allocates
// only for errors, for a Solution that is new or of another size, for 384-bit
// arithmetic, and for the large fallbacks that lyap.Solver describes. It must not
// be copied, or used by two goroutines at once.
type Solver struct {
	// WarmStart makes SolveTo start from the P and S that dst already holds. If
	// they are absent or lead nowhere, it starts cold: the answer is the same.
	WarmStart bool
	// MaxIterations caps the total of sign, Newton and continuation steps. Zero means 1000.
	MaxIterations int
	// Analyze asks for Solution.Margin and Solution.Condition, at several times the cost.
	Analyze bool
	// RealTime is for a control loop with a deadline. It forbids multiple precision, and the searches that may take hundreds
	// of steps, so no call takes more than a few dozen ordinary ones, and only an error allocates. A problem that needs those is
	// refused with stochlq.ErrNoConvergence: one that is all but unstabilizable, a game with noise, or one with noise and a singular R.
	RealTime bool
	// Workers is the number of goroutines for large products. Below 2, all work
	// stays on the calling goroutine.
	Workers int
	// Progress, if not nil, is called after each step with its relative residual or change.
	Progress func(iteration int, residual float64)

	loader
	core algebraic.Solver
	once bool // skip reserving memory for reuse

	lanes   *lanes    // for SolveAllTo,
	helpers []*Solver // and its workers
}

// SolveTo stores the solution of p in dst, reusing its matrices. After an error, dst is unchanged.
func (s *Solver) SolveTo(dst *Solution, p Problem) error {
	return s.SolveToContext(context.Background(), dst, p)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (s *Solver) SolveToContext(ctx context.Context, dst *Solution, p Problem) error {
	err := s.load(ctx, s.Workers, &p)
	switch {
	case dst == nil:
		return arg.Invalid("dst", "is nil")
	case s.MaxIterations < 0:
		return arg.Invalid("MaxIterations", "is %d, want at least 0", s.MaxIterations)
	case err != nil:
		return err
	}
	s.core.Settings = algebraic.Settings{MaxIterations: s.MaxIterations, Analyze: s.Analyze, RealTime: s.RealTime, Progress: s.Progress}
	if !s.once {
		s.core.Reserve(&s.w, &s.problem)
	}
	if err := s.problem.Standardize(&s.w); err != nil {
		return err
	}
	if err := s.core.Solve(&s.w, &s.problem, s.guess(dst.P), s.guess(dst.S)); err != nil {
		return err
	}
	own, mean := &s.core.Own, &s.core.Mean
	dst.P, dst.Lambda, dst.K = arg.Sym(dst.P, own.P), arg.Sym(dst.Lambda, own.Lambda), arg.Dense(dst.K, own.K)
	dst.S, dst.KBar = arg.Sym(dst.S, mean.P), arg.Dense(dst.KBar, mean.K)
	dst.Minimizer, dst.Iterations = own.Minimizer, s.core.Iterations
	dst.Residual, dst.ErrorEstimate = max(own.Residual, mean.Residual), own.ErrorEstimate+mean.ErrorEstimate
	dst.Margin, dst.Condition = own.Margin, max(own.Condition, mean.Condition)
	if mean.P != nil {
		dst.Minimizer = own.Minimizer && mean.Minimizer
		dst.Margin = min(own.Margin, mean.Margin)
	}
	return nil
}

// guess returns an earlier solution, if it is wanted and usable.
func (s *Solver) guess(earlier *mat.SymDense) *dense.Matrix {
	n := s.problem.A.Rows
	if !s.WarmStart || earlier == nil || earlier.SymmetricDim() != n {
		return nil
	}
	guess := s.w.Matrix(n, n)
	arg.Copy(guess, earlier)
	return s.problem.Mass.EnterValue(&s.w, guess)
}
