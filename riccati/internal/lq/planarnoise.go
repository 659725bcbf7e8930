package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// triple is the upper triangle of a symmetric 2×2 matrix, or a row of an operator on those.
type triple struct{ x, y, z float64 }

func (u triple) plus(v triple) triple { return triple{u.x + v.x, u.y + v.y, u.z + v.z} }
func (u triple) dot(v triple) float64 { return u.x*v.x + u.y*v.y + u.z*v.z }
func (u triple) cross(v triple) triple {
	return triple{u.y*v.z - u.z*v.y, u.z*v.x - u.x*v.z, u.x*v.y - u.y*v.x}
}

// planarOperator is a Lyapunov operator of two states, by its rows.
type planarOperator struct{ first, mixed, second triple }

// addCongruence adds X ↦ GᵀXG.
func (l *planarOperator) addCongruence(g square) {
	l.first = l.first.plus(triple{g.a * g.a, 2 * g.a * g.c, g.c * g.c})
	l.mixed = l.mixed.plus(triple{g.a * g.b, g.a*g.d + g.b*g.c, g.c * g.d})
	l.second = l.second.plus(triple{g.b * g.b, 2 * g.b * g.d, g.d * g.d})
}

func (l *planarOperator) apply(x square) square {
	packed := triple{x.a, x.b, x.d}
	mixed := l.mixed.dot(packed)
	return square{l.first.dot(packed), mixed, mixed, l.second.dot(packed)}
}

// negatedInverse returns −L⁻¹, by Cramer's rule.
func (l *planarOperator) negatedInverse() planarOperator {
	u, v, w := l.mixed.cross(l.second), l.second.cross(l.first), l.first.cross(l.mixed)
	f := -1 / l.first.dot(u)
	return planarOperator{triple{f * u.x, f * v.x, f * w.x}, triple{f * u.y, f * v.y, f * w.y}, triple{f * u.z, f * v.z, f * w.z}}
}

func (x square) definite() bool { return x.a > 0 && x.determinant() > 0 }

// compare returns H = −L⁻¹(T), and reports whether H > 0 and L(H) ≤ −T/2. That proves L stable, whatever rounding has done to H.
func (l *planarOperator) compare(t square) (h square, stable bool) {
	inverse := l.negatedInverse()
	h = inverse.apply(t)
	return h, h.definite() && l.apply(h).plus(t.scaled(0.5)).scaled(-1).definite()
}

// addNoise completes an evaluation whose gain and loop are set, and returns Σ GᵀPG for the noise of that loop.
func (e *Planar) addNoise(v *planarEvaluation, p square) (image square) {
	l, f := &v.operator, v.loop
	*l, v.noiseTerms = planarOperator{}, square{}
	for i, channel := range e.c {
		d0, d1 := e.d[i].Data[0], e.d[i].Data[e.d[i].Stride]
		l.addCongruence(squareOf(channel).plus(square{-d0 * v.k0, -d0 * v.k1, -d1 * v.k0, -d1 * v.k1}))
	}
	image = l.apply(p)
	first, second := math.Abs(p.a), math.Abs(p.d)
	v.noiseTerms = square{a: l.first.x*first + l.first.z*second, d: l.second.x*first + l.second.z*second}
	if e.hasRates {
		l.first, l.mixed, l.second = l.first.plus(triple{2 * f.a, 2 * f.c, 0}), l.mixed.plus(triple{f.b, f.a + f.d, f.c}), l.second.plus(triple{0, 2 * f.b, 2 * f.d})
		return image
	}
	l.addCongruence(f)
	l.first.x--
	l.mixed.y--
	l.second.z--
	return image
}

// AddNoise takes P from the solution without noise to that with it, and reports whether it has converged. It tells step of each change.
//
// Where the gain stabilizes it takes Newton's step. Elsewhere it takes that of package anderson, which leaves the noise out of the derivative.
func (e *Planar) AddNoise(at *dense.Matrix, step func(change float64) bool) bool {
	// After a change of lastChange, Newton's iteration has left only rounding. A P that must grow is multiplied by boost.
	const maxSteps, lastChange, boost = 40, 1e-8, 3
	var v planarEvaluation
	p := squareOf(at)
	for range maxSteps {
		e.evaluate(&v, p)
		inverse := v.operator.negatedInverse()
		if !inverse.apply(square{a: 1, d: 1}).definite() {
			change, stable := e.solveLyapunov(v.loop, v.residual)
			change.c = change.b
			if p = p.plus(change).scaled(boost); !stable || !step(1) {
				return false
			}
			continue
		}
		change := inverse.apply(v.residual)
		p = p.plus(change)
		share := (math.Abs(change.a) + math.Abs(change.b) + math.Abs(change.d)) / (math.Abs(p.a) + math.Abs(p.d))
		if !step(share) {
			return false
		}
		if share <= lastChange {
			at.Data[0], at.Data[1], at.Data[at.Stride], at.Data[at.Stride+1] = p.a, p.b, p.b, p.d
			return true
		}
	}
	return false
}
