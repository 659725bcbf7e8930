package algebraic

import (
	"math"
	"math/cmplx"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// hiddenPart is what some vectors do not reach of a matrix F: the largest subspace that Fᵀ
// keeps, and that is orthogonal to them. For (A, B) it is unreachable, and for (Aᵀ, Q) unobservable.
type hiddenPart struct {
	form  schur.Form    // of Fᵀ on that subspace
	basis *dense.Matrix // orthonormal rows
}

const (
	// A coupling or a margin below this share of the data is taken for zero. It allows for
	// the rounding of data that were computed, in a change of basis for instance.
	negligibleCoupling = 1e-12
	// Rounding scatters a mode of multiplicity five over about this share of the matrix.
	clusterWidth = 1e-3
	// A sum has cancelled if no more than this share of its terms is left.
	survivingShare = 1e-9
)

// findHiddenPart looks only among the modes whose margin is between two shares of ‖F‖, and
// reports whether any is hidden from the columns of g. It separates those modes by an ordered Schur
// form, spans what g reaches of them as a Krylov space, and returns the rest.
func findHiddenPart(w *dense.Workspace, f, g *dense.Matrix, discrete bool, from, to float64) (part hiddenPart, found bool) {
	n, size := f.Rows, f.Norm()
	form, err := schur.New(w, w.Transposed(f))
	if err != nil {
		return part, false
	}
	k, ok := form.Reorder(w, func(v complex128) bool {
		share := dense.Ratio(lyapunov.ModeMargin(v, discrete), size)
		return from <= share && share <= to
	})
	if !ok {
		k = n // The modes are too close to separate.
	}
	if k == 0 {
		return part, false
	}

	// On the chosen modes F is Tᵀ, so the Krylov space is spanned by rows.
	t, chosen := form.T.View(0, 0, k, k), form.Zt.View(0, 0, k, n)
	reached, column := decomp.NewBasis(w, k, k), w.Floats(n)
	for j := 0; j < g.Cols && w.Err() == nil; j++ {
		g.Column(column, j)
		dense.MulVec(reached.Candidate(), chosen, column)
		reached.Admit(negligibleCoupling * dense.Norm(column))
	}
	for i := 0; i < reached.Size && w.Err() == nil; i++ {
		dense.VecMul(reached.Candidate(), 1, reached.Rows().Row(i), t, 0)
		reached.Admit(negligibleCoupling * size)
	}
	if reached.Size == k || w.Err() != nil {
		return part, false
	}

	var spanned decomp.LeastSquares
	spanned.Factorize(w, reached.Rows(), 0.5) // The rows are orthonormal, so each counts.
	rest := spanned.Null(w)
	part.basis = w.Product(rest, chosen)
	part.form, err = schur.New(w, w.Product(w.Product(rest, t), w.Transposed(rest)))
	return part, err == nil
}

// IsStabilizable reports whether B reaches every mode of A that is not stable, to within rounding.
func IsStabilizable(w *dense.Workspace, d *lq.Dynamics) bool {
	refusal, _ := unreachableMode(w, d)
	return refusal == nil
}

// unreachableMode returns an error for the least stable eigenvalue of A that is not stable and
// that B does not reach, or nil if there is none. That holds to within rounding of A and B as a
// whole. It is certain if it also holds to within the rounding of each of their elements.
func unreachableMode(w *dense.Workspace, d *lq.Dynamics) (refusal error, certain bool) {
	defer w.Release(w.Mark())
	// Units of its own keep the weights out of the test.
	a, b, scale := w.Clone(d.A), w.Clone(d.B), w.Floats(d.A.Rows)
	dense.Balance(a, scale)
	b.ScaleRowsCols(w.Reciprocals(scale), nil)
	part, found := findHiddenPart(w, a, b, d.Discrete, math.Inf(-1), clusterWidth)
	if !found {
		return nil, false
	}
	mode := lyapunov.Slowest(part.form, d.Discrete)
	if lyapunov.ModeMargin(mode, d.Discrete) > negligibleCoupling*a.Norm() {
		return nil, false
	}
	count, _ := part.form.Reorder(w, func(v complex128) bool { return v == mode || v == cmplx.Conj(mode) })
	vectors := w.Product(part.form.Zt.View(0, 0, max(count, 1), part.basis.Rows), part.basis)
	refusal = &stochlq.ModeError{Fault: stochlq.ErrNotStabilizable, Reason: "no input reaches the mode",
		Modes: []complex128{mode}, States: statesIn(w, vectors)}
	return refusal, cancels(w, vectors, b) && (spansModes(w, vectors, a) || !d.IsExactlyReachable(w))
}

// cancels reports whether VB is zero because its terms cancel or are absent, and not because they are small.
// It destroys the unit vectors V.
func cancels(w *dense.Workspace, vectors, b *dense.Matrix) bool {
	for i := range vectors.Rows {
		for j, v := range vectors.Row(i) {
			if math.Abs(v) < negligibleCoupling {
				vectors.Set(i, j, 0)
			}
		}
	}
	return w.Product(vectors, b).Norm() <= survivingShare*w.Product(w.Abs(vectors), w.Abs(b)).Norm()
}

// spansModes reports whether VA − (VAVᵀ)V cancels in every element. A chain of weak couplings
// has vectors for which that is small only in norm, since they fade along it.
func spansModes(w *dense.Workspace, vectors, a *dense.Matrix) bool {
	miss := w.Product(vectors, a)
	motion := w.Product(miss, w.Transposed(vectors))
	w.Mul(miss, -1, motion, vectors, 1)
	terms := w.Product(w.Abs(vectors), w.Abs(a))
	w.Mul(terms, 1, w.Abs(motion), w.Abs(vectors), 1)
	for i := range miss.Rows {
		for j, v := range miss.Row(i) {
			if math.Abs(v) > survivingShare*terms.At(i, j) {
				return false
			}
		}
	}
	return true
}

// statesIn returns the states that have a part in some orthonormal vectors, given as rows.
func statesIn(w *dense.Workspace, vectors *dense.Matrix) []int {
	// The vectors of a repeated mode are good to about half the working digits.
	const leastPart = 1e-6
	var states []int
	column := w.Floats(vectors.Rows)
	for j := range vectors.Cols {
		vectors.Column(column, j)
		if dense.Norm(column) > leastPart {
			states = append(states, j)
		}
	}
	return states
}

// unweightedMode returns an undamped eigenvalue of A whose motion costs nothing, if there is one.
// No input is spent on such a mode, so it stays undamped. It is for a convex cost, without noise.
func unweightedMode(w *dense.Workspace, eq *lq.Equation) (mode complex128, found bool) {
	defer w.Release(w.Mark())
	a, scale := w.Clone(eq.A), w.Floats(eq.A.Rows)
	dense.Balance(a, scale)
	weight := w.Clone(eq.Q)
	weight.ScaleRowsCols(scale, nil)
	part, found := findHiddenPart(w, w.Transposed(a), weight, eq.Discrete, -clusterWidth, clusterWidth)
	if !found {
		return 0, false
	}
	// Rounding scatters a repeated mode, but keeps the mean of its cluster.
	const meanRounding = 1e-9
	size := a.Norm()
	for i := range part.form.T.Rows {
		mode = part.form.Eigenvalue(i)
		for _, candidate := range [...]complex128{mode, clusterMean(part.form, mode, 2*clusterWidth*size)} {
			if math.Abs(lyapunov.ModeMargin(candidate, eq.Discrete)) <= meanRounding*size {
				return candidate, true
			}
		}
	}
	return 0, false
}

// clusterMean returns the mean of the eigenvalues within a distance of one of them.
func clusterMean(form schur.Form, centre complex128, distance float64) complex128 {
	var sum, count complex128
	for i := range form.T.Rows {
		if v := form.Eigenvalue(i); cmplx.Abs(v-centre) <= distance {
			sum += v
			count++
		}
	}
	return sum / count
}
