package batch

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// evidence is what package certificate needs to know of each answer: see lq.Evaluation.
type evidence struct {
	loop, weight, residual Matrix
	noise                  [MaxChannels]Matrix // Cᵢ − DᵢK
	terms, comparison      Matrix              // the diagonal T, and H = −L⁻¹(T), roughly
	reciprocals, rows      Matrix              // columns: 1/T, and sums over the rows of a matrix
	backwardError          number
	// largestRow and largestRatio are what the certificate takes from the residual, and from H and the diagonal of P.
	largestRow, largestRatio number

	// These hold one problem at a time.
	oneP           *dense.Matrix
	oneTerms, oneH []float64
}

func (e *evidence) reset(w *dense.Workspace, n int) {
	e.loop, e.weight, e.residual, e.comparison = NewMatrix(w, n, n), NewMatrix(w, n, n), NewMatrix(w, n, n), NewMatrix(w, n, n)
	e.terms, e.reciprocals, e.rows = NewMatrix(w, n, n), NewMatrix(w, n, 1), NewMatrix(w, n, 1)
	clear(e.terms.Data)
	e.oneP = w.Matrix(n, n)
	e.oneTerms, e.oneH = w.Floats(n), w.Floats(n)
}

// evaluate finds Λ, K, the closed loop and the residual, as lq.Equation.Evaluate does.
func (r *Riccati) evaluate() {
	coupling, product := &r.byInput, &r.byInputToo
	addTerm := func(state, input *Matrix, keep float64) {
		product.tMul(1, input, &r.P, 0)
		r.Lambda.mul(1, product, input, 1)
		coupling.mul(1, product, state, keep)
	}
	r.Lambda.set(&r.R)
	if r.Discrete {
		addTerm(&r.A, &r.B, 0)
	} else {
		coupling.tMul(1, &r.B, &r.P, 0)
	}
	for i := range r.Channels {
		addTerm(&r.C[i], &r.D[i], 1)
	}
	if r.Discrete || r.Channels > 0 {
		if r.R.Rows > 1 {
			r.Lambda.addTranspose(0.5, &r.inverseWeight)
		}
		r.invertWeight(&r.Lambda)
	}
	if r.HasCross {
		product.transpose(&r.Cross)
		coupling.combine(1, coupling, 1, product)
	}
	r.K.mul(1, &r.inverseWeight, coupling, 0)

	r.loop.set(&r.A)
	r.loop.mul(-1, &r.B, &r.K, 1)
	for i := range r.Channels {
		r.noise[i].set(&r.C[i])
		r.noise[i].mul(-1, &r.D[i], &r.K, 1)
	}
	product.mul(1, &r.R, &r.K, 0)
	r.weight.set(&r.Q)
	r.weight.tMul(1, &r.K, product, 1)
	if r.HasCross {
		r.weight.mul(-2, &r.Cross, &r.K, 1)
		r.weight.addTranspose(0.5, &r.left)
	}
	r.residual.set(&r.weight)
	r.addImage(&r.residual, &r.P)
	r.measureBackwardError()
}

func (r *Riccati) squares(a *Matrix) number {
	r.scalar.inner(a, a)
	return r.scalar.Data[0]
}

// measureBackwardError takes the terms of the residual in the root of the sum of their squares, which needs one root.
func (r *Riccati) measureBackwardError() {
	residual, loop, p, weight := r.squares(&r.residual), r.squares(&r.loop), r.squares(&r.P), r.squares(&r.weight)
	for lane := range Size {
		operator := 4 * loop[lane]
		if r.Discrete {
			operator = (1 + loop[lane]) * (1 + loop[lane])
		}
		size := operator*p[lane] + weight[lane]
		r.backwardError[lane] = math.Sqrt(residual[lane] / size)
		if !lq.InSquareRange(p[lane]) || !lq.InSquareRange(size) {
			r.failed[lane] = true
		}
	}
}

// findTerms sets the magnitudes that the diagonal of the residual sums, in the manner of package compact.
func (r *Riccati) findTerms() {
	n, sum, diagonal := r.P.Rows, &r.right, &r.inverse
	sum.absProduct(1, &r.weight, &r.identity, 0)
	if r.HasCross {
		sum.absProduct(1, &r.Q, &r.identity, 1)
	}
	if r.Discrete || r.Channels > 0 {
		diagonal.absProduct(1, &r.P, &r.identity, 0)
	}
	addSquare := func(g *Matrix) {
		r.left.mul(1, diagonal, g, 0)
		sum.absProduct(0.5, g, &r.left, 1)
	}
	if r.Discrete {
		sum.combine(1, sum, 1, diagonal)
		addSquare(&r.A)
		addSquare(&r.loop)
	} else {
		sum.absProduct(1, &r.A, &r.P, 1)
		sum.absProduct(1, &r.loop, &r.P, 1)
	}
	for i := range r.Channels {
		addSquare(&r.C[i])
		addSquare(&r.noise[i])
	}
	r.rows.tMul(1, sum, &r.ones, 0)
	for i := range n {
		*r.terms.at(i, i) = r.rows.Data[i]
		for lane, term := range &r.rows.Data[i] {
			r.reciprocals.Data[i][lane] = certificate.Reciprocal(term)
		}
	}
}

// scaledRows returns the squared norm of each row of T^(−½) A T^(−½), in memory that the next call overwrites.
func (r *Riccati) scaledRows(a *Matrix) []number {
	r.right.absProduct(1, a, a, 0)
	r.rows.mul(1, &r.right, &r.reciprocals, 0)
	r.rows.absProduct(1, &r.rows, &r.reciprocals, 0)
	return r.rows.Data
}

// compare finds H, and is then certificate.Measure for every lane, and the comparison of H with the diagonal of P.
func (r *Riccati) compare() {
	r.findTerms()
	r.comparison.set(&r.terms)
	r.sumSeries(&r.comparison)
	if r.Channels > 0 {
		r.compareWithNoise()
	}
	r.largestRow, r.largestRatio = number{}, number{}
	rows := r.scaledRows(&r.residual)
	for i := range rows {
		h, p := r.comparison.at(i, i), r.P.at(i, i)
		for lane, squares := range &rows[i] {
			// A NaN here comes from one in the residual or in P, which has failed the lane already.
			if squares > r.largestRow[lane] {
				r.largestRow[lane] = squares
			}
			if size, least := math.Abs(h[lane]), math.Abs(p[lane]); !(size <= r.largestRatio[lane]*least) {
				r.largestRatio[lane] = size / least
			}
		}
	}
}

// Certify returns the backward error of a lane's answer, and the bound on its relative error.
func (r *Riccati) Certify(w *dense.Workspace, lane int) (backwardError, bound float64) {
	if r.failed[lane] {
		return 0, certificate.Unbounded()
	}
	// K loses the digits of Λ's condition number, which the residual would not show.
	const harmlessCondition = certificate.Tolerance / 10 / dense.Eps
	condition := 0.0
	for i := range r.R.Rows {
		condition = max(condition, (r.Lambda.at(i, i)[lane]+r.R.at(i, i)[lane])*r.inverseWeight.at(i, i)[lane])
	}
	if !(condition <= harmlessCondition) {
		return 0, certificate.Unbounded()
	}
	if r.R.Rows > 1 && (r.Discrete || r.Channels > 0) {
		var disparity lq.Disparity
		for i := range r.R.Rows {
			disparity.Add(r.R.at(i, i)[lane], r.Lambda.at(i, i)[lane])
		}
		if !(disparity.Magnification(condition) <= harmlessCondition) {
			return 0, certificate.Unbounded()
		}
	}
	residual := certificate.Residual{Size: certificate.SizeFromRow(r.largestRow[lane]), Terms: r.oneTerms}
	if bound := residual.Size * r.largestRatio[lane]; certificate.Accepts(bound) {
		return r.backwardError[lane], bound
	}
	for i := range r.oneTerms {
		r.oneTerms[i], r.oneH[i] = r.terms.at(i, i)[lane], math.Abs(r.comparison.at(i, i)[lane])
	}
	r.P.Extract(r.oneP.Data, r.oneP.Stride, lane)
	return r.backwardError[lane], residual.BoundByComparison(w, r.oneH, r.oneP)
}
