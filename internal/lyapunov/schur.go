package lyapunov

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/schur"
)

func (s *Solver) factorizeSchur(w *dense.Workspace) error {
	if err := w.Err(); err != nil {
		return err
	}
	n := s.eq.A.Rows
	s.route, s.form = viaSchur, schur.Form{T: s.store.Clone(s.eq.A), Zt: s.store.Matrix(n, n)}
	if err := s.form.Reduce(w); err != nil {
		return err
	}
	margin := Margin(s.form, s.eq.Discrete)
	s.z, s.driftStable = s.store.Transposed(s.form.Zt), margin > 0
	if margin > 4*dense.Eps*s.form.T.Norm() {
		return nil // no two eigenvalues can make the equation singular
	}
	for attempt := 0; ; attempt++ {
		x, y, singular := schur.NearestPair(w, s.form, s.form, s.eq.Discrete)
		switch {
		case !singular:
			return nil
		case len(s.eq.C) == 0 || attempt == 8:
			return SingularPair(x, y, s.rate, s.eq.Discrete)
		// Noise can make a singular drift regular, and a nearby drift preconditions as well.
		case s.eq.Discrete:
			s.form.T.Scale(0.93, s.form.T)
		default:
			s.form.T.Shift(-0.07 * s.eq.Norm() / float64(n))
		}
		s.driftStable = false
	}
}

// SingularPair returns the error for two eigenvalues, multiplied by rate, that make an equation singular.
func SingularPair(x, y complex128, rate float64, discrete bool) error {
	reason := "two eigenvalues sum to 0, to within what rounding can tell"
	if discrete {
		reason = "two eigenvalues multiply to 1, to within what rounding can tell"
	}
	unit := complex(1/rate, 0)
	return &stochlq.ModeError{Fault: stochlq.ErrSingular, Reason: reason, Modes: []complex128{x * unit, y * unit}}
}

// singular explains why the equation could not be solved.
func (s *Solver) singular(w *dense.Workspace) error {
	if len(s.eq.C) > 0 && s.route != viaKronecker {
		return errGMRES
	}
	if len(s.eq.C) > 0 {
		return errSingularWithNoise
	}
	defer w.Release(w.Mark())
	form, err := schur.New(w, s.eq.A)
	if err != nil {
		return err
	}
	x, y, _ := schur.NearestPair(w, form, form, s.eq.Discrete)
	return SingularPair(x, y, s.rate, s.eq.Discrete)
}

var errSingularWithNoise = fmt.Errorf("%w: with its noise, the operator has an eigenvalue within rounding of 0", stochlq.ErrSingular)
