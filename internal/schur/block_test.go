package schur

import (
	"math"
	"testing"

	o "github.com/stochlq/stochlq/internal/oracle"
)

func TestPlanarResidualIsSmallAtAnyDamping(t *testing.T) {
	rng := o.Rand(1)
	for i := range 200 {
		rate := math.Pow(10, 2-12*rng.Float64())
		form := block{-rate, 1 + rng.Float64(), -1 - rng.Float64(), -rate}
		if i%4 == 0 {
			form.c, form.d = 0, rng.NormFloat64()
		}
		l := o.Lyapunov{A: form.matrix()}
		c := l.Apply(o.Definite(rng, 2))
		x := solvePlanar(form, block{c.At(0, 0), c.At(0, 1), c.At(1, 0), c.At(1, 1)}).matrix()
		if miss := o.Norm(o.Sub(l.Apply(x), c)); !(miss <= 2e-14*o.Norm(l.A)*o.Norm(x)) {
			t.Errorf("%v leaves a residual of %g", form, miss)
		}
	}
}
