package lyapunov

import (
	"slices"

	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/schur"
)

// Method restricts the routes that a Solver may take.
type Method int

const (
	Auto Method = iota
	BartelsStewart
	Kronecker
	// Rough is Auto with a cheaper, inexact factorization, for Approximate with a loose tolerance.
	Rough
)

// A route is a kind of factorization. The first two factorize the drift
// alone, and precondition GMRES if there is noise.
type route int

const (
	viaDoubling route = iota // the sign iteration, or in discrete time Smith's
	viaSchur
	viaKronecker
	viaPlanar // for n = 2, while its answers are settled
)

const (
	// Up to these orders the Kronecker system is the fastest, without and with noise.
	tinyOrder, tinyNoisyOrder = 4, 6
	// Up to rescueOrder it is the last resort when GMRES fails.
	rescueOrder = 64
)

// Solver holds one factorization. The zero value is ready for use.
type Solver struct {
	// Progress, if not nil, is called after each step of GMRES.
	Progress func(iteration int, residual float64)

	method Method
	route  route
	given  Equation        // kept on the planar route, in case it has to be left
	broken error           // of a fallback that failed and left no factorization
	store  dense.Workspace // holds all that follows

	// eq is the caller's equation after balancing, A ← rate·D⁻¹AD.
	eq    Equation
	scale []float64 // D, or nil for the identity
	rate  float64

	planar   planar
	doubling doubling
	form     schur.Form
	z        *dense.Matrix
	// driftStable is set on the Schur route, whose form may since have been shifted.
	driftStable bool
	inverse     *dense.Matrix // of the Kronecker system
	condition   float64       // an estimate for it

	spare []*dense.Matrix // channels of derived equations
}

// Scratch returns the number of n×n matrices of workspace that a Solver can need.
func Scratch(channels int) int {
	if channels == 0 {
		return 16
	}
	return 19 + recalled + 2*restart
}

// SmallScratch returns the numbers that it needs beyond those matrices.
func SmallScratch(n, channels int) int {
	if channels == 0 {
		return 512
	}
	return 2048 + 2*kroneckerSize(n, channels, Auto)
}

// kroneckerSize returns the memory to set aside for a Kronecker system. The
// rescue of a larger equation is too rare to deserve any.
func kroneckerSize(n, channels int, method Method) int {
	if method == Kronecker || n <= tinyOrder || channels > 0 && n <= 16 {
		return dense.Triangle(n) * (dense.Triangle(n) + 16)
	}
	return 0
}

// Reserve allocates for every route in advance.
func (s *Solver) Reserve(n, channels int, method Method) {
	s.store.Reserve(maxDoublings+channels+8, n, kroneckerSize(n, channels, method)+8*n)
	s.eq.C, s.spare = slices.Grow(s.eq.C[:0], channels), slices.Grow(s.spare[:0], channels)
}

// Factorize prepares to solve eq, which must stay unchanged until the last solve.
func (s *Solver) Factorize(w *dense.Workspace, eq Equation, method Method) error {
	s.method, s.broken = method, nil
	if eq.A.Rows == 2 && method != BartelsStewart && s.planar.factorize(&eq) {
		s.route, s.given = viaPlanar, eq
		return nil
	}
	return s.factorize(w, eq)
}

func (s *Solver) factorize(w *dense.Workspace, eq Equation) error {
	method := s.method
	s.store.Release(dense.Mark{})
	s.balance(w, eq)
	n, noisy := eq.A.Rows, len(s.eq.C) > 0
	switch {
	case method == BartelsStewart:
	case method == Kronecker || noisy && n <= tinyNoisyOrder:
		if !s.factorizeKronecker(w, 1/dense.Eps) {
			return s.singular(w)
		}
		return nil
	case n <= tinyOrder:
		if s.factorizeKronecker(w, 1e10) {
			return nil
		}
	default:
		s.route = viaDoubling
		if s.doubling.factorize(w, &s.store, &s.eq, method == Rough) {
			return nil
		}
	}
	return s.factorizeSchur(w)
}

// Approximate sets X to a solution with a relative residual of about tol,
// without checking it. X must not be Q.
func (s *Solver) Approximate(w *dense.Workspace, x, q *dense.Matrix, tol float64) error {
	if s.route == viaPlanar {
		v, rhs := packed{}, pack(q)
		s.planar.approximate(&v, &rhs)
		v.store(x)
		return nil
	}
	defer w.Release(w.Mark())
	q, factor := s.enter(w, q)
	err := s.approximate(w, x, q, tol)
	for err != nil && s.fallBack(w, &err) {
		err = s.approximate(w, x, q, tol)
	}
	if err != nil {
		return err
	}
	return s.leave(w, x, factor)
}

// Solve sets X to the solution, as accurately as the equation allows. X must not be Q.
func (s *Solver) Solve(w *dense.Workspace, x, q *dense.Matrix) error {
	if s.route == viaPlanar {
		if v, rhs := (packed{}), pack(q); s.planar.solve(&v, &rhs) {
			v.store(x)
			return nil
		}
		s.broken = s.factorize(w, s.given)
	}
	if s.broken != nil {
		return s.broken
	}
	defer w.Release(w.Mark())
	q, factor := s.enter(w, q)
	err := s.refine(w, x, q)
	for err != nil && s.fallBack(w, &err) {
		err = s.refine(w, x, q)
	}
	if err == errStagnant {
		return s.singular(w)
	} else if err != nil {
		return err
	}
	return s.leave(w, x, factor)
}

func (s *Solver) approximate(w *dense.Workspace, x, q *dense.Matrix, tol float64) error {
	switch {
	case s.route == viaKronecker:
		s.solveKronecker(w, x, q)
	case len(s.eq.C) == 0:
		s.solveDrift(w, x, q, tol)
	default:
		return s.gmres(w, x, q, tol)
	}
	return nil
}

// solveDrift solves the equation without its noise.
func (s *Solver) solveDrift(w *dense.Workspace, x, q *dense.Matrix, tol float64) {
	if s.route == viaDoubling {
		s.doubling.solve(w, x, q, tol)
		return
	}
	w.Congruence(x, -1, s.z, q, 0)
	schur.Lyapunov(w, s.form.T, x, s.eq.Discrete)
	w.Congruence(x, 1, s.form.Zt, x, 0)
	w.Symmetrize(x)
}

// fallBack moves to a more robust route after the failure *err, and reports
// whether there was one. If that route fails too, it replaces *err.
func (s *Solver) fallBack(w *dense.Workspace, err *error) bool {
	noisy := len(s.eq.C) > 0
	switch {
	case w.Err() != nil || s.method == Kronecker:
		return false
	case s.route == viaDoubling && *err == errStagnant, s.route == viaKronecker && !noisy:
		s.broken = s.factorizeSchur(w)
	case s.route != viaKronecker && noisy && s.eq.A.Rows <= rescueOrder && s.method != BartelsStewart:
		if !s.factorizeKronecker(w, 1/dense.Eps) {
			s.broken = s.singular(w)
		}
	default:
		return false
	}
	if s.broken != nil {
		*err = s.broken
	}
	return s.broken == nil
}
