package oracle

import (
	"math/big"

	"gonum.org/v1/gonum/mat"
)

const preciseBits = 512

// bigMatrix is a matrix in multiple precision, written for plainness.
type bigMatrix [][]*big.Float

func bigNumber(v float64) *big.Float { return new(big.Float).SetPrec(preciseBits).SetFloat64(v) }

func bigTable(rows, cols int, element func(i, j int) *big.Float) bigMatrix {
	a := make(bigMatrix, rows)
	for i := range a {
		for j := range cols {
			a[i] = append(a[i], element(i, j))
		}
	}
	return a
}

func bigOf(a mat.Matrix) bigMatrix {
	rows, cols := a.Dims()
	return bigTable(rows, cols, func(i, j int) *big.Float { return bigNumber(a.At(i, j)) })
}

func (a bigMatrix) t() bigMatrix {
	return bigTable(len(a[0]), len(a), func(i, j int) *big.Float { return a[j][i] })
}

func (a bigMatrix) add(b bigMatrix) bigMatrix {
	return bigTable(len(a), len(a[0]), func(i, j int) *big.Float { return new(big.Float).Add(a[i][j], b[i][j]) })
}

func (a bigMatrix) neg() bigMatrix {
	return bigTable(len(a), len(a[0]), func(i, j int) *big.Float { return new(big.Float).Neg(a[i][j]) })
}

func (a bigMatrix) mul(b bigMatrix) bigMatrix {
	return bigTable(len(a), len(b[0]), func(i, j int) *big.Float {
		sum, term := bigNumber(0), bigNumber(0)
		for l := range b {
			if a[i][l].Sign() != 0 && b[l][j].Sign() != 0 {
				accumulate(sum, term.Mul(a[i][l], b[l][j]))
			}
		}
		return sum
	})
}

// accumulate adds a term to a sum. It drops one that is lost in the other, since big.Float
// would align the two in as many bits as their exponents differ, which after a long decay is gigabytes.
func accumulate(sum, term *big.Float) {
	const lost = 2 * preciseBits
	switch gap := sum.MantExp(nil) - term.MantExp(nil); {
	case term.Sign() == 0:
	case sum.Sign() == 0 || gap < -lost:
		sum.Set(term)
	case gap <= lost:
		sum.Add(sum, term)
	}
}

// solve returns A⁻¹B, by Gauss–Jordan elimination.
func (a bigMatrix) solve(b bigMatrix) bigMatrix {
	n := len(a)
	rows := bigTable(n, n+len(b[0]), func(i, j int) *big.Float {
		if j < n {
			return bigNumber(0).Set(a[i][j])
		}
		return bigNumber(0).Set(b[i][j-n])
	})
	term := bigNumber(0)
	for j := range n {
		for i := j + 1; i < n; i++ {
			if new(big.Float).Abs(rows[i][j]).Cmp(new(big.Float).Abs(rows[j][j])) > 0 {
				rows[i], rows[j] = rows[j], rows[i]
			}
		}
		for i, row := range rows {
			f := new(big.Float).Quo(row[j], rows[j][j])
			for l := j; l < len(row) && i != j && f.Sign() != 0; l++ {
				row[l].Sub(row[l], term.Mul(f, rows[j][l]))
			}
		}
	}
	return bigTable(n, len(b[0]), func(i, j int) *big.Float { return new(big.Float).Quo(rows[i][n+j], rows[i][i]) })
}

func (a bigMatrix) rounded() *mat.Dense {
	out := mat.NewDense(len(a), len(a[0]), nil)
	out.Apply(func(i, j int, _ float64) float64 {
		v, _ := a[i][j].Float64()
		return v
	}, out)
	return out
}

// pairs lists the row and the column of each element of an upper triangle. Those are the coordinates of a symmetric matrix.
type pairs [][2]int

func upperPairs(n int) (list pairs) {
	for i := range n {
		for j := i; j < n; j++ {
			list = append(list, [2]int{i, j})
		}
	}
	return list
}

func (list pairs) order() int { return list[len(list)-1][0] + 1 }

func (list pairs) column(a bigMatrix) bigMatrix {
	return bigTable(len(list), 1, func(l, _ int) *big.Float { return a[list[l][0]][list[l][1]] })
}

// symmetric is the inverse of column.
func (list pairs) symmetric(column bigMatrix) bigMatrix {
	a := bigOrZero(nil, list.order(), list.order())
	for l, pair := range list {
		a[pair[0]][pair[1]], a[pair[1]][pair[0]] = column[l][0], column[l][0]
	}
	return a
}

// matrixOf returns that of a linear operator, by applying it to each unit matrix.
func (list pairs) matrixOf(operator func(bigMatrix) bigMatrix) bigMatrix {
	var images bigMatrix
	for _, pair := range list {
		unit := mat.NewSymDense(list.order(), nil)
		unit.SetSym(pair[0], pair[1], 1)
		images = append(images, list.column(operator(bigOf(unit))).t()[0])
	}
	return images.t()
}

// bigLyapunov solves operator(X) + weight = 0.
func bigLyapunov(operator func(bigMatrix) bigMatrix, weight bigMatrix) bigMatrix {
	list := upperPairs(len(weight))
	return list.symmetric(list.matrixOf(operator).solve(list.column(weight).neg()))
}

// bigOperator is a Lyapunov operator in multiple precision. In discrete time a is one more of the terms.
func bigOperator(e, a bigMatrix, terms []bigMatrix, discrete bool) func(bigMatrix) bigMatrix {
	return func(x bigMatrix) bigMatrix {
		image := e.t().mul(x.mul(e)).neg()
		if !discrete {
			half := a.t().mul(x.mul(e))
			image = half.add(half.t())
		}
		for _, g := range terms {
			image = image.add(g.t().mul(x.mul(g)))
		}
		return image
	}
}

func (l Lyapunov) bigSolve(q bigMatrix) bigMatrix {
	var terms []bigMatrix
	for _, c := range l.C {
		terms = append(terms, bigOf(c))
	}
	if l.Discrete {
		terms = append(terms, bigOf(l.A))
	}
	return bigLyapunov(bigOperator(bigOf(l.mass()), bigOf(l.A), terms, l.Discrete), q)
}

// PreciseSolve is Solve in 512 bits.
func (l Lyapunov) PreciseSolve(q mat.Matrix) *mat.Dense { return l.bigSolve(bigOf(q)).rounded() }

// PreciseFactor returns the Cholesky factor of the solution for Q = FᵀF, which must be definite, from 512 bits.
func (l Lyapunov) PreciseFactor(f mat.Matrix) *mat.Dense {
	x := l.bigSolve(bigOf(f).t().mul(bigOf(f)))
	for i, row := range x {
		root := bigNumber(0).Sqrt(bigNumber(0).Abs(row[i]))
		for j := range row {
			row[j] = bigNumber(0).Quo(row[j], root)
			if j < i {
				row[j] = bigNumber(0)
			}
		}
		for k := i + 1; k < len(x); k++ {
			for j := k; j < len(x); j++ {
				x[k][j] = bigNumber(0).Sub(x[k][j], bigNumber(0).Mul(row[k], row[j]))
			}
		}
	}
	return x.rounded()
}

// PreciseQuotient returns E⁻¹A, correctly rounded.
func PreciseQuotient(e, a mat.Matrix) *mat.Dense { return bigOf(e).solve(bigOf(a)).rounded() }
