// Package multifold is matrix arithmetic in any multiple of the precision of float64, without allocation.
//
// A matrix is an unevaluated sum of limbs, each of which holds what the one before it has rounded off, as
// in the K-fold sums of Ogita, Rump and Oishi. A method that is written once on an Arithmetic runs at nearly full
// speed with one limb, on the compensated kernels with two, and in scalar code beyond.
package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// MaxLimbs give about 220 digits. More would not fit in the range of float64.
const MaxLimbs = 16

// Matrix is the sum of its limbs. The nil Matrix stands for one that is absent.
type Matrix []*dense.Matrix

// Rounded returns m in float64, without copying it.
func (m Matrix) Rounded() *dense.Matrix { return m[0] }

// Dims returns the number of rows and of columns.
func (m Matrix) Dims() (rows, cols int) { return m[0].Rows, m[0].Cols }

// Copy sets m = from.
func (m Matrix) Copy(from Matrix) {
	for l, limb := range m {
		limb.Copy(from[l])
	}
}

// Zero sets m = 0.
func (m Matrix) Zero() {
	for _, limb := range m {
		limb.Zero()
	}
}

// get returns element (i, j) in the given storage.
func (m Matrix) get(storage *[MaxLimbs]float64, i, j int) number {
	for l, limb := range m {
		storage[l] = limb.At(i, j)
	}
	return storage[:len(m)]
}

// set normalizes x, and stores it as element (i, j).
func (m Matrix) set(i, j int, x number) {
	x.normalize()
	for l, limb := range m {
		limb.Set(i, j, x[l])
	}
}

// Arithmetic computes with a number of limbs, in the memory of a workspace.
type Arithmetic struct {
	W     *dense.Workspace
	Limbs int
	// Nudge is the share of its size by which Perturb moves an element. A computation that is repeated
	// with a nudge of a few times Eps shows what rounding has done to it.
	Nudge float64
}

// Eps returns the rounding error of a sum of products, relative to its terms.
func (a *Arithmetic) Eps() float64 {
	// The lower limbs are not normalized within a sum, which costs each some bits.
	const bitsOfTwo, bitsPerLimb = 102, 46
	switch a.Limbs {
	case 1:
		return dense.Eps
	case 2:
		return math.Ldexp(1, -bitsOfTwo)
	}
	return math.Ldexp(1, -bitsPerLimb*a.Limbs)
}

// Matrix returns a matrix with arbitrary elements.
func (a *Arithmetic) Matrix(rows, cols int) Matrix {
	m := a.W.List(a.Limbs)[:a.Limbs]
	for l := range m {
		m[l] = a.W.Matrix(rows, cols)
	}
	return m
}

func (a *Arithmetic) Zeros(rows, cols int) Matrix {
	m := a.Matrix(rows, cols)
	for _, limb := range m {
		clear(limb.Data)
	}
	return m
}

func (a *Arithmetic) Identity(n int) Matrix {
	m := a.Zeros(n, n)
	m[0].Shift(1)
	return m
}

// From returns a copy of a matrix of float64, or nil for nil.
func (a *Arithmetic) From(from *dense.Matrix) Matrix {
	if from == nil {
		return nil
	}
	m := a.Zeros(from.Rows, from.Cols)
	m[0].Copy(from)
	return m
}

func (a *Arithmetic) Clone(from Matrix) Matrix {
	m := a.Matrix(from.Dims())
	m.Copy(from)
	return m
}

func (a *Arithmetic) Transposed(from Matrix) Matrix {
	m := a.W.List(a.Limbs)[:a.Limbs]
	for l, limb := range from {
		m[l] = a.W.Transposed(limb)
	}
	return m
}

// View returns a block of a matrix, which shares its elements.
func (a *Arithmetic) View(of Matrix, i, j, rows, cols int) Matrix {
	m := a.W.List(a.Limbs)[:a.Limbs]
	for l, limb := range of {
		m[l] = a.W.View(limb, i, j, rows, cols)
	}
	return m
}

// Add adds sign·B to C, for a sign of ±1.
func (a *Arithmetic) Add(c Matrix, sign float64, b Matrix) {
	if a.Limbs == 1 {
		c[0].Add(sign, b[0])
		return
	}
	var storage [MaxLimbs]float64
	for i := range c[0].Rows {
		for j := range c[0].Cols {
			sum := c.get(&storage, i, j)
			for l, limb := range b {
				sum.add(l, sign*limb.At(i, j))
			}
			c.set(i, j, sum)
		}
	}
}

// Shift adds v to the diagonal of a square matrix.
func (a *Arithmetic) Shift(m Matrix, v float64) { a.addToDiagonal(m, v, 0) }

// Perturb adds to each element on the diagonal the Nudge times its size. For a symmetric
// matrix that outweighs its rounding in every direction, and has the same sign in all.
func (a *Arithmetic) Perturb(m Matrix) {
	if a.Nudge != 0 {
		a.addToDiagonal(m, 0, a.Nudge)
	}
}

func (a *Arithmetic) addToDiagonal(m Matrix, constant, share float64) {
	var storage [MaxLimbs]float64
	for i := range m[0].Rows {
		element := m[0].At(i, i)
		change := constant + share*math.Abs(element)
		if a.Limbs == 1 {
			m[0].Set(i, i, element+change)
			continue
		}
		sum := m.get(&storage, i, i)
		sum.add(0, change)
		m.set(i, i, sum)
	}
}

// Scale multiplies m by the fraction numerator/denominator, which is not rounded to float64.
func (a *Arithmetic) Scale(m Matrix, numerator, denominator float64) {
	if a.Limbs == 1 {
		m[0].Scale(numerator/denominator, m[0])
		return
	}
	var storage [MaxLimbs]float64
	factor := number(storage[:a.Limbs])
	factor.setQuotient(number{numerator}, number{denominator})
	m.scaleBy(factor)
}

func (m Matrix) scaleBy(factor number) {
	var element, storage [MaxLimbs]float64
	var room carries
	product := number(storage[:len(m)])
	for i := range m[0].Rows {
		for j := range m[0].Cols {
			clear(product)
			product.addProduct(&room, 1, factor, m.get(&element, i, j))
			m.set(i, j, product)
		}
	}
}

// AddTranspose sets M = α(M + Mᵀ), for a power of two α. The result is exactly symmetric.
func (a *Arithmetic) AddTranspose(m Matrix, alpha float64) {
	if a.Limbs == 1 {
		a.W.AddTranspose(m[0], alpha)
		return
	}
	defer a.W.Release(a.W.Mark())
	a.Add(m, 1, a.Transposed(m))
	for _, limb := range m {
		limb.Mirror()
		limb.Scale(alpha, limb)
	}
}

// Symmetrize replaces m with its symmetric part.
func (a *Arithmetic) Symmetrize(m Matrix) { a.AddTranspose(m, 0.5) }
