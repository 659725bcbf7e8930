package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A Term is a pair (G, H) that gives Θ the summand HᵀPH, and the coupling HᵀPG.
type Term struct{ State, Input *dense.Matrix }

// HasRates reports whether A and B are rates of change, as in continuous time. Then they enter
// the Riccati operator linearly, and time has a unit. In discrete time (A, B) is one more Term.
func (d *Dynamics) HasRates() bool { return !d.Discrete }

// Terms returns the number of Terms.
func (d *Dynamics) Terms() int {
	if d.HasRates() {
		return len(d.C)
	}
	return len(d.C) + 1
}

// Term returns (Cᵢ, Dᵢ), or after the last of those, (A, B).
func (d *Dynamics) Term(i int) Term {
	if i < len(d.C) {
		return Term{d.C[i], d.D[i]}
	}
	return Term{d.A, d.B}
}

// TypicalMargin returns the scale against which a margin of stability is large or small.
func (d *Dynamics) TypicalMargin() float64 {
	open := d.OpenLoop()
	if rate := open.Norm() / float64(2*d.A.Rows); rate > 0 && d.HasRates() {
		return rate
	}
	return 1
}

// Damped returns eq with extra damping, which raises the margin of every closed loop:
// by shift in continuous time, and by dividing each step by 1 + shift in discrete time.
func (eq *Equation) Damped(w *dense.Workspace, shift float64) Equation {
	damped := *eq
	if eq.HasRates() {
		damped.A = w.Clone(eq.A)
		damped.A.Shift(-shift)
		return damped
	}
	f := 1 / (1 + shift)
	damped.A, damped.B = w.Scaled(f, eq.A), w.Scaled(f, eq.B)
	damped.C, damped.D = w.ScaledList(f, eq.C), w.ScaledList(f, eq.D)
	return damped
}

// Discount changes d, in place, to the system whose plain cost is that of d with the weight e^(−ρt).
// Its state is e^(−ρt/2)x.
func (d *Dynamics) Discount(rho float64) {
	switch {
	case rho == 0:
	case d.HasRates():
		d.A.Shift(-rho / 2)
	default:
		f := math.Exp(-rho / 2)
		for i := range d.Terms() {
			term := d.Term(i)
			term.State.Scale(f, term.State)
			term.Input.Scale(f, term.Input)
		}
		if d.Coupled() {
			d.ABar.Scale(f, d.ABar)
			d.BBar.Scale(f, d.BBar)
		}
	}
}

// UndiscountedMode returns the mode that Discount turns into the given one.
func (d *Dynamics) UndiscountedMode(rho float64, mode complex128) complex128 {
	if d.HasRates() {
		return mode + complex(rho/2, 0)
	}
	return mode * complex(math.Exp(rho/2), 0)
}

// UndiscountedMargin does the same for a margin of stability.
func (d *Dynamics) UndiscountedMargin(rho, margin float64) float64 {
	if d.HasRates() {
		return margin - rho/2
	}
	return margin - (1-margin)*math.Expm1(rho/2)
}

// Hamiltonian returns a matrix whose stable invariant subspace is spanned by (I; P), for
// the solution P of eq without its noise. It is nil if there is no such matrix.
// If quick, it may be less accurate.
func (eq *Equation) Hamiltonian(w *dense.Workspace, quick bool) *dense.Matrix {
	h := w.Matrix(2*eq.A.Rows, 2*eq.A.Rows)
	defer w.Release(w.Mark())
	if eq.HasRates() {
		return eq.continuousHamiltonian(w, h)
	}
	if quick && eq.cayleyByBlocks(w, h) != nil {
		return h
	}
	return eq.cayleyTransform(w, h)
}

// ModeOf returns the mode of the optimal system that an eigenvalue of the Hamiltonian stands for.
func (d *Dynamics) ModeOf(eigenvalue complex128) complex128 {
	if d.HasRates() {
		return eigenvalue
	}
	return (1 + eigenvalue) / (1 - eigenvalue)
}

// Pencil returns the extended pencil M − λL of eq without its noise, on (x, costate, u).
// Its stable deflating subspace is spanned by (I; P; −K). In continuous and in discrete time,
//
//	    ( A   0   B )       ( I  0  0 )           ( A   0   B )       ( I   0   0 )
//	M = (−Q  −Aᵀ −N ),  L = ( 0  I  0 ),      M = (−Q   I  −N ),  L = ( 0   Aᵀ  0 ).
//	    ( Nᵀ  Bᵀ  R )       ( 0  0  0 )           ( Nᵀ  0   R )       ( 0  −Bᵀ  0 )
//
// Every element is one of the data, so both matrices are exact.
func (eq *Equation) Pencil(w *dense.Workspace) (m, l *dense.Matrix) {
	n, inputs := eq.B.Rows, eq.B.Cols
	m, l = w.Zeros(2*n+inputs, 2*n+inputs), w.Zeros(2*n+inputs, 2*n+inputs)
	m.View(0, 0, n, n).Copy(eq.A)
	m.View(0, 2*n, n, inputs).Copy(eq.B)
	m.View(n, 0, n, n).Scale(-1, eq.Q)
	m.View(2*n, 2*n, inputs, inputs).Copy(eq.R)
	if eq.Cross != nil {
		m.View(n, 2*n, n, inputs).Scale(-1, eq.Cross)
		m.View(2*n, 0, inputs, n).Transpose(eq.Cross)
	}
	l.View(0, 0, n, n).Shift(1)

	// The costate's column is (0; I; 0) in one matrix, and ±(0; Aᵀ; −Bᵀ) in the other.
	plain, adjoint, sign := m, l, 1.0
	if eq.HasRates() {
		plain, adjoint, sign = l, m, -1
	}
	plain.View(n, n, n, n).Shift(1)
	states, controls := adjoint.View(n, n, n, n), adjoint.View(2*n, n, inputs, n)
	states.Transpose(eq.A)
	states.Scale(sign, states)
	controls.Transpose(eq.B)
	controls.Scale(-sign, controls)
	return m, l
}
