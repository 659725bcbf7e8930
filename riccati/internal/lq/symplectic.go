package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// The limits of structure-preserving doubling, which package compact describes.
const (
	// DoublingRemainder is the ‖A‖² after which one more step leaves only rounding in H.
	DoublingRemainder = 1e-8
	// RoughDoublingRemainder is for a start that leaves out the noise, which moves P by more.
	RoughDoublingRemainder = 0.3
	// MaxDoublings reach a horizon of sixteen million steps.
	MaxDoublings = 24
	// MaxDoublingGrowth is the ‖A‖² that would leave too few digits for Newton's iteration to start from.
	MaxDoublingGrowth = 1e12
)

// CayleyShift returns a σ near the size of the Hamiltonian's eigenvalues, from Σ Aᵢⱼ² and the trace of GH.
// The factor is no round number, so that σ is not an eigenvalue of a plant with round numbers.
func CayleyShift(rates, feedback float64, n int) float64 {
	const factor = 0.8137
	return factor * math.Sqrt((rates+math.Abs(feedback))/float64(n))
}

// eliminateInput sets the blocks to A − BR⁻¹Nᵀ, BR⁻¹Bᵀ and Q − NR⁻¹Nᵀ. It reports false if R is singular.
func (eq *Equation) eliminateInput(w *dense.Workspace, dst Blocks) bool {
	inverse := w.Clone(eq.R)
	if !Regular(InvertWeight(w, inverse, eq.R)) {
		return false
	}
	w.Congruence(dst.G, 1, w.Transposed(eq.B), inverse, 0)
	dst.A.Copy(eq.A)
	dst.Q.Copy(eq.Q)
	if eq.Cross != nil {
		k := w.Product(inverse, w.Transposed(eq.Cross))
		w.Mul(dst.A, -1, eq.B, k, 1)
		w.Mul(dst.Q, -1, eq.Cross, k, 1)
	}
	return true
}

// InSquareRange reports whether a number is so near 1 that sums of squares have lost nothing to the range of float64.
// Units beyond that need the general solver's balancing.
func InSquareRange(v float64) bool { return v > 1e-100 && v < 1e100 }
