package lyap

import (
	"github.com/stochlq/stochlq/internal/arg"
)

// Stable reports whether E dx = Ax dt + Σ C[i]x dwᵢ, or its discrete counterpart,
// is mean-square stable: whether the mean of ‖x‖² tends to zero from every start. A system
// within rounding of the boundary is not.
func Stable(eq Equation) (bool, error) {
	var s Solver
	if err := eq.reduce(&arg.Loader{W: &s.w}, &s.operator); err != nil {
		return false, err
	}
	return s.operator.Stable(&s.w, &s.engine)
}

// Margin returns the margin of mean-square stability: the root mean square of
// the state decays like exp(−margin·t), or in discrete time like (1 − margin)ᵗ.
// It is negative for an unstable system. With noise it costs about 35 solves.
// Modes that nearly repeat may take multiple precision, and up to a second.
func Margin(eq Equation) (float64, error) {
	var s Solver
	l := arg.Loader{W: &s.w}
	if eq.load(&l, &s.operator); l.Err != nil {
		return 0, l.Err
	}
	return s.operator.Margin(&s.w, &s.engine)
}
