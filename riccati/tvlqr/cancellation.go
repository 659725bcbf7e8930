package tvlqr

import (
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// mostMagnification of rounding leaves an error well within the certificate's tolerance.
const mostMagnification = certificate.Tolerance / 4 / dense.Eps

// mostInGain is the like for a gain, in which Λ's condition magnifies what the later value has already lost. A gain may have ten times the error of a value.
const mostInGain = 10 * certificate.Tolerance / dense.Eps

// cancellation compares the diagonal of each value of a quick sweep with the terms that were summed to find it.
type cancellation struct {
	// peaks has, for each state, the largest terms that its value has ever summed, whose rounding it may still carry.
	peaks []float64
	// diagonal holds the magnitudes on that of the later value, and terms those of FᵀVF for each element of z.
	diagonal, terms []float64
	// later is the magnification of the step before.
	later float64
}

func (c *cancellation) addTerms(f *factor) {
	// Whole vectors are quicker, and the padding is zero.
	block := kernel.Matrix{Rows: len(c.diagonal), Cols: (len(f.path) + 3) &^ 3, Stride: f.dynamics.Stride}
	for i := range f.channels + 1 {
		block.Data = f.block(i)
		kernel.AddWeightedSquares(c.terms, c.diagonal, &block)
	}
}

// harmless reports whether a step has magnified rounding by no more than mostMagnification, and prepares for the next.
// It may miss a number that is not finite, but that spoils every earlier value too.
func (c *cancellation) harmless(f *factor, weights *dense.Matrix) bool {
	magnification := kernel.Cancellation(len(c.peaks), f.m, blockOf(weights), blockOf(&f.value), blockOf(&f.minusInverse), c.terms, c.peaks, c.diagonal)
	later := c.later
	c.later = magnification
	gainHolds := later*magnification <= mostInGain || later*f.condition() <= mostInGain
	return magnification <= mostMagnification && gainHolds
}

// condition returns that of Λ, whatever the units of the inputs.
func (f *factor) condition() (most float64) {
	for j := range f.m {
		most = max(most, -f.lambda.At(j, j)*f.minusInverse.At(j, j))
	}
	return most
}
