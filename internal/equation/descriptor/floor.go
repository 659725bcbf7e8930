package descriptor

import (
	"cmp"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// The reduced matrices and the residuals are rounded too, at ε² of the terms that make them up. Refinement
// converges without noticing that, so it sets a floor to the error of X, which this file estimates.

const wideEps = dense.Eps * dense.Eps

var errFloor = fmt.Errorf("%w, to within what rounding can tell: removing E loses digits on which the solution depends", stochlq.ErrSingular)

// roughFloor estimates that floor by norms, as ε² times the square of E's condition number, times
// the cancellation in the reduced equation. It costs next to nothing, but ignores any grading of E.
func (l *Lyapunov) roughFloor(y, weight *dense.Matrix) float64 {
	condition := l.condition()
	cancellation := dense.Ratio(l.Reduced.Norm()*y.Norm(), weight.Norm())
	return wideEps * condition * condition * max(1, cancellation)
}

// checkFloor fails if the floor is not acceptable. It solves for the change in Y that a roundingProbe causes.
//
// A mode that is far slower than its rounding would hide from that solve, as it does from the corrections
// of Y. But it leaves the probe's residual as it was, so a second solve finds the same change again.
func (l *Lyapunov) checkFloor(w *dense.Workspace, engine corrector, x, y, q *dense.Matrix) error {
	// One probe can fall short by chance. A second change above maxRepeat of the first shows a hidden mode.
	const safety, maxRepeat = 10, 0.5
	defer w.Release(w.Mark())
	n := x.Rows
	probe, change := l.roundingProbe(w, y, q), w.Matrix(n, n)
	if err := engine.solve(w, change, probe, lyapunov.CorrectionTolerance); err != nil {
		return err
	}
	r, repeat := w.Matrix(n, n), w.Matrix(n, n)
	l.reducedResidual(w, r, w.Widen(change), w.Widen(probe))
	if err := engine.solve(w, repeat, r, lyapunov.CorrectionTolerance); err != nil {
		return err
	}
	changeInX := l.LeaveValue(w, change)
	resolved := l.CorrectionSize(w, repeat, change, changeInX) <= maxRepeat
	byResidual := dense.Eps * dense.Ratio(changeInX.Norm(), x.Norm())
	byStorage := wideEps * l.Amplification(y, x)
	if !resolved || !certificate.Accepts(safety*(byResidual+byStorage)) {
		return cmp.Or(w.Err(), errFloor)
	}
	return nil
}

// roundingProbe returns a typical error in the residual of Y, for the given Q, but at ε and not ε². Each
// element is ε times the sum of the magnitudes of its terms, times a scattered number between −1 and 1.
func (l *Lyapunov) roundingProbe(w *dense.Workspace, y, q *dense.Matrix) *dense.Matrix {
	var basis *dense.Matrix
	if l.ChangesStates() {
		basis = w.Abs(l.basis)
	}
	inverse, mass := w.Abs(l.inverse), w.Times(w.Abs(l.E), basis)
	// The terms of the reduced form G = F⁻¹MV are |F⁻¹|(|M||V| + |E||V||G|).
	termsOf := func(given, reduced *dense.Matrix) *dense.Matrix {
		sum := w.Times(w.Abs(given), basis)
		w.Mul(sum, 1, mass, w.Abs(reduced), 1)
		return w.Product(inverse, sum)
	}
	channels := len(l.Given.C)
	sizes := lyapunov.Equation{A: w.Abs(l.Reduced.A), C: w.List(channels), Discrete: l.Given.Discrete}
	terms := lyapunov.Equation{A: termsOf(l.Given.A, l.Reduced.A), C: w.List(channels)}
	for i, c := range l.Reduced.C {
		sizes.C = append(sizes.C, w.Abs(c))
		terms.C = append(terms.C, termsOf(l.Given.C[i], c))
	}
	probe, value := w.Congruent(basis, w.Abs(q)), w.Abs(y)
	sizes.AddVariation(w, probe, &terms, value)
	if l.Given.Discrete {
		probe.Add(1, value)
	}

	for i := range probe.Rows {
		for j := i; j < probe.Cols; j++ {
			probe.Set(i, j, dense.Eps*multifold.Scattered(1+i*probe.Cols+j)*probe.At(i, j))
		}
	}
	probe.Mirror()
	return probe
}
