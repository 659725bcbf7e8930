// Package plant holds the matrices of a linear system with noise, and closes its loop.
package plant

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// System is dx = (Ax + Bu)dt + Σ (Cᵢx + Dᵢu)dwᵢ, or the like map over a step. C and D have one matrix for each channel.
type System struct {
	A, B *dense.Matrix
	C, D []*dense.Matrix
	// ABar and BBar multiply the mean state and the mean input. Both are nil, or neither.
	ABar, BBar *dense.Matrix
}

// Coupled reports whether the agents feel their mean.
func (s *System) Coupled() bool { return s.ABar != nil }

// OfMean returns the drift of the mean of a population, A + ABar and B + BBar. Without coupling those are A and B themselves.
func (s *System) OfMean(w *dense.Workspace) (a, b *dense.Matrix) {
	if !s.Coupled() {
		return s.A, s.B
	}
	a, b = w.Clone(s.A), w.Clone(s.B)
	a.Add(1, s.ABar)
	b.Add(1, s.BBar)
	return a, b
}

// Close returns A − BK, and appends each C − DK to noise[:0].
func (s *System) Close(w *dense.Workspace, k *dense.Matrix, noise []*dense.Matrix) (*dense.Matrix, []*dense.Matrix) {
	noise = noise[:0]
	for i, c := range s.C {
		noise = append(noise, Feedback(w, c, s.D[i], k))
	}
	return Feedback(w, s.A, s.B, k), noise
}

// Feedback returns A − BK.
func Feedback(w *dense.Workspace, a, b, k *dense.Matrix) *dense.Matrix {
	closed := w.Clone(a)
	w.Mul(closed, -1, b, k, 1)
	return closed
}
