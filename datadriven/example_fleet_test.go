package datadriven_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// A fleet of 100,000 heaters warms up after an outage. The states are a room's temperature and its heater's power.
// Each pays for its discomfort, and for its power plus twice the mean's, which penalizes a peak in demand.
func Example_heaters() {
	ctx, m := context.Background(), mat.NewDense
	fleet := stochlq.System{
		A: m(2, 2, []float64{-0.5, 1, 0, -4}), B: m(2, 1, []float64{0, 4}),
		ABar: m(2, 2, []float64{0.2, 0, 0, 0}), // Rooms share walls.
		BBar: m(2, 1, []float64{0, -0.4}),      // The voltage sags when all ask at once.
	}
	own := stochlq.Cost{Q: m(2, 2, []float64{4, 0, 0, 0.25}), R: m(1, 1, []float64{0.1})}
	gamma, social := m(2, 2, []float64{0, 0, 0, -2}), own
	social.QGamma = m(2, 2, []float64{0, 0, 0, -2}) // Q − (I − Γ)ᵀQ(I − Γ)

	// Design: what is best for all, and what each would do for itself.
	planned := must(riccati.Solve(riccati.Problem{System: fleet, Cost: social})).Policy()
	selfish := must(riccati.SolveGame(ctx, riccati.Problem{System: fleet, Cost: own}, gamma)).Policy()

	// Simulate both from rooms that are 3 degrees too cold.
	population := func(policy stochlq.Policy, start ...float64) sde.Population {
		return sde.Population{System: fleet, Policy: policy, Agents: 100_000, Additive: m(2, 1, []float64{0.3, 0}),
			X0: stochlq.Distribution{Mean: start, Cov: mat.NewDiagDense(2, []float64{1, 0.25})}}
	}
	var costs []float64
	for _, policy := range []stochlq.Policy{planned, selfish} {
		summary := must(sde.Simulate(ctx, population(policy, -3, 0), sde.Settings{Dt: 0.02, Steps: 200, Cost: &social}))
		peak := 0.0
		for _, mean := range summary.Mean {
			peak = max(peak, mean[1])
		}
		costs = append(costs, summary.Cost)
		fmt.Printf("peak demand %.1f, cost %.1f\n", peak, summary.Cost)
	}
	fmt.Printf("price of anarchy %.2f\n", costs[1]/costs[0])

	// Learn the cost back from 50 of the heaters, whose samples carry the mean that they saw.
	record := func(seed uint64, starts ...[]float64) *datadriven.Log {
		var samples datadriven.Log
		for episode, start := range starts {
			must(sde.Simulate(ctx, population(planned, start...), sde.Settings{Dt: 0.02, Steps: 100, Count: 50, Seed: seed, Episode: episode, Record: samples.Add}))
		}
		return &samples
	}
	expert := must(record(1, []float64{-3, 0}, []float64{1, 2}, []float64{-1, -2}).Accumulate(ctx))
	result := must(datadriven.Learn(ctx, expert, nil, datadriven.Settings{
		Model:    &datadriven.Model{System: fleet},
		Settings: inverse.Settings{R: own.R, Diagonal: []inverse.Weight{inverse.Q, inverse.QGamma}},
	}))
	fmt.Printf("%s: Q = diag(%.2f, %.2f), and %.2f on the mean power\n", result.Verdict, result.Q.At(0, 0), result.Q.At(1, 1), -result.QGamma.At(1, 1))

	// Validate it on other days.
	score := must(result.Validate(ctx, record(2, []float64{-2, 1}, []float64{2, 1}, []float64{0, -1})))
	fmt.Printf("explains %.1f%% of the input, at %.3f times the expert's cost\n", 100*score.InputExplained[0], score.LearnerCost/score.ExpertCost)
	// Output:
	// peak demand 2.6, cost 25.6
	// peak demand 3.7, cost 27.8
	// price of anarchy 1.09
	// sound: Q = diag(4.00, 0.25), and 2.00 on the mean power
	// explains 100.0% of the input, at 1.000 times the expert's cost
}
