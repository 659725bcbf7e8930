package descriptor

import (
	"cmp"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/internal/matrix/schur"
)

// Modes returns the eigenvalues of E⁻¹A, for an A in any number of limbs. E may be nil. It allocates.
//
// It takes each stage of a cascade by itself, since removing E would mix them. The Schur form of a small stage is
// compared with that of its transpose, and if rounding has made them differ, the modes are polished.
func Modes(w *dense.Workspace, drift multifold.Matrix, mass *dense.Matrix, discrete bool) (modes []complex128, err error) {
	defer w.Release(w.Mark())
	stages := w.Stages(append(slices.Clone(drift), mass)...)
	for stages.Next() {
		mark := w.Mark()
		own, err := modesOfStage(w, stages.CutAll(w, drift), stages.Cut(w, mass), discrete)
		if err != nil {
			return nil, err
		}
		modes = append(modes, own...)
		w.Release(mark)
	}
	return modes, w.Err()
}

func modesOfStage(w *dense.Workspace, drift multifold.Matrix, mass *dense.Matrix, discrete bool) ([]complex128, error) {
	modes, err := roughModes(w, drift.Rounded(), mass)
	if err != nil || len(modes) == 1 || len(modes) > schur.MaxPolishedOrder {
		return modes, err
	}
	moves := 0
	mirrored := func(a *dense.Matrix) *dense.Matrix {
		if a == nil {
			return nil
		}
		return multifold.Jittered(w, w.Transposed(a), 1, &moves)
	}
	if shadow, err := roughModes(w, mirrored(drift.Rounded()), mirrored(mass)); err == nil && modesAgree(modes, shadow, discrete) {
		return modes, nil
	}

	if mass != nil {
		a := multifold.Arithmetic{W: w, Limbs: ExactLimbs}
		long := a.Zeros(drift.Dims())
		long[:len(drift)].Copy(drift)
		drift = a.Solve(a.From(mass), long)
	}
	if slices.ContainsFunc(drift, func(limb *dense.Matrix) bool { return !limb.Finite() }) {
		return nil, cmp.Or(w.Err(), ErrRange)
	}
	polished, settled := schur.Polish(w, drift, modes)
	if !settled {
		return nil, cmp.Or(w.Err(), errUnsettled)
	}
	return polished, nil
}

var (
	errUnsettled = fmt.Errorf("%w: precision ran out before the eigenvalues settled", stochlq.ErrNoConvergence)
	errModeRange = fmt.Errorf("%w: an eigenvalue is outside the range of float64", stochlq.ErrOverflow)
)

// roughModes returns those of the Schur form.
func roughModes(w *dense.Workspace, drift, mass *dense.Matrix) ([]complex128, error) {
	defer w.Release(w.Mark())
	l := Lyapunov{Given: lyapunov.Equation{A: drift}, Reduction: Reduction{E: mass}}
	if err := l.Reduce(w); err != nil {
		return nil, err
	}
	form, err := lyapunov.BalancedForm(w, l.Reduced.A)
	if err != nil {
		return nil, err
	}
	modes := make([]complex128, drift.Rows)
	for i := range modes {
		if modes[i] = form.Eigenvalue(i); !dense.Finite(cmplx.Abs(modes[i])) {
			return nil, errModeRange
		}
	}
	return modes, nil
}

// modesAgree reports whether each mode has a shadow nearby, for its own size or in discrete time for that of the unit circle.
func modesAgree(modes, shadow []complex128, discrete bool) bool {
	// A well-conditioned mode is a hundred times closer. A lightly damped one still has nine digits of its margin.
	const tolerance = 1e-12
	for _, mode := range modes {
		size, distance := cmplx.Abs(mode), math.Inf(1)
		if discrete {
			size = max(size, 1)
		}
		for _, other := range shadow {
			distance = min(distance, cmplx.Abs(mode-other))
		}
		if !(distance <= tolerance*size) {
			return false
		}
	}
	return true
}
