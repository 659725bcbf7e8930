// Package lyap solves Lyapunov equations with any number of noise channels,
//
//	AᵀX + XA + Σ CᵢᵀXCᵢ + Q = 0     (continuous time)
//	AᵀXA − X + Σ CᵢᵀXCᵢ + Q = 0     (discrete time)
//
// also with a mass matrix E. It finds the triangular factors of Gramians, solves
// Sylvester equations, and tests mean-square stability.
//
// A need not be stable: the equation only has to be nonsingular. The error of every
// answer is bounded from its residual. Unless the bound is below 10⁻¹¹, the answer
// is refined in twice the working precision. X is exactly symmetric.
//
// Note the transpose. This is the equation of a cost or an observability
// Gramian; for a covariance, pass A.T() and the transposes of the C[i].
package lyap

import (
	"cmp"
	"context"
	"fmt"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/internal/matrix/sheet"
	"gonum.org/v1/gonum/mat"
)

// Equation is AᵀX + XA + Σ C[i]ᵀXC[i] + Q = 0, or if Discrete,
// AᵀXA − X + Σ C[i]ᵀXC[i] + Q = 0.
type Equation struct {
	A        mat.Matrix
	C        []mat.Matrix
	Discrete bool
	// E, if not nil, is the mass matrix of E dx = Ax dt + …. The equation then starts
	// with AᵀXE + EᵀXA, or with AᵀXA − EᵀXE. E may be nearly singular. If it is
	// singular, the error matches stochlq.ErrSingular.
	E mat.Matrix
}

// load copies eq into dst, reusing its slice, and returns its order.
func (eq *Equation) load(l *arg.Loader, dst *descriptor.Lyapunov) int {
	n, given := l.Order("A", eq.A), &dst.Given
	given.A, given.Discrete = l.Matrix("A", eq.A, n, n), eq.Discrete
	given.C = l.Channels(given.C, "C", eq.C, len(eq.C), n, n)
	dst.E = l.Optional("E", eq.E, n, n)
	return n
}

// reduce checks eq, copies it into dst, and removes its E.
func (eq *Equation) reduce(l *arg.Loader, dst *descriptor.Lyapunov) error {
	eq.load(l, dst)
	if err := l.Result(); err != nil {
		return err
	}
	return dst.Reduce(l.W)
}

// Method is a way of solving. Except with Kronecker, noise is handled by GMRES,
// preconditioned with the noise-free solve: O(n³) a step, in O(n²) memory.
type Method int

const (
	// Auto takes the fastest method that passes the checks: Kronecker for tiny
	// n, a doubling iteration for stable A, and otherwise BartelsStewart.
	Auto Method = iota
	// BartelsStewart reduces A to real Schur form.
	BartelsStewart
	// Kronecker inverts the linear system of order n(n+1)/2, in O(n⁶) time and
	// O(n⁴) memory. It refuses n above 128.
	Kronecker
)

func (m Method) String() string {
	if m < Auto || m > Kronecker {
		return fmt.Sprintf("Method(%d)", int(m))
	}
	return [...]string{"auto", "bartels-stewart", "kronecker"}[m]
}

// Solve returns the solution of eq for the symmetric q.
//
// If the equation is singular, the error matches stochlq.ErrSingular. Without
// noise it is a *stochlq.ModeError that names the two eigenvalues of A at fault.
func Solve(eq Equation, q mat.Matrix) (*mat.SymDense, error) {
	s := Solver{once: true}
	if err := s.Factorize(eq); err != nil {
		return nil, err
	}
	var x mat.SymDense
	if err := s.SolveTo(&x, q); err != nil {
		return nil, err
	}
	return &x, nil
}

// Solver factorizes an equation once and solves it for any number of Q.
//
// The zero value is ready for use. Once it has seen a size, a Solver allocates
// only to report an error, or the first time that it needs a large fallback:
// any that takes over 32 MB, Kronecker's rescue of a stalled GMRES (16 < n ≤ 64) or
// of an extreme E, and the last resort in four limbs (n ≤ 20). It must not be copied, or used by two goroutines at once.
type Solver struct {
	Method Method
	// Workers is the number of goroutines for large products. Below 2, all work
	// stays on the calling goroutine. The result does not depend on it beyond rounding.
	Workers int
	// Progress, if not nil, is called after each step of GMRES with its relative residual.
	Progress func(iteration int, residual float64)

	w          dense.Workspace
	operator   descriptor.Lyapunov
	factorized bool
	// While isCompact, the equation is factorized there, and the engine has not seen it.
	compact         lyapunov.Compact
	isCompact       bool
	engine, adjoint lyapunov.Solver
	once            bool // skip reserving memory for reuse
	reserved        size
}

type size struct {
	n, channels int
	method      Method
	mass        bool
}

// Factorize prepares to solve eq. Later changes to its matrices have no effect.
func (s *Solver) Factorize(eq Equation) error { return s.FactorizeContext(context.Background(), eq) }

// FactorizeContext is Factorize that gives up when ctx is done.
func (s *Solver) FactorizeContext(ctx context.Context, eq Equation) error {
	s.w.Release(dense.Mark{})
	l := s.begin(ctx)
	if s.Method < Auto || s.Method > Kronecker {
		l.Fail("Method", "is unknown: %d", int(s.Method))
	}
	if s.Method == Kronecker {
		if n := l.Order("A", eq.A); n > lyapunov.MaxKroneckerOrder {
			l.Fail("A", "is %d×%d, above the limit of %d for the Kronecker method", n, n, lyapunov.MaxKroneckerOrder)
		}
	}
	n := eq.load(&l, &s.operator)
	err := l.Result()
	if err == nil {
		s.reserve(size{n, len(eq.C), s.Method, s.operator.E != nil})
		err = s.operator.Reduce(&s.w)
	}
	// Writing its programs would take a single solve longer than it saves.
	s.isCompact = err == nil && !s.once && s.Method == Auto && s.operator.E == nil && s.operator.Given.SuitsCompact()
	if s.isCompact {
		s.isCompact = s.compact.Factorize(&s.operator.Given)
	}
	if err == nil && !s.isCompact {
		err = s.operator.Prepare(&s.w, &s.engine, lyapunov.Method(s.Method))
	}
	s.factorized = err == nil
	return err
}

// needEngine hands a compact equation to the engine.
func (s *Solver) needEngine() error {
	if !s.isCompact {
		return nil
	}
	s.isCompact = false
	return s.operator.Prepare(&s.w, &s.engine, lyapunov.Auto)
}

func (s *Solver) solve(x, q *dense.Matrix) error {
	if s.isCompact && s.compact.Solve(&s.w, x, q) {
		return nil
	}
	if err := s.needEngine(); err != nil {
		return err
	}
	return s.operator.Solve(&s.w, &s.engine, x, q)
}

func (s *Solver) begin(ctx context.Context) arg.Loader {
	s.w.SetContext(ctx)
	s.w.Workers, s.engine.Progress = s.Workers, s.Progress
	return arg.Loader{W: &s.w}
}

func (s *Solver) reserve(z size) {
	if s.once || z == s.reserved {
		return
	}
	s.reserved = z
	matrices := lyapunov.Scratch(z.channels) + z.channels
	if z.mass {
		matrices += descriptor.Matrices + 2*z.channels
	}
	s.w.Reserve(matrices, z.n, schur.Scratch(z.n)+lyapunov.SmallScratch(z.n, z.channels))
	if z.n > 2 && z.n <= sheet.MaxOrder {
		s.compact.Reserve(z.n)
	}
	s.engine.Reserve(z.n, z.channels, lyapunov.Method(z.method))
}

// order returns the size of the factorized equation.
func (s *Solver) order(l *arg.Loader) int {
	if !s.factorized {
		l.Fail("Solver", "holds no factorization: call Factorize first")
		return 0
	}
	return s.operator.Given.A.Rows
}

// SolveTo stores the solution for the symmetric q in dst, which must be empty or
// n×n, and may be q. After an error, dst is unchanged.
func (s *Solver) SolveTo(dst *mat.SymDense, q mat.Matrix) error {
	return s.SolveToContext(context.Background(), dst, q)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (s *Solver) SolveToContext(ctx context.Context, dst *mat.SymDense, q mat.Matrix) error {
	defer s.w.Release(s.w.Mark())
	l := s.begin(ctx)
	n := s.order(&l)
	l.Destination("dst", dst, n, n)
	rhs := l.Symmetric("Q", q, n)
	if err := l.Result(); arg.IsAsymmetry(err) {
		return fmt.Errorf("%w; for such a Q, solve the Sylvester equation with B = A (SolveSylvester, or stochlq sylvester)", err)
	} else if err != nil {
		return err
	}
	x := s.w.Matrix(n, n)
	if err := s.solve(x, rhs); err != nil {
		return cmp.Or(s.w.Err(), err)
	}
	arg.Sym(dst, x)
	return nil
}
