package inverse

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// layout places the upper triangles of Q, R and, with a mean field, Q_Γ in one vector.
type layout struct {
	orders [3]int
	starts [4]int
}

func newLayout(n, m int, meanField bool) layout {
	l := layout{orders: [3]int{n, m, 0}}
	if meanField {
		l.orders[QGamma] = n
	}
	for i, order := range l.orders {
		l.starts[i+1] = l.starts[i] + dense.Triangle(order)
	}
	return l
}

func (l *layout) size() int { return l.starts[3] }

func (l *layout) part(v []float64, weight Weight) []float64 {
	return v[l.starts[weight]:l.starts[weight+1]]
}

// matrix unpacks a weight, or returns nil if there is none.
func (l *layout) matrix(w *dense.Workspace, v []float64, weight Weight) *dense.Matrix {
	if l.orders[weight] == 0 {
		return nil
	}
	a := w.Matrix(l.orders[weight], l.orders[weight])
	dense.Unpack(a, l.part(v, weight), 1)
	return a
}

// conditions are the linear functions of the weights that decide optimality.
//
// The gap of K is E = Λ(K⁺ − K), where K⁺ is the gain after one step of policy
// improvement. The total gain K + K̄ has a gap too, with Λ̄ for Λ, which we write
// as E + Ē. The gains are optimal when both vanish and Λ and Λ̄ are definite.
type conditions struct {
	layout
	// Row a·columns + i of gap gives element (a, i) of [E Ē].
	gap     *dense.Matrix
	columns int
	// The rows of lambda give the upper triangle of Λ. Those of meanLambda give
	// that of Λ̄ = Λ + BᵀSB in discrete time; where Λ̄ = Λ, it is nil.
	lambda, meanLambda *dense.Matrix
}

// equations returns the number of Lyapunov equations that newConditions solves.
func (e *expert) equations() int {
	own := dense.Triangle(e.m) + e.m*e.n
	switch {
	case e.kBar == nil:
		return own
	case !e.HasRates():
		return 2 * own
	}
	return own + e.m*e.n
}

// newConditions finds each row with one adjoint Lyapunov equation: if Y solves
// it for M, and X is the closed loop's cost for a weight W, then ⟨M, X⟩ = ⟨Y, W⟩.
func (e *expert) newConditions() (*conditions, error) {
	w, n, m := &e.w, e.n, e.m
	c := &conditions{layout: newLayout(n, m, e.kBar != nil), columns: n}
	if e.kBar != nil {
		c.columns = 2 * n
	}
	c.gap = w.Zeros(m*c.columns, c.size())
	c.lambda = w.Zeros(dense.Triangle(m), c.size())
	if e.kBar != nil && !e.HasRates() {
		c.meanLambda = w.Zeros(dense.Triangle(m), c.size())
	}
	defer w.Release(w.Mark())

	own := adjoint{expert: e}
	if err := own.factorize(&e.Dynamics, e.k, "K"); err != nil {
		return nil, err
	}
	// P is the cost of K for the weight Q + KᵀRK.
	err := own.fill(c.lambda, c.gap, 0, c.columns, func(row []float64, y, inputPart *dense.Matrix) {
		dense.Pack(c.part(row, Q), y, 2)
		dense.Pack(c.part(row, R), inputPart, 2)
	})
	if err != nil || e.kBar == nil {
		return c, err
	}

	if e.Coupled() {
		return c, e.fillCoupled(c, &own)
	}
	mean := adjoint{expert: e}
	meanDynamics := e.MeanDynamics(w, e.k)
	if err := mean.factorize(&meanDynamics, e.kBar, "K + KBar"); err != nil {
		return nil, err
	}
	// S is the cost of K̄, without noise, for the weight K̄ᵀΛK̄ − Q_Γ − K̄ᵀE − EᵀK̄.
	packed := w.Floats(dense.Triangle(m))
	err = mean.fill(c.meanLambda, c.gap, n, c.columns, func(row []float64, y, inputPart *dense.Matrix) {
		dense.Pack(packed, inputPart, 2)
		dense.VecMul(row, 1, packed, c.lambda, 0)
		coupling := w.Product(e.kBar, y)
		for a := range m {
			dense.VecMul(row, -2, coupling.Row(a), c.gap.View(a*c.columns, 0, n, c.size()), 1)
		}
		dense.Pack(c.part(row, QGamma), w.Scaled(-1, y), 2)
	})
	return c, err
}

// fillCoupled writes the conditions of the mean of a population that feels it. Π is the cost of K + K̄ on the mean's own
// system, for the weight Q − Q_Γ and the value of the scatter that its noise causes. Its gap is E + Ē.
func (e *expert) fillCoupled(c *conditions, own *adjoint) error {
	w, n := &e.w, e.n
	total := w.Clone(e.k)
	total.Add(1, e.kBar)
	mean, dynamics := adjoint{expert: e, scatter: own, ofScatter: w.Matrix(n, n)}, lq.Dynamics{Discrete: e.Discrete}
	dynamics.A, dynamics.B = e.OfMean(w)
	if err := mean.factorize(&dynamics, total, "K + KBar"); err != nil {
		return err
	}
	for i, g := range e.ClosedLoop(w, total).C {
		mean.noise = append(mean.noise, bilinear{input: w.Transposed(e.D[i]), state: w.Transposed(g)})
	}
	err := mean.fill(c.meanLambda, c.gap, n, c.columns, func(row []float64, y, inputPart *dense.Matrix) {
		mean.ofScatter.Add(1, y)
		dense.Pack(c.part(row, Q), mean.ofScatter, 2)
		dense.Pack(c.part(row, R), inputPart, 2)
		dense.Pack(c.part(row, QGamma), w.Scaled(-1, y), 2)
	})
	for top := 0; top < c.gap.Rows; top += c.columns {
		c.gap.View(top+n, 0, n, c.size()).Add(-1, c.gap.View(top, 0, n, c.size()))
	}
	return err
}

// lambdaAt returns Λ for the weights v.
func (c *conditions) lambdaAt(w *dense.Workspace, v []float64) *dense.Matrix {
	return c.inputWeight(w, c.lambda, v)
}

// meanLambdaAt returns Λ̄ for the weights v.
func (c *conditions) meanLambdaAt(w *dense.Workspace, v []float64) *dense.Matrix {
	return c.inputWeight(w, cmp.Or(c.meanLambda, c.lambda), v)
}

func (c *conditions) inputWeight(w *dense.Workspace, rows *dense.Matrix, v []float64) *dense.Matrix {
	weight := w.Matrix(c.orders[R], c.orders[R])
	packed := w.Floats(rows.Rows)
	dense.MulVec(packed, rows, v)
	dense.Unpack(weight, packed, 1)
	return weight
}
