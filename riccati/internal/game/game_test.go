package game

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// With ẋ = u + āx̄ and unit weights, P = K = 1, and Π solves Π² − āΠ − (1 − Γ) = 0. The mean's rate is ā − Π.
func TestScalarEquilibria(t *testing.T) {
	number := func(v float64) *dense.Matrix { return arg.FromMatrix(o.Diag(v)) }
	solve := func(aBar, gamma float64) (Mean, error) {
		eq := &lq.Equation{Q: number(1), R: number(1)}
		eq.A, eq.B, eq.ABar, eq.BBar = number(0), number(1), number(aBar), number(0)
		own := func(a *multifold.Arithmetic, _ *recursion.Stage) (multifold.Matrix, recursion.Gain, bool) {
			return a.Identity(1), recursion.Gain{K: a.Identity(1)}, true
		}
		return Solve(new(dense.Workspace), eq, number(gamma), own, 0)
	}
	for _, c := range [][2]float64{{0, 0.75}, {2, -3}, {-1, 0.5}} {
		pi := c[0]/2 + math.Sqrt(c[0]*c[0]/4+1-c[1])
		o.Near(t, "KBar", arg.Dense(nil, o.Must(solve(c[0], c[1])).KBar), o.Diag(pi-1), 1e-13)
	}
	_, err := solve(3, 2)
	o.Fails(t, err, stochlq.ErrNoSolution)
	_, err = solve(-3, 2)
	o.Fails(t, err, stochlq.ErrNotUnique)
}
