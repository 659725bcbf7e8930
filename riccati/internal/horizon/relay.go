package horizon

import "github.com/stochlq/stochlq/riccati/internal/recursion"

// relay is for a stiff plant with noise and a heavy terminal weight. The series, in several limbs, takes it through the time in which the
// inputs work that weight off. Once the solution has settled and only stiffness holds the steps down, the implicit method goes on in float64.
type relay struct {
	stepper  // the one that has the solution
	series   *series
	implicit *implicit

	solver    *Solver
	direction recursion.Direction
	at        progress
}

func (r *relay) start(s *Solver, limbs int, d recursion.Direction) error {
	r.stepper, r.solver, r.direction = r.series, s, d
	err := r.series.start(s, limbs, d)
	r.series.yields, r.at = true, r.series.progress
	return err
}

func (r *relay) step(toGo float64) error {
	steps := r.at.steps
	err := r.stepper.step(toGo)
	if err == errUnsuited {
		var settled values
		for part := range r.series.parts {
			settled[part] = r.series.values[part].Rounded()
		}
		r.stepper, r.solver.relayed = r.implicit, r.implicit
		err = r.implicit.resume(r.solver, r.direction, r.series.progress, settled)
	}
	r.at = *r.stepper.state()
	r.at.steps = steps
	return err
}

func (r *relay) state() *progress { return &r.at }

// standard is the looser one as soon as either sweep has changed over, since they do not do so at the same step.
func (r *relay) standard() accuracy {
	if r.solver.relayed != nil {
		return r.solver.relayed.standard()
	}
	return r.series.standard()
}
