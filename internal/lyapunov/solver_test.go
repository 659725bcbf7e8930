package lyapunov

import (
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	o "github.com/stochlq/stochlq/internal/oracle"
	"gonum.org/v1/gonum/mat"
)

func equation(l o.Lyapunov) Equation {
	eq := Equation{A: arg.FromMatrix(l.A), Discrete: l.Discrete}
	for _, c := range l.C {
		eq.C = append(eq.C, arg.FromMatrix(c))
	}
	return eq
}

// The checks that admit a fast route are strict, so its fallback is reached here by spoiling its factors.
func TestSpoiltFactorsFallBackOnSchur(t *testing.T) {
	for n, spoil := range map[int]func(*Solver){
		3: func(s *Solver) { s.inverse.Scale(-1, s.inverse) },
		9: func(s *Solver) { s.doubling.steps[0].add *= -7 },
	} {
		var s Solver
		l, w, x := o.Stable(o.Rand(1), n, 0, false), new(dense.Workspace), dense.New(n, n)
		o.OK(t, s.Factorize(w, equation(l), Auto))
		spoil(&s)
		o.OK(t, s.Solve(w, x, w.Identity(n)))
		if o.Near(t, "X", arg.Dense(nil, x), l.Solve(o.Eye(n)), 1e-14); s.route != viaSchur {
			t.Errorf("n=%d: route %d", n, s.route)
		}
	}
}

func TestKroneckerRescue(t *testing.T) {
	const n = 14
	var s Solver
	w, x := new(dense.Workspace), dense.New(n, n)
	l := o.Lyapunov{A: o.Scale(-0.5, o.Eye(n)), C: []mat.Matrix{o.Square(o.Rand(7), n, 3, 0)}}
	o.OK(t, s.Factorize(w, equation(l), Rough))
	o.OK(t, s.Approximate(w, x, w.Identity(n), 1e-8))
	o.Near(t, "X", arg.Dense(nil, x), l.Solve(o.Eye(n)), 1e-8)

	// Exactly on the limit, the rescue finds the operator singular, and stays so.
	l.C[0] = o.Eye(n)
	o.OK(t, s.Factorize(w, equation(l), Auto))
	for range 2 {
		o.Fails(t, s.Solve(w, x, w.Identity(n)), stochlq.ErrSingular, "noise")
	}
	if o.Must(s.Stable(w, equation(l))) {
		t.Error("the limit is called stable")
	}
}

// A stiff 2×2 equation is refined where it is. Its integers make the solution exact.
func TestPlanarRefinement(t *testing.T) {
	l, want := o.Lyapunov{A: o.Rows(2, -5000, 4999, 5002, -5003)}, o.Rows(2, 3, 1, 1, 2)
	for tiny, route := range map[float64]route{1: viaPlanar, 0x1p-600: viaKronecker} {
		var s Solver
		w, x := new(dense.Workspace), dense.New(2, 2)
		o.OK(t, s.Factorize(w, equation(l), Auto))
		o.OK(t, s.Solve(w, x, arg.FromMatrix(o.Scale(-tiny, l.Apply(want)))))
		if o.Near(t, "X", o.Scale(1/tiny, arg.Dense(nil, x)), want, 2e-16); s.route != route {
			t.Errorf("route %d, want %d", s.route, route)
		}
	}
}
