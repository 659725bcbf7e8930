package oracle

import (
	"math"
	"math/big"

	"gonum.org/v1/gonum/mat"
)

// held returns (A, B; 0, 0), which moves z = (x, u) while the input is held.
func held(a, b bigMatrix) bigMatrix {
	n, m := len(b), len(b[0])
	return bigBlocks(a, b, bigOrZero(nil, m, n), bigOrZero(nil, m, m))
}

// sampled returns the flow of z over a step without noise, and the integral of the cost, by Van Loan's exponential.
func (s bigRegulator) sampled(step, discount float64) (flow, cost bigMatrix) {
	const mostGrowth = 1e20
	drift, weight := held(s.a, s.b), bigBlocks(s.q, s.cross, s.cross.t(), s.r)
	size := len(drift)
	damped := drift.sub(bigOf(Scale(discount/2, Eye(size))))
	f, halvings := bigExponential(bigBlocks(damped.t().neg(), weight, bigOrZero(nil, size, size), damped), step, mostGrowth)
	flow = f.block(size, size, size, size)
	cost = flow.t().mul(f.block(0, size, size, size))
	for range halvings {
		cost, flow = cost.add(cost.between(flow, flow)), flow.mul(flow)
	}
	flow, _ = bigExponential(drift, step, math.Inf(1))
	return flow, cost
}

// undiscounted is standard, for methods that apply the discount themselves.
func (r Regulator) undiscounted() bigRegulator {
	r.Discount = 0
	return r.standard()
}

// Sampled returns the A, B, Q, Cross and R of a held input. With a QGamma it also returns the weight on the mean of z,
// and with a coupling (ABar, BBar). There must be no noise.
func (r Regulator) Sampled(step float64) []*mat.Dense {
	n, m := r.B.Dims()
	s := r.undiscounted()
	flow, cost := s.sampled(step, r.Discount)
	all := []*mat.Dense{flow.block(0, 0, n, n).rounded(), flow.block(0, n, n, m).rounded(),
		cost.block(0, 0, n, n).rounded(), cost.block(0, n, n, m).rounded(), cost.block(n, n, m, m).rounded()}
	if r.QGamma == nil {
		return all
	}
	meanFlow, meanCost := s.mean(nil, r.QGamma).sampled(step, r.Discount)
	if all = append(all, cost.sub(meanCost).rounded()); r.ABar == nil {
		return all
	}
	return append(all, meanFlow.sub(flow).block(0, 0, n, n+m).rounded())
}

// SampledFilter returns the A and W of the filter to which r is dual.
func (r Regulator) SampledFilter(step float64) []*mat.Dense {
	n, _ := r.B.Dims()
	s := r.undiscounted()
	flow, cost := s.sampled(step, 0)
	mass := bigOf(Lyapunov{A: r.A, E: r.E}.mass())
	return []*mat.Dense{mass.mul(flow.block(0, 0, n, n)).mul(s.inverse).t().rounded(), s.leave(cost.block(0, 0, n, n))}
}

// SampledNoise returns what the noise of a step adds to the mean of xᵀQx at its end, and the integral of the cost, both as forms
// in z. It takes the exponential of the second moments' equation, bordered by the weight. There must be no discount.
func (r Regulator) SampledNoise(step float64) []*mat.Dense {
	n, m := r.B.Dims()
	s := r.standard()
	var channels []bigMatrix
	for i, c := range s.c {
		channels = append(channels, held(c, s.d[i]))
	}
	pairs := upperPairs(n + m)
	moments := pairs.matrixOf(bigOperator(bigOf(Eye(n+m)), held(s.a, s.b), channels, false))
	weight, unknowns := pairs.column(bigBlocks(s.q, s.cross, s.cross.t(), s.r)), len(moments)
	f, _ := bigExponential(bigBlocks(moments, weight, bigOrZero(nil, 1, unknowns), bigMatrix{{new(big.Float)}}), step, math.Inf(1))

	final := bigBlocks(s.q, bigOrZero(nil, n, m), bigOrZero(nil, m, n), bigOrZero(nil, m, m))
	whole := pairs.symmetric(f.block(0, 0, unknowns, unknowns).mul(pairs.column(final)))
	flow, _ := bigExponential(held(s.a, s.b), step, math.Inf(1))
	return []*mat.Dense{whole.sub(final.between(flow, flow)).rounded(), pairs.symmetric(f.block(0, unknowns, unknowns, 1)).rounded()}
}
