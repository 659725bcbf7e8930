package lyap

import (
	"cmp"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

var errFactor = fmt.Errorf("%w: precision ran out. The Gramian is too sensitive to rounding for its factor to be found", stochlq.ErrNoConvergence)

// squaredRounding is the error that X may have, for its factor to have the rounding of float64.
const squaredRounding = dense.Eps * dense.Eps

// certify returns a factor for F that can be believed: the given one if its square is the certified solution, and otherwise a better one.
// Hammarling's method is backward stable, but a slow mode, a nearly defective A or a graded E can magnify its rounding.
func (s *GramianSolver) certify(u, f *dense.Matrix) (*dense.Matrix, error) {
	w, n := &s.w, u.Rows
	x, q := w.Matrix(n, n), w.Matrix(n, n)
	w.SymTMul(q, 1, f, f, 0)
	w.Symmetrize(q)
	if err := s.operator.Solve(w, &s.engine, x, q); err != nil {
		w.SymTMul(x, 1, u, u, 0)
		w.Symmetrize(x)
	} else if isFactor(w, u, x) {
		return u, nil
	}
	if s.operator.Exact {
		return s.exactFactor(f)
	}
	u, err := s.preciseFactor(x, f)
	if err != nil && s.operator.IsExactlyStable(w) {
		return s.exactFactor(f)
	}
	return u, err
}

// exactFactor is the last resort, for a small equation that has been found stable.
func (s *GramianSolver) exactFactor(f *dense.Matrix) (*dense.Matrix, error) {
	w := &s.w
	a := multifold.Arithmetic{W: w, Limbs: descriptor.ExactLimbs}
	outputs := a.From(f)
	x, regular := s.operator.SolveExactly(&a, a.TProduct(outputs, outputs))
	u := triangularFactor(w, a.SemidefiniteFactor(x, squaredRounding))
	if !regular || !isFactor(w, u, x.Rounded()) {
		return nil, cmp.Or(w.Err(), errFactor)
	}
	return u, nil
}

// isFactor reports whether UᵀU is X, in the units that give X ones on its diagonal, and to well within
// the certificate's tolerance. The share that is left allows for the error of X.
func isFactor(w *dense.Workspace, u, x *dense.Matrix) bool {
	const share = 0.25
	defer w.Release(w.Mark())
	miss := w.Clone(x)
	w.SymTMul(miss, -1, u, u, 1)
	units := w.Floats(x.Rows)
	for i := range units {
		units[i] = 1 / math.Sqrt(math.Abs(x.At(i, i))+lyapunov.Smallest)
	}
	miss.ScaleRowsCols(units, units)
	return certificate.Accepts(miss.Norm() / float64(x.Rows) / share)
}

// preciseFactor refines the solution X until it has twice the digits that its factor is to have, and factorizes it in that precision.
func (s *GramianSolver) preciseFactor(rough, f *dense.Matrix) (*dense.Matrix, error) {
	// Four limbs leave room for any condition that the solver accepts. Above this order they would take minutes, and two must do.
	const mostOrderForFour = 100
	const mostSteps = 40 // Each must gain at least a bit.
	w, n := &s.w, rough.Rows
	a := multifold.Arithmetic{W: w, Limbs: 4}
	if n > mostOrderForFour {
		a.Limbs = 2
	}
	x, outputs := a.From(rough), a.From(f)
	q, reduced, change, previous := a.TProduct(outputs, outputs), w.Matrix(n, n), math.MaxFloat64, math.Inf(1)
	// The first residual is that of X's own rounding, which the solver may magnify. The second step only takes that away again.
	const settlingSteps = 3
	for step := 0; step < mostSteps && change > squaredRounding && (change < previous/2 || step < settlingSteps); step++ {
		mark := w.Mark()
		if err := s.engine.Approximate(w, reduced, s.operator.EnterWeight(w, s.operator.PreciseResidual(&a, x, q).Rounded()), dense.Eps); err != nil {
			return nil, cmp.Or(w.Err(), err)
		}
		correction := s.operator.LeaveValue(w, reduced)
		a.Add(x, 1, a.From(correction))
		change, previous = dense.Ratio(correction.Norm(), x.Rounded().Norm()), change
		w.Release(mark)
	}
	u := triangularFactor(w, a.SemidefiniteFactor(x, max(change, squaredRounding)))
	// The last change of a refinement that has stalled says little of its error, unless it is at the rounding of float64.
	const atRounding = 16 * dense.Eps
	if !(change <= atRounding) || !isFactor(w, u, x.Rounded()) {
		return nil, cmp.Or(w.Err(), errFactor)
	}
	return u, nil
}
