package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// GainTerms adds Θ(P) = Σ HᵀPH to theta, and sets coupling to G(P) = Σ HᵀPG. The sums run over
// the Terms (G, H). In continuous time the coupling also has BᵀP.
func (d *Dynamics) GainTerms(w *dense.Workspace, theta, coupling, p *dense.Matrix) {
	if d.HasRates() {
		w.TMul(coupling, 1, d.B, p, 0)
	} else {
		coupling.Zero()
	}
	for i := range d.Terms() {
		mark, term := w.Mark(), d.Term(i)
		ph := w.Product(p, term.Input)
		w.TMul(coupling, 1, ph, term.State, 1)
		w.TMul(theta, 1, ph, term.Input, 1)
		w.Release(mark)
	}
	w.Symmetrize(theta)
}

// Point is a value matrix P, with the Λ and K that belong to it.
type Point struct{ P, Lambda, K *dense.Matrix }

// NewPoint returns a point of arbitrary elements.
func (d *Dynamics) NewPoint(w *dense.Workspace) Point {
	n, m := d.B.Rows, d.B.Cols
	return Point{w.Matrix(n, n), w.Matrix(m, m), w.Matrix(m, n)}
}

// ImproveGain sets Λ and K from P, which is the improvement step of policy iteration.
// It returns Λ⁻¹, and the condition number that InvertWeight gives.
func (eq *Equation) ImproveGain(w *dense.Workspace, at Point) (inverse *dense.Matrix, condition float64) {
	n, m := eq.B.Rows, eq.B.Cols
	inverse = w.Matrix(m, m)
	mark := w.Mark()
	coupling := w.Matrix(m, n)
	at.Lambda.Copy(eq.R)
	eq.GainTerms(w, at.Lambda, coupling, at.P)
	if eq.Cross != nil {
		coupling.Add(1, w.Transposed(eq.Cross))
	}
	inverse.Copy(at.Lambda)
	condition = InvertWeight(w, inverse, eq.R)
	w.Mul(at.K, 1, inverse, coupling, 0)
	w.Release(mark)
	return inverse, condition
}

// InvertWeight inverts Λ in place, and returns its condition number with regard
// to rounding in it and in its part R. That ignores the units of the inputs.
func InvertWeight(w *dense.Workspace, lambda, r *dense.Matrix) (condition float64) {
	mark := w.Mark()
	sizes := w.Floats(r.Rows)
	for i := range sizes {
		sizes[i] = math.Abs(lambda.At(i, i))/2 + math.Abs(r.At(i, i))/2 // halved, so that it cannot overflow
	}
	decomp.Invert(w, lambda)
	if !lambda.Finite() {
		condition = math.Inf(1)
	}
	for i, size := range sizes {
		condition = max(condition, size*math.Abs(lambda.At(i, i))*2)
	}
	w.Release(mark)
	return condition
}

// Disparity finds how a gain magnifies rounding where one input serves a heavy state, so that its Λⱼⱼ is far above Rⱼⱼ, and another
// a light one. The second's gain on the heavy state is then what is left after cancellation, by the root of the ratio of the two.
type Disparity struct{ least, most float64 }

// Add takes the Rⱼⱼ and Λⱼⱼ of an input.
func (d *Disparity) Add(r, lambda float64) {
	if share := math.Abs(r / lambda); share > 0 && share <= 1 {
		if share < d.least || d.least == 0 {
			d.least = share
		}
		if share > d.most {
			d.most = share
		}
	}
}

// Magnification is that of the few roundings that P has at the least, or of as many as the condition of Λ makes of one.
func (d *Disparity) Magnification(condition float64) float64 {
	const roundings = 4
	return max(roundings, condition) * math.Sqrt(dense.Ratio(d.most, d.least))
}

// Regular reports whether a weight of this condition counts as invertible:
// whether rounding changes its inverse by less than a quarter.
func Regular(condition float64) bool { return condition < 0.25/dense.Eps }

// Evaluation is the state of an equation at a Point.
type Evaluation struct {
	Loop   lyapunov.Equation
	Weight *dense.Matrix // of the state in the closed loop
	// Residual is ℛ(P), in the form Loop(P) + Weight. An error in K enters that only squared.
	Residual *dense.Matrix
	// Size bounds the norm of what the residual sums.
	Size float64

	LambdaInverse   *dense.Matrix
	LambdaCondition float64
}

// Evaluate completes the point from its P, fills e, and reports whether Λ is invertible.
func (eq *Equation) Evaluate(w *dense.Workspace, e *Evaluation, at Point) bool {
	e.LambdaInverse, e.LambdaCondition = eq.ImproveGain(w, at)
	if !Regular(e.LambdaCondition) {
		return false
	}
	eq.EvaluateGain(w, e, at)
	return true
}

// EvaluateGain fills e, apart from what concerns Λ, for the point's P and K as they are.
func (eq *Equation) EvaluateGain(w *dense.Workspace, e *Evaluation, at Point) {
	e.Loop, e.Weight = eq.ClosedLoop(w, at.K), eq.ClosedWeight(w, at.K)
	e.Residual = w.Matrix(at.P.Rows, at.P.Rows)
	e.Loop.Apply(w, e.Residual, at.P)
	e.Residual.Add(1, e.Weight)
	e.Size = e.Loop.Norm()*at.P.Norm() + e.Weight.Norm() + eq.Q.Norm()
}

// BackwardError returns the norm of the residual, relative to what it sums.
func (e *Evaluation) BackwardError() float64 { return dense.Ratio(e.Residual.Norm(), e.Size) }

// Measure summarizes the residual for the certificate. The open loop counts among
// its terms, since A − BK is rounded relative to A even where it is much smaller.
func (eq *Equation) Measure(w *dense.Workspace, e *Evaluation, p *dense.Matrix) certificate.Residual {
	terms := lyapunov.Diagonal(w, e.Weight)
	e.Loop.AddTerms(w, terms, p)
	mark := w.Mark()
	open, openTerms := eq.OpenLoop(), lyapunov.Diagonal(w, eq.Q)
	open.AddTerms(w, openTerms, p)
	for i, term := range openTerms {
		terms[i] = max(terms[i], term)
	}
	w.Release(mark)
	return certificate.Measure(w, e.Residual, terms)
}

// GainSensitivity returns the factor by which relative errors in the elements of P can grow in K.
// It is large where P is huge along a direction that the inputs hardly reach.
func (eq *Equation) GainSensitivity(w *dense.Workspace, e *Evaluation, at Point) float64 {
	defer w.Release(w.Mark())
	sizes := Dynamics{Discrete: eq.Discrete}
	sizes.A, sizes.B = w.Abs(e.Loop.A), w.Abs(eq.B)
	sizes.C, sizes.D = w.List(len(eq.C)), w.List(len(eq.C))
	for i, g := range e.Loop.C {
		sizes.C, sizes.D = append(sizes.C, w.Abs(g)), append(sizes.D, w.Abs(eq.D[i]))
	}
	theta, coupling := w.Zeros(at.K.Rows, at.K.Rows), w.Matrix(at.K.Rows, at.K.Cols)
	sizes.GainTerms(w, theta, coupling, w.Abs(at.P))
	return dense.Ratio(w.Product(w.Abs(e.LambdaInverse), coupling).Norm(), at.K.Norm())
}

// CorrectGain updates Λ and K, to first order, for a change of P that is too small for P itself to hold.
func (eq *Equation) CorrectGain(w *dense.Workspace, e *Evaluation, at Point, change *dense.Matrix) {
	defer w.Release(w.Mark())
	closed := eq.Dynamics
	closed.A, closed.C = e.Loop.A, e.Loop.C
	coupling := w.Matrix(at.K.Rows, at.K.Cols)
	closed.GainTerms(w, at.Lambda, coupling, change)
	w.Mul(at.K, 1, e.LambdaInverse, coupling, 1)
}

// DeterminesGain reports whether Λ, of the given inverse, stays invertible when
// P is off by its rounding and by change. The answer ignores all units.
func (eq *Equation) DeterminesGain(w *dense.Workspace, inverse, p, change *dense.Matrix) bool {
	// maxEffect is the relative change of Λ⁻¹ beyond which K is made of the errors in P.
	const maxEffect = 0.01
	defer w.Release(w.Mark())
	pDoubt, lambdaDoubt := w.Abs(change), w.Scaled(dense.Eps, w.Abs(eq.R))
	pDoubt.AddAbs(dense.Eps, p)
	for i := range eq.Terms() {
		mark := w.Mark()
		w.Congruence(lambdaDoubt, 1, w.Abs(eq.Term(i).Input), pDoubt, 1)
		w.Release(mark)
	}
	return dense.Inner(w.Abs(inverse), lambdaDoubt) < maxEffect
}
