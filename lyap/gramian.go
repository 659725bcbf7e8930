package lyap

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"gonum.org/v1/gonum/mat"
)

// GramianFactor returns the upper triangular U, with no negative element on its diagonal, for
// which X = UᵀU solves eq with Q = FᵀF. F has n columns and any number of rows. For the
// observability Gramian it is the output matrix; for the controllability Gramian, pass A.T() and B.T().
//
// Neither Q nor X is formed, so singular values of U down to about 10⁻¹⁵ of the largest
// have meaning. A Cholesky factorization of X would lose all below 10⁻⁸.
//
// The equation must have no noise. If A is not stable, the error is a
// *stochlq.ModeError that matches stochlq.ErrUnstable and names the mode.
func GramianFactor(eq Equation, f mat.Matrix) (*mat.TriDense, error) {
	var s GramianSolver
	if err := s.Factorize(eq); err != nil {
		return nil, err
	}
	var u mat.TriDense
	if err := s.SolveTo(&u, f); err != nil {
		return nil, err
	}
	return &u, nil
}

// GramianSolver is to GramianFactor what Solver is to Solve. It uses Hammarling's method, and
// checks UᵀU against the solution of a Solver. It allocates nothing once it has seen the sizes of A and F,
// except the first time that the check calls for a higher precision.
type GramianSolver struct {
	// Workers is the number of goroutines for large products. Below 2, all work stays on the calling goroutine.
	Workers int

	w          dense.Workspace
	operator   descriptor.Lyapunov
	engine     lyapunov.Solver // for the check
	factorized bool
	// onlyExact says that rounding has made the Schur form unstable, so that it gives no factor.
	onlyExact bool

	// The Schur form is that of rate·A, reduced and balanced. Multiplying
	// by enter carries F to its coordinates, and by leave carries a factor back.
	triangular   schur.Triangular
	rate         float64
	enter, leave *dense.Matrix
}

func (s *GramianSolver) begin(ctx context.Context) arg.Loader {
	s.w.SetContext(ctx)
	s.w.Workers = s.Workers
	return arg.Loader{W: &s.w}
}

// Factorize prepares to solve eq. Later changes to its matrices have no effect.
func (s *GramianSolver) Factorize(eq Equation) error {
	return s.FactorizeContext(context.Background(), eq)
}

// FactorizeContext is Factorize that gives up when ctx is done.
func (s *GramianSolver) FactorizeContext(ctx context.Context, eq Equation) error {
	w := &s.w
	w.Release(dense.Mark{})
	s.factorized, s.onlyExact = false, false
	l := s.begin(ctx)
	if len(eq.C) > 0 {
		l.Fail("C", "is given, but a Gramian's factor is only found without noise: solve for X instead")
	}
	if err := eq.reduce(&l, &s.operator); err != nil {
		return err
	}
	n := s.operator.Given.A.Rows
	const matrices = 16
	w.Reserve(matrices+lyapunov.Scratch(0)+descriptor.Matrices, n, schur.Scratch(n)+lyapunov.SmallScratch(n, 0))
	s.engine.Reserve(n, 0, lyapunov.Auto)

	form := schur.Form{T: w.Clone(s.operator.Reduced.A), Zt: w.Matrix(n, n)}
	s.rate = 1
	if !eq.Discrete {
		s.rate = dense.Normalizer(form.T.AbsSum())
		form.T.Scale(s.rate, form.T)
	}
	scale := w.Floats(n)
	if w.IsBalanced(form.T) || !dense.Balance(form.T, scale) {
		scale = nil
	}
	if err := form.Reduce(w); err != nil {
		return err
	}
	if err := s.checkStability(form, eq.Discrete); err != nil {
		if s.onlyExact = descriptor.MayBeStable(form, eq.Discrete) && s.operator.IsExactlyStable(w); !s.onlyExact {
			return cmp.Or(w.Err(), err)
		}
	}
	enter, leave := w.Transposed(form.Zt), form.Zt
	if scale != nil {
		enter.ScaleRowsCols(scale, nil)
		leave.ScaleRowsCols(nil, w.Reciprocals(scale))
	}
	s.enter, s.leave = s.operator.LeaveStates(w, enter), s.operator.LeaveFactor(w, leave)
	s.triangular = schur.NewTriangular(w, form)
	if err := s.operator.Prepare(w, &s.engine, lyapunov.Auto); err != nil {
		return cmp.Or(w.Err(), err)
	}
	s.factorized = true
	return w.Err()
}

// checkStability refuses a mode that is unstable, or that rounding could make so.
func (s *GramianSolver) checkStability(form schur.Form, discrete bool) error {
	mode := lyapunov.Slowest(form, discrete)
	margin := lyapunov.ModeMargin(mode, discrete)
	if margin > dense.Eps*form.T.Norm() {
		return nil
	}
	reason := "a Gramian needs a stable system, but this one has the mode"
	if margin > 0 {
		reason = "a Gramian needs a stable system, but this one has a mode within rounding of the boundary"
	}
	return &stochlq.ModeError{Fault: stochlq.ErrUnstable, Reason: reason, Modes: []complex128{mode * complex(1/s.rate, 0)}}
}

// SolveTo stores the factor for F in dst, which must be empty, or upper triangular and n×n.
// After an error, dst is unchanged.
func (s *GramianSolver) SolveTo(dst *mat.TriDense, f mat.Matrix) error {
	return s.SolveToContext(context.Background(), dst, f)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (s *GramianSolver) SolveToContext(ctx context.Context, dst *mat.TriDense, f mat.Matrix) error {
	if !s.factorized {
		return arg.Invalid("GramianSolver", "holds no factorization: call Factorize first")
	}
	w, n := &s.w, s.enter.Rows
	defer w.Release(w.Mark())
	l := s.begin(ctx)
	l.UpperDestination("dst", dst, n)
	factor := l.Matrix("Factor", f, arg.Any, n)
	if err := l.Result(); err != nil {
		return err
	}
	unit := dense.Normalizer(factor.AbsSum())
	factor.Scale(unit, factor)
	var u *dense.Matrix
	var err error
	if s.onlyExact {
		u, err = s.exactFactor(factor)
	} else {
		u = s.hammarling(factor)
		// The check needs the squares of both factors, so the two share the range of float64.
		between := dense.Normalizer(math.Sqrt(u.AbsSum()))
		factor.Scale(between, factor)
		u.Scale(between, u)
		unit *= between
		u, err = s.certify(u, factor)
	}
	if err != nil {
		return err
	}
	nonzero := u.AbsSum() != 0
	u.Scale(1/unit, u)
	if err := w.Err(); err != nil {
		return err
	}
	if !u.Finite() || nonzero && u.AbsSum() < lyapunov.Smallest {
		return fmt.Errorf("%w: the factor is outside the range of float64", stochlq.ErrOverflow)
	}
	arg.Upper(dst, u)
	return nil
}

// hammarling returns the factor for F from the Schur form, unchecked.
func (s *GramianSolver) hammarling(f *dense.Matrix) *dense.Matrix {
	w := &s.w
	if f.Rows > f.Cols {
		f = triangularFactor(w, w.Clone(f))
	}
	tall := s.triangular.Factor(w, w.Product(f, s.enter), s.operator.Given.Discrete)
	u := triangularFactor(w, w.Product(tall, s.leave))
	u.Scale(math.Sqrt(s.rate), u)
	return u
}

// triangularFactor returns the U with UᵀU = MᵀM and no negative element on its diagonal. It destroys m.
func triangularFactor(w *dense.Workspace, m *dense.Matrix) *dense.Matrix {
	u := w.Zeros(m.Cols, m.Cols)
	decomp.Absorb(w, u, m)
	for i := range u.Rows {
		row := u.Row(i)[i:]
		sign := math.Copysign(1, row[0])
		for j := range row {
			row[j] *= sign
		}
	}
	return u
}
