package precise

import (
	"math/big"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Bits is the precision of the arithmetic. The way from the Hamiltonian to P loses about four times
// the digits of ‖K‖, and a gain above 10¹⁷ would not survive its rounding to float64.
const Bits = 384

// matrix is a row-major matrix. Its operations return new ones, unless they say otherwise.
type matrix struct {
	rows, cols int
	data       []big.Float
}

func zeros(rows, cols int) *matrix {
	a := &matrix{rows, cols, make([]big.Float, rows*cols)}
	for i := range a.data {
		a.data[i].SetPrec(Bits)
	}
	return a
}

func identity(n int) *matrix {
	a := zeros(n, n)
	for i := range n {
		a.at(i, i).SetInt64(1)
	}
	return a
}

// exactly converts a finite matrix.
func exactly(from *dense.Matrix) *matrix {
	a := zeros(from.Rows, from.Cols)
	for i := range a.rows {
		for j, v := range from.Row(i) {
			a.at(i, j).SetFloat64(v)
		}
	}
	return a
}

func number(v float64) *big.Float { return new(big.Float).SetPrec(Bits).SetFloat64(v) }

func (a *matrix) at(i, j int) *big.Float { return &a.data[i*a.cols+j] }
func (a *matrix) row(i int) []big.Float  { return a.data[i*a.cols:][:a.cols] }

// round stores a in dst.
func (a *matrix) round(dst *dense.Matrix) {
	for i := range a.rows {
		for j := range a.cols {
			dst.Row(i)[j], _ = a.at(i, j).Float64()
		}
	}
}

func (a *matrix) block(top, left, rows, cols int) *matrix {
	b := zeros(rows, cols)
	for i := range rows {
		for j := range cols {
			b.at(i, j).Set(a.at(top+i, left+j))
		}
	}
	return b
}

func (a *matrix) clone() *matrix { return a.block(0, 0, a.rows, a.cols) }

func (a *matrix) transposed() *matrix {
	t := zeros(a.cols, a.rows)
	for i := range a.rows {
		for j := range a.cols {
			t.at(j, i).Set(a.at(i, j))
		}
	}
	return t
}

// addScaled adds f·x to y, in place.
func addScaled(y []big.Float, f *big.Float, x []big.Float) {
	if f.Sign() == 0 {
		return
	}
	var product, sum big.Float
	product.SetPrec(Bits)
	sum.SetPrec(Bits)
	for j := range x {
		if x[j].Sign() == 0 {
			continue
		}
		// Add aligns its terms in full, which takes memory in proportion to the gap between their exponents.
		const negligible = Bits + 2
		switch gap := product.Mul(f, &x[j]).MantExp(nil) - y[j].MantExp(nil); {
		case y[j].Sign() == 0 || gap > negligible:
			y[j].Set(&product)
		case gap >= -negligible:
			// A sum that overwrote one of its terms would allocate.
			y[j].Set(sum.Add(&y[j], &product))
		}
	}
}

// plus returns a + βb.
func (a *matrix) plus(beta float64, b *matrix) *matrix {
	sum := a.clone()
	addScaled(sum.data, number(beta), b.data)
	return sum
}

func (a *matrix) scaled(f *big.Float) *matrix {
	product := zeros(a.rows, a.cols)
	addScaled(product.data, f, a.data)
	return product
}

func (a *matrix) times(b *matrix) *matrix {
	product := zeros(a.rows, b.cols)
	for i := range a.rows {
		for l := range a.cols {
			addScaled(product.row(i), a.at(i, l), b.row(l))
		}
	}
	return product
}

// between returns LᵀAR.
func (a *matrix) between(left, right *matrix) *matrix { return left.transposed().times(a.times(right)) }

func (a *matrix) symmetricPart() *matrix { return a.plus(1, a.transposed()).scaled(number(0.5)) }

// noExponent is the exponent of a matrix of zeros. It is far below any other, and safe to subtract.
const noExponent = -1 << 28

// exponent returns the binary exponent of the largest element, which serves as the logarithm of a norm.
func (a *matrix) exponent() int {
	largest := noExponent
	for i := range a.data {
		if a.data[i].Sign() != 0 {
			largest = max(largest, a.data[i].MantExp(nil))
		}
	}
	return largest
}
