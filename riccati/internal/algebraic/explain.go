package algebraic

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/cmplx"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

var (
	errNoiseTooStrong = fmt.Errorf("%w: the noise is the cause, as (A, B) alone can be stabilized", stochlq.ErrNotStabilizable)
	errSingularR      = fmt.Errorf("%w: without noise Λ is R, which is not invertible", stochlq.ErrSingularLambda)
	errFreeInput      = fmt.Errorf("%w: some combination of the inputs has no cost, directly or through the state", stochlq.ErrSingularLambda)
	errMarginalNoise  = fmt.Errorf("%w: the closed loop is only marginally mean-square stable", stochlq.ErrBoundary)
	errNoMinimum      = fmt.Errorf("%w found, although the system is stabilizable: the cost has no minimum, and no saddle point was found", stochlq.ErrNoSolution)
	errNoGain         = fmt.Errorf("%w: precision ran out before a stabilizing gain was found. One may exist, but the inputs reach some mode only very weakly", stochlq.ErrNoConvergence)
	errPrecision      = fmt.Errorf("%w: precision ran out. A solution may exist, but the inputs are too weak or too cheap to resolve it", stochlq.ErrNoConvergence)
	errRoundedGain    = fmt.Errorf("%w: a solution exists, but float64 lacks the precision for its gain, which once rounded does not stabilize", stochlq.ErrNoConvergence)
)

// explain turns the evidence of failed attempts into an error. It claims that no
// solution exists only for a reason that it has checked.
func (s *Solver) explain() error {
	w, found, eq := s.w, &s.search, &s.search.eq
	if found.stabilization == noiseTooStrong {
		return errNoiseTooStrong
	}
	if found.stabilization == outOfPrecision {
		if refusal, _ := unreachableMode(w, &eq.Dynamics); refusal != nil {
			return refusal
		}
	}
	if found.outcome == singularLambda && !found.hasDefiniteLambda(w) {
		return found.singularLambda()
	}
	convex := IsConvex(w, eq)
	if convex && !eq.Noisy() {
		if mode, ok := unweightedMode(w, eq); ok {
			return modeError(stochlq.ErrBoundary, "the cost does not see the undamped mode", mode)
		}
	}
	switch {
	case found.gainTooSensitive && found.outcome != marginal:
		return errRoundedGain
	case found.stabilization == outOfPrecision:
		return errNoGain
	case found.outcome == marginal && eq.Noisy():
		return errMarginalNoise
	case convex && eq.Cross == nil && found.hasDefiniteLambda(w):
		return errPrecision // By the tests above, this equation has a solution.
	}
	if found.outcome == marginal {
		if mode, ok := marginalMode(w, eq, found.gain); ok {
			return modeError(stochlq.ErrBoundary, "the closed loop keeps a mode that is undamped, to within the precision of the gain", mode)
		}
	}
	// A convex cost has a minimum, which such a mode puts on the boundary.
	switch mode, ok := undampedMode(w, eq); {
	case ok && convex:
		return modeError(stochlq.ErrBoundary, "the Hamiltonian system has an undamped mode", mode)
	case ok:
		return modeError(stochlq.ErrNoSolution, "the Hamiltonian system has an undamped mode", mode)
	case convex:
		return errPrecision
	}
	return errNoMinimum
}

func modeError(fault stochlq.Fault, reason string, mode complex128) error {
	return &stochlq.ModeError{Fault: fault, Reason: reason, Modes: []complex128{mode}}
}

// weightRounding is the share of its diagonal by which a semidefinite weight may have been rounded.
const weightRounding = 1e-13

// isDefiniteWeight reports whether a weight is positive definite by more than that.
func isDefiniteWeight(w *dense.Workspace, weight *dense.Matrix) bool {
	return decomp.DiagonallyAbove(w, weight, weightRounding)
}

// IsConvex reports whether the running cost (Q, N; Nᵀ, R) is positive semidefinite.
func IsConvex(w *dense.Workspace, eq *lq.Equation) bool {
	defer w.Release(w.Mark())
	return IsSemidefinite(w, lq.JointWeight(w, eq.Q, eq.R, eq.Cross, eq.R.Rows))
}

// IsMeanConvex reports whether the running cost of the mean is too, without what its scatter adds.
func IsMeanConvex(w *dense.Workspace, eq *lq.Equation, field *lq.MeanWeight) bool {
	defer w.Release(w.Mark())
	total := eq.MeanTotal(w, w.Zeros(eq.A.Rows, eq.A.Rows), field)
	return IsConvex(w, &total)
}

// IsSemidefinite reports whether a weight is, but for its rounding.
func IsSemidefinite(w *dense.Workspace, weight *dense.Matrix) bool {
	defer w.Release(w.Mark())
	shifted := w.Clone(weight)
	shifted.Shift(lyapunov.Smallest) // so that a row of zeros passes
	return decomp.DiagonallyAbove(w, shifted, -weightRounding)
}

// hasDefiniteLambda reports whether the weights alone show Λ to be invertible: a convex cost has P ≥ 0, and so Λ ≥ R.
func (found *search) hasDefiniteLambda(w *dense.Workspace) bool {
	return isDefiniteWeight(w, found.eq.R) && IsConvex(w, &found.eq)
}

// undamped is the margin, as a share of a mode's own scale, up to which it is said to be on
// the boundary. A double root there is found to the square root of the rounding, 10⁻⁸.
const undamped = 1e-6

// marginalMode returns the slowest mode of a gain's closed loop, if it is undamped.
func marginalMode(w *dense.Workspace, eq *lq.Equation, gain *dense.Matrix) (mode complex128, ok bool) {
	defer w.Release(w.Mark())
	form, err := lyapunov.BalancedForm(w, eq.ClosedLoop(w, gain).A)
	if err != nil {
		return 0, false
	}
	mode = lyapunov.Slowest(form, eq.Discrete)
	margin := lyapunov.ModeMargin(mode, eq.Discrete)
	return mode, math.Abs(margin) <= undamped*max(eq.TypicalMargin(), cmplx.Abs(mode))
}

// undampedMode returns a mode of a noise-free equation's Hamiltonian system that lies on
// the stability boundary, if there is one that rounding cannot have put there.
func undampedMode(w *dense.Workspace, eq *lq.Equation) (mode complex128, ok bool) {
	// With cheap control the Hamiltonian is huge. Its slow modes are lost in its rounding,
	// unless they stand above this share of its norm, or A alone makes up the rest of it.
	const resolved = 1e-6
	defer w.Release(w.Mark())
	if eq.Noisy() {
		return 0, false
	}
	h := eq.Hamiltonian(w, false)
	if h == nil {
		return 0, false
	}
	form, err := lyapunov.BalancedForm(w, h)
	if err != nil {
		return 0, false
	}
	size := form.T.Norm()
	for i := range h.Rows {
		v := form.Eigenvalue(i)
		scale := max(cmplx.Abs(v), eq.TypicalMargin())
		if scale > resolved*size && math.Abs(real(v)) <= undamped*min(scale, size/100) {
			return eq.ModeOf(complex(0, imag(v))), true
		}
	}
	return 0, false
}

// hiddenShare is the share of a slow mode's own scale above which a coupling may not be called negligible.
const hiddenShare = 1e-4

// inCallersTerms converts the modes and states that err names from the standard form.
func (s *Solver) inCallersTerms(err error) error {
	var named *stochlq.ModeError
	if !errors.As(err, &named) {
		return err
	}
	// Beside the rates of the fast states, the slow ones' coupling to the inputs looks like rounding.
	if named.Fault == stochlq.ErrNotStabilizable && s.problem.Mass.Grading*negligibleCoupling > hiddenShare {
		return errNoGain
	}
	if s.problem.Mass.ChangesStates() {
		named.States = nil
	}
	if s.problem.Discount == 0 {
		return err
	}
	for i, mode := range named.Modes {
		named.Modes[i] = s.problem.UndiscountedMode(s.problem.Discount, mode)
	}
	return fmt.Errorf("%w; with the discount, a mode is undamped if it grows like exp(%.6g·t)", err, s.problem.Discount/2)
}

var errRealTime = fmt.Errorf("%w by the methods that RealTime allows. A solution may exist: solve without it to find that, or the reason why there is none", stochlq.ErrNoConvergence)

// explainQuickly is explain where only the quick attempts have run. It names a cause only if one Schur form proves it.
func (s *Solver) explainQuickly() error {
	if refusal, certain := unreachableMode(s.w, &s.search.eq.Dynamics); certain {
		return refusal
	}
	return cmp.Or(s.w.Err(), errRealTime)
}
