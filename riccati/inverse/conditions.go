package inverse

import (
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/lyapunov"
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
type conditions struct {
	layout
	// Row a·columns + i of gap gives element (a, i) of Λ([K⁺ K̄⁺] − [K K̄]), where
	// K⁺ is the gain after one step of policy improvement.
	gap     *dense.Matrix
	columns int
	lambda  *dense.Matrix // gives the upper triangle of Λ
}

// newConditions finds each row with one adjoint Lyapunov equation: if Y solves
// it for M, then ⟨M, P⟩ = ⟨Y, Q + KᵀRK⟩ for all weights.
func (e *expert) newConditions() (*conditions, error) {
	w, n, m := &e.w, e.n, e.m
	c := &conditions{layout: newLayout(n, m, e.kBar != nil), columns: n}
	if e.kBar != nil {
		c.columns = 2 * n
	}
	if float64(m*c.columns)*float64(c.size()+m*c.columns) > arg.MaxElements {
		return nil, arg.Invalid("K", "is %d×%d, which gives more conditions than can be held", m, n)
	}
	c.gap, c.lambda = w.Zeros(m*c.columns, c.size()), w.Zeros(dense.Triangle(m), c.size())
	defer w.Release(w.Mark())

	var solver lyapunov.Solver
	f, noise := e.Close(w, e.k, nil)
	loop := lyapunov.Equation{A: f, C: noise}
	adjoint := loop.Transposed(w, nil)
	if err := factorize(w, &solver, adjoint, "K"); err != nil {
		return nil, err
	}
	bt, unit, dt := w.Transposed(e.B), w.Identity(max(n, m)), make([]*dense.Matrix, len(e.D))
	for i, d := range e.D {
		dt[i] = w.Transposed(d)
	}
	rhs, y, small := w.Zeros(n, n), w.Matrix(n, n), w.Matrix(m, m)
	// solve turns rhs into y, and sets small = K·y·Kᵀ.
	solve := func(kt *dense.Matrix) error {
		w.Symmetrize(rhs)
		if err := w.Err(); err != nil {
			return err
		}
		err := solver.Solve(w, y, rhs)
		if rhs.Zero(); e.solved != nil {
			e.solved()
		}
		w.Congruence(small, 1, kt, y, 0)
		return err
	}
	store := func(row []float64) {
		w.Symmetrize(small)
		dense.Pack(c.part(row, Q), y, 2)
		dense.Pack(c.part(row, R), small, 2)
	}

	kt := w.Transposed(e.k)
	for a := range m {
		for b := a; b < m; b++ {
			for _, d := range dt {
				rhs.AddOuter(1, d.Row(a), d.Row(b))
			}
			if err := solve(kt); err != nil {
				return nil, err
			}
			small.Row(a)[b]++
			store(c.lambda.Row(dense.PackIndex(m, a, b)))
		}
		for i := range n {
			rhs.AddOuter(1, bt.Row(a), unit.Row(i))
			for channel, d := range dt {
				rhs.AddOuter(1, d.Row(a), adjoint.C[channel].Row(i))
			}
			if err := solve(kt); err != nil {
				return nil, err
			}
			dense.AddVec(small.Row(a), -1, kt.Row(i))
			store(c.gap.Row(a*c.columns + i))
		}
	}
	if e.kBar == nil {
		return c, nil
	}

	// S is the cost of K̄ for the weight K̄ᵀΛK̄ − Q_Γ, without noise.
	if err := factorize(w, &solver, lyapunov.Equation{A: w.Transposed(arg.Feedback(w, f, e.B, e.kBar))}, "K + KBar"); err != nil {
		return nil, err
	}
	kt = w.Transposed(e.kBar)
	packed := w.Floats(dense.Triangle(m))
	for a := range m {
		for i := range n {
			rhs.AddOuter(1, bt.Row(a), unit.Row(i))
			if err := solve(kt); err != nil {
				return nil, err
			}
			row := c.gap.Row(a*c.columns + n + i)
			dense.AddVec(small.Row(a), -1, kt.Row(i))
			w.Symmetrize(small)
			dense.Pack(packed, small, 2)
			dense.VecMul(row, 1, packed, c.lambda, 0)
			y.Scale(-1, y)
			dense.Pack(c.part(row, QGamma), y, 2)
		}
	}
	return c, nil
}

// lambdaAt returns Λ for the weights v.
func (c *conditions) lambdaAt(w *dense.Workspace, v []float64) *dense.Matrix {
	lambda, packed := w.Matrix(c.orders[R], c.orders[R]), w.Floats(c.lambda.Rows)
	dense.MulVec(packed, c.lambda, v)
	dense.Unpack(lambda, packed, 1)
	return lambda
}
