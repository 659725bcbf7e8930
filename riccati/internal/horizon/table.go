package horizon

import "github.com/stochlq/stochlq/internal/matrix/dense"

// Table holds a solution at some times, which rise from 0 to the end of the horizon.
// For the part Total it holds the differences S and K̄.
type Table struct {
	Times       []float64
	Parts, n, m int
	// numbers has, for each time and each part, a value matrix and then a gain.
	numbers []float64
}

// NumbersPerTime returns the size of a table for one time.
func NumbersPerTime(parts, n, m int) int { return parts * n * (n + m) }

// NewTable returns a table for n states and m inputs, with arbitrary times and elements.
func NewTable(w *dense.Workspace, times, parts, n, m int) Table {
	return Table{w.Floats(times), parts, n, m, w.Floats(times * NumbersPerTime(parts, n, m))}
}

// Value returns a part's P or S at Times[i].
func (t *Table) Value(i, part int) *dense.Matrix {
	return dense.Shape(t.numbers[(i*t.Parts+part)*t.n*(t.n+t.m):], t.n, t.n)
}

// Gain returns a part's K or K̄ at Times[i].
func (t *Table) Gain(i, part int) *dense.Matrix {
	return dense.Shape(t.numbers[(i*t.Parts+part)*t.n*(t.n+t.m)+t.n*t.n:], t.m, t.n)
}
