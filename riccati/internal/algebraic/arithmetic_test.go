package algebraic

import (
	"fmt"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/batch"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/precise"
	"gonum.org/v1/gonum/mat"
)

// The operator is written five times: in multiple precision, in float64, in twice that, in scalars for
// two states, and across vector lanes. Each must give the same Λ and K, and no residual, at the same P.
func TestFiveArithmeticsAgree(t *testing.T) {
	for seed := range uint64(20) {
		var w dense.Workspace
		rng, discrete := o.Rand(seed), seed%2 == 1
		a, b, q, r := o.Square(rng, 2, 1, 0.1), o.Normal(rng, 2, 1, 1), o.Definite(rng, 2), o.Definite(rng, 1)
		eq := &lq.Equation{Q: arg.FromMatrix(q), R: arg.FromMatrix(r)}
		eq.A, eq.B, eq.Discrete = arg.FromMatrix(a), arg.FromMatrix(b), discrete
		want := eq.NewPoint(&w)
		if precise.Solve(&w, eq, nil, want, func(float64) bool { return true }) != precise.Solved {
			t.Fatalf("seed %d: no solution in multiple precision", seed)
		}

		var e lq.Evaluation
		for name, evaluate := range map[string]func(at lq.Point) (backwardError float64){
			"float64": func(at lq.Point) float64 {
				eq.Evaluate(&w, &e, at)
				return e.BackwardError()
			},
			"twice float64": func(at lq.Point) float64 {
				eq.Evaluate(&w, &e, at)
				eq.EvaluateWide(&w, &e, at)
				return e.BackwardError()
			},
			"scalars": func(at lq.Point) float64 {
				planar := lq.Planar{}
				planar.Load(eq)
				backwardError, _ := planar.Certify(at)
				return backwardError
			},
			"lanes": func(at lq.Point) float64 {
				var l batch.Riccati
				l.Reset(&w, 2, 1, 0, discrete)
				for lane := range batch.Size {
					l.A.Load(lane, a)
					l.B.Load(lane, b)
					l.Q.LoadSymmetric(lane, q)
					l.R.LoadSymmetric(lane, r)
				}
				l.Solve()
				backwardError, _ := l.Certify(&w, 0)
				l.Lambda.Extract(at.Lambda.Data, at.Lambda.Stride, 0)
				l.K.Extract(at.K.Data, at.K.Stride, 0)
				return backwardError
			},
		} {
			at, name := eq.NewPoint(&w), fmt.Sprintf("seed %d, %s", seed, name)
			at.P.Copy(want.P)
			if backwardError := evaluate(at); !(backwardError < 1e-12) {
				t.Errorf("%s: the backward error is %g", name, backwardError)
			}
			o.Near(t, name+": Λ", arg.Dense(nil, at.Lambda), arg.Dense(nil, want.Lambda), 1e-10)
			o.Near(t, name+": K", arg.Dense(nil, at.K), arg.Dense(nil, want.K), 1e-10)
		}
	}
}

// With like modes on one input, Newton's iteration can settle on an error that its corrections do not show.
// Such an answer must come from multiple precision, and so be correctly rounded.
func TestUnresolvedAnswersAreReplaced(t *testing.T) {
	reached := 0
	for gap := 1e-2; gap > 1e-5; gap /= 1.5 {
		system, cost := stochlq.System{A: o.Diag(1.5, 1.5+gap), B: o.Rows(2, 1, 1)}, stochlq.Cost{Q: o.Eye(2), R: o.Eye(1)}
		s, _, err := solveWatching(problem{System: system, Cost: cost, Discrete: true}, nil)
		o.OK(t, err)
		var got mat.Matrix = arg.Dense(nil, s.Own.P)
		want, _ := o.PreciseRiccati(system, cost, true, arg.Dense(nil, s.Own.K))
		tolerance := certificate.Tolerance
		if s.Own.unresolved {
			reached, tolerance = reached+1, dense.Eps
		}
		if o.Near(t, fmt.Sprint("P for the gap ", gap), got, want, tolerance); s.Own.ErrorEstimate > tolerance {
			t.Errorf("gap %g: the estimate of the error is %g", gap, s.Own.ErrorEstimate)
		}
	}
	if reached == 0 {
		t.Error("no answer was unresolved")
	}
}
