package inverse

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/lmi"
)

// fit is a factorized set of linear equations for the coordinates of a chart,
// which may be followed by slack variables.
type fit struct {
	matrix  *dense.Matrix
	rhs     []float64
	factors dense.LeastSquares
}

// rankTolerance separates conditions that repeat others, up to rounding, from weak ones.
const rankTolerance = 1e-11

// newFit states that each row of rows is zero on the weights, up to slack times
// a variable of its own. With normalize, the trace of the scaled Λ is m as well.
func (f *Family) newFit(ch *chart, rows *dense.Matrix, slack float64, normalize bool) *fit {
	w, count, size := &f.w, rows.Rows, len(ch.free)
	if slack > 0 {
		size += count
	}
	ft := &fit{matrix: w.Zeros(count+1, size), rhs: make([]float64, count+1)}
	for i := range count {
		ch.pull(ft.matrix.Row(i), rows.Row(i))
		if ft.rhs[i] = -dense.Dot(rows.Row(i), ch.origin); slack > 0 {
			ft.matrix.Set(i, len(ch.free)+i, slack)
		}
	}
	if normalize {
		trace, last := make([]float64, f.size()), ft.matrix.Row(count)
		for a, scale := range f.inputScale {
			dense.AddVec(trace, scale*scale, f.lambda.Row(dense.PackIndex(f.m, a, a)))
		}
		ch.pull(last, trace)
		length := cmp.Or(dense.Norm(last), 1)
		dense.ScaleVec(last, 1/length, last)
		ft.rhs[count] = float64(f.m) / length
	}
	ft.factors.Factorize(w, ft.matrix, rankTolerance)
	return ft
}

// exactFit asks for optimality without slack.
func (f *Family) exactFit(ch *chart, normalize bool) *fit {
	rows, scaled := f.w.Clone(f.gap), f.w.Floats(f.size())
	for i := range rows.Rows {
		copy(scaled, rows.Row(i))
		dense.RowOf(scaled).ScaleRowsCols(nil, ch.unit)
		dense.ScaleVec(rows.Row(i), 1/cmp.Or(dense.Norm(scaled), 1), rows.Row(i))
	}
	return f.newFit(ch, rows, 0, normalize)
}

// selection is the choice of one member of a family.
type selection struct {
	*Family
	chart     *chart
	normalize bool // nothing fixes the scale
	centred   bool // Λ is to be kept well inside its cone
}

// search returns the best weights that it finds, or nil. It tries an exact fit,
// then fits with ever more slack, for gains that no weights produce exactly.
func (s *selection) search() *Result {
	w := &s.w
	mark := w.Mark()
	exact := s.exactFit(s.chart, s.normalize)
	unique, slacks := exact.factors.Rank() == len(s.chart.free), []float64{s.uncertainty}
	var best *Result
	if s.uncertainty == 0 {
		best, slacks = s.judge(s.solve(exact)), []float64{1e-6, 1e-4, 1e-3, 1e-2, 1e-1}
	}
	for _, slack := range slacks {
		if best != nil && best.GainError <= min(s.tolerance, exactTolerance) || w.Err() != nil {
			break
		}
		w.Release(mark)
		// More slack gives tamer weights, which are worth a little accuracy.
		if next := s.relax(slack); next != nil && (best == nil || next.GainError < 1.02*best.GainError) {
			best = next
		}
	}
	if best != nil {
		best.Unique = unique
	}
	return best
}

// relax minimizes (gain error / slack)² + (distance in the chart / its typical size)².
// The gain error depends on Λ, so a first pass with a guess is followed by a second.
func (s *selection) relax(slack float64) (best *Result) {
	w, m := &s.w, s.m
	gains := s.k.Norm()
	if s.kBar != nil {
		gains = math.Hypot(gains, s.kBar.Norm())
	}
	lambda := s.lambdaAt(w, s.chart.origin)
	if !w.PositiveDefinite(lambda) {
		lambda = w.Identity(m)
		lambda.ScaleRowsCols(w.Reciprocals(s.inputScale), w.Reciprocals(s.inputScale))
	}
	for range 2 {
		mark := w.Mark()
		effort, packed := w.Matrix(s.n, s.n), make([]float64, s.size())
		w.Congruence(effort, 1, s.k, lambda, 0)
		dense.Pack(packed, effort, 1)
		typical := cmp.Or(s.chart.length(packed), 1)

		// Each input's rows, side by side, make one row of a matrix that Λ⁻¹ mixes.
		gap, rows := s.gap.Clone(), dense.New(s.gap.Rows, s.gap.Cols)
		w.Mul(dense.Shape(rows.Data, m, len(rows.Data)/m), typical/cmp.Or(gains, 1), w.Inverse(lambda), dense.Shape(gap.Data, m, len(gap.Data)/m), 0)
		v := s.solve(s.newFit(s.chart, rows, slack, s.normalize))
		if v == nil {
			break
		}
		lambda.Copy(s.lambdaAt(w, v))
		if next := s.judge(v); next != nil && (best == nil || next.GainError < best.GainError) {
			best = next
		}
		w.Release(mark)
	}
	return best
}

// solve returns the weights with the shortest coordinates that satisfy ft and the cones, or nil.
func (s *selection) solve(ft *fit) []float64 {
	w, size := &s.w, ft.matrix.Cols
	theta, step, residual := make([]float64, size), w.Floats(size), w.Floats(len(ft.rhs))
	for range 2 { // the second pass refines
		dense.MulVec(residual, ft.matrix, theta)
		dense.RowOf(residual).Combine(1, dense.RowOf(ft.rhs), -1, dense.RowOf(residual))
		ft.factors.Solve(w, step, residual)
		dense.AddVec(theta, 1, step)
	}
	v := slices.Clone(s.chart.origin)
	s.chart.displace(v, theta)

	definite := w.DiagonallyAbove(s.lambdaAt(w, v), 1e-6)
	if definite && !(s.centred && (s.m > 1 || !s.normalize)) && (!s.semidefinite || w.PositiveDefinite(s.paddedQ(v))) {
		return v
	}
	if !s.enterCones(v, ft, dense.Norm(theta), definite) {
		return nil
	}
	return v
}

// paddedQ returns Q in balanced units, raised so that a singular one lies inside its cone.
func (s *selection) paddedQ(v []float64) *dense.Matrix {
	q, lambda := s.matrix(&s.w, v, Q), s.lambdaAt(&s.w, v)
	q.ScaleRowsCols(s.stateScale, s.stateScale)
	lambda.ScaleRowsCols(s.inputScale, s.inputScale)
	q.Shift(1e-10 * (q.Norm() + lambda.Norm()))
	return q
}

// enterCones moves v within the solutions of ft until Λ > 0 and, if asked, Q ≥ 0.
// Only the directions that change those matrices take part.
func (s *selection) enterCones(v []float64, ft *fit, distance float64, definite bool) bool {
	w, size := &s.w, ft.matrix.Cols
	watched := s.lambda.Rows
	if s.semidefinite {
		watched += s.starts[R]
	}
	nullity := size - ft.factors.Rank()
	directions, theta, row := w.Basis(min(watched, nullity), nullity), make([]float64, size), make([]float64, s.size())
	for i := range watched {
		if clear(row); i < s.lambda.Rows {
			copy(row, s.lambda.Row(i))
		} else {
			row[i-s.lambda.Rows] = 1
		}
		s.chart.pull(theta, row)
		ft.factors.ToNull(w, directions.Candidate(), theta)
		directions.Admit(1e-9 * dense.Norm(theta))
	}

	// The barrier method wants steps and matrices of size 1.
	length := max(distance, 1e-3*s.chart.length(v))
	if length == 0 {
		length = 1
	}
	moves := w.Zeros(directions.Size, s.size())
	for k := range moves.Rows {
		ft.factors.FromNull(w, theta, directions.Rows().Row(k))
		dense.ScaleVec(theta, length, theta)
		s.chart.displace(moves.Row(k), theta)
	}
	cone := func(base *dense.Matrix, at func(*dense.Workspace, []float64) *dense.Matrix, scale []float64, barrier float64) lmi.Inequality {
		slopes := w.Matrix(moves.Rows, dense.Triangle(base.Rows))
		for k := range moves.Rows {
			mark := w.Mark()
			slope := at(w, moves.Row(k))
			slope.ScaleRowsCols(scale, scale)
			dense.Pack(slopes.Row(k), slope, 1)
			w.Release(mark)
		}
		size := cmp.Or(max(base.Norm(), 1e-3*slopes.Norm()), 1)
		return lmi.Inequality{Base: w.Scaled(1/size, base), Slopes: w.Scaled(1/size, slopes), Barrier: barrier}
	}
	lambda, barrier := s.lambdaAt(w, v), 1e-7
	lambda.ScaleRowsCols(s.inputScale, s.inputScale)
	if s.centred || !definite {
		barrier = 0.1 / float64(s.m)
	}
	system := []lmi.Inequality{cone(lambda, s.lambdaAt, s.inputScale, barrier)}
	if s.semidefinite {
		q := func(w *dense.Workspace, v []float64) *dense.Matrix { return s.matrix(w, v, Q) }
		system = append(system, cone(s.paddedQ(v), q, s.stateScale, 1e-8))
	}
	t := lmi.Solve(w, system)
	if t != nil {
		dense.VecMul(v, 1, t, moves, 1)
	}
	return t != nil
}

// judge returns the weights v with their round trip, or nil if they have none.
func (s *selection) judge(v []float64) *Result {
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
	return result
}
