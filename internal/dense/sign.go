package dense

import "math"

// SignScale returns the μ for a step Z ← ½(μZ + Z⁻¹/μ) toward the sign of Z,
// given the squared norms of Z and its inverse. The best μ centres the spectrum
// on the unit circle. Norms misjudge the spectrum of a large matrix, so its first
// steps use the power method.
func (w *Workspace) SignScale(z, inverse *Matrix, square, inverseSquare float64, step int) float64 {
	if z.Rows >= 48 && step < 4 {
		if mu := math.Sqrt(w.radius(inverse) / w.radius(z)); mu > 0 && Finite(mu) {
			return mu
		}
	}
	return math.Sqrt(math.Sqrt(inverseSquare / square))
}

// radius is a rough estimate of the spectral radius.
func (w *Workspace) radius(a *Matrix) float64 {
	defer w.Release(w.Mark())
	x, y := w.Floats(a.Rows), w.Floats(a.Rows)
	for i := range x {
		x[i] = float64(int32(uint32(i*i+1) * 0x9E3779B9)) // scattered, but repeatable
	}
	var norms [2]float64
	for i := range norms {
		MulVec(y, a, x)
		MulVec(x, a, y)
		norms[i] = Norm(x)
	}
	return math.Sqrt(norms[1] / norms[0])
}
