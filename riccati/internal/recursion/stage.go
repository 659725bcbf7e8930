// Package recursion takes the Riccati equation one step back in time, in any precision, and tells what rounding has done to a sweep.
//
// A heavy weight buries the light part of P in its rounding, and that part is all that is left once the inputs have met
// the target. No check of a single step can see this. So each sweep has a shadow, whose symmetric matrices are all
// lowered by a little more than their rounding. The Riccati map keeps the order of symmetric matrices, so those nudges add up and never
// cancel, and the distance of the two estimates the error. If it is too large, both begin again with more limbs.
package recursion

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Stage is an lq.Equation in the precision of an Arithmetic. C and D hold the channels one below
// another, and are nil without noise. Cross, and ABar with BBar, may be nil too.
type Stage struct {
	A, B, C, D, Q, R, Cross multifold.Matrix
	ABar, BBar              multifold.Matrix
	Discrete                bool
}

// Load copies an equation.
func Load(a *multifold.Arithmetic, eq *lq.Equation) Stage {
	s := Stage{A: a.From(eq.A), B: a.From(eq.B), Q: a.From(eq.Q), R: a.From(eq.R), Cross: a.From(eq.Cross), Discrete: eq.Discrete}
	s.ABar, s.BBar = a.From(eq.ABar), a.From(eq.BBar)
	if n, m := s.B.Dims(); eq.Noisy() {
		s.C, s.D = a.Zeros(len(eq.C)*n, n), a.Zeros(len(eq.C)*n, m)
		for i, c := range eq.C {
			s.C.Rounded().View(i*n, 0, n, n).Copy(c)
			s.D.Rounded().View(i*n, 0, n, m).Copy(eq.D[i])
		}
	}
	return s
}

// Add adds to s the matrices of another stage, which has all that s has.
func (s *Stage) Add(a *multifold.Arithmetic, other Stage) {
	for _, pair := range [...][2]multifold.Matrix{{s.A, other.A}, {s.B, other.B}, {s.C, other.C}, {s.D, other.D}, {s.Q, other.Q}, {s.Cross, other.Cross},
		{s.ABar, other.ABar}, {s.BBar, other.BBar}} {
		if pair[0] != nil {
			a.Add(pair[0], 1, pair[1])
		}
	}
}

// RemoveMass divides the system by a mass matrix, and returns the inverse of that. For a nil one it returns nil.
func (s *Stage) RemoveMass(a *multifold.Arithmetic, mass *dense.Matrix) (inverse multifold.Matrix) {
	if mass == nil {
		return nil
	}
	e := a.From(mass)
	a.Perturb(e)
	inverse = a.Solve(e, a.Identity(mass.Rows))
	s.A, s.B = a.Solve(e, s.A), a.Solve(e, s.B)
	if s.ABar != nil {
		s.ABar, s.BBar = a.Solve(e, s.ABar), a.Solve(e, s.BBar)
	}
	if s.C != nil {
		s.C, s.D = EachChannel(a, inverse, s.C), EachChannel(a, inverse, s.D)
	}
	return inverse
}

// RemoveDiscount is lq.Dynamics.Discount.
func (s *Stage) RemoveDiscount(a *multifold.Arithmetic, rho float64) {
	switch {
	case rho == 0:
	case !s.Discrete:
		a.Shift(s.A, -rho/2)
	default:
		for _, matrix := range [...]multifold.Matrix{s.A, s.B, s.C, s.D, s.ABar, s.BBar} {
			if matrix != nil {
				a.Scale(matrix, math.Exp(-rho/2), 1)
			}
		}
	}
}

// Mean returns the stage of the mean of a population, which has the weights of an agent less its own, and feels itself. Its value is Π = P + S.
func (s *Stage) Mean(a *multifold.Arithmetic, field *lq.MeanWeight) Stage {
	mean := *s
	mean.Q, mean.R, mean.Cross = Less(a, s.Q, field.Q), Less(a, s.R, field.R), Less(a, s.Cross, field.Cross)
	if s.ABar != nil {
		mean.A, mean.B, mean.ABar, mean.BBar = a.Clone(s.A), a.Clone(s.B), nil, nil
		a.Add(mean.A, 1, s.ABar)
		a.Add(mean.B, 1, s.BBar)
	}
	return mean
}

// Less returns the difference of two weights, either of which may be nil. It is nil if both are.
func Less(a *multifold.Arithmetic, weight multifold.Matrix, less *dense.Matrix) multifold.Matrix {
	switch {
	case less == nil && weight == nil:
		return nil
	case less == nil:
		return a.Clone(weight)
	}
	difference := a.From(a.W.Scaled(-1, less))
	if weight != nil {
		a.Add(difference, 1, weight)
	}
	return difference
}

// Value is the cost to go. The drift meets P. The noise meets Scatter, the value of
// the deviations that it causes, which is P too unless the stage is that of a mean.
type Value struct{ P, Scatter multifold.Matrix }

// EachChannel returns XM₁, XM₂, … one below another, for channels that are stored like that.
func EachChannel(a *multifold.Arithmetic, x, channels multifold.Matrix) multifold.Matrix {
	rows, cols := channels.Dims()
	n, _ := x.Dims()
	product := a.Zeros(rows, cols)
	for top := 0; top < rows; top += n {
		mark := a.W.Mark()
		a.AddProduct(a.View(product, top, 0, n, cols), 1, x, a.View(channels, top, 0, n, cols))
		a.W.Release(mark)
	}
	return product
}

// AddGainTerms adds to Λ and to the coupling ΛK what they owe to the value, as lq.Dynamics.GainTerms does.
func (s *Stage) AddGainTerms(a *multifold.Arithmetic, lambda, coupling multifold.Matrix, v Value) {
	mark := a.W.Mark()
	if s.Discrete {
		pb := a.TProduct(v.P, s.B)
		a.AddTProduct(lambda, 1, pb, s.B)
		a.AddTProduct(coupling, 1, pb, s.A)
	} else {
		a.AddTProduct(coupling, 1, s.B, v.P)
	}
	if s.C != nil {
		pd := EachChannel(a, v.Scatter, s.D)
		a.AddTProduct(lambda, 1, pd, s.D)
		a.AddTProduct(coupling, 1, pd, s.C)
	}
	a.Symmetrize(lambda)
	a.W.Release(mark)
}

// Gain is what the value makes of the input.
type Gain struct {
	Lambda, Coupling, K multifold.Matrix
	// Negatives counts the negative eigenvalues of Λ. With none, the input is a minimum.
	Negatives int
}

// Gain solves ΛK = coupling. The error is stochlq.ErrOverflow or stochlq.ErrSingularLambda.
func (s *Stage) Gain(a *multifold.Arithmetic, v Value) (Gain, error) {
	n, m := s.B.Dims()
	g := Gain{Lambda: a.Clone(s.R)}
	if s.Cross != nil {
		g.Coupling = a.Transposed(s.Cross)
	} else {
		g.Coupling = a.Zeros(m, n)
	}
	s.AddGainTerms(a, g.Lambda, g.Coupling, v)
	if !g.Lambda.Rounded().Finite() {
		return g, stochlq.ErrOverflow
	}
	a.Perturb(g.Lambda)
	var regular bool
	if g.Negatives, regular = a.Inertia(g.Lambda, s.R); !regular {
		return g, stochlq.ErrSingularLambda
	}
	g.K = a.Solve(g.Lambda, g.Coupling)
	return g, nil
}

// StepBack returns P one discrete step earlier, under u = −Kx. It sums the cost of the closed loop,
//
//	Q + KᵀRK − NK − KᵀNᵀ + (A − BK)ᵀP(A − BK) + Σ (Cᵢ − DᵢK)ᵀP(Cᵢ − DᵢK),
//
// where nothing cancels for a definite cost, and an error in K counts only squared. The only error is stochlq.ErrOverflow.
func (s *Stage) StepBack(a *multifold.Arithmetic, k multifold.Matrix, v Value) (multifold.Matrix, error) {
	p := s.closedCost(a, k, v)
	a.Perturb(p)
	if !p.Rounded().Finite() {
		return p, stochlq.ErrOverflow
	}
	return p, nil
}

// Residual returns ℛ(P), for its gain K.
func (s *Stage) Residual(a *multifold.Arithmetic, k multifold.Matrix, v Value) multifold.Matrix {
	residual := s.closedCost(a, k, v)
	if s.Discrete {
		a.Add(residual, -1, v.P)
	}
	return residual
}

// closedCost returns the sum of StepBack. In continuous time its term for the drift is (A − BK)ᵀP + P(A − BK).
func (s *Stage) closedCost(a *multifold.Arithmetic, k multifold.Matrix, v Value) multifold.Matrix {
	p := a.Clone(s.Q)
	mark := a.W.Mark()
	a.AddCongruence(p, k, s.R)
	if s.Cross != nil {
		crossCost := a.Product(s.Cross, k)
		a.AddTranspose(crossCost, 1)
		a.Add(p, -1, crossCost)
	}
	drift := a.Clone(s.A)
	a.AddProduct(drift, -1, s.B, k)
	if s.Discrete {
		a.AddCongruence(p, drift, v.P)
	} else {
		rate := a.TProduct(drift, v.P)
		a.AddTranspose(rate, 1)
		a.Add(p, 1, rate)
	}
	if s.C != nil {
		noise := a.Clone(s.C)
		a.AddProduct(noise, -1, s.D, k)
		a.AddTProduct(p, 1, noise, EachChannel(a, v.Scatter, noise))
	}
	a.Symmetrize(p)
	a.W.Release(mark)
	return p
}
