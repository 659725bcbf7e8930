package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Jittered returns m with each element moved by a few times its rounding, up or down without a pattern. The other sign moves each the other way.
// The moves are numbered on from *count.
func Jittered(w *dense.Workspace, m *dense.Matrix, sign float64, count *int) *dense.Matrix {
	const roundings = 8 // so that few of the moves round to nothing
	if m == nil {
		return nil
	}
	m = w.Clone(m)
	for i := range m.Rows {
		for j, v := range m.Row(i) {
			*count++
			m.Set(i, j, v+sign*roundings*dense.Eps*Scattered(*count)*v)
		}
	}
	return m
}

// Scattered returns the numbers of a fixed sequence between −1 and 1 that has no pattern.
func Scattered(count int) float64 { return math.Sin(float64(count) * float64(count)) }
