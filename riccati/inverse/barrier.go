package inverse

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// A wall keeps a descent inside the cone of one matrix X of order d, which is Λ, Λ̄ or Q in balanced units. Its barrier is
//
//	d·log trace X − log det X,
//
// which grows without bound toward a singular X, and does not care about the size of X.
type wall struct {
	// Row k of slopes gives element k of X's upper triangle from the weights, and floor is added to its diagonal.
	slopes *dense.Matrix
	floor  []float64
}

// walls returns those of the selection's conditions. The floor is that of Q.
func (s *selection) walls(floor []float64) []wall {
	w := &s.w
	inBalancedUnits := func(slopes *dense.Matrix, scale []float64) *dense.Matrix {
		products, factors := w.Zeros(len(scale), len(scale)), w.Floats(slopes.Rows)
		products.AddOuter(1, scale, scale)
		dense.Pack(factors, products, 1)
		slopes.ScaleRowsCols(factors, nil)
		return slopes
	}
	var walls []wall
	for _, lambda := range [...]*dense.Matrix{s.lambda, s.meanLambda} {
		if lambda != nil {
			walls = append(walls, wall{inBalancedUnits(w.Clone(lambda), s.inputScale), w.ZeroFloats(s.m)})
		}
	}
	if s.semidefinite {
		slopes := w.Zeros(dense.Triangle(s.n), s.size())
		slopes.View(0, 0, slopes.Rows, slopes.Rows).Shift(1)
		walls = append(walls, wall{inBalancedUnits(slopes, s.stateScale), floor})
	}
	return walls
}

// at returns X for some weights.
func (b wall) at(w *dense.Workspace, v []float64) *dense.Matrix {
	x, packed := w.Matrix(len(b.floor), len(b.floor)), w.Floats(b.slopes.Rows)
	dense.MulVec(packed, b.slopes, v)
	dense.Unpack(x, packed, 1)
	for i, floor := range b.floor {
		x.Row(i)[i] += floor
	}
	return x
}

// barrierAt returns the sum of the barriers of some walls, which is +Inf outside them.
func barrierAt(w *dense.Workspace, walls []wall, v []float64) (sum float64) {
	defer w.Release(w.Mark())
	for _, b := range walls {
		root := b.at(w, v)
		trace := root.Trace()
		if !decomp.Cholesky(w, root) {
			return math.Inf(1)
		}
		for i := range root.Rows {
			sum += math.Log(trace) - 2*math.Log(root.At(i, i))
		}
	}
	return sum
}

// keepsClear reports whether a step leaves each wall's X above a small share of what it was. One that went nearer would jam the next.
func keepsClear(w *dense.Workspace, walls []wall, from, to []float64) bool {
	const leastShare = 0.02
	defer w.Release(w.Mark())
	for _, b := range walls {
		x := b.at(w, to)
		if x.Add(-leastShare, b.at(w, from)); !decomp.PositiveDefinite(w, x) {
			return false
		}
	}
	return true
}

// model returns the barrier near some weights inside the wall, to second order, as ½‖rows·step − pull‖² less a constant.
// With X = UᵀU and a step that changes it by UᵀZU, that is ½‖Z − I + d·UUᵀ/trace X‖².
func (b wall) model(w *dense.Workspace, v []float64) (rows *dense.Matrix, pull []float64) {
	root, order := b.at(w, v), len(b.floor)
	trace := root.Trace()
	decomp.Cholesky(w, root)
	for i := range order {
		clear(root.Row(i)[:i])
	}
	target := w.Identity(order)
	w.Mul(target, -float64(order)/trace, root, w.Transposed(root), 1)
	pull = w.Floats(b.slopes.Rows)
	dense.Pack(pull, target, math.Sqrt2)

	whitening, toZ := w.Transposed(decomp.Inverse(w, root)), w.Matrix(len(pull), len(pull))
	pair := w.Matrix(order, order)
	for i := range order {
		for j := i; j < order; j++ {
			pair.Zero()
			pair.AddOuter(1, whitening.Row(i), whitening.Row(j))
			w.Symmetrize(pair)
			dense.Pack(toZ.Row(dense.PackIndex(order, i, j)), pair, 2)
		}
	}
	toZ.ScaleRowsCols(w.PackWeights(order, math.Sqrt2), nil)
	return w.Product(toZ, b.slopes), pull
}
