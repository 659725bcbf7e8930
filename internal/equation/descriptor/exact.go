package descriptor

import (
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// A nearly defective mode near the boundary can look singular or unstable to every method in float64, although the data determine
// the solution to many digits. The last resort for a small equation takes it as it was given, in several limbs.

// ExactLimbs leave twice the digits of float64 after a condition number of 10²³.
const ExactLimbs = 4

// affordsExact reports whether the equation is small enough for SolveExactly.
func (l *Lyapunov) affordsExact() bool {
	const mostChannels = 64 // which take as long to assemble as the system does to solve
	return l.Given.A.Rows <= multifold.MaxSymmetricOrder && len(l.Given.C) <= mostChannels
}

// PreciseResidual returns L(X) + Q for the matrices as given.
func (l *Lyapunov) PreciseResidual(a *multifold.Arithmetic, x, q multifold.Matrix) multifold.Matrix {
	residual := a.Matrix(x.Dims())
	l.apply(a, residual, x)
	a.Add(residual, 1, q)
	return residual
}

// apply sets dst = L(X) for the matrices as given, exactly symmetric.
func (l *Lyapunov) apply(a *multifold.Arithmetic, dst, x multifold.Matrix) {
	defer a.W.Release(a.W.Mark())
	drift, mass := a.From(l.Given.A), a.From(l.E)
	dst.Zero()
	if l.Given.Discrete {
		a.AddCongruence(dst, drift, x)
		a.Add(dst, -1, a.Congruent(mass, x))
	} else {
		half := a.TProduct(drift, x)
		if mass != nil {
			half = a.Product(half, mass)
		}
		a.AddTranspose(half, 1)
		dst.Copy(half)
	}
	for _, c := range l.Given.C {
		a.AddCongruence(dst, a.From(c), x)
	}
	if l.growth != 0 {
		added := a.Clone(a.Congruent(mass, x))
		a.Scale(added, l.growth, 1)
		a.Add(dst, 1, added)
	}
	a.Symmetrize(dst)
}

// SolveExactly returns the solution of L(X) + Q = 0, and reports whether the equation is regular.
// It is not if the arithmetic is too short for it, or if rounding the data could change X by much.
func (l *Lyapunov) SolveExactly(a *multifold.Arithmetic, q multifold.Matrix) (x multifold.Matrix, regular bool) {
	// Beyond this effect of rounding, an equation is singular for all that its data can tell.
	const mostEffect = 1e-3
	if x, regular = l.solveAndCorrect(a, q); !regular {
		return x, false
	}
	defer a.W.Release(a.W.Mark())
	rounded := l.withRounding(a.W, 1)
	effect := l.solveAsGiven(a, rounded.PreciseResidual(a, x, q))
	return x, effect.Rounded().Norm() <= mostEffect*x.Rounded().Norm() && a.W.Err() == nil
}

// solveAndCorrect takes one step of refinement, and reports whether that was so small as to leave twice the digits of float64.
func (l *Lyapunov) solveAndCorrect(a *multifold.Arithmetic, q multifold.Matrix) (x multifold.Matrix, ok bool) {
	x = l.solveAsGiven(a, q)
	size := x.Rounded().Norm()
	if !dense.Finite(size) {
		return x, false
	}
	defer a.W.Release(a.W.Mark())
	correction := l.solveAsGiven(a, l.PreciseResidual(a, x, q))
	a.Add(x, 1, correction)
	return x, correction.Rounded().Norm() <= dense.Eps*size
}

func (l *Lyapunov) solveAsGiven(a *multifold.Arithmetic, q multifold.Matrix) multifold.Matrix {
	return a.SolveSymmetric(func(dst, x multifold.Matrix) { l.apply(a, dst, x) }, q)
}

// withRounding returns the equation with each element moved by a few times its rounding, up or down. The other sign moves each the other way.
func (l *Lyapunov) withRounding(w *dense.Workspace, sign float64) Lyapunov {
	count := 0
	moved := func(m *dense.Matrix) *dense.Matrix { return multifold.Jittered(w, m, sign, &count) }
	rounded := Lyapunov{Given: lyapunov.Equation{A: moved(l.Given.A), C: w.List(len(l.Given.C)), Discrete: l.Given.Discrete}}
	for _, c := range l.Given.C {
		rounded.Given.C = append(rounded.Given.C, moved(c))
	}
	rounded.E = moved(l.E)
	return rounded
}

// genericWeight returns a definite Q without a pattern, which reaches every mode of an operator.
func genericWeight(a *multifold.Arithmetic, n int) multifold.Matrix {
	root := a.Identity(n)
	for i := range n {
		for j := range i {
			root.Rounded().Set(i, j, multifold.Scattered(1+i*n+j))
		}
	}
	return a.TProduct(root, root)
}

// isExactlyRegular reports whether SolveExactly can be afforded, and finds the equation regular.
func (l *Lyapunov) isExactlyRegular(w *dense.Workspace) bool {
	if !l.affordsExact() {
		return false
	}
	defer w.Release(w.Mark())
	a := multifold.Arithmetic{W: w, Limbs: ExactLimbs}
	_, regular := l.SolveExactly(&a, genericWeight(&a, l.Given.A.Rows))
	return regular
}

// IsExactlyStable reports whether it can afford to show that the system is stable: that a definite Q has a definite solution, however the data are rounded.
func (l *Lyapunov) IsExactlyStable(w *dense.Workspace) bool {
	if !l.affordsExact() {
		return false
	}
	defer w.Release(w.Mark())
	up, down := l.withRounding(w, 1), l.withRounding(w, -1)
	return up.isStableIn(w, ExactLimbs) && down.isStableIn(w, ExactLimbs)
}

// isStableIn is that test for the data as they are, in so many limbs.
func (l *Lyapunov) isStableIn(w *dense.Workspace, limbs int) bool {
	defer w.Release(w.Mark())
	a := multifold.Arithmetic{W: w, Limbs: limbs}
	x, ok := l.solveAndCorrect(&a, genericWeight(&a, l.Given.A.Rows))
	if !ok {
		return false
	}
	negatives, invertible := a.Inertia(x, nil)
	return negatives == 0 && invertible
}
