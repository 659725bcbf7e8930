package riccati

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/standard"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"gonum.org/v1/gonum/mat"
)

// KalmanProblem is a system whose state is to be estimated from its sensors:
//
//	ẋ = Ax + w,   or if Discrete   x⁺ = Ax + w,   and   y = Hx + v.
//
// Known inputs do not change the gains.
type KalmanProblem struct {
	A, H mat.Matrix
	// W and V are the covariances of the white noises w and v; in continuous time, their spectral densities.
	W, V mat.Matrix
	// Cross, if not nil, is the covariance of w with v, for noises that are correlated.
	Cross    mat.Matrix
	Discrete bool
	// E, if not nil, is a mass matrix. It multiplies the left side of the system's equation, and of the filter's.
	E mat.Matrix
	// G, if not nil, is the matrix through which the noise enters, as Gw. W and Cross then have a row for each of its columns.
	G mat.Matrix
}

// KalmanSolution is the steady state of the optimal filter. In continuous time, and in discrete time,
//
//	dx̂/dt = Ax̂ + L(y − Hx̂),   x̂⁺ = Ax̂ + L(y − Hx̂).
type KalmanSolution struct {
	// P is the covariance of x − x̂. In discrete time x̂ is the prior estimate, made before y is seen.
	P *mat.SymDense
	L *mat.Dense
	// M is the gain of the measurement update x̂ + M(y − Hx̂), and nil in continuous time. Without Cross, L = AM.
	M *mat.Dense
	// Innovation is the covariance of y − Hx̂: V, or in discrete time HPHᵀ + V.
	Innovation *mat.SymDense
	// ErrorEstimate is as in Solution, and holds for M too.
	ErrorEstimate float64
}

// Kalman returns the filter for p. It solves the Riccati equation of the dual system (Aᵀ, Hᵀ),
// with the accuracy of Solve, and a nil error means that A − LH is stable.
//
// The error matches stochlq.ErrNotDetectable if H does not see some mode that is not stable,
// stochlq.ErrBoundary if W does not excite an undamped one, and stochlq.ErrSingular if E or the
// covariance of the innovation is singular. The first two are a *stochlq.ModeError.
func Kalman(p KalmanProblem) (*KalmanSolution, error) {
	s, dst := KalmanSolver{once: true}, new(KalmanSolution)
	if err := s.SolveTo(dst, p); err != nil {
		return nil, err
	}
	return dst, nil
}

// KalmanSolver is to Kalman what Solver is to Solve, and allocates as little. A discrete filter
// whose M is sensitive to P needs a second solve of twice the order, which allocates the first time.
type KalmanSolver struct {
	// Workers is the number of goroutines for large products. Below 2, all work stays on the calling goroutine.
	Workers int

	loader
	given standard.Problem // the dual, before its change to the standard form
	dual  algebraic.Solver
	once  bool // skip reserving memory for reuse
}

// SolveTo stores the filter for p in dst, reusing its matrices. After an error, dst is unchanged.
func (k *KalmanSolver) SolveTo(dst *KalmanSolution, p KalmanProblem) error {
	return k.SolveToContext(context.Background(), dst, p)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (k *KalmanSolver) SolveToContext(ctx context.Context, dst *KalmanSolution, p KalmanProblem) error {
	w := &k.w
	if dst == nil {
		return arg.Invalid("dst", "is nil")
	}
	err := k.loadDual(ctx, &p)
	if err != nil {
		return err
	}
	if err := k.dual.Solve(w, &k.problem, nil, nil); err != nil {
		return inFilterTerms(err, p.Discrete)
	}
	own := k.dual.Own
	var update *dense.Matrix
	if p.Discrete {
		if update, err = k.updateGain(&own); err != nil {
			return inFilterTerms(err, p.Discrete)
		}
	}
	dst.P, dst.Innovation = arg.Sym(dst.P, own.P), arg.Sym(dst.Innovation, own.Lambda)
	dst.L, dst.M = arg.Dense(dst.L, w.Transposed(own.K)), arg.Dense(dst.M, update)
	dst.ErrorEstimate = own.ErrorEstimate
	return nil
}

// loadDual poses the dual problem.
func (k *KalmanSolver) loadDual(ctx context.Context, p *KalmanProblem) error {
	w, l := &k.w, k.begin(ctx, k.Workers)
	n := l.Order("A", p.A)
	a, h, e := l.Matrix("A", p.A, n, n), l.Matrix("H", p.H, arg.Any, n), l.Optional("E", p.E, n, n)
	if l.Err != nil {
		return l.Err
	}
	eq, err := p.loadNoises(&l, n, h.Rows)
	if err != nil {
		return cmp.Or(w.Err(), err)
	}
	eq.A, eq.B, eq.Discrete = w.Transposed(a), w.Transposed(h), p.Discrete
	k.problem = standard.Problem{Equation: eq}
	if e != nil {
		k.problem.Mass.E = w.Transposed(e)
	}
	if !k.once {
		k.dual.Reserve(w, &k.problem)
	}
	k.given = k.problem
	return k.problem.Standardize(w)
}

// loadNoises returns the covariances of Gw and v as the weights of an equation.
func (p *KalmanProblem) loadNoises(l *arg.Loader, n, sensors int) (lq.Equation, error) {
	w, g, noises := l.W, l.Optional("G", p.G, n, arg.Any), n
	if g != nil {
		noises = g.Cols
	}
	eq := lq.Equation{Q: l.Symmetric("W", p.W, noises), R: l.Symmetric("V", p.V, sensors), Cross: l.Optional("Cross", p.Cross, noises, sensors)}
	if l.Err != nil {
		return eq, l.Err
	}
	if err := checkCovariances(w, &eq); err != nil || g == nil {
		return eq, err
	}
	if eq.Q = w.Congruent(w.Transposed(g), eq.Q); eq.Cross != nil {
		eq.Cross = w.Product(g, eq.Cross)
	}
	if !eq.Q.Finite() {
		return eq, arg.Invalid("G", "is so large that GWGᵀ overflows")
	}
	return eq, nil
}

// covarianceRounding is the share of the largest variance by which a singular covariance may be indefinite.
// It allows for one that was stored with six digits, or with eight decimals down to a hundredth.
const covarianceRounding = 1e-5

func checkCovariances(w *dense.Workspace, eq *lq.Equation) error {
	defer w.Release(w.Mark())
	semidefinite := func(covariance *dense.Matrix) bool {
		covariance.Shift(covarianceRounding*covariance.Norm() + lyapunov.Smallest)
		return decomp.PositiveDefinite(w, covariance)
	}
	loose := *eq
	loose.Q, loose.R = w.Clone(eq.Q), w.Clone(eq.R)
	switch {
	case !semidefinite(loose.Q):
		return arg.Invalid("W", "has a negative eigenvalue, so it is not a covariance")
	case !semidefinite(loose.R):
		return arg.Invalid("V", "has a negative eigenvalue, so it is not a covariance")
	case eq.Cross != nil && !decomp.PositiveDefinite(w, lq.JointWeight(w, loose.Q, loose.R, eq.Cross, eq.R.Rows)):
		return arg.Invalid("Cross", "is too large for W and V: the covariance of the two noises together has a negative eigenvalue")
	}
	return nil
}

var (
	errExactSensor = fmt.Errorf("%w: V is not invertible, as a continuous filter needs: some combination of the sensors has no noise", stochlq.ErrSingular)
	errKnownOutput = fmt.Errorf("%w: HPHᵀ + V is not invertible: some combination of the sensors is known exactly in advance", stochlq.ErrSingular)
	errWeakSensors = fmt.Errorf("%w: precision ran out. A filter may exist, but H sees some mode too weakly, or V is too small beside W, to resolve it", stochlq.ErrNoConvergence)
)

// inFilterTerms rewords a refusal of the dual problem, which speaks of inputs and costs.
func inFilterTerms(err error, discrete bool) error {
	var named *stochlq.ModeError
	var fault stochlq.Fault
	switch {
	case errors.As(err, &named) && named.Fault == stochlq.ErrNotStabilizable:
		return &stochlq.ModeError{Fault: stochlq.ErrNotDetectable, Reason: "H does not see this mode of A, which does not decay", Modes: named.Modes, States: named.States}
	case errors.As(err, &named):
		return &stochlq.ModeError{Fault: stochlq.ErrBoundary, Reason: "the filter would never forget its start, as the noise W, less what the sensors tell of it, does not excite the undamped mode", Modes: named.Modes}
	case !errors.As(err, &fault) || fault == stochlq.ErrOverflow:
		return err
	case fault == stochlq.ErrSingularLambda && discrete:
		return errKnownOutput
	case fault == stochlq.ErrSingularLambda:
		return errExactSensor
	}
	return errWeakSensors
}
