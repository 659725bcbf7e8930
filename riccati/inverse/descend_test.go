package inverse_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// inexactExpert returns a problem with two inputs, whose gains are those of a cost of rank one with errors of some relative size.
func inexactExpert(rng *rand.Rand, n int, discrete, meanField bool, errors float64) inverse.Problem {
	const m = 2
	system, cost := o.Plant(rng, n, m, 0.1)
	p := inverse.Problem{System: system, Discrete: discrete}
	if discrete {
		p.System = o.Sampled(system, 0.1)
	}
	outputs := o.Normal(rng, 1, n, 1)
	cost = stochlq.Cost{Q: o.Mul(outputs.T(), outputs), R: cost.R}
	if meanField {
		cost.QGamma = o.Scale(0.5, cost.Q)
	}
	p.Policy = o.Must(riccati.Solve(riccati.Problem{System: p.System, Cost: cost, Discrete: discrete})).Policy()
	for optimal := p.K; ; {
		if p.K = o.Sum(optimal, o.Normal(rng, m, n, errors*o.Norm(optimal))); o.Close(p.System, p.K, discrete).Margin() > 0 {
			return p
		}
	}
}

// No nearby cost within the cone and the structure does better than the nearest fit. Congruences and small semidefinite terms reach all of those.
func TestNearestFitIsALocalMinimum(t *testing.T) {
	o.Long(t)
	structures := [][]inverse.Weight{nil, {inverse.Q}, {inverse.Q, inverse.R}}
	for seed := range uint64(60) {
		rng, diagonal, errors := o.Rand(seed), structures[seed/20], []float64{0.02, 0.2}[seed/10%2]
		p := inexactExpert(rng, 3+int(seed%2), seed%3 == 0, seed%4 == 0 && errors < 0.1, errors)
		got, err := inverse.Recover(t.Context(), p, inverse.Settings{SemidefiniteQ: true, Diagonal: diagonal, Tolerance: math.Inf(1)})
		o.OK(t, err)
		if least := o.MinEigenvalue(got.Q); least < -1e-8*o.Norm(got.Q) {
			t.Errorf("seed %d: Q has the eigenvalue %g", seed, least)
		}
		nearby := func(weight mat.Matrix, name inverse.Weight, size float64) mat.Matrix {
			order, _ := weight.Dims()
			turn, more := o.Sum(o.Eye(order), o.Normal(rng, order, order, size)), o.Normal(rng, 1, order, 1)
			moved := o.Sum(o.Mul(turn.T(), weight, turn), o.Scale(float64(rng.IntN(2))*size*size*o.Norm(weight), o.Mul(more.T(), more)))
			if slices.Contains(diagonal, name) {
				return o.Diag(o.Diagonal(moved)...)
			}
			return moved
		}
		for trial := range 200 {
			other, size := got.Cost(), math.Pow10(-1-trial%3)
			other.Q, other.R = nearby(got.Q, inverse.Q, size), nearby(got.R, inverse.R, size)
			if miss, err := inverse.RoundTrip(p, other); err == nil && miss < 0.995*got.GainError-1e-8 {
				t.Errorf("seed %d: a cost nearby has the gain error %g, and the fit %g", seed, miss, got.GainError)
				break
			}
		}
	}
}

// Too low a gain on ẋ = x + u needs a negative Q. The nearest semidefinite one is zero, whose gain is 2.
func TestNearestFitAtTheTipOfTheCone(t *testing.T) {
	p := inverse.Problem{System: stochlq.System{A: o.Eye(2), B: o.Eye(2)}, Policy: stochlq.Policy{K: o.Diag(1.5, 1.5)}}
	for _, known := range [][]inverse.Entry{nil, {{Weight: inverse.Q}}} {
		got := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{R: o.Eye(2), SemidefiniteQ: true, Known: known, Tolerance: math.Inf(1)}))
		if o.Near(t, "K", got.K, o.Diag(2, 2), 1e-4); o.MinEigenvalue(got.Q) < -1e-8*o.Norm(got.Q) {
			t.Errorf("Q is %v", mat.Formatted(got.Q))
		}
	}
}
