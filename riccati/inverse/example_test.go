package inverse_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// A double integrator under u = −x₁ − 2x₂.
var doubleIntegrator = inverse.Problem{
	System: stochlq.System{A: mat.NewDense(2, 2, []float64{0, 1, 0, 0}), B: mat.NewDense(2, 1, []float64{0, 1})},
	Policy: stochlq.Policy{K: mat.NewDense(1, 2, []float64{1, 2})},
}

func ExampleRecover() {
	result, err := inverse.Recover(context.Background(), doubleIntegrator, inverse.Settings{Diagonal: []inverse.Weight{inverse.Q}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.3f\nR = %.3f, unique: %t\n", mat.Formatted(result.Q), result.R.At(0, 0), result.Unique)
	// Output:
	// ⎡1.000  0.000⎤
	// ⎣0.000  2.000⎦
	// R = 1.000, unique: true
}

// With R fixed, one direction is left: the cost cannot see x₁x₂, which is the derivative of x₁²/2.
func ExampleFamily() {
	family, err := inverse.NewFamily(context.Background(), doubleIntegrator, inverse.Settings{R: mat.NewDense(1, 1, []float64{1})})
	if err != nil {
		log.Fatal(err)
	}
	member, err := family.Contains(stochlq.Cost{Q: mat.NewDense(2, 2, []float64{1, 5, 5, 2}), R: mat.NewDense(1, 1, []float64{1})})
	fmt.Println(family.Dimension(), member, err)
	// Output:
	// 1 true <nil>
}
