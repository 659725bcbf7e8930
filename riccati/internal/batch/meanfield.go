package batch

import (
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// SolveMeanField solves the equations for S and K̄ that follow from the answers of own, as lq.Equation.MeanField poses them.
// The caller has filled Q with Q_Γ.
func (r *Riccati) SolveMeanField(own *Riccati) {
	r.A.set(&own.loop)
	r.B.set(&own.B)
	r.R.set(&own.Lambda)
	r.Q.combine(-1, &r.Q, 0, &r.Q)
	r.failed = own.failed
	r.solve()
	if !r.Discrete {
		return
	}
	// K̄ = Λ̄⁻¹BᵀS(A − BK) magnifies the rounding of A − BK where that cancels. The ordinary solver mends that.
	const harmless = certificate.Tolerance / 10 / dense.Eps
	r.byInput.tMul(1, &r.B, &r.P, 0)
	r.byInputToo.mul(1, &r.inverseWeight, &r.byInput, 0)
	reach, open, loop, gain := r.squares(&r.byInputToo), r.squares(&own.A), r.squares(&r.A), r.squares(&r.K)
	for lane := range Size {
		if !(reach[lane]*(open[lane]+loop[lane]) <= harmless*harmless*gain[lane]) {
			r.failed[lane] = true
		}
	}
}
