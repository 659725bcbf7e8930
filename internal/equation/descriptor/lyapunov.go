package descriptor

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/internal/matrix/schur"
)

// Lyapunov is the operator
//
//	L(X) = AᵀXE + EᵀXA + Σ CᵢᵀXCᵢ,   or in discrete time   AᵀXA − EᵀXE + Σ CᵢᵀXCᵢ,
//
// for the A and Cᵢ of Given and the E of the Reduction, which may be nil.
type Lyapunov struct {
	Given lyapunov.Equation
	Reduction
	// Reduced is the operator that acts on Y, rounded, and rounding is what its matrices lack.
	Reduced, rounding lyapunov.Equation
	// The last resorts are the Kronecker route for Reduced, and then SolveExactly.
	rescuable, mayBeExact bool
	// Exact says that Prepare or a solve has come to the second, so that the engine is of no use.
	Exact bool
	// growth adds growth·EᵀXE to L in several limbs, which takes from its margin without rounding A.
	growth float64
}

// Reduce factorizes E, and sets Reduced.
func (l *Lyapunov) Reduce(w *dense.Workspace) error {
	l.Reduced = l.Given
	if err := l.Factorize(w, l.E); err != nil || l.E == nil {
		return err
	}
	a := l.WideDynamics(w, l.Given.A)
	l.Reduced.A, l.rounding.A = a.Hi, a.Lo
	l.Reduced.C, l.rounding.C = w.List(len(l.Given.C)), w.List(len(l.Given.C))
	finite := a.Hi.Finite()
	for _, given := range l.Given.C {
		c := l.WideDynamics(w, given)
		l.Reduced.C, l.rounding.C = append(l.Reduced.C, c.Hi), append(l.rounding.C, c.Lo)
		finite = finite && c.Hi.Finite()
	}
	if !finite {
		return cmp.Or(w.Err(), ErrRange)
	}
	return nil
}

// maxRescueOrder is the largest n for which the Kronecker route, at a few milliseconds, is tried before a refusal.
const maxRescueOrder = 32

// Prepare has the engine factorize Reduced.
func (l *Lyapunov) Prepare(w *dense.Workspace, engine *lyapunov.Solver, method lyapunov.Method) error {
	l.rescuable = l.E != nil && method == lyapunov.Auto && l.E.Rows <= maxRescueOrder
	l.mayBeExact, l.Exact = method == lyapunov.Auto, false
	err := engine.Factorize(w, l.Reduced, method)
	if err != nil && (l.rescue(w, engine) || l.turnExact(w, err)) {
		return nil
	}
	return err
}

// turnExact changes to SolveExactly after a failure that may be one of precision, and reports whether that finds the equation regular.
func (l *Lyapunov) turnExact(w *dense.Workspace, failure error) bool {
	if l.mayBeExact && (errors.Is(failure, stochlq.ErrSingular) || errors.Is(failure, stochlq.ErrNoConvergence)) {
		l.mayBeExact = false
		l.Exact = l.isExactlyRegular(w)
	}
	return l.Exact
}

// rescue changes to the Kronecker route, and reports whether it could. E can set rates so far apart
// that the slow modes are lost in the rounding of a Schur form. That route scales each equation by itself.
func (l *Lyapunov) rescue(w *dense.Workspace, engine *lyapunov.Solver) bool {
	if !l.rescuable {
		return false
	}
	l.rescuable = false
	return engine.Factorize(w, l.Reduced, lyapunov.Kronecker) == nil
}

// Norm bounds the norm of L.
func (l *Lyapunov) Norm() float64 {
	if l.E == nil {
		return l.Given.Norm()
	}
	a, e := l.Given.A.Norm(), l.E.Norm()
	norm := 2 * a * e
	if l.Given.Discrete {
		norm = a*a + e*e
	}
	for _, c := range l.Given.C {
		norm += c.SquareSum()
	}
	return norm
}

// Residual sets R to L(X) + Q, computed in twice the working precision.
func (l *Lyapunov) Residual(w *dense.Workspace, r, x, q *dense.Matrix) {
	defer w.Release(w.Mark())
	a := multifold.Arithmetic{W: w, Limbs: 2}
	r.Copy(l.PreciseResidual(&a, a.From(x), a.From(q)).Rounded())
}

var errInaccurate = fmt.Errorf("%w, to within what rounding can tell: refinement against E and A does not converge", stochlq.ErrSingular)

// Solve sets X to the solution of L(X) + Q = 0. The engine must be the one that was prepared.
func (l *Lyapunov) Solve(w *dense.Workspace, engine *lyapunov.Solver, x, q *dense.Matrix) error {
	if !l.Exact {
		if err := l.solveByEngine(w, engine, x, q); err == nil || !l.turnExact(w, err) {
			return err
		}
	}
	defer w.Release(w.Mark())
	a := multifold.Arithmetic{W: w, Limbs: ExactLimbs}
	solution, regular := l.SolveExactly(&a, a.From(q))
	if !regular {
		return cmp.Or(w.Err(), errSensitive)
	}
	x.Copy(solution.Rounded())
	return nil
}

var errSensitive = fmt.Errorf("%w, to within what rounding can tell: for this Q, the rounding of the data would change the solution", stochlq.ErrSingular)

// solveByEngine is Solve in float64 and twice that. With an E, the rounded operator only proposes corrections. Their
// residuals take in what its rounding has lost, so the certificate judges the solution for the matrices as given.
func (l *Lyapunov) solveByEngine(w *dense.Workspace, engine *lyapunov.Solver, x, q *dense.Matrix) error {
	if l.E == nil {
		return engine.Solve(w, x, q)
	}
	defer w.Release(w.Mark())
	weight := l.WideWeight(w, q)
	err := l.refine(w, corrector{engine, false}, x, q, weight)
	if err != nil && w.Err() == nil {
		err = l.refine(w, corrector{engine, true}, x, q, weight)
	}
	if errors.Is(err, stochlq.ErrSingular) && l.rescue(w, engine) {
		err = l.refine(w, corrector{engine, true}, x, q, weight)
	}
	return err
}

// A corrector solves the rounded reduced equation. If certified, it refines each solution in its turn.
type corrector struct {
	solver    *lyapunov.Solver
	certified bool
}

func (c corrector) solve(w *dense.Workspace, y, q *dense.Matrix, tol float64) (err error) {
	if c.certified {
		err = c.solver.Solve(w, y, q)
	} else {
		err = c.solver.Approximate(w, y, q, tol)
	}
	return cmp.Or(w.Err(), err)
}

// refine finds Y by iterative refinement, in twice the working precision, and sets X. The weight is the reduced form of Q.
func (l *Lyapunov) refine(w *dense.Workspace, engine corrector, x, q *dense.Matrix, weight dense.Wide) error {
	defer w.Release(w.Mark())
	n := x.Rows
	y, r, correction := dense.Wide{Hi: w.Matrix(n, n), Lo: w.Zeros(n, n)}, w.Matrix(n, n), w.Matrix(n, n)
	if err := engine.solve(w, y.Hi, weight.Hi, dense.Eps); err != nil {
		return err
	}
	var progress certificate.Refinement
	for start := w.Mark(); progress.Verdict() == certificate.Refine; w.Release(start) {
		l.reducedResidual(w, r, y, weight)
		if !r.Finite() {
			return cmp.Or(w.Err(), ErrRange)
		}
		if err := engine.solve(w, correction, r, lyapunov.CorrectionTolerance); err != nil {
			return err
		}
		y.Add(1, correction)
		y.Normalize()
		x.Copy(l.LeaveValue(w, y.Hi))
		if !x.Finite() || x.AbsSum() < lyapunov.Smallest && y.Hi.AbsSum() != 0 {
			return cmp.Or(w.Err(), ErrRange)
		}
		backward := dense.Ratio(l.LeaveWeight(w, r).Norm(), l.Norm()*x.Norm())
		progress.RecordSize(l.CorrectionSize(w, correction, y.Hi, x), backward)
	}
	if progress.Verdict() == certificate.Refuse {
		return errInaccurate
	}
	if !(l.roughFloor(y.Hi, weight.Hi) <= ConversionError) {
		if err := l.checkFloor(w, engine, x, y.Hi, q); err != nil {
			return err
		}
	}
	return l.RefineValue(w, x, y)
}

// reducedResidual sets R to the residual of Y for the exact reduced matrices, to twice the working precision.
func (l *Lyapunov) reducedResidual(w *dense.Workspace, r *dense.Matrix, y, q dense.Wide) {
	defer w.Release(w.Mark())
	sum := l.Reduced.WideResidual(w, y.Hi, q.Hi)
	sum.Lo.Add(1, q.Lo)
	if y.Lo.AbsSum() != 0 {
		l.Reduced.Apply(w, r, y.Lo)
		sum.Lo.Add(1, r)
	}
	sum.Round(r)
	l.Reduced.AddVariation(w, r, &l.rounding, y.Hi)
}

// Stable reports whether the system is mean-square stable, by more than the rounding of its data.
func (l *Lyapunov) Stable(w *dense.Workspace, engine *lyapunov.Solver) (bool, error) {
	stable, err := engine.Stable(w, l.Reduced)
	if stable || l.IsStableAfterAll(w) {
		return true, nil
	}
	return false, cmp.Or(w.Err(), err)
}

// IsStableAfterAll is IsExactlyStable for an equation that float64 could not show to be stable. It spares the work where a mode is plainly not.
func (l *Lyapunov) IsStableAfterAll(w *dense.Workspace) bool {
	if !l.affordsExact() || w.Err() != nil {
		return false
	}
	defer w.Release(w.Mark())
	form, err := lyapunov.BalancedForm(w, l.Reduced.A)
	return err == nil && MayBeStable(form, l.Given.Discrete) && l.IsExactlyStable(w)
}

// MayBeStable reports whether rounding could account for any unstable mode of a Schur form. It moves n like modes by up to its nth root.
func MayBeStable(form schur.Form, discrete bool) bool {
	return lyapunov.Margin(form, discrete) >= -math.Pow(dense.Eps, 1/float64(form.T.Rows))*form.T.Norm()
}
