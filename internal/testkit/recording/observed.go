package recording

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// Observed is a discrete plant whose regulator sees only y = Hx + v, through a Kalman filter for the diagonal noises W and V.
type Observed struct {
	stochlq.System
	stochlq.Cost
	H, W, V, K, M   *mat.Dense
	Step            float64
	Steps, Episodes int
	// Predicts says that the input does not wait for the latest sample.
	Predicts bool
	// Dither is the deviation of a noise on each input, and Limit where each saturates, both relative to its usual size. The filter is told the result.
	Dither, Limit float64
	// Goal, if not nil, gives at each step a state to which the regulator steers, as u = −K(x̂ − goal).
	Goal func(step int) []float64
}

// RandomObserved returns a plant of the given sizes, whose modes take some ten steps, with random diagonal weights and noises. R is the identity.
func RandomObserved(rng *rand.Rand, n, m, p int) Observed {
	const step = 0.1
	diagonal := func(size int, scale float64) *mat.Dense {
		values := make([]float64, size)
		for i := range values {
			values[i] = scale * math.Pow(10, 2*rng.Float64()-1)
		}
		return o.Diag(values...)
	}
	e := Observed{Step: step, Steps: 6000, H: o.Normal(rng, p, n, 1), W: diagonal(n, 1e-3), V: diagonal(p, 1e-2)}
	e.System = o.Sampled(stochlq.System{A: o.Square(rng, n, 1, -0.6), B: o.Normal(rng, n, m, 1)}, step)
	e.Cost = stochlq.Cost{Q: diagonal(n, 1), R: o.Eye(m)}
	e.Design()
	return e
}

// Design sets K and M, by iterating the two Riccati equations to their ends.
func (e *Observed) Design() {
	e.K, _ = iteratedGain(e.A, e.B, e.Q, e.R)
	_, p := iteratedGain(e.A.T(), e.H.T(), e.W, e.V)
	var gain mat.Dense
	_ = gain.Solve(o.Sum(e.V, o.Mul(e.H, p, e.H.T())), o.Mul(e.H, p))
	e.M = mat.DenseCopyOf(gain.T())
}

func iteratedGain(a, b, q, r mat.Matrix) (k, p *mat.Dense) {
	k, p = new(mat.Dense), mat.DenseCopyOf(q)
	for range 20_000 {
		_ = k.Solve(o.Sum(r, o.Mul(b.T(), p, b)), o.Mul(b.T(), p, a))
		loop := o.Sub(a, o.Mul(b, k))
		next := o.Sum(q, o.Mul(k.T(), r, k), o.Mul(loop.T(), p, loop))
		if o.Distance(next, p) < 1e-15 {
			break
		}
		p = next
	}
	return k, p
}

// Run simulates the loop. The X of its samples are the sensors. The filter starts each episode with a wrong estimate.
func (e Observed) Run(rng *rand.Rand) Samples {
	_, m := e.B.Dims()
	sizes := make([]float64, m)
	if e.Dither == 0 && e.Limit == 0 {
		return e.run(rng, sizes)
	}
	steady := e
	steady.Dither, steady.Limit = 0, 0
	log := steady.run(rng, sizes)
	for _, s := range log {
		for j, u := range s.U {
			sizes[j] = math.Hypot(sizes[j], u/math.Sqrt(float64(len(log))))
		}
	}
	return e.run(rng, sizes)
}

func (e Observed) run(rng *rand.Rand, sizes []float64) (log Samples) {
	n, m := e.B.Dims()
	p, _ := e.H.Dims()
	flow, sensors, gain, correction := newLinear(e.A, e.B), newLinear(e.H), newLinear(e.K), newLinear(e.M)
	noise := func(covariance *mat.Dense, size int) []float64 {
		values := make([]float64, size)
		for i := range values {
			values[i] = math.Sqrt(covariance.At(i, i)) * rng.NormFloat64()
		}
		return values
	}
	for episode := range max(1, e.Episodes) {
		x, estimate := noise(e.W, n), noise(o.Scale(9, e.W), n)
		for k := range e.Steps {
			y, u, acted := noise(e.V, p), make([]float64, m), slices.Clone(estimate)
			sensors.addTo(y, 1, x)
			innovation := slices.Clone(y)
			sensors.addTo(innovation, -1, estimate)
			if correction.addTo(estimate, 1, innovation); !e.Predicts {
				acted = estimate
			}
			gain.addTo(u, -1, acted)
			if e.Goal != nil {
				gain.addTo(u, 1, e.Goal(k))
			}
			for j, size := range sizes {
				if u[j] += e.Dither * size * rng.NormFloat64(); e.Limit > 0 {
					u[j] = max(-e.Limit*size, min(u[j], e.Limit*size))
				}
			}
			log = append(log, stochlq.Sample{Episode: episode, Time: float64(k) * e.Step, X: y, U: u})
			next, predicted := noise(e.W, n), make([]float64, n)
			flow.addTo(next, 1, slices.Concat(x, u))
			flow.addTo(predicted, 1, slices.Concat(estimate, u))
			x, estimate = next, predicted
		}
	}
	return log
}
