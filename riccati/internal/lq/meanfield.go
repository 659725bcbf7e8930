package lq

import (
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// MeanWeight is what the mean state and input take off the cost: x̄ᵀQx̄ + 2x̄ᵀ Cross ū + ūᵀRū.
// Q is nil if there is no mean field. R and Cross are both nil, or neither.
type MeanWeight struct{ Q, R, Cross *dense.Matrix }

// Closed returns the weight of x̄ under ū = −Kx̄.
func (g *MeanWeight) Closed(w *dense.Workspace, k *dense.Matrix) *dense.Matrix {
	return closedWeight(w, g.Q, g.R, g.Cross, k)
}

// MeanDynamics returns the system that the mean of a population follows under
// the gain K: (A − BK, B) with the A and B of the mean, and without noise.
func (d *Dynamics) MeanDynamics(w *dense.Workspace, k *dense.Matrix) Dynamics {
	a, b := d.OfMean(w)
	return Dynamics{plant.System{A: plant.Feedback(w, a, b, k), B: b}, d.Discrete}
}

// MeanField returns the equation for S and K̄, given the solution. It is that of
// MeanDynamics, whose input v = ū + Kx̄ has the weight Λ, less the mean's own weight written in x̄ and v.
func (eq *Equation) MeanField(w *dense.Workspace, own Point, g *MeanWeight) Equation {
	k, lambda := own.K, own.Lambda
	field := Equation{Dynamics: eq.MeanDynamics(w, k), Q: g.Closed(w, k), R: lambda}
	field.Q.Scale(-1, field.Q)
	if g.R != nil {
		field.R = w.Clone(lambda)
		field.R.Add(-1, g.R)
		field.Cross = w.Scaled(-1, g.Cross)
		w.TMul(field.Cross, 1, k, g.R, 1)
	}
	if eq.Coupled() {
		eq.addCoupling(w, &field, own)
	}
	return field
}

// addCoupling adds to the weights of the mean field what the coupling does to the value P. With z = (x̄, v), let
// Δ = (ABar − BBar·K, BBar) and F = (A − BK, B). That is 2x̄ᵀPΔz, or in discrete time zᵀ(2F + Δ)ᵀPΔz.
func (eq *Equation) addCoupling(w *dense.Workspace, field *Equation, own Point) {
	n, m := eq.B.Rows, eq.B.Cols
	join := func(a, b *dense.Matrix) *dense.Matrix {
		joined := w.Matrix(n, n+m)
		joined.View(0, 0, n, n).Copy(plant.Feedback(w, a, b, own.K))
		joined.View(0, n, n, m).Copy(b)
		return joined
	}
	coupling, left := join(eq.ABar, eq.BBar), w.Zeros(n, n+m)
	if left.Shift(2); eq.Discrete {
		left.Combine(2, join(eq.A, eq.B), 1, coupling)
	}
	weight := w.TProduct(left, w.Product(own.P, coupling))
	w.Symmetrize(weight)
	weight.Add(1, JointWeight(w, field.Q, field.R, field.Cross, m))
	field.Q, field.R, field.Cross = w.Clone(weight.View(0, 0, n, n)), w.Clone(weight.View(n, n, m, m)), w.Clone(weight.View(0, n, n, m))
}

// MeanTotal returns the equation for Π = P + S and K + K̄, given P. The mean has no noise,
// but pays for the noise that it drives into the deviations, whose value is P.
func (eq *Equation) MeanTotal(w *dense.Workspace, p *dense.Matrix, g *MeanWeight) Equation {
	total := eq.WithoutNoise()
	total.A, total.B = eq.OfMean(w)
	total.Q, total.R, total.Cross = w.Clone(eq.Q), w.Clone(eq.R), w.Zeros(eq.B.Rows, eq.B.Cols)
	total.Q.Add(-1, g.Q)
	if eq.Cross != nil {
		total.Cross.Copy(eq.Cross)
	}
	if g.R != nil {
		total.R.Add(-1, g.R)
		total.Cross.Add(-1, g.Cross)
	}
	for i, c := range eq.C {
		mark := w.Mark()
		pd := w.Product(p, eq.D[i])
		w.Congruence(total.Q, 1, c, p, 1)
		w.TMul(total.Cross, 1, c, pd, 1)
		w.TMul(total.R, 1, eq.D[i], pd, 1)
		w.Release(mark)
	}
	w.Symmetrize(total.Q)
	w.Symmetrize(total.R)
	return total
}
