package oracle

import (
	"math"
	"math/big"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Poles returns the eigenvalues of E⁻¹(A − B·Gain), as the roots of its characteristic polynomial. A nil Gain is zero.
func (r Regulator) Poles() []complex128 {
	n, m := r.B.Dims()
	s := r.undiscounted()
	loop := s.a.sub(s.b.mul(bigOrZero(r.Gain, m, n)))
	return bigRoots(loop.characteristic(), Eigenvalues(loop.rounded()))
}

// MomentPoles returns the eigenvalues of the second moments' equation without inputs. Its polynomial needs too many digits beyond three states.
func (r Regulator) MomentPoles() []complex128 {
	n, m := r.B.Dims()
	operator, _ := r.undiscounted().closed(bigOrZero(nil, m, n))
	moments := upperPairs(n).matrixOf(operator)
	if r.Discrete {
		moments = moments.add(bigOf(Eye(len(moments))))
	}
	return bigRoots(moments.characteristic(), Eigenvalues(moments.rounded()))
}

// characteristic returns the coefficients of det(zI − A), from that of zⁿ down, by Faddeev and LeVerrier's recursion.
func (a bigMatrix) characteristic() []*big.Float {
	identity := bigOf(Eye(len(a)))
	coefficients, adjugate := []*big.Float{bigNumber(1)}, identity
	for k := range a {
		product, trace := a.mul(adjugate), bigNumber(0)
		for i := range a {
			trace.Add(trace, product[i][i])
		}
		next := trace.Quo(trace, bigNumber(-float64(k+1)))
		coefficients, adjugate = append(coefficients, next), product.add(identity.scale(next))
	}
	return coefficients
}

type bigComplex struct{ re, im *big.Float }

func (z bigComplex) sub(v bigComplex) bigComplex {
	return bigComplex{bigNumber(0).Sub(z.re, v.re), bigNumber(0).Sub(z.im, v.im)}
}

func (z bigComplex) mul(v bigComplex) bigComplex {
	re, im := bigNumber(0).Mul(z.re, v.re), bigNumber(0).Mul(z.re, v.im)
	return bigComplex{re.Sub(re, bigNumber(0).Mul(z.im, v.im)), im.Add(im, bigNumber(0).Mul(z.im, v.re))}
}

func (z bigComplex) quo(v bigComplex) bigComplex {
	conjugate := bigComplex{v.re, bigNumber(0).Neg(v.im)}
	square, product := v.mul(conjugate).re, z.mul(conjugate)
	return bigComplex{product.re.Quo(product.re, square), product.im.Quo(product.im, square)}
}

func (z bigComplex) rounded() complex128 {
	re, _ := z.re.Float64()
	im, _ := z.im.Float64()
	return complex(re, im)
}

// bigRoots returns the roots of a monic polynomial by Weierstrass's iteration, from rough ones. It converges on a repeated root too, but slowly.
func bigRoots(coefficients []*big.Float, rough []complex128) []complex128 {
	const maxSweeps, settled, least = 1000, 1e-18, 1e-20
	roots := make([]bigComplex, len(rough))
	for i, v := range rough {
		v += cmplx.Rect(1e-6*cmplx.Abs(v)+least, float64(1+i)) // They must be apart, and not in conjugate pairs.
		roots[i] = bigComplex{bigNumber(real(v)), bigNumber(imag(v))}
	}
	for sweep, moved := 0, true; moved && sweep < maxSweeps; sweep++ {
		moved = false
		for i, z := range roots {
			value, slope := bigComplex{bigNumber(0), bigNumber(0)}, bigComplex{bigNumber(1), bigNumber(0)}
			for _, c := range coefficients {
				value = value.mul(z)
				value.re.Add(value.re, c)
			}
			for j, other := range roots {
				if j != i {
					slope = slope.mul(z.sub(other))
				}
			}
			step := value.quo(slope)
			roots[i] = z.sub(step)
			moved = moved || cmplx.Abs(step.rounded()) > settled*(cmplx.Abs(z.rounded())+least)
		}
	}
	rounded := make([]complex128, len(roots))
	for i, z := range roots {
		rounded[i] = z.rounded()
	}
	return rounded
}

// RestingPoint returns the x and the u of least cost at which a discrete plant rests while its one sensor reads 1, from Lagrange's conditions.
// There must be no E.
func (r Regulator) RestingPoint() []*mat.Dense {
	n, m := r.B.Dims()
	s := r.undiscounted()
	conditions := bigBlocks(s.a.sub(bigOf(Eye(n))), s.b, bigOf(r.Sensor), bigOrZero(nil, 1, m))
	system := bigBlocks(bigBlocks(s.q, s.cross, s.cross.t(), s.r), conditions.t(), conditions, bigOrZero(nil, n+1, n+1))
	point := system.solve(slices.Concat(bigOrZero(nil, 2*n+m, 1), bigOf(Diag(1))))
	return []*mat.Dense{point.block(0, 0, n, 1).rounded(), point.block(n, 0, m, 1).rounded()}
}

// Moments returns the mean and the covariance at a time, under u = −Gain·x from around Start with the covariance Goal·Goalᵀ.
// It takes the exponential of the second moments' equation. There must be no E.
func (r Regulator) Moments(time float64) []*mat.Dense {
	s, k := r.undiscounted(), bigOf(r.Gain)
	loop := s.a.sub(s.b.mul(k))
	var channels []bigMatrix
	for i, c := range s.c {
		channels = append(channels, c.sub(s.d[i].mul(k)).t())
	}
	flow, _ := bigExponential(loop, time, math.Inf(1))
	start, scatter := bigOf(r.Start), bigOf(r.Goal)
	mean := flow.mul(start)

	list := upperPairs(len(loop))
	flow, _ = bigExponential(list.matrixOf(bigOperator(bigOf(Eye(len(loop))), loop.t(), channels, false)), time, math.Inf(1))
	second := list.symmetric(flow.mul(list.column(start.mul(start.t()).add(scatter.mul(scatter.t())))))
	return []*mat.Dense{mean.rounded(), second.sub(mean.mul(mean.t())).rounded()}
}
