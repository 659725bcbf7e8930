package horizon

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// discrete runs the Riccati recursion.
type discrete struct {
	model
	length float64
}

func (d *discrete) start(s *Solver, limbs int, direction recursion.Direction) error {
	d.length = s.problem.Length
	return d.load(s, limbs, direction)
}

func (d *discrete) step(float64) error {
	w := d.a.W
	defer w.Release(w.Mark())
	d.toGo++
	// Π goes first, since it needs the P of the later time.
	for part := d.parts - 1; part >= 0; part-- {
		later := d.value(part)
		gain, err := d.gain(part, later)
		if err != nil {
			return err
		}
		earlier, err := d.stages[part].StepBack(&d.a, gain.K, later)
		if err != nil {
			return d.fail(err, part)
		}
		d.values[part].Copy(earlier)
		d.gains[part].Copy(gain.K)
	}
	return nil
}

// standard allows for the nudges of a very long horizon. Without damping they add up, as the rounding of A itself would.
func (d *discrete) standard() accuracy {
	const perStep = 16 * dense.Eps
	standard := d.model.standard()
	standard.attainable = perStep * d.length
	return standard
}
