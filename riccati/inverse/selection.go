package inverse

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// selection is the choice of one member of a family.
type selection struct {
	*family
	// conditions are those of the family, or in a descent those of other gains.
	*conditions
	chart     *chart
	normalize bool // nothing fixes the scale
	centred   bool // Λ is to be kept well inside its cone
}

// slacks span the errors that gains have, from those of printing to those of a short log.
var slacks = []float64{1e-6, 1e-4, 1e-3, 1e-2, 1e-1}

// search returns the best weights that it finds, or nil. It tries an exact fit,
// then fits with ever more slack, for gains that no weights produce exactly.
func (s *selection) search(hedge bool) *Result {
	w := &s.w
	exact := s.exactFit(s.chart, s.normalize)
	mark := w.Mark()
	unique, best := exact.factors.Rank() == len(s.chart.free), s.rate(s.solve(exact))
	settled := func() bool {
		return best != nil && best.GainError <= min(s.tolerance, exactTolerance) || w.Err() != nil
	}
	if !settled() {
		// What was taken for a repeated condition may be a weak one.
		finer := *exact
		finer.factors.Factorize(w, finer.matrix, 16*dense.Eps)
		if next := s.rate(s.solve(&finer)); next != nil && next.GainError <= exactTolerance {
			best, exact, mark = next, &finer, w.Mark()
		}
	}
	var tamest *candidate
	for _, slack := range slacks {
		if settled() || s.quick {
			break
		}
		w.Release(mark)
		// More slack gives tamer weights, which are worth a little accuracy.
		const worth = 1.02
		next := s.relax(slack, 0)
		if next != nil && (best == nil || next.GainError < worth*best.GainError) {
			best = next
		}
		tamest = cmp.Or(next, tamest)
	}
	if !settled() && !s.quick && (best == nil || best.GainError > exactTolerance) {
		w.Release(mark)
		best = s.nearestBelow(best, tamest, hedge)
	}
	if best == nil {
		return nil
	}
	// Hedge against the ensemble. Conditions that hold only through errors in the
	// estimate call for extreme weights, so strictness is given up where that clearly pays.
	// An answer that is unique is not a choice, and stays as it is.
	const strict, lenient, clearGain = 1e4, 1, 0.9
	for _, strictness := range []float64{strict, lenient} {
		if !hedge || unique {
			continue
		}
		w.Release(mark)
		next := s.relax(best.risk/50, strictness)
		if next != nil && next.GainError <= s.tolerance && next.risk < clearGain*best.risk {
			best = next
		}
	}
	best.Unique, best.Sensitivity = unique, s.sensitivity(exact, best.packed)
	return best.Result
}

// candidate is a set of weights with its root mean square round trip over the ensemble, to first order.
type candidate struct {
	*Result
	packed []float64
	risk   float64
}

// gainRows returns the rows that give the relative gain error of some weights, for a gap and their Λ.
func (s *selection) gainRows(gap, lambda *dense.Matrix, factor float64) *dense.Matrix {
	w := &s.w
	rows := w.Matrix(gap.Rows, gap.Cols)
	defer w.Release(w.Mark())
	inverse := decomp.Inverse(w, lambda)
	// The rows of one column of the gains lie a fixed distance apart, and Λ⁻¹ mixes them.
	ofColumn := func(a *dense.Matrix, j int) *dense.Matrix {
		return &dense.Matrix{Rows: s.m, Cols: a.Cols, Stride: s.columns * a.Stride, Data: a.Data[j*a.Stride:]}
	}
	for j := range s.columns {
		w.Mul(ofColumn(rows, j), factor/cmp.Or(s.gainNorm(), 1), inverse, ofColumn(gap, j), 0)
	}
	return rows
}

// relax minimizes (gain error / slack)² + (distance in the chart / its typical size)².
// With a strictness, the error is that times the gain error, and that over the ensemble.
// The errors depend on Λ, so a first pass with a guess is followed by others.
func (s *selection) relax(slack, strictness float64) (best *candidate) {
	w := &s.w
	lambda := s.lambdaAt(w, s.chart.origin)
	if !decomp.PositiveDefinite(w, lambda) {
		lambda = w.Identity(s.m)
		lambda.ScaleRowsCols(w.Reciprocals(s.inputScale), w.Reciprocals(s.inputScale))
	}
	for range 3 {
		mark := w.Mark()
		effort, packed := w.Matrix(s.n, s.n), make([]float64, s.size())
		w.Congruence(effort, 1, s.k, lambda, 0)
		dense.Pack(packed, effort, 1)
		typical := cmp.Or(s.chart.length(packed), 1)

		rows := s.gainRows(s.gap, lambda, typical*max(1, strictness))
		if strictness > 0 {
			all := w.Zeros(rows.Cols, rows.Cols)
			decomp.Absorb(w, all, rows)
			for _, gap := range s.spread {
				member := w.Mark()
				decomp.Absorb(w, all, s.gainRows(gap, lambda, typical/math.Sqrt(float64(len(s.spread)))))
				w.Release(member)
			}
			rows = all
		}
		v := s.solve(s.newFit(s.chart, rows, slack, s.normalize))
		if v == nil {
			break
		}
		lambda.Copy(s.lambdaAt(w, v))
		if next := s.rate(v); next.beats(best, strictness > 0) {
			best = next
		}
		w.Release(mark)
	}
	return best
}

// shortest returns the weights with the shortest coordinates that satisfy ft, and the length of those.
func (s *selection) shortest(ft *fit) (v []float64, distance float64) {
	w, size := &s.w, ft.matrix.Cols
	theta, step, residual := make([]float64, size), w.Floats(size), w.Floats(len(ft.rhs))
	for range 2 { // the second pass refines
		dense.MulVec(residual, ft.matrix, theta)
		dense.RowOf(residual).Combine(1, dense.RowOf(ft.rhs), -1, dense.RowOf(residual))
		ft.factors.Solve(w, step, residual)
		dense.AddVec(theta, 1, step)
	}
	v = slices.Clone(s.chart.origin)
	s.chart.displace(v, theta)
	return v, dense.Norm(theta)
}

// solve is shortest within the cones. It returns nil if they leave no weights.
func (s *selection) solve(ft *fit) []float64 {
	w := &s.w
	v, distance := s.shortest(ft)
	// A Λ nearer singular would cost the forward solver too many digits of K.
	const margin = 1e-6
	definite := decomp.DiagonallyAbove(w, s.lambdaAt(w, v), margin)
	if s.meanLambda != nil {
		definite = definite && decomp.DiagonallyAbove(w, s.meanLambdaAt(w, v), margin)
	}
	needsCentring := s.centred && (s.m > 1 || !s.normalize)
	if definite && !needsCentring && (!s.semidefinite || decomp.PositiveDefinite(w, s.paddedQ(v))) {
		return v
	}
	if !s.enterCones(v, ft, distance, definite) {
		return nil
	}
	return v
}

// beats reports whether c is there, and has less risk than other, or unless byRisk, a better round trip.
func (c *candidate) beats(other *candidate, byRisk bool) bool {
	switch {
	case c == nil || other == nil:
		return c != nil
	case byRisk:
		return c.risk < other.risk
	}
	return c.GainError < other.GainError
}

// rate returns the weights v with their round trip, or nil if they have none.
func (s *selection) rate(v []float64) *candidate {
	if v == nil {
		return nil
	}
	if s.normalize {
		v = slices.Clone(v)
		dense.ScaleVec(v, float64(s.m)/s.lambdaAt(&s.w, v).Trace(), v)
	}
	weights := s.weights(v)
	result, err := s.forward(weights.Cost())
	if err != nil {
		return nil
	}
	result.Q, result.R, result.QGamma = weights.Q, weights.R, weights.QGamma
	defer s.w.Release(s.w.Mark())
	risk, miss := result.GainError, dense.New(s.gap.Rows, 1)
	for _, gap := range s.spread {
		dense.MulVec(miss.Data, gap, v)
		risk = math.Hypot(risk, s.gainRows(miss, s.lambdaAt(&s.w, v), 1/math.Sqrt(float64(len(s.spread)))).Norm())
	}
	return &candidate{result, v, risk}
}
