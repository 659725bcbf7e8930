package datadriven_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/riccati/inverse"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// The paper's first example, whose true weights are Q = QGamma = diag(−1, 1).
func ExampleLearn() {
	ctx := context.Background()
	plant := sde.Population{
		System: stochlq.System{
			A: mat.NewDense(2, 2, []float64{1, 1, 3, 2}),
			B: mat.NewDense(2, 1, []float64{1, 2}),
			C: []mat.Matrix{mat.NewDense(2, 2, []float64{0.05, 0.03, 0.05, 0.02})},
			D: []mat.Matrix{mat.NewDense(2, 1, []float64{0.02, 0.01})},
		},
		Policy: stochlq.Policy{K: mat.NewDense(1, 2, []float64{2.2744, 2.4139}), KBar: mat.NewDense(1, 2, []float64{0.3317, -0.4140})},
		Agents: 200,
	}
	record := func(episode int, mean []float64, into *datadriven.Accumulator) {
		plant.X0 = stochlq.Distribution{Mean: mean, Cov: mat.NewDiagDense(2, []float64{1, 1})}
		if _, err := sde.Simulate(ctx, plant, sde.Settings{Dt: 0.01, Steps: 200, Episode: episode, Record: into.Add}); err != nil {
			log.Fatal(err)
		}
	}
	var expert, probe datadriven.Accumulator
	record(0, []float64{2, 2}, &expert)
	record(1, []float64{-2, 1}, &expert)
	plant.Probe = sde.Probe{Amplitude: 0.3}
	record(2, []float64{2, 2}, &probe)

	result, err := datadriven.Learn(ctx, &expert, &probe, datadriven.Settings{
		Settings: inverse.Settings{Diagonal: []inverse.Weight{inverse.Q, inverse.QGamma}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n%.1f\n", mat.Formatted(result.Q), mat.Formatted(result.QGamma))
	// Output:
	// ⎡-1.0   0.0⎤
	// ⎣ 0.0   1.0⎦
	// ⎡-1.0   0.0⎤
	// ⎣ 0.0   1.0⎦
}
