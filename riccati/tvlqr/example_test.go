package tvlqr_test

import (
	"fmt"
	"log"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

// Model predictive control with |u| ≤ 1, by ADMM. Each iteration pulls the inputs toward a copy of them
// that keeps the bound. That changes only a linear term, so one factorization serves the whole run.
func ExampleSolver_ResolveTo() {
	const horizon, bound, rho = 30, 1.0, 1.0
	stage := tvlqr.Stage{
		System: stochlq.System{A: mat.NewDense(2, 2, []float64{1, 0.1, 0, 1}), B: mat.NewDense(2, 1, []float64{0.005, 0.1})},
		Cost:   stochlq.Cost{Q: mat.NewDiagDense(2, []float64{10, 1}), R: mat.NewDiagDense(1, []float64{0.1 + rho})},
	}
	p := tvlqr.Problem{Terminal: mat.NewDiagDense(2, []float64{100, 100}), X0: []float64{2, 0}}
	for range horizon {
		stage.RLinear = make([]float64, 1)
		p.Stages = append(p.Stages, stage)
	}
	var solver tvlqr.Solver
	var plan tvlqr.Solution
	if err := solver.SolveTo(&plan, p); err != nil {
		log.Fatal(err)
	}

	var bounded, multiplier [horizon]float64
	for tick := range 40 {
		for range 200 {
			for t, stage := range p.Stages {
				stage.RLinear[0] = -rho * (bounded[t] - multiplier[t])
			}
			if err := solver.ResolveTo(&plan, p); err != nil {
				log.Fatal(err)
			}
			for t, u := range plan.U {
				bounded[t] = min(bound, max(-bound, u[0]+multiplier[t]))
				multiplier[t] += u[0] - bounded[t]
			}
		}
		x, u := p.X0, bounded[0]
		if tick%10 == 0 {
			fmt.Printf("position %.2f, input %.1f\n", x[0], u)
		}
		x[0], x[1] = x[0]+0.1*x[1]+0.005*u, x[1]+0.1*u
	}
	// Output:
	// position 2.00, input -1.0
	// position 1.50, input -1.0
	// position 0.33, input 1.0
	// position -0.03, input 0.2
}
