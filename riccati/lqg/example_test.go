package lqg_test

import (
	"fmt"
	"log"

	"github.com/stochlq/stochlq/riccati/lqg"
	"gonum.org/v1/gonum/mat"
)

// A cart balances a pole, and moves half a metre against a force that its model lacks. It senses only the two positions.
func Example() {
	p := lqg.Problem{Step: 0.01, Tracked: []int{0}, Integral: []float64{10}}
	p.A = mat.NewDense(4, 4, []float64{0, 1, 0, 0, 0, 0, -0.98, 0, 0, 0, 0, 1, 0, 0, 21.56, 0})
	p.B, p.H = mat.NewDense(4, 1, []float64{0, 1, 0, -2}), mat.NewDense(2, 4, []float64{1, 0, 0, 0, 0, 0, 1, 0})
	p.Q, p.R = mat.NewDiagDense(4, []float64{10, 1, 10, 1}), mat.NewDiagDense(1, []float64{0.1})
	p.W, p.V = mat.NewDiagDense(4, []float64{0, 0.1, 0, 0.1}), mat.NewDiagDense(2, []float64{1e-7, 1e-7})
	design, err := lqg.NewDesign(p)
	if err != nil {
		log.Fatal(err)
	}
	servo, _ := lqg.NewController(design)
	servo.SetLimits([]float64{-5}, []float64{5})
	x, u, push := mat.NewVecDense(4, nil), []float64{0}, new(mat.VecDense)
	for range 2000 {
		servo.Step(u, []float64{x.AtVec(0), x.AtVec(2)}, []float64{0.5})
		push.MulVec(design.B, mat.NewVecDense(1, []float64{u[0] + 0.3}))
		x.MulVec(design.A, x)
		x.AddVec(x, push)
	}
	fmt.Printf("position %.3f, force %.3f\n", x.AtVec(0), u[0])
	// Output: position 0.500, force -0.300
}
