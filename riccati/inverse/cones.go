package inverse

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/inverse/internal/lmi"
)

const (
	// padding is the share of the weights by which Q may be indefinite: a little above their error.
	padding = 1e-10
	// A direction whose part in the solutions is below newShare is rounding.
	newShare = 1e-9
	// No yardstick is shorter than leastShare of the size of what it measures.
	leastShare = 1e-3
	// A barrier of weight centring keeps Λ well inside its cone. The faint ones
	// only keep a matrix off the boundary, so that the answer is nearly the nearest.
	centring                  = 0.3
	faintForLambda, faintForQ = 1e-7, 1e-8
)

// paddedQ returns Q in balanced units, raised so that a singular one lies inside its cone.
func (s *selection) paddedQ(v []float64) *dense.Matrix {
	q, lambda := s.matrix(&s.w, v, Q), s.lambdaAt(&s.w, v)
	q.ScaleRowsCols(s.stateScale, s.stateScale)
	lambda.ScaleRowsCols(s.inputScale, s.inputScale)
	q.Shift(padding * (q.Norm() + lambda.Norm()))
	return q
}

// enterCones moves v within the solutions of ft until Λ > 0, Λ̄ > 0 and, if asked, Q ≥ 0.
// Only the directions that change those matrices take part.
func (s *selection) enterCones(v []float64, ft *fit, distance float64, definite bool) bool {
	w, size := &s.w, ft.matrix.Cols
	var inputRows [][]float64
	for _, rows := range []*dense.Matrix{s.lambda, s.meanLambda} {
		for i := 0; rows != nil && i < rows.Rows; i++ {
			inputRows = append(inputRows, rows.Row(i))
		}
	}
	watched := len(inputRows)
	if s.semidefinite {
		watched += s.starts[R]
	}
	nullity := size - ft.factors.Rank()
	directions, theta, row := decomp.NewBasis(w, min(watched, nullity), nullity), make([]float64, size), make([]float64, s.size())
	for i := 0; i < watched && w.Err() == nil; i++ {
		clear(row)
		if i < len(inputRows) {
			copy(row, inputRows[i])
		} else {
			row[i-len(inputRows)] = 1
		}
		s.chart.pull(theta, row)
		ft.factors.ToNull(w, directions.Candidate(), theta)
		directions.Admit(newShare * dense.Norm(theta))
	}

	// The barrier method wants steps and matrices of size 1. Weights near a
	// singular Λ can be very short, so their distance alone is no yardstick.
	lambda := s.lambdaAt(w, v)
	lambda.ScaleRowsCols(s.inputScale, s.inputScale)
	length := max(distance, leastShare*s.chart.length(v))
	if s.centred {
		length = max(length, centring*lambda.Norm())
	}
	length = cmp.Or(length, 1)
	moves := w.Zeros(directions.Size, s.size())
	for k := 0; k < moves.Rows && w.Err() == nil; k++ {
		ft.factors.FromNull(w, theta, directions.Rows().Row(k))
		dense.ScaleVec(theta, length, theta)
		s.chart.displace(moves.Row(k), theta)
	}
	cone := func(base *dense.Matrix, at func(*dense.Workspace, []float64) *dense.Matrix, scale []float64, barrier float64) lmi.Inequality {
		slopes := w.Matrix(moves.Rows, dense.Triangle(base.Rows))
		for k := 0; k < moves.Rows && w.Err() == nil; k++ {
			mark := w.Mark()
			slope := at(w, moves.Row(k))
			slope.ScaleRowsCols(scale, scale)
			dense.Pack(slopes.Row(k), slope, 1)
			w.Release(mark)
		}
		size := cmp.Or(max(base.Norm(), leastShare*slopes.Norm()), 1)
		return lmi.Inequality{Base: w.Scaled(1/size, base), Slopes: w.Scaled(1/size, slopes), Barrier: barrier}
	}
	barrier := faintForLambda
	if s.centred || !definite {
		barrier = centring / float64(s.m)
	}
	system := []lmi.Inequality{cone(lambda, s.lambdaAt, s.inputScale, barrier)}
	if s.meanLambda != nil {
		meanLambda := s.meanLambdaAt(w, v)
		meanLambda.ScaleRowsCols(s.inputScale, s.inputScale)
		system = append(system, cone(meanLambda, s.meanLambdaAt, s.inputScale, barrier))
	}
	if s.semidefinite {
		q := func(w *dense.Workspace, v []float64) *dense.Matrix { return s.matrix(w, v, Q) }
		system = append(system, cone(s.paddedQ(v), q, s.stateScale, faintForQ))
	}
	t := lmi.Solve(w, system)
	if t != nil {
		dense.VecMul(v, 1, t, moves, 1)
	}
	return t != nil
}
