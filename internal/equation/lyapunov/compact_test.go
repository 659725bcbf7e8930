package lyapunov

import (
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

// One Compact takes each equation after an unstable one, whose powers have left the range of float64.
func TestCompactSolvesTypicalEquationsAndDeclinesUnstableOnes(t *testing.T) {
	var c Compact
	w := new(dense.Workspace)
	for n := 3; n <= 12; n++ {
		for variant := range 4 {
			discrete := variant%2 == 0
			system, cost := o.Workload{Discrete: discrete, Weight: o.LowRank + o.Weight(variant/2)}.Problem(n)
			if c.Factorize(&Equation{A: arg.FromMatrix(o.Sum(system.A, o.Scale(1e20, o.Eye(n)))), Discrete: discrete}) {
				t.Errorf("n=%d: an unstable A passes", n)
			}
			x := w.Matrix(n, n)
			if !c.Factorize(&Equation{A: arg.FromMatrix(system.A), Discrete: discrete}) || !c.Solve(w, x, arg.FromMatrix(cost.Q)) {
				t.Fatalf("n=%d, variant %d gives way", n, variant)
			}
			o.Near(t, "X", arg.Dense(nil, x), o.Lyapunov{A: system.A, Discrete: discrete}.Solve(cost.Q), 1e-12)
		}
	}
}
