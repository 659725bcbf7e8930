// Package standard brings a linear-quadratic problem to the form that the solvers take: without a discount, and without E.
package standard

import (
	"cmp"
	"math"

	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Problem is an equation and its mean field, with what leads back from the standard form.
type Problem struct {
	lq.Equation
	Field lq.MeanWeight

	Discount float64
	Mass     descriptor.Reduction
	// Rounding is what the matrices of the equation lack of their exact values, once an E has been removed.
	Rounding lq.Equation
	// FieldRounding is the same for the weight on the mean, whose R is exact.
	FieldRounding lq.MeanWeight
}

// Standardize takes the discount and E out of a problem that has been loaded as it was given.
func (p *Problem) Standardize(w *dense.Workspace) error {
	p.DropSilentChannels()
	if p.Mass.E == nil {
		p.Dynamics.Discount(p.Discount)
		return nil
	}
	if err := p.removeMass(w); err != nil {
		return err
	}
	p.discountExactly(w)
	return nil
}

// discountExactly is Dynamics.Discount for an equation from which E has been removed, and adds what it rounds off to Rounding.
// Discounting the matrices as given would round them, which a nearly singular E magnifies.
func (p *Problem) discountExactly(w *dense.Workspace) {
	switch lost := &p.Rounding; {
	case p.Discount == 0:
	case p.HasRates():
		drift, shift := dense.Wide{Hi: p.A, Lo: lost.A}, w.Zeros(p.A.Rows, p.A.Rows)
		shift.Shift(p.Discount / 2)
		drift.Add(-1, shift)
		drift.Normalize()
	default:
		factor := math.Exp(-p.Discount / 2)
		for i := range p.Terms() {
			term, rest := p.Term(i), lost.Term(i)
			scaleWide(factor, term.State, rest.State)
			scaleWide(factor, term.Input, rest.Input)
		}
		if p.Coupled() {
			scaleWide(factor, p.ABar, lost.ABar)
			scaleWide(factor, p.BBar, lost.BBar)
		}
	}
}

// scaleWide multiplies a matrix, and the rest that it lacks, by a factor. The rounding of the product goes into the rest.
func scaleWide(factor float64, rounded, rest *dense.Matrix) {
	for i := range rounded.Rows {
		for j, v := range rounded.Row(i) {
			product := float64(factor * v)
			rounded.Set(i, j, product)
			rest.Set(i, j, math.FMA(factor, v, -product)+factor*rest.At(i, j))
		}
	}
}

// removeMass replaces the equation with the one for Y = FᵀPF, as package descriptor describes.
func (p *Problem) removeMass(w *dense.Workspace) error {
	mass, eq, lost := &p.Mass, &p.Equation, &p.Rounding
	if err := mass.Factorize(w, mass.E); err != nil {
		return err
	}
	finite := true
	parts := func(m dense.Wide) (rounded, rest *dense.Matrix) {
		finite = finite && m.Hi.Finite()
		return m.Hi, m.Lo
	}
	*lost = lq.Equation{R: w.Zeros(eq.R.Rows, eq.R.Rows)}
	lost.Discrete, lost.C, lost.D = eq.Discrete, w.List(len(eq.C))[:len(eq.C)], w.List(len(eq.C))[:len(eq.C)]
	eq.A, lost.A = parts(mass.WideDynamics(w, eq.A))
	eq.B, lost.B = parts(mass.Divide(w, w.Widen(eq.B)))
	for i, c := range eq.C {
		eq.C[i], lost.C[i] = parts(mass.WideDynamics(w, c))
		eq.D[i], lost.D[i] = parts(mass.Divide(w, w.Widen(eq.D[i])))
	}
	if eq.Coupled() {
		eq.ABar, lost.ABar = parts(mass.WideDynamics(w, eq.ABar))
		eq.BBar, lost.BBar = parts(mass.Divide(w, w.Widen(eq.BBar)))
	}
	eq.Q, lost.Q = parts(mass.WideWeight(w, eq.Q))
	if eq.Cross != nil {
		eq.Cross, lost.Cross = parts(mass.WideCross(w, eq.Cross))
	}
	p.FieldRounding = lq.MeanWeight{}
	if p.Field.Q != nil {
		p.Field.Q, p.FieldRounding.Q = parts(mass.WideWeight(w, p.Field.Q))
	}
	if p.Field.Cross != nil {
		p.Field.Cross, p.FieldRounding.Cross = parts(mass.WideCross(w, p.Field.Cross))
	}
	if !finite {
		return cmp.Or(w.Err(), descriptor.ErrRange)
	}
	return w.Err()
}

// Clone returns a copy of a problem as it was given, on which Standardize leaves the original alone.
func (p *Problem) Clone(w *dense.Workspace) Problem {
	clone := *p
	clone.A, clone.B, clone.C, clone.D = w.Clone(p.A), w.Clone(p.B), w.ScaledList(1, p.C), w.ScaledList(1, p.D)
	if p.Coupled() {
		clone.ABar, clone.BBar = w.Clone(p.ABar), w.Clone(p.BBar)
	}
	return clone
}
