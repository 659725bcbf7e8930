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

// straysFrom reports whether a value is far from a shadow's, at a step that is not stored. Where rounding
// has swamped both, the next step can take them to the same wrong value, and the two then agree from there on.
func (d *discrete) straysFrom(shadow *discrete) bool {
	const far = 1e-3
	w := d.a.W
	defer w.Release(w.Mark())
	for part, value := range d.values[:d.parts] {
		floors := recursion.EvenFloors(w, value.Rounded().Rows, d.standard().floor)
		if !(recursion.ValueGap(value.Rounded(), shadow.values[part].Rounded(), floors) <= far) {
			return true
		}
	}
	return false
}

// standard allows for the nudges of a very long horizon. Without damping they add up, as the rounding of A itself would.
func (d *discrete) standard() accuracy {
	const perStep = 16 * dense.Eps
	standard := d.model.standard()
	standard.attainable = perStep * d.length
	return standard
}
