package algebraic

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// planarMethod solves and certifies the smallest plants in closed form and scalar arithmetic.
type planarMethod struct{}

func (planarMethod) suits(found *search) bool { return found.eq.IsPlanar() }

func (planarMethod) run(s *Solver, a *Answer) bool {
	var eq lq.Planar
	eq.Load(&s.search.eq)
	var h [4][4]float64
	eq.Hamiltonian(&h)
	if !s.countStep(0) || !solveOrderTwo(a.P, &h) {
		return false
	}
	if s.search.eq.Noisy() && !eq.AddNoise(a.P, s.countStep) {
		return false
	}
	a.Residual, a.ErrorEstimate = eq.Certify(a.Point)
	return certificate.Accepts(a.ErrorEstimate) || s.newton(a, &s.search.eq) == solved
}

// solveOrderTwo finds P from the Hamiltonian H of two states, without iteration, and reports whether it is finite.
//
// The eigenvalues of H are ±λ and ±μ. So det H gives the product λμ, the trace of H² gives
// the sum λ + μ, and those give (H − λ)(H − μ), whose range is the stable subspace.
func solveOrderTwo(p *dense.Matrix, h *[4][4]float64) bool {
	minor := func(i, j, k int) float64 { return h[i][j]*h[i+1][k] - h[i][k]*h[i+1][j] }
	product := math.Sqrt(minor(0, 0, 1)*minor(2, 2, 3) - minor(0, 0, 2)*minor(2, 1, 3) + minor(0, 0, 3)*minor(2, 1, 2) +
		minor(0, 1, 2)*minor(2, 0, 3) - minor(0, 1, 3)*minor(2, 0, 2) + minor(0, 2, 3)*minor(2, 0, 1))
	var m [4][2]float64 // the leading columns of H², and then of (H − λ)(H − μ) less its diagonal λμ
	for i := range h {
		row := &h[i]
		for j := range 2 {
			m[i][j] = row[0]*h[0][j] + row[1]*h[1][j] + row[2]*h[2][j] + row[3]*h[3][j]
		}
	}
	sum := math.Sqrt(m[0][0] + m[1][1] + 2*product)
	for i := range h {
		row := &h[i]
		m[i][0] -= sum * row[0]
		m[i][1] -= sum * row[1]
	}
	a, b, c, d := m[0][0]+product, m[0][1], m[1][0], m[1][1]+product
	scale := 1 / (a*d - b*c)
	first, second := (m[2][0]*d-m[2][1]*c)*scale, (m[3][1]*a-m[3][0]*b)*scale
	mixed := (m[2][1]*a - m[2][0]*b + m[3][0]*d - m[3][1]*c) * scale / 2
	p.Set(0, 0, first)
	p.Set(0, 1, mixed)
	p.Set(1, 0, mixed)
	p.Set(1, 1, second)
	return dense.Finite(first + mixed + second)
}
