package inverse_test

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// No nearby cost within the cone does better than the nearest fit. Congruences and small semidefinite terms reach all of those.
func TestNearestFitIsALocalMinimum(t *testing.T) {
	o.Long(t)
	for seed := range uint64(12) {
		rng, n, m := o.Rand(seed), 3+int(seed%2), 2
		system, cost := o.Plant(rng, n, m, 0.1)
		p := inverse.Problem{System: system, Discrete: seed%3 == 0}
		if p.Discrete {
			p.System = o.Sampled(system, 0.1)
		}
		outputs := o.Normal(rng, 1, n, 1)
		cost = stochlq.Cost{Q: o.Mul(outputs.T(), outputs), R: cost.R}
		if seed%4 == 0 {
			cost.QGamma = o.Scale(0.5, cost.Q)
		}
		p.Policy = o.Must(riccati.Solve(riccati.Problem{System: p.System, Cost: cost, Discrete: p.Discrete})).Policy()
		p.K = o.Sum(p.K, o.Normal(rng, m, n, 0.02*o.Norm(p.K)))
		got, err := inverse.Recover(t.Context(), p, inverse.Settings{SemidefiniteQ: true, Tolerance: math.Inf(1)})
		o.OK(t, err)
		if least := o.MinEigenvalue(got.Q); least < -1e-8*o.Norm(got.Q) {
			t.Errorf("seed %d: Q has the eigenvalue %g", seed, least)
		}
		nearby := func(weight mat.Matrix, size float64) mat.Matrix {
			order, _ := weight.Dims()
			turn, more := o.Sum(o.Eye(order), o.Normal(rng, order, order, size)), o.Normal(rng, 1, order, 1)
			return o.Sum(o.Mul(turn.T(), weight, turn), o.Scale(float64(rng.IntN(2))*size*size*o.Norm(weight), o.Mul(more.T(), more)))
		}
		for trial := range 200 {
			other, size := got.Cost(), math.Pow10(-2-trial%2)
			other.Q, other.R = nearby(got.Q, size), nearby(got.R, size)
			if miss, err := inverse.RoundTrip(p, other); err == nil && miss < 0.995*got.GainError-1e-8 {
				t.Fatalf("seed %d: a cost nearby has the gain error %g, and the fit %g", seed, miss, got.GainError)
			}
		}
	}
}
