package anderson

import "github.com/stochlq/stochlq/internal/matrix/dense"

// depth is the number of steps that a Mixer remembers. More gain little, and each costs two products of vectors.
const depth = 10

// Mixer is Anderson's acceleration. From the changes of an iterate and of its residual over the
// last steps, it finds the combination whose residual is least. For a linear equation that is GMRES.
//
// A state is a residual followed by its iterate, as one vector. The changes of the residual are kept orthogonal.
type Mixer struct {
	// The first count rows of changes are in use, and last is the state before it was last mixed.
	changes dense.Matrix
	count   int
	last    []float64
	hasLast bool
	// inverseSquares holds 1/‖change of the residual‖² for each row.
	inverseSquares, weights [depth]float64
}

// Start begins with no steps, for states of a length, in memory from w.
func (m *Mixer) Start(w *dense.Workspace, length int) {
	m.changes = dense.Matrix{Rows: depth, Cols: length, Stride: length, Data: w.Floats(depth * length)}
	m.last, m.count, m.hasLast = w.Floats(length), 0, false
}

// Forget drops the steps so far, but keeps the last state.
func (m *Mixer) Forget() { m.count = 0 }

// Retract puts the state back as it was before Mix, and forgets all.
func (m *Mixer) Retract(state []float64) {
	copy(state, m.last)
	m.count, m.hasLast = 0, false
}

// Mix notes a new state, and replaces it with the best combination.
func (m *Mixer) Mix(state []float64) {
	// A change of which less than this share is new would only bring in rounding.
	const newShare = 1e-7
	if m.count == depth {
		m.Forget()
	}
	if m.hasLast {
		change := m.changes.Row(m.count)
		dense.RowOf(change).Combine(1, dense.RowOf(state), -1, dense.RowOf(m.last))
		known := m.project(change)
		residual := change[:len(change)/2]
		if squares := dense.Dot(residual, residual); squares > newShare*newShare*known && dense.Finite(1/squares) {
			m.inverseSquares[m.count] = 1 / squares
			m.count++
		} else {
			m.Forget()
		}
	}
	copy(m.last, state)
	m.hasLast = true
	m.project(state)
}

// project takes from a state what the changes explain of its residual, and returns the squared norm of that.
func (m *Mixer) project(state []float64) (explained float64) {
	if m.count == 0 {
		return 0
	}
	weights := m.weights[:m.count]
	dense.MulVec(weights, m.changes.View(0, 0, m.count, len(state)/2), state)
	for i, product := range weights {
		weights[i] = product * m.inverseSquares[i]
		explained += product * weights[i]
	}
	dense.VecMul(state, -1, weights, m.changes.View(0, 0, m.count, len(state)), 1)
	return explained
}
