package horizon

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/standard"
)

// With ẋ = u and unit weights, P is the hyperbolic tangent of the time to go. Each method must find that by itself.
func TestEachContinuousMethod(t *testing.T) {
	number := func(v float64) *dense.Matrix { return arg.FromMatrix(o.Diag(v)) }
	for _, c := range []struct {
		method
		limbs int
	}{{byFlow, 1}, {byFlow, 2}, {bySeries, 1}, {bySeries, 2}, {byExtrapolation, 1}, {byRelay, 2}} {
		w, p := new(dense.Workspace), new(standard.Problem)
		p.A, p.B, p.Q, p.R = number(0), number(1), number(1), number(1)
		table := NewTable(w, 3, 1, 1, 1)
		copy(table.Times, []float64{0, 1.5, 2})
		s := Solver{Settings: Settings{Tolerance: 1e-10, MaxSteps: 1000}, w: w, problem: Problem{Problem: p, Terminal: number(0), Length: 2}, table: &table}
		o.OK(t, s.try(c.method, c.limbs))
		for i, time := range table.Times[:2] {
			o.Near(t, "P", arg.Dense(nil, table.Value(i, Own)), o.Diag(math.Tanh(2-time)), 1e-10)
		}
	}
}
