package lq

import (
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// chosen returns an equation that was built around its solution, and the point of that P.
func chosen(w *dense.Workspace, channels int, discrete bool) (*Equation, Point, o.Riccati) {
	rng := o.Rand(1)
	want := o.NewRiccati(rng, o.Stable(rng, 4, channels, discrete), o.Normal(rng, 4, 2, 1), o.Definite(rng, 4), o.Definite(rng, 2))
	eq, l := new(Equation), arg.Loader{W: w}
	l.System(&eq.System, want.System)
	eq.Q, eq.R, eq.Cross, eq.Discrete = arg.FromMatrix(want.Q), arg.FromMatrix(want.R), arg.FromMatrix(want.Cross), discrete
	at := eq.NewPoint(w)
	arg.Copy(at.P, want.P)
	return eq, at, want
}

func TestOperatorVanishesOnlyAtTheSolution(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		var w dense.Workspace
		var e Evaluation
		eq, at, want := chosen(&w, 2, discrete)
		if !eq.Evaluate(&w, &e, at) || e.BackwardError() > 1e-15 {
			t.Errorf("discrete %t: the backward error is %g", discrete, e.BackwardError())
		}
		o.Near(t, "K", arg.Dense(nil, at.K), want.K, 1e-13)

		// To first order, ℛ(P + Δ) is the closed loop's L(Δ).
		const step = 1e-7
		at.P.Shift(step)
		eq.Evaluate(&w, &e, at)
		o.Near(t, "the residual", arg.Dense(nil, e.Residual), o.Close(want.System, want.K, discrete).Apply(o.Scale(step, o.Eye(4))), 1e-5)
	}
}

func TestHamiltonianKeepsTheGraphOfP(t *testing.T) {
	for _, discrete := range []bool{false, true} {
		var w dense.Workspace
		var graph mat.Dense
		eq, _, want := chosen(&w, 0, discrete)
		graph.Stack(o.Eye(4), want.P)
		image := o.Mul(arg.Dense(nil, eq.Hamiltonian(&w, false)), &graph)
		o.Near(t, "H(I; P)", image, o.Mul(&graph, image.Slice(0, 4, 0, 4)), 1e-11)
	}
}

func TestExactReach(t *testing.T) {
	for name, c := range map[string]struct {
		a, b *mat.Dense
		want bool
	}{
		"a chain of faint links":    {o.Rows(3, 2, 0, 0, 1e-200, 2, 0, 0, 1e-200, 2), o.Rows(3, 1, 0, 0), true},
		"that chain from its end":   {o.Rows(3, 2, 0, 0, 1e-200, 2, 0, 0, 1e-200, 2), o.Rows(3, 0, 1, 0), false},
		"twins under one input":     {o.Diag(0.1, 0.1, 3), o.Rows(3, 1, -0.3, 1), false},
		"twins under two":           {o.Diag(0.1, 0.1, 3), o.Rows(3, 1, 0, -0.3, 1, 1, 0), true},
		"twins, a rounding apart":   {o.Diag(1, 1+0x1p-52), o.Rows(2, 1, 1), true},
		"inputs that are multiples": {o.Eye(2), o.Rows(2, 1, 2, 3, 6), false},
	} {
		var d Dynamics
		d.A, d.B = arg.FromMatrix(c.a), arg.FromMatrix(c.b)
		if got := d.IsExactlyReachable(new(dense.Workspace)); got != c.want {
			t.Errorf("%s: reachable is %t", name, got)
		}
	}
}
