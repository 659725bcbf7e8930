package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/kernel"
)

// planar is the Kronecker system of a 2×2 equation, for (x₁₁, x₁₂, x₂₂). At this
// size the calls of the general route would cost more than its arithmetic.
// Cramer's rule does not depend on units, so there is no balancing either.
type planar struct {
	operator, inverse [3][3]float64
	drift             [3]float64 // the size of the terms that made the operator's diagonal
	wellConditioned   bool
	exact             bool    // whether rounding changed only the operator's middle element,
	lost              float64 // and by how much
}

// factorize reports whether the determinant is free of heavy cancellation.
func (p *planar) factorize(eq *Equation) bool {
	m, inv := &p.operator, &p.inverse
	a, b, c, d := elements(eq.A)
	trace, lost := kernel.TwoSum(a, d)
	*m = [3][3]float64{{2 * a, 2 * c, 0}, {b, trace, c}, {0, 2 * b, 2 * d}}
	p.exact, p.lost = !eq.Discrete && len(eq.C) == 0, lost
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

// packed is the upper triangle of a symmetric 2×2 matrix.
type packed [3]float64

func pack(q *dense.Matrix) packed { return packed{q.Data[0], q.Data[1], q.Data[q.Stride+1]} }

func (v *packed) store(x *dense.Matrix) {
	x.Data[0], x.Data[1], x.Data[x.Stride], x.Data[x.Stride+1] = v[0], v[1], v[1], v[2]
}

// within reports whether |v| ≤ tol·|scale|, in a sense that does not depend on units.
func (v *packed) within(tol float64, scale *packed) bool {
	first, second := tol*math.Abs(scale[0]), tol*math.Abs(scale[2])
	return math.Abs(v[0]) <= first && math.Abs(v[2]) <= second && math.Abs(v[1]) <= math.Sqrt(first)*math.Sqrt(second)
}

func (p *planar) approximate(v, q *packed) {
	for i := range v {
		row := &p.inverse[i]
		v[i] = -(row[0]*q[0] + row[1]*q[1] + row[2]*q[2])
	}
}

// solve sets v and reports whether it is settled, in the sense of Equation.Settled.
func (p *planar) solve(v, q *packed) bool {
	p.approximate(v, q)
	var residual, terms packed
	for i, rhs := range q {
		row := &p.operator[i]
		a, b, c := row[0]*v[0], row[1]*v[1], row[2]*v[2]
		residual[i], terms[i] = a+b+c+rhs, math.Abs(a)+math.Abs(b)+math.Abs(c)+math.Abs(rhs)+p.drift[i]*math.Abs(v[i])
	}
	if !(terms[0] > 1e-150 && terms[2] > 1e-150 && terms[0]+terms[2] < 1e150) {
		return false
	}
	const backward = 8 * dense.Eps
	if residual.within(backward, &terms) {
		definite := q[1]*q[1] <= (1+1e-10)*q[0]*q[2] && v[1]*v[1] < v[0]*v[2] && v[0]*q[0] > 0
		if p.wellConditioned || definite && backward*terms[0] < settledError*math.Abs(q[0]) && backward*terms[2] < settledError*math.Abs(q[2]) {
			return true
		}
	}
	return p.exact && p.refine(v, q)
}

// refine corrects v with residuals of twice the working precision, and reports
// whether the corrections fell to the level of rounding.
func (p *planar) refine(v, q *packed) bool {
	for range 3 {
		residual, low := *q, packed{1: p.lost * v[1]}
		for i := range residual {
			for j, f := range &p.operator[i] {
				rounded := float64(f * v[j])
				sum, lost := kernel.TwoSum(residual[i], rounded)
				residual[i] = sum
				low[i] += lost + math.FMA(f, v[j], -rounded)
			}
			residual[i] += low[i]
		}
		var step packed
		p.approximate(&step, &residual)
		v[0], v[1], v[2] = v[0]+step[0], v[1]+step[1], v[2]+step[2]
		if step.within(4*dense.Eps, v) {
			return true
		}
	}
	return false
}
