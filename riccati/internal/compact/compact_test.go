package compact

import (
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// The bound must hold against 512 bits, and must refuse an answer that has been moved.
func TestSolveAndCertify(t *testing.T) {
	always := func(float64) bool { return true }
	var e Equation
	for n := 2; n <= 12; n += 1 + n/4 {
		for variant := range 4 {
			system, cost := o.Workload{Discrete: variant&1 != 0, Noisy: variant&2 != 0}.Problem(n)
			w, eq := new(dense.Workspace), &lq.Equation{Q: arg.FromMatrix(cost.Q), R: arg.FromMatrix(cost.R)}
			eq.Discrete = variant&1 != 0
			(&arg.Loader{W: w}).System(&eq.System, system)
			e.Load(eq)
			if !e.Double(lq.DoublingRemainder, always) || eq.Noisy() && !anderson.Solve(w, &e, new(anderson.Mixer), always) {
				t.Fatalf("n=%d, variant %02b: no convergence", n, variant)
			}
			at := eq.NewPoint(w)
			if _, bound := e.Certify(w, at); !certificate.Accepts(bound) {
				t.Fatalf("n=%d, variant %02b: the bound is %.1g", n, variant, bound)
			}
			if n <= 5 {
				want, _ := o.PreciseRiccati(system, cost, eq.Discrete, arg.Dense(nil, at.K))
				o.Near(t, "P", arg.Dense(nil, at.P), want, certificate.Tolerance)
			}
			e.SetP(w.Scaled(1+1e-9, at.P))
			if _, bound := e.Certify(w, at); certificate.Accepts(bound) {
				t.Errorf("n=%d, variant %02b: a wrong P has the bound %.1g", n, variant, bound)
			}
		}
	}
}
