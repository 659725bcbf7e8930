package riccati

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/lyapunov"
)

// search tries the ways to a solution from the fastest to the surest. If all
// fail, it finds out why.
func (s *Solver) search(a *answer, eq *equation, guess *dense.Matrix) error {
	if guess != nil {
		if a.p.Copy(guess); s.hasten(a, eq) == solved {
			return nil
		}
	}
	if s.solveFromHamiltonian(a, eq) {
		return nil
	}
	if s.stopped() {
		return s.halted
	}

	// From any stabilizing gain, Newton's iteration reaches the solution of a
	// well-posed problem, and the boundary if the solution lies there.
	if err := s.stabilize(a, eq); err != nil {
		return err
	}
	result := lost
	if s.evaluateGain(a, eq) {
		result = s.polish(a, eq, true)
	}
	if result == solved || result != marginal && eq.noisy() && (s.raiseNoise(a, eq) || s.priceNoise(a, eq)) {
		return nil
	}
	if s.stopped() {
		return s.halted
	}
	return s.explain(result, a, eq)
}

// solveFromHamiltonian starts Newton's iteration from the noise-free solution.
func (s *Solver) solveFromHamiltonian(a *answer, eq *equation) bool {
	tol := 5e-8
	if eq.noisy() {
		tol = 0.03 // The noise moves P by more.
	}
	if s.startBySign(a.p, eq, tol) && s.hasten(a, eq) == solved {
		return true
	}
	return !eq.noisy() && s.startBySchur(a.p, eq) && s.polish(a, eq, true) == solved
}

// evaluateGain sets a.p to the cost of the gain a.k.
func (s *Solver) evaluateGain(a *answer, eq *equation) bool {
	defer s.release(s.mark())
	return s.linear.Factorize(&s.w, s.closeLoop(eq, a.k), lyapunov.Auto) == nil &&
		s.linear.Solve(&s.w, a.p, eq.closedWeight(&s.w, a.k)) == nil
}

// raiseNoise follows the solution as the noise grows from nothing to its full
// strength. It serves games, for which a stabilizing gain is no safe start.
func (s *Solver) raiseNoise(a *answer, eq *equation) bool {
	defer s.release(s.mark())
	partial := eq.withoutNoise()
	if !s.solveFromHamiltonian(a, &partial) {
		return false
	}
	reached := s.w.Clone(a.p)
	for variance, step := 0.0, 0.5; step > 1e-2 && !s.stopped(); {
		mark, next := s.mark(), min(1, variance+step)
		partial.C, partial.D = s.scaledChannels(math.Sqrt(next), eq.C), s.scaledChannels(math.Sqrt(next), eq.D)
		a.p.Copy(reached)
		switch {
		case s.hasten(a, &partial) != solved:
			step = (next - variance) / 2
		case next == 1:
			return true
		default:
			variance = next
			reached.Copy(a.p)
		}
		s.release(mark)
	}
	return false
}

// priceNoise serves games that have no solution without their noise. It guesses
// P = cI in the noise terms alone, which makes them part of the weights of a
// noise-free equation, and starts from the solution of that.
func (s *Solver) priceNoise(a *answer, eq *equation) bool {
	w, start := &s.w, s.mark()
	defer s.release(start)
	size := eq.q.Norm() / math.Sqrt(float64(eq.A.Rows)) / eq.pace()
	for _, c := range [...]float64{1, -1, 4, -4, 0.25, -0.25, 16, -16} {
		s.release(start)
		priced := eq.withoutNoise()
		priced.q, priced.r, priced.cross = w.Clone(eq.q), w.Clone(eq.r), w.Zeros(eq.B.Rows, eq.B.Cols)
		if eq.cross != nil {
			priced.cross.Copy(eq.cross)
		}
		for i, d := range eq.D {
			w.TMul(priced.q, c*size, eq.C[i], eq.C[i], 1)
			w.TMul(priced.r, c*size, d, d, 1)
			w.TMul(priced.cross, c*size, eq.C[i], d, 1)
		}
		if s.startBySign(a.p, &priced, 0.03) && s.polish(a, eq, true) == solved {
			return true
		}
	}
	return false
}

// explain turns the outcome of Newton's iteration from a stabilizing gain into an error.
func (s *Solver) explain(result outcome, a *answer, eq *equation) error {
	w := &s.w
	switch {
	case result == singularLambda && !eq.noisy() && !eq.discrete:
		return fmt.Errorf("%w: without noise Λ is R, which is not invertible", stochlq.ErrSingularLambda)
	case result == singularLambda:
		return fmt.Errorf("%w: some combination of the inputs has no cost, directly or through the state", stochlq.ErrSingularLambda)
	case result == marginal && eq.noisy():
		return fmt.Errorf("%w: the closed loop is only marginally mean-square stable", stochlq.ErrBoundary)
	case result == marginal:
		form, err := lyapunov.BalancedForm(w, s.closeLoop(eq, a.k).A)
		if err != nil {
			return err
		}
		return &stochlq.ModeError{Fault: stochlq.ErrBoundary, Reason: "the closed loop keeps a mode that is undamped, to within the precision of the gain",
			Modes: []complex128{lyapunov.Slowest(form, eq.discrete)}}
	}
	if mode, found := eq.undampedMode(w); found {
		return &stochlq.ModeError{Fault: stochlq.ErrNoSolution, Reason: "the Hamiltonian system has an undamped mode", Modes: []complex128{mode}}
	}
	return fmt.Errorf("%w found, although the system is stabilizable: the cost has no minimum or saddle point that float64 can resolve", stochlq.ErrNoSolution)
}

// undampedMode returns an eigenvalue of a noise-free equation's Hamiltonian that
// lies on the stability boundary, if there is one.
func (eq *equation) undampedMode(w *dense.Workspace) (mode complex128, found bool) {
	h := eq.hamiltonian(w)
	if eq.noisy() || h == nil {
		return 0, false
	}
	form, err := lyapunov.BalancedForm(w, h)
	for i := 0; err == nil && i < h.Rows; i++ {
		if v := form.Eigenvalue(i); math.Abs(real(v)) <= 1e-8*form.T.Norm() {
			if mode = complex(0, imag(v)); eq.discrete {
				mode = (1 + mode) / (1 - mode)
			}
			return mode, true
		}
	}
	return 0, false
}
