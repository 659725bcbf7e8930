// Package paper holds the two examples of Cao, Li and Wang's "Inverse
// reinforcement learning for indefinite mean-field social optimization with
// multiplicative noise", the figures printed there, and an experiment on them.
package paper

import (
	"context"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// Example is one of the paper's problems.
type Example struct {
	Name string
	riccati.Problem
	Gamma mat.Matrix
	// Expert is the gains that the paper prints for the expert, and Iterated for
	// Algorithm 1. Weights is what it reports from Algorithm 2 for R = 1.
	Expert, Iterated stochlq.Policy
	Weights          stochlq.Cost
}

func square(a, b, c, d float64) *mat.Dense { return mat.NewDense(2, 2, []float64{a, b, c, d}) }
func column(a, b float64) *mat.Dense       { return mat.NewDense(2, 1, []float64{a, b}) }

// Scalar returns a 1×1 matrix.
func Scalar(v float64) *mat.Dense { return mat.NewDense(1, 1, []float64{v}) }

func policy(k1, k2, bar1, bar2 float64) stochlq.Policy {
	return stochlq.Policy{K: column(k1, k2).T(), KBar: column(bar1, bar2).T()}
}

// qGamma is riccati.QGamma for the constants of this file, on which it cannot fail.
func qGamma(q, gamma mat.Matrix) mat.Matrix {
	weight, _ := riccati.QGamma(q, gamma)
	return weight
}

// One returns Example 1, whose Q is indefinite.
func One() Example {
	e := Example{Name: "Example 1", Gamma: square(1, 0, 0, 1),
		Expert: policy(2.2744, 2.4139, 0.3317, -0.4140), Iterated: policy(2.2738, 2.4130, 0.3308, -0.4147),
		Weights: stochlq.Cost{Q: square(1.5428, 2.2121, 2.2121, 2.1579), R: Scalar(1), QGamma: square(-0.1005, -0.1148, -0.1148, 0.6117)}}
	e.System = stochlq.System{A: square(1, 1, 3, 2), B: column(1, 2),
		C: []mat.Matrix{square(0.05, 0.03, 0.05, 0.02)}, D: []mat.Matrix{column(0.02, 0.01)}}
	e.Q, e.R = square(-1, 0, 0, 1), Scalar(1)
	e.QGamma = qGamma(e.Q, e.Gamma)
	return e
}

// Two returns Example 2. Its Expert gains are estimates from another paper, not the exact ones.
func Two() Example {
	e := Example{Name: "Example 2", Gamma: square(0.9, 0, 0, 0.9),
		Expert:  policy(8.4670, -4.9231, -0.4899, 0.4977),
		Weights: stochlq.Cost{Q: square(56.326, -32.917, -32.917, 19.389), R: Scalar(1), QGamma: square(6.0488, -4.8727, -4.8727, 3.6302)}}
	e.System = stochlq.System{A: square(0.3, 0.7, -0.9, 0.5), B: column(0.2, 0),
		C: []mat.Matrix{square(0.05, 0.03, 0.05, 0.02)}, D: []mat.Matrix{column(0.05, 0.06)}}
	e.Q, e.R = square(3, 0, 0, 2), Scalar(1.25)
	e.QGamma = qGamma(e.Q, e.Gamma)
	return e
}

// Start returns the Q⁰ and Q_Γ⁰ from which the paper iterates on Example 1.
func Start() (q0, qGamma0 mat.Matrix) {
	q0 = square(-4.0322, 0, 0, 0.6786)
	return q0, qGamma(q0, square(-2.8836, 0.4736, -0.2079, 0.2599))
}

// Agents is the size of the paper's populations.
const Agents = 40

// Population returns the paper's number of agents, spread around a mean state.
func Population(system stochlq.System, policy stochlq.Policy, mean ...float64) sde.Population {
	spread := mat.NewDiagDense(len(mean), nil)
	for i := range mean {
		spread.SetDiag(i, 4.0/3)
	}
	return sde.Population{System: system, Policy: policy, Agents: Agents, X0: stochlq.Distribution{Mean: mean, Cov: spread}}
}

// Demonstrate records half a second of a two-state expert in four episodes.
func Demonstrate(ctx context.Context, system stochlq.System, expert stochlq.Policy, seed uint64, record func(stochlq.Sample) error) error {
	for episode, mean := range [][]float64{{2, 2}, {-2, 1}, {1, -3}, {0, 2}} {
		s := sde.Settings{Dt: 0.01, Steps: 50, Seed: seed, Episode: episode + 1, Record: record}
		if _, err := sde.Simulate(ctx, Population(system, expert, mean...), s); err != nil {
			return err
		}
	}
	return nil
}

// Probing returns the paper's experiment on a two-state system: one second at
// 1 kHz, under a weakened expert policy plus a hundred sines.
func Probing(system stochlq.System, expert stochlq.Policy, seed uint64) (sde.Population, sde.Settings) {
	var k, kBar mat.Dense
	k.Scale(0.4, expert.K)
	kBar.Scale(0.2, expert.KBar)
	p := Population(system, stochlq.Policy{K: &k, KBar: &kBar}, 2, 2)
	p.Probe = sde.Probe{Amplitude: 2}
	return p, sde.Settings{Dt: 1e-3, Steps: 1000, Seed: seed}
}
