// Package algebraic solves the algebraic Riccati equations of a problem in standard form.
//
// It balances an equation (units.go), and goes down a list of attempts (search.go). Most only find
// a start for Newton's iteration (newton.go, refine.go), whose answer the certificate must accept.
// If all fail, explain.go turns what they found into a refusal.
package algebraic

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
	"github.com/stochlq/stochlq/riccati/internal/compact"
	"github.com/stochlq/stochlq/riccati/internal/standard"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Settings are those fields of riccati.Solver.
type Settings struct {
	MaxIterations     int
	Analyze, RealTime bool
	Progress          func(iteration int, residual float64)
}

// Solver keeps its memory from one problem to the next. The zero value is ready for use.
type Solver struct {
	Settings
	// Own and Mean are the answers of the last Solve, in the caller's terms. Without a mean field, Mean has no matrices.
	Own, Mean  Answer
	Iterations int

	w               *dense.Workspace
	problem         *standard.Problem
	linear, adjoint lyapunov.Solver
	search          search
	compact         [2]compact.Equation
	mixer           anderson.Mixer
	splitting       splitting
	halted          error // set by countStep, and ends every attempt
	reserved        size
}

type size struct {
	n, m, channels int
	analyze, mass  bool
}

// Reserve sets aside the memory that any attempt could need for a problem like p, so that later ones allocate nothing.
func (s *Solver) Reserve(w *dense.Workspace, p *standard.Problem) {
	z := size{p.B.Rows, p.B.Cols, len(p.C), s.Analyze, p.Mass.E != nil}
	if z == s.reserved {
		return
	}
	s.reserved = z
	// The deepest attempts hold this many n×n matrices, a Hamiltonian counting as four.
	const deepest, perChannel = 84, 14
	matrices := deepest + lyapunov.Scratch(z.channels) + perChannel*z.channels
	if z.mass {
		matrices += 2*descriptor.Matrices + perChannel*z.channels
	}
	w.Reserve(matrices, max(z.n, z.m), schur.Scratch(2*z.n)+lyapunov.SmallScratch(z.n, z.channels))
	s.compact[0].Reserve(z.n, z.m, z.channels)
	s.compact[1].Reserve(z.n, z.m, 0)
	s.linear.Reserve(z.n, z.channels, lyapunov.Auto)
	if z.analyze {
		s.adjoint.Reserve(z.n, z.channels, lyapunov.Auto)
	}
}

// Bytes returns the memory that s holds beside its caller's workspace.
func (s *Solver) Bytes() int64 { return s.linear.Bytes() }

// Answer is the solution of one equation. Its exported fields are as in riccati.Solution.
type Answer struct {
	lq.Point
	Minimizer               bool
	Residual, ErrorEstimate float64
	Margin, Condition       float64

	// refined says that it needed more than the working precision, and beyondFloat that it needed multiple precision.
	refined, beyondFloat bool
	// unresolved says that even twice that precision may have left an error which its corrections did not show.
	unresolved bool
	// rest, if not nil, is what P lacks in twice the working precision.
	rest *dense.Matrix
	// callersGain, if not nil, is K in the caller's states, already rounded and checked.
	callersGain *dense.Matrix
}

// Solve finds s.Own and then, if there is a mean field, s.Mean, in memory from w.
// The guesses of P and S are in the standard form, and may be nil. It destroys them.
func (s *Solver) Solve(w *dense.Workspace, p *standard.Problem, pGuess, sGuess *dense.Matrix) error {
	s.w, s.problem, s.Iterations, s.halted = w, p, 0, nil
	if s.stopped() {
		return s.halted
	}
	eq := &p.Equation
	s.Own, s.Mean = Answer{}, Answer{}
	err := s.solve(&s.Own, eq, pGuess)
	if err == nil && s.problem.Mass.E != nil {
		err = s.certifyWithMass(&s.Own, eq)
	}
	if err != nil {
		return s.inCallersTerms(err)
	}
	if s.problem.Field.Q == nil {
		s.polishIfSensitive(eq, s.magnification(eq))
	} else if err := s.solveMean(eq, sGuess); err != nil {
		return fmt.Errorf("mean-field equation: %w", s.inCallersTerms(err))
	}
	if s.problem.Mass.E == nil {
		return w.Err()
	}
	return cmp.Or(s.restoreMass(&s.Own), s.restoreMass(&s.Mean))
}

// solveMean finds s.Mean, and polishes both answers if they need it.
//
// The equation of S keeps the digits of a small S. But it is posed from the rounded P and K, and can lose its solution to that rounding.
// So where it has none, the equation of Π = P + S decides, whose weights are the given ones. Its S must then be polished.
func (s *Solver) solveMean(eq *lq.Equation, guess *dense.Matrix) error {
	field := eq.MeanField(s.w, s.Own.Point, &s.problem.Field)
	err := s.solve(&s.Mean, &field, guess)
	if err == nil {
		s.polishIfSensitive(eq, s.magnification(eq))
		return nil
	}
	if s.RealTime || s.stopped() {
		return err
	}
	total := eq.MeanTotal(s.w, s.Own.P, &s.problem.Field)
	err = s.solve(&s.Mean, &total, nil)
	if errors.Is(err, stochlq.ErrNoSolution) && IsConvex(s.w, eq) && IsMeanConvex(s.w, eq, &s.problem.Field) {
		return errPrecision // The scatter's cost is a sum over the rounded P, which alone has made it indefinite.
	}
	if err != nil {
		return err
	}
	s.Mean.P.Add(-1, s.Own.P)
	s.Mean.K.Add(-1, s.Own.K)
	if !s.polishIfSensitive(eq, math.Inf(1)) {
		return cmp.Or(s.w.Err(), errPrecision)
	}
	return nil
}

// solve finds the answer to eq, in memory that outlives the call. It destroys guess, which may be nil.
func (s *Solver) solve(dst *Answer, eq *lq.Equation, guess *dense.Matrix) error {
	w := s.w
	dst.Point = eq.NewPoint(w)
	defer w.Release(w.Mark())
	s.search = search{eq: *eq, guess: guess}
	units := s.balance(&s.search.eq)
	if guess != nil {
		units.enter(guess)
	}
	if err := s.runAttempts(dst); err != nil {
		return units.explain(err)
	}
	if !dst.refined && !certificate.Accepts(dst.ErrorEstimate*units.enlargement(w, dst.P)) {
		s.refineIfAble(dst, &s.search.eq)
	}
	// Cheap inputs that do the same thing can leave a definite Λ singular once it is rounded.
	dst.Minimizer = decomp.PositiveDefinite(w, dst.Lambda) || s.search.hasDefiniteLambda(w)
	if err := units.leave(w, dst); err != nil || !s.Analyze {
		return err
	}
	err := s.analyze(dst, eq)
	return cmp.Or(w.Err(), err)
}

// analyze finds the margin, and the condition number from the first-order
// change of P, which solves a Lyapunov equation of the closed loop.
func (s *Solver) analyze(dst *Answer, eq *lq.Equation) error {
	loop := eq.ClosedLoop(s.w, dst.K)
	if err := s.linear.Factorize(s.w, loop, lyapunov.Auto); err != nil {
		return err
	}
	inverse, err := s.linear.InverseNorm(s.w, loop, &s.adjoint, lyapunov.Frames{})
	if err != nil {
		return err
	}
	open, k := eq.OpenLoop(), dst.K.Norm()
	weights := eq.Q.Norm() + k*eq.R.Norm()*k
	if eq.Cross != nil {
		weights += 2 * k * eq.Cross.Norm()
	}
	dst.Condition = inverse * (math.Max(open.Norm(), loop.Norm()) + dense.Ratio(weights, dst.P.Norm()))
	margin, err := s.linear.Margin(s.w, loop)
	dst.Margin = eq.UndiscountedMargin(s.problem.Discount, margin)
	return err
}

// defaultMaxIterations is several times what all attempts together take to fail.
const defaultMaxIterations = 1000

// countStep counts a step, and reports whether the solver may go on.
func (s *Solver) countStep(residual float64) bool {
	limit := cmp.Or(s.MaxIterations, defaultMaxIterations)
	if s.halted == nil && s.Iterations == limit {
		s.halted = fmt.Errorf("%w within MaxIterations = %d", stochlq.ErrNoConvergence, limit)
	}
	if s.stopped() {
		return false
	}
	s.Iterations++
	if s.Progress != nil {
		s.Progress(s.Iterations, residual)
	}
	return true
}

// stopped reports whether the iterations have run out or the context is done.
func (s *Solver) stopped() bool {
	if s.halted == nil {
		s.halted = s.w.Err()
	}
	return s.halted != nil
}
