package sde_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

func ExampleSimulate() {
	scalar := func(v float64) mat.Matrix { return mat.NewDense(1, 1, []float64{v}) }
	population := sde.Population{
		System: stochlq.System{A: scalar(1), B: scalar(1), C: []mat.Matrix{scalar(0.5)}},
		Policy: stochlq.Policy{K: scalar(2)},
		Agents: 40_000,
		X0:     stochlq.Distribution{Mean: []float64{3}},
	}
	settings := sde.Settings{Dt: 0.002, Steps: 500, Every: 500, Seed: 1, Workers: 4}
	summary, err := sde.Simulate(context.Background(), population, settings)
	if err != nil {
		log.Fatal(err)
	}
	exact, err := sde.Exact(context.Background(), population, settings)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("simulated: mean %.3f, variance %.3f\n", summary.Mean[1][0], summary.Cov[1].At(0, 0))
	fmt.Printf("exact:     mean %.3f, variance %.3f\n", exact.Mean[1][0], exact.Cov[1].At(0, 0))
	// Output:
	// simulated: mean 1.101, variance 0.343
	// exact:     mean 1.104, variance 0.346
}
