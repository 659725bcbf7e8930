package lqg

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// These are the shares by which the rounding of the data may change a pivot that still counts.
const (
	// Beyond this, a condition is what is left of terms some 10¹¹ times as large, and a sampled plant has no more digits than that.
	conditionTolerance = 1e-4
	// The cost only chooses among points that all serve, so one digit of its curvature is better than none.
	curvatureTolerance = 0.1
)

// restingPoint returns a column (x; u) for each tracked sensor, at which the plant rests while that sensor reads 1 and the others 0:
//
//	(A − I)x + Bu = 0,   Hx = r.
//
// If there are spare inputs, it is the point that costs least. A few slow lags in series have a gain at rest of 10²⁰, so no norm can
// tell a weak condition from one that repeats the others. The elimination runs in two limbs, and a shadow decides its rank.
func restingPoint(w *dense.Workspace, f *Filter, p *riccati.Problem, tracked []int) (*dense.Matrix, error) {
	size, count := f.n+f.m, len(tracked)
	if count == 0 {
		return dense.New(size, 0), nil
	}
	if count > f.m {
		return nil, fmt.Errorf("%w: Tracked has %d sensors, but the plant has only %d inputs to hold them with", stochlq.ErrInfeasible, count, f.m)
	}
	a := multifold.Arithmetic{W: w, Limbs: 2}
	points, free, unmet := a.SolveGeneral(restingConditions(&a, f, tracked), size, conditionTolerance)
	if unmet >= 0 {
		return nil, fmt.Errorf("%w: no constant input holds sensor %d at a reference of its own. At rest it reads zero, as a velocity does, or follows from the other tracked sensors",
			stochlq.ErrInfeasible, tracked[unmet])
	}
	if _, spare := free[0].Dims(); spare > 0 {
		cheapen(&a, points, free, p)
	}
	rest := points.Rounded(w)
	if !rest.Finite() {
		return nil, fmt.Errorf("%w: the point of rest is outside the range of float64", stochlq.ErrOverflow)
	}
	return rest, nil
}

// restingConditions returns (A − I, B, 0; H, 0, I), with the rows of H that are tracked.
func restingConditions(a *multifold.Arithmetic, f *Filter, tracked []int) multifold.Shadowed {
	n, size, count := f.n, f.n+f.m, len(tracked)
	given := a.W.Zeros(n+count, size+count)
	given.View(0, 0, n, size).Copy(f.step)
	for i, sensor := range tracked {
		copy(given.Row(n+i), f.h.Row(sensor))
		given.Set(n+i, size+i, 1)
	}
	conditions := a.WithShadow(given)
	for _, m := range conditions {
		a.Shift(a.View(m, 0, 0, n, n), -1)
	}
	return conditions
}

// cheapen moves each column z of points along the free directions F to where the running cost zᵀWz is stationary: FᵀWz = 0.
// If there is no such place, as an indefinite cost can have it, the points stay.
func cheapen(a *multifold.Arithmetic, points, free multifold.Shadowed, p *riccati.Problem) {
	var cross *dense.Matrix
	if !arg.Absent(p.Cross) {
		cross = arg.FromMatrix(p.Cross)
	}
	r := arg.FromMatrix(p.R)
	weight := a.WithShadow(lq.JointWeight(a.W, arg.FromMatrix(p.Q), r, cross, r.Rows))
	_, spare := free[0].Dims()
	_, count := points[0].Dims()
	var slopes multifold.Shadowed
	for side := range slopes {
		pull := a.TProduct(weight[side], free[side])
		slopes[side] = a.Zeros(spare, spare+count)
		a.AddTProduct(a.View(slopes[side], 0, 0, spare, spare), 1, pull, free[side])
		a.AddTProduct(a.View(slopes[side], 0, spare, spare, count), 1, pull, points[side])
	}
	moves, _, unmet := a.SolveGeneral(slopes, spare, curvatureTolerance)
	if unmet >= 0 {
		return
	}
	for side := range points {
		a.AddProduct(points[side], -1, free[side], moves[side])
	}
}
