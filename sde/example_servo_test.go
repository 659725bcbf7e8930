package sde_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/riccati/lqg"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// cartAndPole is the true plant: a cart of 1 kg, and 0.1 kg at the end of a pole of 0.5 m.
func cartAndPole(dst *mat.Dense, b *sde.Batch) {
	for i, force := range b.U.RawRowView(0) {
		spin := b.X.At(3, i)
		sin, cos := math.Sincos(b.X.At(2, i))
		acceleration := (force + 0.1*sin*(0.5*spin*spin-9.8*cos)) / (1 + 0.1*sin*sin)
		dst.Set(0, i, b.X.At(1, i))
		dst.Set(1, i, acceleration)
		dst.Set(2, i, spin)
		dst.Set(3, i, (9.8*sin-acceleration*cos)/0.5)
	}
}

// The servo of package lqg is designed on the linear model. Here it meets the true plant, in 10,000 draws of gusts and sensor noise.
func ExampleIntegrate() {
	p := lqg.Problem{Step: 0.02, Tracked: []int{0}, Integral: []float64{10}}
	p.A = mat.NewDense(4, 4, []float64{0, 1, 0, 0, 0, 0, -0.98, 0, 0, 0, 0, 1, 0, 0, 21.56, 0})
	p.B, p.H = mat.NewDense(4, 1, []float64{0, 1, 0, -2}), mat.NewDense(2, 4, []float64{1, 0, 0, 0, 0, 0, 1, 0})
	p.Q, p.R = mat.NewDiagDense(4, []float64{10, 1, 10, 1}), mat.NewDiagDense(1, []float64{0.1})
	p.G, p.W, p.V = mat.NewDense(4, 2, []float64{0, 0, 1, 0, 0, 0, 0, 1}), mat.NewDiagDense(2, []float64{0.01, 0.25}), mat.NewDiagDense(2, []float64{1e-7, 1e-7})
	design, err := lqg.NewDesign(p)
	if err != nil {
		log.Fatal(err)
	}

	target := []float64{0.5}
	computer := sde.Digital{Hold: 2, H: p.H, V: design.V, NewController: func(int) (sde.Controller, error) {
		servo, err := lqg.NewController(design)
		if err != nil {
			return nil, err
		}
		return func(u, y []float64, _ float64, _ []float64) error { return servo.Step(u, y, target) }, servo.SetLimits([]float64{-5}, []float64{5})
	}}
	gusts := func(dst []*mat.Dense, _ *sde.Batch) {
		dst[0].Apply(func(state, _ int, _ float64) float64 { return [...]float64{0, 0.1, 0, 0.5}[state] }, dst[0])
	}
	fallen := map[int]bool{}
	_, err = sde.Integrate(context.Background(),
		sde.Equation{Drift: cartAndPole, Diffusion: gusts, Diagonal: true, Inputs: 1, Digital: computer, Paths: 10_000, X0: stochlq.Distribution{Mean: make([]float64, 4)}},
		sde.Settings{Dt: 0.01, Steps: 300, Every: 25, Record: func(s stochlq.Sample) error {
			if math.Abs(s.X[2]) > math.Pi/2 {
				fallen[s.Agent] = true
			}
			return nil
		}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("within 3 s the pole falls in %.0f%% of the runs\n", float64(len(fallen))/100)
	// Output: within 3 s the pole falls in 4% of the runs
}
