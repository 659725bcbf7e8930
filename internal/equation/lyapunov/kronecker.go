package lyapunov

import (
	"cmp"
	"math"

	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// MaxKroneckerOrder is the largest n for the Kronecker route, whose matrix of
// order n(n+1)/2 then takes 545 MB.
const MaxKroneckerOrder = 128

// kronecker solves the equation as a linear system in the n(n+1)/2 distinct elements
// of X, by inverting its matrix. That takes O(n⁶) time, but needs no stability,
// and takes the noise in its stride.
type kronecker struct {
	inverse *dense.Matrix
}

// factorize declines a matrix that is singular to working precision. If a route follows,
// it also declines one so ill-conditioned that refinement would be slow.
func (k *kronecker) factorize(w, store *dense.Workspace, eq *Equation, want request) (findings, error) {
	const slowCondition = 1e10
	order := dense.Triangle(eq.A.Rows)
	k.inverse = store.Matrix(order, order)
	if err := assemble(w, k.inverse, eq, -1); err != nil {
		return findings{}, err
	}
	decomp.Invert(w, k.inverse)
	if err := w.Err(); err != nil {
		return findings{}, err
	}
	condition := k.inverse.Norm() * eq.Norm() / math.Sqrt(float64(eq.A.Rows))
	switch {
	case condition < slowCondition, want.lastResort && condition < 1/dense.Eps:
		return findings{includesNoise: true, condition: condition, boundsInNorm: true}, nil
	case want.lastResort && k.invertGraded(w, eq):
		return findings{includesNoise: true, condition: math.Inf(1), boundsInNorm: true}, nil
	}
	return findings{}, cmp.Or(w.Err(), errDeclined)
}

// invertGraded inverts a matrix that looks singular only because it is that of a cascade, or because its rows and columns differ in size, as
// with rates that are decades apart. It orders the unknowns so that no pivot mixes two stages, and scales each stage by the magnitudes
// of its terms, so that cancellation among them still counts. It reports whether each scaled stage is regular.
func (k *kronecker) invertGraded(w *dense.Workspace, eq *Equation) bool {
	defer w.Release(w.Mark())
	m := k.inverse
	sizes := Equation{w.Abs(eq.A), w.List(len(eq.C)), eq.Discrete}
	for _, c := range eq.C {
		sizes.C = append(sizes.C, w.Abs(c))
	}
	if assemble(w, m, &sizes, 1) != nil {
		return false
	}
	order := w.CascadeOrder(m)
	w.Renumber(m, order)
	rows, cols, ends := w.Floats(m.Rows), w.Floats(m.Rows), w.Ints(m.Rows)
	for first := 0; first < m.Rows; first = ends[first] {
		end := m.StageEnd(first)
		ends[first] = end
		if !w.Equilibrate(m.View(first, first, end-first, end-first), rows[first:end], cols[first:end]) {
			return false
		}
	}

	if assemble(w, m, eq, -1) != nil {
		return false
	}
	w.Renumber(m, order)
	m.ScaleApart(rows, cols)
	decomp.Invert(w, m)
	// The scaled terms sum to about 1 in each row, so the norm of a stage's inverse is its condition number.
	const maxCondition = 0.01 / dense.Eps
	for first := 0; first < m.Rows; first = ends[first] {
		size := ends[first] - first
		if !(m.View(first, first, size, size).Norm() < maxCondition) {
			return false
		}
	}
	m.ScaleApart(cols, rows)
	w.Renumber(m, w.InverseOrder(order))
	return m.Finite() && w.Err() == nil
}

// assemble sets row i of m to the image of the i-th unit matrix. In discrete time, X itself enters with
// the given sign. The matrix must be a whole one from a workspace.
func assemble(w *dense.Workspace, m *dense.Matrix, eq *Equation, sign float64) error {
	// The first touch of a large matrix takes a while, so it goes by strips.
	const strip = 256
	for i := 0; i < m.Rows; i += strip {
		if err := w.Err(); err != nil {
			return err
		}
		clear(m.Data[i*m.Stride : min(i+strip, m.Rows)*m.Stride])
	}
	if eq.Discrete {
		dense.AddSymKron(m, eq.A)
		m.Shift(sign)
	} else {
		addDrift(m, eq.A)
	}
	for _, c := range eq.C {
		if err := w.Err(); err != nil {
			return err
		}
		dense.AddSymKron(m, c)
	}
	return nil
}

// addDrift adds the sparse matrix of X ↦ AᵀX + XA. The image of the unit matrix for the
// pair (i, j) has row i of A in its row and column j, and row j in its row and column i.
func addDrift(m, a *dense.Matrix) {
	n, start := a.Rows, 0 // start is where row j begins in a packed matrix
	for j := range n {
		unit := j // the position of the pair (i, j)
		for i := range n {
			image, row := m.Data[unit*m.Stride:][:m.Cols], a.Data[i*a.Stride:][:n]
			at := j
			for k, v := range row[:j] {
				image[at] += v
				at += n - 1 - k
			}
			image[start] += row[j]
			for k, v := range row[j:] {
				image[start+k] += v
			}
			if i < j {
				unit += n - 1 - i
			} else {
				unit++
			}
		}
		start += n - j
	}
}

func (k *kronecker) solve(w *dense.Workspace, x, q *dense.Matrix, _ float64) {
	mark := w.Mark()
	rhs, solution := w.Floats(k.inverse.Rows), w.Floats(k.inverse.Rows)
	dense.Pack(rhs, q, 1)
	dense.VecMul(solution, -1, rhs, k.inverse, 0)
	dense.Unpack(x, solution, 1)
	w.Release(mark)
}
