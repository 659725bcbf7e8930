package lyapunov

import "github.com/stochlq/stochlq/internal/matrix/dense"

// provedUnstable is the growth of an iteration that has shown A to be unstable.
const provedUnstable = -1

// A power with a larger ‖A‖² costs that factor in accuracy, which leaves too little to refine.
const maxSmithGrowth = 1e10

// smith prepares to solve AᵀXA − X + Q = 0 by Smith's squaring: A ← A² and Q ← Q + AᵀQA.
// After k steps Q holds the first 2ᵏ terms of the series X = Σ (Aʲ)ᵀQAʲ.
// It reports whether the powers of A vanish, without growing large on the way.
// They have vanished once ‖A‖², which is the share of X that the rest of the series holds, is within the remainder.
func (d *doubling) smith(w, store *dense.Workspace, a *dense.Matrix, remainder float64) bool {
	n, squares := a.Rows, w.Squares(a.Rows)
	series := 1.0 // Σ ‖Aʲ‖², with each power standing for the terms up to the next
	size := a.SquareSum()
	for terms := 1.0; !(size <= remainder); terms *= 2 {
		// The trace of a power of a stable matrix is below n.
		if size > float64(n) && a.Trace() > float64(n) {
			d.growth = provedUnstable
			return false
		}
		if !(size < maxSmithGrowth) || d.count == maxDoublings {
			return false
		}
		d.push(doublingStep{a, 1, 1, size})
		series += terms * size
		if size*size <= remainder {
			break // The next power is small enough, without computing it.
		}
		square := store.Matrix(n, n)
		size = squares.MeasuredMul(square, a, a)
		a = square
	}
	d.growth *= series
	return true
}
