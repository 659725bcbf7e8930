package oracle

import (
	"math"
	"math/big"

	"github.com/stochlq/stochlq"
	"gonum.org/v1/gonum/mat"
)

// Regulator is a problem of package riccati. Its methods work in 512 bits, by the plainest method. E and Terminal may be nil.
type Regulator struct {
	stochlq.System
	stochlq.Cost
	E, Terminal mat.Matrix
	Discount    float64
	Discrete    bool
	// Gamma is that of a game. Start and Goal are columns, for the calls that follow a state.
	Gamma, Start, Goal mat.Matrix
	// Gain and Sensor are the K and the H of the calls that take a loop as given.
	Gain, Sensor mat.Matrix
}

// bigRegulator is a Regulator without E or a discount. Its value is EᵀPE.
type bigRegulator struct {
	a, b, q, r, cross bigMatrix
	aBar, bBar        bigMatrix
	c, d              []bigMatrix
	discrete          bool
	inverse           bigMatrix // of E
}

func (a bigMatrix) scale(f *big.Float) bigMatrix {
	return bigTable(len(a), len(a[0]), func(i, j int) *big.Float { return bigNumber(0).Mul(a[i][j], f) })
}

func (a bigMatrix) sub(b bigMatrix) bigMatrix { return a.add(b.neg()) }

// between returns LᵀAR.
func (a bigMatrix) between(left, right bigMatrix) bigMatrix { return left.t().mul(a.mul(right)) }

func (a bigMatrix) block(top, left, rows, cols int) bigMatrix {
	return bigTable(rows, cols, func(i, j int) *big.Float { return a[top+i][left+j] })
}

// bigBlocks returns (A, B; C, D).
func bigBlocks(a, b, c, d bigMatrix) bigMatrix {
	blocks, rows, cols := [2][2]bigMatrix{{a, b}, {c, d}}, len(a), len(a[0])
	return bigTable(rows+len(d), cols+len(d[0]), func(i, j int) *big.Float {
		down, across := min(i/rows, 1), min(j/cols, 1)
		return blocks[down][across][i-down*rows][j-across*cols]
	})
}

func bigOrZero(a mat.Matrix, rows, cols int) bigMatrix {
	if a == nil {
		a = mat.NewDense(rows, cols, nil)
	}
	return bigOf(a)
}

func (r Regulator) standard() bigRegulator {
	n, m := r.B.Dims()
	inverse := bigOf(Lyapunov{A: r.A, E: r.E}.mass()).solve(bigOf(Eye(n)))
	reduce := inverse
	if r.Discrete {
		reduce = inverse.scale(bigNumber(math.Exp(-r.Discount / 2)))
	}
	s := bigRegulator{a: reduce.mul(bigOf(r.A)), b: reduce.mul(bigOf(r.B)), q: bigOf(r.Q), r: bigOf(r.R), cross: bigOrZero(r.Cross, n, m),
		discrete: r.Discrete, inverse: inverse}
	s.aBar, s.bBar = reduce.mul(bigOrZero(r.ABar, n, n)), reduce.mul(bigOrZero(r.BBar, n, m))
	if !r.Discrete {
		s.a = s.a.sub(bigOf(Scale(r.Discount/2, Eye(n))))
	}
	for i, c := range r.C {
		s.c, s.d = append(s.c, reduce.mul(bigOf(c))), append(s.d, reduce.mul(bigOf(r.D[i])))
	}
	return s
}

// leave returns P, given EᵀPE.
func (s bigRegulator) leave(value bigMatrix) *mat.Dense {
	return value.between(s.inverse, s.inverse).rounded()
}

// gain returns Λ and K.
func (s bigRegulator) gain(p bigMatrix) (lambda, k bigMatrix) {
	lambda, coupling := s.r, s.cross.t().add(s.b.t().mul(p))
	if s.discrete {
		lambda, coupling = lambda.add(p.between(s.b, s.b)), s.cross.t().add(p.between(s.b, s.a))
	}
	for i, d := range s.d {
		lambda, coupling = lambda.add(p.between(d, d)), coupling.add(p.between(d, s.c[i]))
	}
	return lambda, lambda.solve(coupling)
}

// closed returns the Lyapunov operator and the weight of the loop under u = −Kx.
func (s bigRegulator) closed(k bigMatrix) (func(bigMatrix) bigMatrix, bigMatrix) {
	drift, crossCost := s.a.sub(s.b.mul(k)), s.cross.mul(k)
	var terms []bigMatrix
	for i, c := range s.c {
		terms = append(terms, c.sub(s.d[i].mul(k)))
	}
	if s.discrete {
		terms = append(terms, drift)
	}
	return bigOperator(bigOf(Eye(len(s.a))), drift, terms, s.discrete), s.q.add(s.r.between(k, k)).sub(crossCost).sub(crossCost.t())
}

// kleinman iterates from the gain k until P has settled far below the rounding of float64. For a stabilizing k
// and a cost with a minimum, that is the stabilizing solution.
func (s bigRegulator) kleinman(k bigMatrix) (p bigMatrix) {
	const maxSteps, settled = 100, 1e-40
	for range maxSteps {
		previous := p
		p = bigLyapunov(s.closed(k))
		_, k = s.gain(p)
		if previous != nil && Norm(p.sub(previous).rounded()) <= settled*Norm(p.rounded()) {
			break
		}
	}
	return p
}

// mean returns the problem of the mean of a population whose deviations have the value P.
func (s bigRegulator) mean(p bigMatrix, qGamma mat.Matrix) bigRegulator {
	mean := s
	mean.a, mean.b = s.a.add(s.aBar), s.b.add(s.bBar)
	mean.c, mean.d, mean.q = nil, nil, s.q.sub(bigOf(qGamma))
	for i, c := range s.c {
		mean.q, mean.cross, mean.r = mean.q.add(p.between(c, c)), mean.cross.add(p.between(c, s.d[i])), mean.r.add(p.between(s.d[i], s.d[i]))
	}
	return mean
}

// Steady returns P, K and Λ, and with a QGamma also S and K̄, by Kleinman's iteration from a stabilizing policy.
func (r Regulator) Steady(start stochlq.Policy) []*mat.Dense {
	s := r.standard()
	p := s.kleinman(bigOf(start.K))
	lambda, k := s.gain(p)
	all := []*mat.Dense{s.leave(p), k.rounded(), lambda.rounded()}
	if r.QGamma == nil {
		return all
	}
	mean := s.mean(p, r.QGamma)
	pi := mean.kleinman(bigOf(start.K).add(bigOf(start.KBar)))
	_, total := mean.gain(pi)
	return append(all, s.leave(pi.sub(p)), total.sub(k).rounded())
}

// Filter returns P, L, the covariance of the innovation, and in discrete time M, for the filter to which r is dual.
func (r Regulator) Filter(start mat.Matrix) []*mat.Dense {
	s := r.standard()
	value := s.kleinman(bigOf(start.T()))
	lambda, k := s.gain(value)
	all := []*mat.Dense{s.leave(value), k.t().rounded(), lambda.rounded()}
	if r.Discrete {
		all = append(all, lambda.solve(value.between(s.b, s.inverse)).t().rounded())
	}
	return all
}

// PreciseRiccati returns the P and K of Regulator.Steady.
func PreciseRiccati(s stochlq.System, cost stochlq.Cost, discrete bool, k mat.Matrix) (p, gain *mat.Dense) {
	return PreciseDescriptor(nil, s, cost, discrete, k)
}

// PreciseDescriptor is PreciseRiccati with a mass matrix.
func PreciseDescriptor(mass mat.Matrix, s stochlq.System, cost stochlq.Cost, discrete bool, k mat.Matrix) (p, gain *mat.Dense) {
	cost.QGamma = nil
	all := Regulator{System: s, Cost: cost, E: mass, Discrete: discrete}.Steady(stochlq.Policy{K: k})
	return all[0], all[1]
}

// Horizon returns P and K with a time to go, and with a QGamma also S and K̄. In continuous time there must be no noise.
func (r Regulator) Horizon(toGo float64) []*mat.Dense {
	n, _ := r.B.Dims()
	s := r.standard()
	terminal := bigOrZero(r.Terminal, n, n)
	p, pi := terminal, terminal
	var k, total bigMatrix
	if r.Discrete {
		for range int(toGo) {
			if r.QGamma != nil {
				pi, total = s.mean(p, r.QGamma).recur(pi)
			}
			p, k = s.recur(p)
		}
	} else if p, k = s.flow(terminal, toGo); r.QGamma != nil {
		pi, total = s.mean(p, r.QGamma).flow(terminal, toGo)
	}
	if r.QGamma == nil {
		return []*mat.Dense{s.leave(p), k.rounded()}
	}
	return []*mat.Dense{s.leave(p), k.rounded(), s.leave(pi.sub(p)), total.sub(k).rounded()}
}

func (s bigRegulator) recur(p bigMatrix) (earlier, k bigMatrix) {
	_, k = s.gain(p)
	operator, weight := s.closed(k)
	return p.add(operator(p)).add(weight), k
}

// flow applies the exponential of the Hamiltonian to (I; P). Where that would grow by more than 10²⁰, it is composed by doubling.
func (s bigRegulator) flow(p bigMatrix, toGo float64) (earlier, k bigMatrix) {
	const mostGrowth = 1e20
	n, byCross := len(p), s.r.solve(s.cross.t())
	drift := s.a.sub(s.b.mul(byCross))
	hamiltonian := bigBlocks(drift.neg(), s.b.mul(s.r.solve(s.b.t())), s.q.sub(s.cross.mul(byCross)), drift.t())
	f, halvings := bigExponential(hamiltonian, toGo, mostGrowth)
	identity := bigOf(Eye(n))
	phi := f.block(0, 0, n, n).solve(identity)
	g, h := phi.mul(f.block(0, n, n, n)), f.block(n, 0, n, n).mul(phi)
	for range halvings {
		w := identity.add(g.mul(h)).solve(identity)
		phi, g, h = phi.mul(w).mul(phi), g.add(w.mul(g).between(phi.t(), phi.t())), h.add(h.mul(w).between(phi, phi))
	}
	p = h.add(phi.t().mul(p).mul(identity.add(g.mul(p)).solve(phi)))
	_, k = s.gain(p)
	return p, k
}

// bigExponential returns exp(M·time/2^halvings), with as few halvings as keep its trace below a limit.
func bigExponential(m bigMatrix, time, limit float64) (f bigMatrix, halvings int) {
	const extraHalvings, terms = 16, 24
	_, halvings = math.Frexp(time * Norm(m.rounded()))
	halvings = max(halvings, 0) + extraHalvings
	identity := bigOf(Eye(len(m)))
	f = identity
	for k := terms; k > 0; k-- {
		f = identity.add(m.mul(f).scale(bigNumber(0).Quo(bigNumber(math.Ldexp(time, -halvings)), bigNumber(float64(k)))))
	}
	for ; halvings > 0; halvings-- {
		square := f.mul(f)
		if math.Abs(mat.Trace(square.rounded())) > limit {
			break
		}
		f = square
	}
	return f, halvings
}

// PreciseSylvester solves AᵀX + XB + Q = 0, or in discrete time AᵀXB − X + Q = 0, as one linear system.
func PreciseSylvester(a, b, q mat.Matrix, discrete bool) *mat.Dense {
	rows, cols := q.Dims()
	system := bigTable(rows*cols, rows*cols, func(equation, unknown int) *big.Float {
		i, j, k, l := equation/cols, equation%cols, unknown/cols, unknown%cols
		left, right, sum := bigNumber(a.At(k, i)), bigNumber(b.At(l, j)), bigNumber(0)
		if discrete {
			if sum.Mul(left, right); equation == unknown {
				sum.Sub(sum, bigNumber(1))
			}
			return sum
		}
		if j == l {
			sum.Add(sum, left)
		}
		if i == k {
			sum.Add(sum, right)
		}
		return sum
	})
	x := system.solve(bigTable(rows*cols, 1, func(at, _ int) *big.Float { return bigNumber(-q.At(at/cols, at%cols)) }))
	return bigTable(rows, cols, func(i, j int) *big.Float { return x[i*cols+j][0] }).rounded()
}
