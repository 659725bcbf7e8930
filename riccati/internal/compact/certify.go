package compact

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/sheet"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// evidence is what package certificate needs to know of an answer: see lq.Evaluation.
type evidence struct {
	weight, terms sheet.Matrix
	noise         [maxChannels]sheet.Matrix // Cᵢ − DᵢK
	// slack is T + L(H), for the comparison matrix H ≈ −L⁻¹(T) that follows it.
	slack, comparison sheet.Matrix

	measure, compare, findSlack, improve, addImprovement sheet.Program
	termStorage, comparisonStorage                       [sheet.MaxOrder]float64
	mixer                                                anderson.Mixer
}

func (e *Equation) writeEvidence() {
	s := &e.sheet
	var diagonal sheet.Matrix
	s.NewMatrices(&e.weight, &e.terms, &e.slack, &e.comparison, &diagonal)
	noise := e.noise[:e.Channels]
	w := s.Write(&e.measure)
	overInputs := w.Sized(e.States, e.Inputs)
	e.writeGain(w)
	overInputs.AddMul(e.loop, e.a, sheet.MinusOne, e.b, e.k)
	w.Inner(e.squares.loop, e.loop, e.loop)
	for i := range noise {
		s.NewMatrices(&noise[i])
		overInputs.AddMul(noise[i], e.c[i], sheet.MinusOne, e.d[i], e.k)
	}
	w.Sized(e.Inputs, e.Inputs).Mul(e.byInput, e.r, e.k)
	overInputs.AddTMul(e.weight, e.q, sheet.One, e.k, e.byInput)
	if e.Cross {
		overInputs.AddTMul(e.weight, e.weight, sheet.MinusOne, e.k, e.crossT)
		overInputs.AddTMul(e.weight, e.weight, sheet.MinusOne, e.crossT, e.k)
	}
	e.writeImage(w, e.weight, e.p, e.loop, noise)
	w.Symmetrize(e.residual, e.sum)

	// As in lq.Equation.Measure, the open loop counts among the terms. Here it and the closed one count half each.
	terms := lyapunov.TermsWriter{Writer: w, Sheet: s, Sum: e.sum, X: e.p, Diagonal: diagonal, Scratch: e.scratch}
	terms.Begin(e.weight, e.Discrete, e.Channels > 0)
	if e.Cross {
		w.AddAbsProduct(e.sum, e.sum, sheet.One, e.q, s.Identity)
	}
	for _, drift := range [...]sheet.Matrix{e.a, e.loop} {
		if e.Discrete {
			terms.AddSquare(sheet.Half, drift)
		} else {
			terms.AddRate(sheet.One, drift)
		}
	}
	for i, g := range noise {
		terms.AddSquare(sheet.Half, g)
		terms.AddSquare(sheet.Half, e.c[i])
	}
	terms.End(e.terms, e.ones)
	w.Copy(e.comparison, e.terms)
	w.Inner(e.squares.residual, e.residual, e.residual)
	w.Inner(e.squares.p, e.p, e.p)
	w.Inner(e.squares.q, e.q, e.q)
	w.Inner(e.squares.weight, e.weight, e.weight)
	e.powers.WriteSum(&e.compare, e.comparison, e.scratch)
	if e.Channels == 0 {
		return
	}

	w = s.Write(&e.findSlack)
	e.writeImage(w, e.terms, e.comparison, e.loop, noise)
	w.Symmetrize(e.slack, e.sum)
	e.powers.WriteSum(&e.improve, e.slack, e.scratch)
	s.Write(&e.addImprovement).Combine(e.comparison, sheet.One, e.comparison, sheet.One, e.slack)
}

// Certify completes a point from P, and returns the backward error and the bound on the relative error.
// A finite bound proves the closed loop stable.
func (e *Equation) Certify(w *dense.Workspace, at lq.Point) (backwardError, bound float64) {
	s, n := &e.sheet, e.States
	s.Run(&e.measure)
	s.Store(at.P, e.p)
	s.Store(at.K, e.k)
	s.Store(at.Lambda, e.lambda)
	if e.Channels > 0 {
		w.Symmetrize(at.P)
	}
	loop, value := s.Get(e.squares.loop), s.Get(e.squares.p)
	operator := 1 + loop
	if !e.Discrete {
		operator = 2 * math.Sqrt(loop)
	}
	size := operator*math.Sqrt(value) + math.Sqrt(s.Get(e.squares.weight)) + math.Sqrt(s.Get(e.squares.q))
	backwardError = math.Sqrt(s.Get(e.squares.residual)) / size
	if !lq.InSquareRange(value) || !lq.InSquareRange(size) || !e.determinesGain(w, at.Lambda) {
		return backwardError, certificate.Unbounded()
	}

	found := e.Channels > 0 || e.powers.Find(loop, roughPower)
	if e.Channels == 0 && found {
		e.powers.Sum(&e.compare)
	}
	residual := certificate.Measure(w, s.View(e.residual, n, n), lyapunov.DiagonalOf(s, e.terms, &e.termStorage))
	if !found || !certificate.AtRoundingLevel(residual, n) {
		return backwardError, certificate.Unbounded()
	}
	if e.Channels > 0 {
		// With a definite weight, a definite P is a Lyapunov function of the closed loop.
		bound = residual.BoundByWeight(w, s.View(e.weight, n, n))
		if certificate.Accepts(bound) && decomp.DiagonallyAbove(w, at.P, certificate.Tolerance) {
			return backwardError, bound
		}
		if !e.compareWithNoise(w, residual.Terms) {
			return backwardError, certificate.Unbounded()
		}
	}
	return backwardError, residual.BoundByComparison(w, lyapunov.DiagonalOf(s, e.comparison, &e.comparisonStorage), at.P)
}

// determinesGain reports whether K has kept its digits. The residual would not show that. Without pivots, Λ must be definite too.
func (e *Equation) determinesGain(w *dense.Workspace, lambda *dense.Matrix) bool {
	s := &e.sheet
	for i := range e.Inputs {
		condition := (math.Abs(lambda.At(i, i)) + math.Abs(s.Diagonal(e.r, i))) * math.Abs(s.Diagonal(e.lambdaInverse, i))
		if !certificate.Accepts(condition * dense.Eps) {
			return false
		}
	}
	if e.Inputs == 1 {
		return true
	}
	w.Symmetrize(lambda)
	return decomp.PositiveDefinite(w, lambda)
}

// compareWithNoise looks for an H > 0 with L(H) ≤ −T/2, which by Lyapunov's theorem proves the loop stable.
// It iterates on L(H) + T = 0 with the preconditioner that found P, and reports whether it got there.
func (e *Equation) compareWithNoise(w *dense.Workspace, terms []float64) bool {
	const maxSteps = 30
	defer w.Release(w.Mark())
	s, n := &e.sheet, e.States
	state := s.Numbers(e.slack, 2)
	e.mixer.Start(w, len(state))
	e.powers.Sum(&e.compare)
	margin := w.Matrix(n, n)
	for range maxSteps {
		s.Run(&e.findSlack)
		if e.slackWithinHalf(w, margin, terms) {
			s.Store(margin, e.comparison)
			return decomp.PositivePivots(w, margin)
		}
		e.mixer.Mix(state)
		e.powers.Sum(&e.improve)
		s.Run(&e.addImprovement)
	}
	return false
}

// slackWithinHalf reports whether T + L(H) ≤ T/2. It overwrites the margin.
func (e *Equation) slackWithinHalf(w *dense.Workspace, margin *dense.Matrix, terms []float64) bool {
	s := &e.sheet
	for i, term := range terms {
		if !(s.Diagonal(e.slack, i) < term/2) {
			return false
		}
	}
	margin.Scale(-1, s.View(e.slack, e.States, e.States))
	for i, term := range terms {
		margin.Row(i)[i] += term / 2
	}
	return decomp.PositivePivots(w, margin)
}
