package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// AddTProduct adds sign·LᵀR to C, for a sign of ±1.
func (a *Arithmetic) AddTProduct(c Matrix, sign float64, left, right Matrix) {
	switch w := a.W; a.Limbs {
	case 1:
		w.TMul(c[0], sign, left[0], right[0], 1)
	case 2:
		mark, sum := w.Mark(), dense.Wide{Hi: c[0], Lo: c[1]}
		sum.AddWideTProduct(w, w.Scaled(sign, left[0]), dense.Wide{Hi: right[0], Lo: right[1]})
		w.TMul(sum.Lo, sign, left[1], right[0], 1)
		sum.Normalize()
		w.Release(mark)
	default:
		a.addTProductByElements(c, sign, left, right)
	}
}

func (a *Arithmetic) addTProductByElements(c Matrix, sign float64, left, right Matrix) {
	var storage, first, second [MaxLimbs]float64
	var room carries
	for i := range c[0].Rows {
		if a.W.Err() != nil {
			c[0].Set(i, 0, math.NaN()) // An unfinished product must not pass a check.
			return
		}
		for j := range c[0].Cols {
			sum := c.get(&storage, i, j)
			for l := range left[0].Rows {
				if left[0].At(l, i) != 0 && right[0].At(l, j) != 0 {
					sum.addProduct(&room, sign, left.get(&first, l, i), right.get(&second, l, j))
				}
			}
			c.set(i, j, sum)
		}
	}
}

// AddProduct adds sign·LR to C, for a sign of ±1.
func (a *Arithmetic) AddProduct(c Matrix, sign float64, left, right Matrix) {
	if a.Limbs == 1 {
		a.W.Mul(c[0], sign, left[0], right[0], 1)
		return
	}
	mark := a.W.Mark()
	a.AddTProduct(c, sign, a.Transposed(left), right)
	a.W.Release(mark)
}

// TProduct returns LᵀR.
func (a *Arithmetic) TProduct(left, right Matrix) Matrix {
	if a.Limbs == 1 {
		return append(a.W.List(1), a.W.TProduct(left[0], right[0]))
	}
	c := a.Zeros(left[0].Cols, right[0].Cols)
	a.AddTProduct(c, 1, left, right)
	return c
}

// Product returns LR.
func (a *Arithmetic) Product(left, right Matrix) Matrix {
	if a.Limbs == 1 {
		return append(a.W.List(1), a.W.Product(left[0], right[0]))
	}
	c := a.Zeros(left[0].Rows, right[0].Cols)
	a.AddProduct(c, 1, left, right)
	return c
}

// AddCongruence adds TᵀXT to a symmetric C, for a symmetric X. The sum is symmetric to within rounding.
func (a *Arithmetic) AddCongruence(c, t, x Matrix) {
	if a.Limbs == 1 {
		a.W.Congruence(c[0], 1, t[0], x[0], 1)
		return
	}
	mark := a.W.Mark()
	a.AddTProduct(c, 1, t, a.TProduct(x, t))
	a.W.Release(mark)
}

// Congruent returns TᵀXT, exactly symmetric. A nil T stands for the identity, and gives X itself.
func (a *Arithmetic) Congruent(t, x Matrix) Matrix {
	if t == nil {
		return x
	}
	c := a.Zeros(t[0].Cols, t[0].Cols)
	a.AddCongruence(c, t, x)
	a.Symmetrize(c)
	return c
}
