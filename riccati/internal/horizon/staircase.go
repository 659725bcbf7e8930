package horizon

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// With cheap control or a heavy terminal weight, P is small along the inputs and huge across them, and
// K = Λ⁻¹BᵀP is what is left after cancellation. Its rounding would then hold the steps down. In the
// controller Hessenberg form those directions are axes, so that each element of P keeps its own digits.

// basis is a change of states x = Vz. The zero value is none.
type basis struct{ v, inverse *dense.Matrix }

// dominantFeedback is the ratio of the feedback's rate to the plant's above which the basis is changed.
// Below it, a rotation would lose more of a stiff plant's slow modes than it gains.
const dominantFeedback = 100

// chooseBasis returns eq in the basis that suits it, given the terminal P.
func chooseBasis(w *dense.Workspace, eq *lq.Equation, terminal *dense.Matrix) (basis, lq.Equation) {
	at := eq.NewPoint(w)
	at.P = terminal
	inverse, condition := eq.ImproveGain(w, at)
	reach := w.Matrix(terminal.Rows, terminal.Rows)
	w.Congruence(reach, 1, w.Abs(w.Transposed(eq.B)), w.Abs(inverse), 0)
	rate := max(dense.Inner(reach, w.Abs(terminal)), math.Sqrt(dense.Inner(reach, w.Abs(eq.Q))))
	a, units := w.Clone(eq.A), w.Floats(terminal.Rows)
	dense.Balance(a, units)
	if !lq.Regular(condition) || !(rate > dominantFeedback*a.Norm()) {
		return basis{}, *eq
	}

	b, reciprocals := w.Clone(eq.B), w.Reciprocals(units)
	b.ScaleRowsCols(reciprocals, nil)
	transposed := staircase(w, a, b, inverse)
	t := basis{w.Transposed(transposed), transposed}
	t.v.ScaleRowsCols(units, nil)
	t.inverse.ScaleRowsCols(nil, reciprocals)

	turned := lq.Equation{Q: w.Congruent(t.v, eq.Q), R: eq.R, Cross: t.enterCross(w, eq.Cross)}
	turned.A, turned.B, turned.C, turned.D = a, b, w.List(len(eq.C)), w.List(len(eq.C))
	for i, c := range eq.C {
		turned.C = append(turned.C, w.Product(t.inverse, w.Product(c, t.v)))
		turned.D = append(turned.D, w.Product(t.inverse, eq.D[i]))
	}
	if eq.Coupled() {
		turned.ABar, turned.BBar = w.Product(t.inverse, w.Product(eq.ABar, t.v)), w.Product(t.inverse, eq.BBar)
	}
	return t, turned
}

// staircase overwrites A and B with VᵀAV and VᵀB, and returns the orthogonal Vᵀ. Each input, the strongest
// first, reaches one more state, and then so does each state that has been reached. The zeros are exact.
func staircase(w *dense.Workspace, a, b, lambdaInverse *dense.Matrix) *dense.Matrix {
	n := a.Rows
	transposed := w.Identity(n)
	defer w.Release(w.Mark())
	column, overlap, reached := w.Floats(n), w.Floats(max(n, b.Cols)), 0

	// gather reflects what column j of m has beyond the states reached so far into the next state.
	gather := func(m *dense.Matrix, j int) {
		m.Column(column, j)
		v := column[reached:]
		if dense.Norm(v) == 0 {
			return
		}
		// The largest element leads, so that states which take no part are not mixed in.
		lead := reached + dense.LargestElement(v)
		column[reached], column[lead] = column[lead], column[reached]
		tau, _ := decomp.Householder(v)
		for _, target := range [...]*dense.Matrix{a, b, transposed} {
			target.SwapRows(reached, lead)
			rows := target.View(reached, 0, n-reached, target.Cols)
			dense.VecMul(overlap, 1, v, rows, 0)
			rows.AddOuter(-tau, v, overlap)
		}
		m.View(reached+1, j, n-reached-1, 1).Zero()
		for i := range n {
			row := a.Row(i)
			row[reached], row[lead] = row[lead], row[reached]
		}
		cols := a.View(0, reached, n, n-reached)
		dense.MulVec(overlap, cols, v)
		cols.AddOuter(-tau, overlap, v)
		reached++
	}

	strengths := w.Floats(b.Cols)
	for j := range strengths {
		b.Column(column, j)
		strengths[j] = dense.Norm(column) * math.Sqrt(math.Abs(lambdaInverse.At(j, j)))
	}
	for range strengths {
		j := dense.LargestElement(strengths)
		if strengths[j] > 0 && reached < n {
			gather(b, j)
		}
		strengths[j] = 0
	}
	for j := 0; j < reached && reached < n && w.Err() == nil; j++ {
		gather(a, j)
	}
	return transposed
}

// enterCross returns VᵀN. N may be nil.
func (t basis) enterCross(w *dense.Workspace, cross *dense.Matrix) *dense.Matrix {
	if t.v == nil || cross == nil {
		return cross
	}
	return w.TProduct(t.v, cross)
}
