package lyapunov

import "github.com/stochlq/stochlq/internal/dense"

// Refinement decides when iterative refinement has finished. The zero value is its start.
type Refinement struct {
	steps          int
	last, previous float64 // relative sizes of the corrections
}

// Record notes a correction that has been added to x.
func (r *Refinement) Record(correction, x *dense.Matrix) {
	if r.steps++; r.steps == 1 {
		r.last = 1
	}
	r.previous, r.last = r.last, dense.Ratio(correction.Norm(), x.Norm())
}

// Continue reports whether another correction is worth its cost. It aims far
// below the rounding of the largest elements, since small ones may matter in
// the caller's units.
func (r *Refinement) Continue() bool {
	const maxSteps = 60
	if r.steps == 0 {
		return true
	}
	finished := r.last*r.last <= 1e-24*r.previous || r.last <= dense.Eps && r.steps > 1
	return !finished && r.last < 0.8*r.previous && r.steps < maxSteps
}

// Converged reports whether the corrections became negligible.
func (r *Refinement) Converged() bool { return r.last <= 1e-11 }
