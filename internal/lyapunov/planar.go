package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/dense"
)

// planar is the Kronecker system of a 2×2 equation, for (x₁₁, x₁₂, x₂₂). At this
// size the calls of the general route would cost more than its arithmetic.
// Cramer's rule does not depend on units, so there is no balancing either.
type planar struct {
	operator, inverse [3][3]float64
	drift             [3]float64 // the size of the terms that made the operator's diagonal
	wellConditioned   bool
}

// factorize reports whether the determinant is free of heavy cancellation.
func (p *planar) factorize(eq *Equation) bool {
	m, inv := &p.operator, &p.inverse
	a, b, c, d := elements(eq.A)
	*m = [3][3]float64{{2 * a, 2 * c, 0}, {b, a + d, c}, {0, 2 * b, 2 * d}}
	if eq.Discrete {
		*m = [3][3]float64{{-1, 0, 0}, {0, -1, 0}, {0, 0, -1}}
		p.addCongruence(eq.A)
	}
	for _, noise := range eq.C {
		p.addCongruence(noise)
	}
	p.drift = [3]float64{2 * math.Abs(a), math.Abs(a) + math.Abs(d), 2 * math.Abs(d)}
	if eq.Discrete {
		p.drift = [3]float64{1, 1, 1}
	}
	det, terms := 0.0, 0.0
	for i, next := range [3][2]int{{1, 2}, {2, 0}, {0, 1}} {
		u, v := &m[next[0]], &m[next[1]]
		inv[0][i], inv[1][i], inv[2][i] = u[1]*v[2]-u[2]*v[1], u[2]*v[0]-u[0]*v[2], u[0]*v[1]-u[1]*v[0]
		det += m[i][0] * inv[0][i]
		terms += math.Abs(m[i][0])*(math.Abs(u[1]*v[2])+math.Abs(u[2]*v[1])) + p.drift[i]*math.Abs(inv[i][i])
	}
	scale := 1 / det
	for i := range inv {
		row := &inv[i]
		row[0], row[1], row[2] = row[0]*scale, row[1]*scale, row[2]*scale
	}
	size := math.Abs(det)
	p.wellConditioned = size > 1e-2*terms
	return size > 1e-6*terms && size > 1e-90 && size < 1e90
}

func elements(a *dense.Matrix) (_, _, _, _ float64) {
	return a.Data[0], a.Data[1], a.Data[a.Stride], a.Data[a.Stride+1]
}

func (p *planar) addCongruence(g *dense.Matrix) {
	a, b, c, d := elements(g)
	for i, row := range [3][3]float64{{a * a, 2 * a * c, c * c}, {a * b, a*d + b*c, c * d}, {b * b, 2 * b * d, d * d}} {
		m := &p.operator[i]
		m[0], m[1], m[2] = m[0]+row[0], m[1]+row[1], m[2]+row[2]
	}
}

// stable reports whether the solution for Q = I is positive definite.
func (p *planar) stable() bool {
	inv := &p.inverse
	first, mixed, second := -inv[0][0]-inv[0][2], -inv[1][0]-inv[1][2], -inv[2][0]-inv[2][2]
	return first > 0 && second > 0 && math.Abs(mixed) < math.Sqrt(first)*math.Sqrt(second)
}

// solve sets X and reports whether it is settled, in the sense of Equation.Settled.
func (p *planar) solve(x, q *dense.Matrix) bool {
	first, mixed, _, second := elements(q)
	var v, residual, terms [3]float64
	for i := range v {
		row := &p.inverse[i]
		v[i] = -(row[0]*first + row[1]*mixed + row[2]*second)
	}
	for i, rhs := range [3]float64{first, mixed, second} {
		row := &p.operator[i]
		a, b, c := row[0]*v[0], row[1]*v[1], row[2]*v[2]
		residual[i], terms[i] = math.Abs(a+b+c+rhs), math.Abs(a)+math.Abs(b)+math.Abs(c)+math.Abs(rhs)+p.drift[i]*math.Abs(v[i])
	}
	x.Data[0], x.Data[1], x.Data[x.Stride], x.Data[x.Stride+1] = v[0], v[1], v[1], v[2]
	const backward = 8 * dense.Eps
	if !(residual[0] <= backward*terms[0] && residual[2] <= backward*terms[2] && residual[1] <= backward*math.Sqrt(terms[0])*math.Sqrt(terms[2]) &&
		min(terms[0], terms[2]) > 1e-150 && max(terms[0], terms[2]) < 1e150) {
		return false
	}
	definite := mixed*mixed <= (1+1e-10)*first*second && v[1]*v[1] < v[0]*v[2] && v[0]*first > 0
	return p.wellConditioned || definite && backward*terms[0] < settledError*math.Abs(first) && backward*terms[2] < settledError*math.Abs(second)
}
