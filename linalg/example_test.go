package linalg_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/stochlq/stochlq/linalg"
	"gonum.org/v1/gonum/mat"
)

// A quadratic form is linear in vecs(M), so least squares finds M from its values.
func Example() {
	xs := mat.NewDense(4, 2, []float64{1, 0, 0, 1, 1, 1, 2, -1})
	values := mat.NewVecDense(4, []float64{2, 3, 7, 7})

	var monomials, packed mat.Dense
	var fit linalg.LeastSquares
	var m mat.SymDense
	if err := errors.Join(linalg.Monomials(&monomials, xs), fit.Factorize(&monomials), fit.SolveTo(&packed, values)); err != nil {
		log.Fatal(err)
	}
	if err := linalg.Unvecs(&m, packed.ColView(0)); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("rank %d\n%.0f\n", fit.Rank(), mat.Formatted(&m))
	// Output:
	// rank 3
	// ⎡2  1⎤
	// ⎣1  3⎦
}

func ExampleSchur() {
	var schur linalg.Schur
	if err := schur.Factorize(mat.NewDense(2, 2, []float64{1, 2, 0, -3})); err != nil {
		log.Fatal(err)
	}
	stable, err := schur.Reorder(func(v complex128) bool { return real(v) < 0 })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d of %.0f is stable\n", stable, schur.Values(nil))
	// Output:
	// 1 of [(-3+0i) (1+0i)] is stable
}
