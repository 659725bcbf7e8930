package tvlqr

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// mostMagnification of rounding leaves an error well within the certificate's tolerance.
const mostMagnification = certificate.Tolerance / 4 / dense.Eps

// cancellation compares the diagonal of each value of a quick sweep with the terms that were summed to find it.
type cancellation struct {
	// peaks has, for each state, the largest terms that its value has ever summed, whose rounding it may still carry.
	peaks []float64
	// diagonal holds the magnitudes on that of the later value, and terms those of FᵀVF for each element of z.
	diagonal, terms []float64
}

func (c *cancellation) addTerms(f *factor) {
	// Whole vectors are quicker, and the padding is zero.
	block := dense.Matrix{Rows: len(c.diagonal), Cols: (len(f.path) + 3) &^ 3, Stride: f.dynamics.Stride}
	for i := range f.channels + 1 {
		block.Data = f.block(i)
		dense.AddWeightedSquares(c.terms, c.diagonal, &block)
	}
}

// harmless reports whether a step has magnified rounding by no more than mostMagnification, and prepares for the next.
// A NaN fails its comparisons too.
func (c *cancellation) harmless(f *factor, weights *dense.Matrix) bool {
	n := len(c.diagonal)
	// The condition of Λ is taken with regard to the terms that its diagonal sums.
	condition := 1.0
	for j := range f.m {
		at := n + 1 + j
		terms := c.terms[at] + math.Abs(weights.Data[at*(weights.Stride+1)])
		if own := -terms * f.minusInverse.Data[j*(f.minusInverse.Stride+1)]; !(own <= condition) {
			if condition = own; !(own <= mostMagnification) {
				return false
			}
		}
	}
	allowed := mostMagnification / condition
	values, valueStep, own, ownStep := f.value.Data, f.value.Stride+1, weights.Data, weights.Stride+1
	peaks, diagonal := c.peaks[:n], c.diagonal[:n]
	for i, terms := range c.terms[:n] {
		size, weight := math.Abs(values[i*valueStep]), math.Abs(own[i*ownStep])
		if terms += weight; terms > peaks[i] {
			peaks[i] = terms
		}
		if !(peaks[i] <= allowed*(size+weight) && size <= math.MaxFloat64) {
			return false
		}
		diagonal[i] = size
	}
	clear(c.terms)
	return true
}
