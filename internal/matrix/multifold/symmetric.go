package multifold

import "github.com/stochlq/stochlq/internal/matrix/dense"

// MaxSymmetricOrder is the largest n for SolveSymmetric. In four limbs it then takes about a quarter of a second.
const MaxSymmetricOrder = 20

// SolveSymmetric returns the X with L(X) + Q = 0, for a linear operator on symmetric matrices that sets dst to L(X). It solves for
// the n(n+1)/2 distinct elements at once, in O(n⁶) operations, and so needs nothing of L but that it is regular.
func (a *Arithmetic) SolveSymmetric(operator func(dst, x Matrix), q Matrix) Matrix {
	w := a.W
	n, _ := q.Dims()
	x := a.Matrix(n, n)
	defer w.Release(w.Mark())
	system, image := a.Matrix(dense.Triangle(n), dense.Triangle(n)), a.Matrix(n, n)
	for i := range n {
		for j := i; j < n; j++ {
			mark := w.Mark()
			unit := a.Zeros(n, n)
			unit[0].Set(i, j, -1)
			unit[0].Set(j, i, -1)
			operator(image, unit)
			for l, limb := range image {
				dense.Pack(system[l].Row(dense.PackIndex(n, i, j)), limb, 1)
			}
			w.Release(mark)
		}
	}
	rhs := a.Matrix(1, dense.Triangle(n))
	for l, limb := range q {
		dense.Pack(rhs[l].Row(0), limb, 1)
	}
	solution := a.Transposed(a.Solve(a.Transposed(system), a.Transposed(rhs)))
	for l, limb := range x {
		dense.Unpack(limb, solution[l].Row(0), 1)
	}
	return x
}
