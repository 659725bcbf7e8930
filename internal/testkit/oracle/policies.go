package oracle

import (
	"math/big"
	"slices"

	"github.com/stochlq/stochlq"
	"gonum.org/v1/gonum/mat"
)

// ExpectedCost returns that of an agent among infinitely many who follow a policy, and start around Start with the covariance Goal·Goalᵀ.
func (r Regulator) ExpectedCost(policy stochlq.Policy) *mat.Dense {
	n, m := r.B.Dims()
	s, k := r.standard(), bigOf(policy.K)
	qGamma := r.QGamma
	if qGamma == nil {
		qGamma = mat.NewDense(n, n, nil)
	}
	deviation := bigLyapunov(s.closed(k))
	mean := bigLyapunov(s.mean(deviation, qGamma).closed(k.add(bigOrZero(policy.KBar, m, n))))
	start, scatter := bigOf(r.Start), bigOf(r.Goal)
	return mean.between(start, start).add(deviation.between(scatter, scatter)).rounded()
}

// Game returns the P, K, S and K̄ of the equilibrium near a given one. There must be no E.
//
// An agent's best answer to the mean has the costate Πx̄ and the total gain L, which solve two equations of the form that package game states.
// Newton's iteration solves both at once, with a derivative from differences.
func (r Regulator) Game(k, s, kBar mat.Matrix) []*mat.Dense {
	n, m := r.B.Dims()
	agent := r.standard()
	p := agent.kleinman(bigOf(k))
	_, own := agent.gain(p)
	mean := agent.mean(p, mat.NewDense(n, n, nil))
	weight := mean.q.sub(agent.q.mul(bigOf(r.Gamma)))
	residual := func(unknowns bigMatrix) bigMatrix {
		pi, total := unknowns[:n], unknowns[n:]
		loop := mean.a.sub(mean.b.mul(total))
		costate, motion := pi, pi.mul(loop)
		if r.Discrete {
			costate, motion = motion, pi.neg()
		}
		adjoint := weight.sub(mean.cross.mul(total)).add(agent.a.t().mul(costate)).add(motion)
		optimality := mean.cross.t().add(agent.b.t().mul(costate)).sub(mean.r.mul(total))
		return slices.Concat(adjoint, optimality)
	}
	root := bigNewton(residual, slices.Concat(p.add(bigOf(s)), own.add(bigOf(kBar))))
	return []*mat.Dense{p.rounded(), own.rounded(), root.block(0, 0, n, n).sub(p).rounded(), root.block(n, 0, m, n).sub(own).rounded()}
}

// bigNewton returns the root of f near x. The values of f have the shape of x.
func bigNewton(f func(bigMatrix) bigMatrix, x bigMatrix) bigMatrix {
	const maxSteps, settled, move = 40, 1e-25, 1e-70
	rows, cols := len(x), len(x[0])
	for range maxSteps {
		value := f(x)
		var derivative bigMatrix
		for at := range rows * cols {
			moved := bigTable(rows, cols, func(i, j int) *big.Float { return x[i][j] })
			moved[at/cols][at%cols] = bigNumber(0).Add(x[at/cols][at%cols], bigNumber(move))
			derivative = append(derivative, slices.Concat(f(moved).sub(value)...))
		}
		steps := derivative.t().solve(bigMatrix{slices.Concat(value...)}.t()).scale(bigNumber(move))
		change := bigTable(rows, cols, func(i, j int) *big.Float { return steps[i*cols+j][0] })
		if x = x.sub(change); Norm(change.rounded()) <= settled*Norm(x.rounded()) {
			break
		}
	}
	return x
}

// Plan returns the first P and K of a plan that ends at Goal, its feedforwards, states and inputs from Start as columns, and its cost.
// Stage t has the input matrix StageInput(t). There must be no E, no discount and no mean field.
//
// This is the plain recursion, on the state (x, 1).
func (r Regulator) Plan(stages int) []*mat.Dense {
	n, m := r.B.Dims()
	s, zero, one := r.standard(), bigOf(Diag(0)), bigOf(Diag(1))
	bordered := func(a, corner bigMatrix) bigMatrix {
		return bigBlocks(a, bigOrZero(nil, n, 1), bigOrZero(nil, 1, n), corner)
	}
	lengthened := func(b bigMatrix) bigMatrix { return slices.Concat(b, bigOrZero(nil, 1, m)) }
	s.a, s.q, s.cross = bordered(s.a, one), bordered(s.q, zero), lengthened(s.cross)
	for i := range s.c {
		s.c[i], s.d[i] = bordered(s.c[i], zero), lengthened(s.d[i])
	}
	miss := slices.Concat(bigOf(Eye(n)), bigOf(r.Goal).t().neg()).t()
	value, gains := bigOf(r.Terminal).between(miss, miss), make([]bigMatrix, stages)
	for t := stages - 1; t >= 0; t-- {
		s.b = lengthened(bigOf(r.StageInput(t)))
		value, gains[t] = s.recur(value)
	}

	x := slices.Concat(bigOf(r.Start), one)
	cost := value.between(x, x)
	var feedforwards, states, inputs bigMatrix
	for t, k := range gains {
		u := k.mul(x).neg()
		x = s.a.mul(x).add(lengthened(bigOf(r.StageInput(t))).mul(u))
		feedforwards, states, inputs = append(feedforwards, k.t().neg()[n]), append(states, x.t()[0][:n]), append(inputs, u.t()[0])
	}
	return []*mat.Dense{value.block(0, 0, n, n).rounded(), gains[0].block(0, 0, m, n).rounded(),
		feedforwards.t().rounded(), states.t().rounded(), inputs.t().rounded(), cost.rounded()}
}

// StageInput returns B, or at every third stage half of it.
func (r Regulator) StageInput(t int) mat.Matrix {
	if t%3 == 2 {
		return Scale(0.5, r.B)
	}
	return r.B
}
