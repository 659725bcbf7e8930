// Package inverse recovers the cost that makes given gains optimal for a known
// system, in continuous or discrete time.
//
// The gains K and K̄ are optimal for (Q, R, Q_Γ) when Λ = R + Σ DᵢᵀPDᵢ is positive
// definite and
//
//	BᵀP + Σ DᵢᵀPCᵢ = ΛK,   BᵀS = ΛK̄,
//
// where P and S solve the Lyapunov equations of the closed loop for those weights.
// In discrete time Λ has the further term BᵀPB, Λ̄ = Λ + BᵀSB must be definite too, and
//
//	BᵀPA + Σ DᵢᵀPCᵢ = ΛK,   BᵀS(A − BK) = Λ̄K̄.
//
// These conditions are linear in the weights, so Recover needs no iteration, and
// their solutions form a Family. Algorithm1 is the paper's iteration.
//
// Weights are judged by their round trip: solve the forward problem with them,
// and compare its gains with the given ones.
package inverse

import (
	"context"
	"fmt"
	"sync"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/twoloop"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"gonum.org/v1/gonum/mat"
)

// Problem is a system and the expert's gains on it. With a nil KBar there is no
// mean field, and no Q_Γ to find, unless the system has ABar or BBar: KBar is then zero.
type Problem struct {
	stochlq.System
	stochlq.Policy
	// Discrete says that the system is a one-step map, and the cost a sum over steps.
	Discrete bool
	// Discount is the expert's, which must be known: see riccati.Problem.
	Discount float64
}

// Settings say what is known of the weights. The zero value knows nothing.
type Settings struct {
	// R, if not nil, is the input weight. With several inputs most R are
	// impossible. If nothing fixes the scale of the weights, trace Λ is the
	// number of inputs.
	R mat.Matrix
	// Diagonal lists the weights that are diagonal.
	Diagonal []Weight
	// Known lists entries with known values.
	Known []Entry
	// SemidefiniteQ asks for Q ≥ 0, to within 10⁻⁹ of the size of the weights.
	SemidefiniteQ bool

	// Prior, if not nil, selects the weights nearest it in the Frobenius norm.
	// What it leaves nil is taken as R = I, Q = KᵀRK and QGamma = 0. Without a
	// prior, the choice is for a round trip that errors in the model disturb little.
	Prior *stochlq.Cost

	// Tolerance is the largest GainError to accept; zero means 10⁻⁸. Raise it,
	// to +Inf if need be, to get the nearest fit to gains that no cost makes optimal.
	Tolerance float64
	// Quick fits the conditions of optimality once, by least squares, and does not go on to search for the nearest gains. It gives the
	// same weights for gains that are exactly optimal, and refuses others far sooner, which suits a sieve of many candidates.
	Quick bool
	// Ensemble, for a system that is an estimate, holds others that are scattered
	// around it about as far as the truth may be. Without a prior, the weights
	// then have the least mean square round trip over them. They may give up some
	// GainError for that, if the Tolerance allows.
	Ensemble []stochlq.System

	// Progress, if not nil, is told how many of the Lyapunov equations are solved.
	Progress func(done, total int)
}

// Weight names one of the three weights.
type Weight int

// The weights.
const (
	Q Weight = iota
	R
	QGamma
)

func (w Weight) String() string {
	if w < Q || w > QGamma {
		return fmt.Sprintf("Weight(%d)", int(w))
	}
	return [...]string{"Q", "R", "QGamma"}[w]
}

// Entry is an element of a weight, and of its transpose. Rows and columns count from 0.
type Entry struct {
	Weight   Weight
	Row, Col int
	Value    float64
}

// Result is a set of weights, and what they produce. QGamma, S and KBar are nil without a mean field.
type Result struct {
	Q, R, QGamma *mat.SymDense
	// P, S, K and KBar solve the forward problem with these weights.
	P, S    *mat.SymDense
	K, KBar *mat.Dense
	// GainError is the round trip, ‖[K K̄] − [Kₑ K̄ₑ]‖/‖[Kₑ K̄ₑ]‖ for the expert's gains.
	GainError float64
	// Unique reports that the settings leave no other answer, apart from a common
	// factor if nothing fixes the scale. It does not take SemidefiniteQ into account.
	Unique bool
	// Iterations counts the steps of the two loops. It is zero for the direct method.
	Iterations [2]int
	// Sensitivity is the factor by which a small relative error in the gains can grow
	// in the entries of the weights that the settings leave free, both in the
	// Frobenius norm. It is zero for the paper's iterations.
	Sensitivity float64
}

// Cost returns the weights of r, without copying them.
func (r *Result) Cost() stochlq.Cost {
	cost := stochlq.Cost{Q: r.Q, R: r.R}
	if r.QGamma != nil {
		cost.QGamma = r.QGamma
	}
	return cost
}

// Recover returns weights for which the gains of p are optimal, by the direct method.
//
// For n states and m inputs it solves 2mn Lyapunov equations and a least-squares
// problem, in O(mn⁴ + m²n⁴) time and O(mn³) memory. SemidefiniteQ, where it binds,
// takes O(n⁶) time and O(n⁴) memory.
//
// The error matches stochlq.ErrUnstable if the gains do not stabilize, and
// stochlq.ErrInfeasible if no weights that the settings allow come within the tolerance.
// It matches stochlq.ErrNoConvergence if the closed loop is so ill-conditioned that rounding may be the cause.
func Recover(ctx context.Context, p Problem, s Settings) (*Result, error) {
	spare := spares.Get().(*dense.Workspace)
	defer func() {
		if spare.Bytes() <= dense.MaxPooled {
			spares.Put(spare)
		}
	}()
	spare.Release(dense.Mark{})
	fam, err := newFamily(ctx, *spare, p, s)
	if err != nil {
		return nil, err
	}
	result, err := fam.Nearest(ctx, s.Prior)
	*spare = fam.f.w // as it has grown
	return result, err
}

// spares keeps the workspaces of Recover: for a small problem, a new one costs a fifth of the work.
var spares = sync.Pool{New: func() any { return new(dense.Workspace) }}

// RoundTrip solves the forward problem for cost on the system of p, and returns
// the relative distance of its gains from those of p: see Result.GainError.
// If the cost has a stationary point but no minimum, the error matches stochlq.ErrIndefinite.
func RoundTrip(p Problem, cost stochlq.Cost) (float64, error) {
	var e expert
	if err := e.load(p); err != nil {
		return 0, err
	}
	result, err := e.forward(cost)
	if err != nil {
		return 0, err
	}
	return result.GainError, nil
}

// expert is a checked Problem.
type expert struct {
	w dense.Workspace
	lq.Dynamics
	system  stochlq.System // the same matrices, for package riccati
	k, kBar *dense.Matrix
	n, m    int
	solved  func() // if not nil, is called after each Lyapunov equation of the conditions
}

func (e *expert) load(p Problem) error {
	l := arg.Loader{W: &e.w}
	e.n, e.m = l.System(&e.System, p.System)
	e.k, e.kBar = l.Matrix("K", p.K, e.m, e.n), l.Optional("KBar", p.KBar, e.m, e.n)
	l.NonNegative("Discount", p.Discount)
	if l.Err != nil {
		return l.Err
	}
	if e.Coupled() && e.kBar == nil {
		e.kBar = e.w.Zeros(e.m, e.n)
	}
	// A discounted cost is the plain cost of a more damped system, with the same weights and gains.
	e.Discrete = p.Discrete
	e.Discount(p.Discount)
	e.system = arg.ExportSystem(&e.System)
	return nil
}

// solveForward is riccati.Solve, which reuses its memory, unless p is large enough to need the context.
func solveForward(ctx context.Context, p riccati.Problem) (*riccati.Solution, error) {
	// Up to this order even the slowest attempts take well under a second.
	const quickOrder = 8
	if n, _ := p.A.Dims(); n <= quickOrder {
		return riccati.Solve(p)
	}
	solution := new(riccati.Solution)
	return solution, new(riccati.Solver).SolveToContext(ctx, solution, p)
}

// forward returns what cost produces, without the weights themselves.
func (e *expert) forward(cost stochlq.Cost) (*Result, error) {
	solution, err := solveForward(arg.Context(e.w.Context), riccati.Problem{System: e.system, Cost: cost, Discrete: e.Discrete})
	if err != nil {
		return nil, err
	}
	if !solution.Minimizer {
		return nil, fmt.Errorf("%w: the cost has no minimum", stochlq.ErrIndefinite)
	}
	var kBar *dense.Matrix
	if solution.KBar != nil {
		kBar = arg.FromMatrix(solution.KBar)
	}
	return &Result{P: solution.P, S: solution.S, K: solution.K, KBar: solution.KBar,
		GainError: twoloop.GainError(arg.FromMatrix(solution.K), kBar, e.k, e.kBar)}, nil
}
