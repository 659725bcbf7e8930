package lmi

import (
	"testing"

	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

// The shortest t with (t₁, 1; 1, t₂) > 0 is (1, 1). With t₁ < 0 as well there is none.
func TestShortestSolution(t *testing.T) {
	slopes := dense.New(2, dense.Triangle(2))
	dense.Pack(slopes.Row(0), dense.Shape([]float64{1, 0, 0, 0}, 2, 2), 1)
	dense.Pack(slopes.Row(1), dense.Shape([]float64{0, 0, 0, 1}, 2, 2), 1)
	hyperbola := Inequality{dense.Shape([]float64{0, 1, 1, 0}, 2, 2), slopes, 1e-8}
	o.Near(t, "t", o.Diag(Solve(new(dense.Workspace), []Inequality{hyperbola})...), o.Eye(2), 1e-5)
	negative := Inequality{dense.New(1, 1), dense.Shape([]float64{-1, 0}, 2, 1), 1e-8}
	if got := Solve(new(dense.Workspace), []Inequality{hyperbola, negative}); got != nil {
		t.Errorf("got %v", got)
	}
}
