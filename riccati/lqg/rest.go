package lqg

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

const (
	// restingRank separates conditions that repeat others, up to the rounding of a sampled A − I, from weak ones.
	restingRank = 1e-10
	// A reference is held if the conditions are met to this share of it.
	held = 1e-7
)

// restingPoint returns a column (x; u) for each tracked sensor, at which the plant rests while that sensor reads 1 and the others 0:
//
//	(A − I)x + Bu = 0,   Hx = r.
//
// If there are spare inputs, it is the point that costs least.
func restingPoint(w *dense.Workspace, f *Filter, p *riccati.Problem, tracked []int) (*dense.Matrix, error) {
	n, size, count := f.n, f.n+f.m, len(tracked)
	if count == 0 {
		return dense.New(size, 0), nil
	}
	if count > f.m {
		return nil, fmt.Errorf("%w: Tracked has %d sensors, but the plant has only %d inputs to hold them with", stochlq.ErrInfeasible, count, f.m)
	}
	conditions := w.Matrix(n+count, size)
	conditions.View(0, 0, n, size).Copy(f.step)
	conditions.View(0, 0, n, n).Shift(-1)
	for i, sensor := range tracked {
		clear(conditions.Row(n + i))
		copy(conditions.Row(n+i), f.h.Row(sensor))
	}
	rows, cols := evenUnits(w, conditions, n)
	var factors decomp.LeastSquares
	factors.Factorize(w, w.Clone(conditions), restingRank)

	points, wanted, reached := w.Matrix(count, size), w.Floats(n+count), w.Floats(n+count)
	for i, sensor := range tracked {
		clear(wanted)
		wanted[n+i] = rows[n+i]
		factors.Solve(w, points.Row(i), wanted)
		dense.MulVec(reached, conditions, points.Row(i))
		dense.AddVec(reached, -1, wanted)
		if !(dense.Norm(reached) <= held*rows[n+i]) {
			return nil, fmt.Errorf("%w: no constant input holds sensor %d at a reference of its own. At rest it reads zero, as a velocity does, or follows from the other tracked sensors",
				stochlq.ErrInfeasible, sensor)
		}
	}
	points.ScaleRowsCols(nil, cols)
	if factors.Rank() < size {
		free := factors.Null(w)
		free.ScaleRowsCols(nil, cols)
		cheapen(w, points, free, p)
	}
	return w.Transposed(points), nil
}

// evenUnits scales the conditions, in place, so that their rank does not depend on the units, and returns the factors.
func evenUnits(w *dense.Workspace, conditions *dense.Matrix, n int) (rows, cols []float64) {
	rows, cols = w.Floats(conditions.Rows), w.Floats(conditions.Cols)
	dense.Balance(w.Clone(conditions.View(0, 0, n, n)), cols[:n])
	// A row of the plant is not scaled by itself: one that is all rounding must stay small.
	rate := w.Clone(conditions.View(0, 0, n, n))
	copy(rows, w.Reciprocals(cols[:n]))
	rate.ScaleRowsCols(rows[:n], cols[:n])
	dense.ScaleVec(rows[:n], dense.PowerOfTwo(1/rate.Norm()), rows[:n])
	conditions.View(0, 0, n, conditions.Cols).ScaleRowsCols(rows[:n], nil)
	for j := n; j < len(cols); j++ {
		cols[j] = dense.PowerOfTwo(1 / conditions.View(0, j, n, 1).Norm())
	}
	conditions.ScaleRowsCols(nil, cols)
	for i := n; i < len(rows); i++ {
		rows[i] = dense.PowerOfTwo(1 / dense.Norm(conditions.Row(i)))
		dense.ScaleVec(conditions.Row(i), rows[i], conditions.Row(i))
	}
	return rows, cols
}

// cheapen moves each row of points along the free directions to where the running cost is stationary.
func cheapen(w *dense.Workspace, points, free *dense.Matrix, p *riccati.Problem) {
	var cross *dense.Matrix
	if !arg.Absent(p.Cross) {
		cross = arg.FromMatrix(p.Cross)
	}
	r := arg.FromMatrix(p.R)
	pull := w.Product(free, lq.JointWeight(w, arg.FromMatrix(p.Q), r, cross, r.Rows))
	var curvature decomp.LeastSquares
	curvature.Factorize(w, w.Product(pull, w.Transposed(free)), restingRank)
	slope, move := w.Floats(free.Rows), w.Floats(free.Rows)
	for i := range points.Rows {
		dense.MulVec(slope, pull, points.Row(i))
		curvature.Solve(w, move, slope)
		dense.VecMul(points.Row(i), -1, move, free, 1)
	}
}
