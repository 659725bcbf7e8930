package inverse

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/twoloop"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"gonum.org/v1/gonum/mat"
)

// Iteration holds the settings of the paper's two algorithms.
type Iteration struct {
	// R is the input weight, which stays fixed. Q0 and QGamma0 are where the
	// loops start; riccati.QGamma gives the latter from the paper's Γ⁰.
	R, Q0, QGamma0 mat.Matrix
	// Epsilon ends a loop when its weight changes by no more; zero means 10⁻⁶.
	// The gains are then off by about its square root.
	Epsilon float64
	// MaxIterations caps each loop; zero means a million.
	MaxIterations int
	// Progress, if not nil, is called with each iterate. The matrices are reused by the next.
	Progress func(stochlq.Iterate)
}

// Algorithm1 is the paper's model-based iteration, with one factorization for each loop.
// It converges sublinearly and only from a suitable start: prefer Recover.
//
// If Q0 and QGamma0 are nil, it finds such a start, below the direct method's
// Q and above its Q_Γ, and as far from them as converges. R may then be nil too.
//
// If a loop diverges, loses Λ > 0 or runs out of steps, the error is a
// *stochlq.IterationError with the last finite iterate.
func Algorithm1(ctx context.Context, p Problem, s Iteration) (*Result, error) {
	if p.Discrete {
		return nil, arg.Invalid("Discrete", "is set, but the paper's iteration is for continuous time: use the direct method")
	}
	if arg.Coupled(&p.System) {
		return nil, arg.Invalid("ABar", "or BBar is given, but the paper's iteration has no coupling in the dynamics: use the direct method")
	}
	var e expert
	if err := e.load(p); err != nil {
		return nil, err
	}
	if arg.Absent(s.Q0) && arg.Absent(s.QGamma0) {
		if err := e.findStart(ctx, p, &s); err != nil {
			return nil, err
		}
	}
	found, err := e.iterate(ctx, s)
	if err != nil {
		return nil, err
	}
	// The last iterate solves the Riccati equations, but may not be their stabilizing solution.
	result := &Result{Q: found.Own.Weight, R: found.R, QGamma: found.Mean.Weight}
	e.w.Context = ctx
	check, err := e.forward(result.Cost())
	if err != nil {
		return nil, err
	}
	check.Q, check.R, check.QGamma, check.Iterations = result.Q, result.R, result.QGamma, found.Steps()
	return check, nil
}

func (e *expert) iterate(ctx context.Context, s Iteration) (*twoloop.Limits, error) {
	start := stochlq.Cost{Q: s.Q0, R: s.R, QGamma: s.QGamma0}
	return twoloop.Run(ctx, e, e.k, e.kBar, start, twoloop.Control{Epsilon: s.Epsilon, MaxIterations: s.MaxIterations, Progress: s.Progress})
}

// findStart fills in s by trial runs. The paper's condition, Q⁰ ≤ Q*, does not
// ensure convergence, but a start near enough to a solution does.
func (e *expert) findStart(ctx context.Context, p Problem, s *Iteration) error {
	direct, err := Recover(ctx, p, Settings{R: s.R, Tolerance: math.Inf(1)})
	if err != nil {
		return err
	}
	shifted := func(a *mat.SymDense, by float64) mat.Matrix {
		if a == nil {
			return nil
		}
		b := arg.FromMatrix(a)
		b.Shift(by)
		return arg.Sym(nil, b)
	}
	s.R = direct.R
	size := cmp.Or(arg.FromMatrix(direct.Q).Norm(), 1) / math.Sqrt(float64(e.n))
	const leastGap = 1e-9 // A nearer start would be the direct method's own answer.
	for gap := size / 4; gap > leastGap*size; gap /= 4 {
		s.Q0, s.QGamma0 = shifted(direct.Q, -gap), shifted(direct.QGamma, gap)
		trial := *s
		trial.Progress = nil
		_, err = e.iterate(ctx, trial)
		if !errors.Is(err, stochlq.ErrDiverged) && !errors.Is(err, stochlq.ErrIndefinite) && !errors.Is(err, stochlq.ErrUnstable) {
			break
		}
	}
	return err
}

func (e *expert) Individual(w *dense.Workspace, k *dense.Matrix) (twoloop.Evaluator, error) {
	return evaluator(w, &e.Dynamics, k, "K")
}

func (e *expert) MeanField(w *dense.Workspace, k, kBar *dense.Matrix) (twoloop.Evaluator, error) {
	mean := e.MeanDynamics(w, k)
	return evaluator(w, &mean, kBar, "K + KBar")
}

func evaluator(w *dense.Workspace, d *lq.Dynamics, k *dense.Matrix, gain string) (twoloop.Evaluator, error) {
	var solver lyapunov.Solver
	if err := factorize(w, &solver, d.ClosedLoop(w, k), gain); err != nil {
		return nil, err
	}
	open := d.OpenLoop()
	return func(w *dense.Workspace, e *twoloop.Evaluation, weight *dense.Matrix) error {
		if err := solver.Solve(w, e.X, weight); err != nil {
			return err
		}
		open.Apply(w, e.Drift, e.X)
		e.Theta.Zero()
		d.GainTerms(w, e.Theta, e.Coupling, e.X)
		return nil
	}, nil
}
