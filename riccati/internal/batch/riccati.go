// Package batch solves several small Riccati equations side by side, one in each lane of the vector registers.
//
// The method is structure-preserving doubling, as in package riccati, for equations with a definite R,
// and with noise an iteration from there. Lanes cannot pivot or branch apart, so this path only ever succeeds or gives up:
// a problem whose answer the certificate does not accept is left to the ordinary solver.
package batch

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Up to MaxOrder states and inputs, the matrices of a batch stay in the first two caches.
const MaxOrder = 12

// Riccati holds the equations of a batch, their solutions and the scratch memory between them.
type Riccati struct {
	// The caller fills every lane of these. Cross counts only if HasCross.
	A, B, Q, R, Cross  Matrix
	HasCross, Discrete bool
	C, D               [MaxChannels]Matrix
	Channels           int

	P, Lambda, K Matrix
	// Steps is the number of doublings that the slowest problem took.
	Steps int

	failed [Size]bool
	evidence
	powers powers

	identity, shift, scalar    Matrix // shift and scalar are 1×1
	pivots                     []number
	ones                       Matrix // a column
	power, g                   Matrix // the iterates A and G; H is P
	inverse, left, right, more Matrix // n×n
	inverseWeight              Matrix // m×m
	byInput, byInputToo        Matrix // m×n
}

// Reset takes memory from w for equations with n states and m inputs.
func (r *Riccati) Reset(w *dense.Workspace, n, m, channels int, discrete bool) {
	square := func() Matrix { return NewMatrix(w, n, n) }
	r.Discrete, r.Channels = discrete, channels
	for i := range channels {
		r.C[i], r.D[i], r.noise[i] = square(), NewMatrix(w, n, m), square()
	}
	r.powers.reset(w, n)
	r.A, r.B, r.Q, r.R, r.Cross = square(), NewMatrix(w, n, m), square(), NewMatrix(w, m, m), NewMatrix(w, n, m)
	r.P, r.Lambda, r.K = square(), NewMatrix(w, m, m), NewMatrix(w, m, n)
	r.identity, r.shift, r.scalar = square(), NewMatrix(w, 1, 1), NewMatrix(w, 1, 1)
	r.identity.setIdentity()
	r.ones = NewMatrix(w, n, 1)
	for i := range n {
		r.ones.Data[i] = *r.identity.at(0, 0)
	}
	r.pivots = NewMatrix(w, max(n, m), 1).Data
	r.power, r.g = square(), square()
	r.inverse, r.left, r.right, r.more = square(), square(), square(), square()
	r.inverseWeight, r.byInput, r.byInputToo = NewMatrix(w, m, m), NewMatrix(w, m, n), NewMatrix(w, m, n)
	r.evidence.reset(w, n)
}

// Solve solves every lane. Certify then says which of the answers may be used.
func (r *Riccati) Solve() {
	r.failed = [Size]bool{}
	r.solve()
}

func (r *Riccati) solve() {
	r.eliminateInput()
	if !r.Discrete {
		r.cayleyTransform()
	}
	r.double()
	if r.Channels > 0 {
		r.addNoise()
	} else {
		r.evaluate()
		r.findPowers()
	}
	r.compare()
}

func (r *Riccati) invert(a *Matrix) { kernel.InvertBatch(a.raw(), r.pivots) }

// invertWeight sets r.inverseWeight, and fails the lanes in which the weight is not positive definite.
func (r *Riccati) invertWeight(weight *Matrix) {
	r.inverseWeight.set(weight)
	r.invertDefinite(&r.inverseWeight)
}

func (r *Riccati) invertDefinite(a *Matrix) {
	r.invert(a)
	for i := range a.Rows {
		for lane, pivot := range &r.pivots[i] {
			if !(pivot > 0) {
				r.failed[lane] = true
			}
		}
	}
}

// eliminateInput sets the iterates to A − BR⁻¹Nᵀ, BR⁻¹Bᵀ and Q − NR⁻¹Nᵀ.
func (r *Riccati) eliminateInput() {
	transposed, solved := &r.byInput, &r.byInputToo
	r.invertWeight(&r.R)
	transposed.transpose(&r.B)
	solved.mul(1, &r.inverseWeight, transposed, 0)
	r.g.mul(1, &r.B, solved, 0)
	r.power.set(&r.A)
	r.P.set(&r.Q)
	if r.HasCross {
		transposed.transpose(&r.Cross)
		solved.mul(1, &r.inverseWeight, transposed, 0)
		r.power.mul(-1, &r.B, solved, 1)
		r.P.mul(-1, &r.Cross, solved, 1)
	}
}

// subtractShift subtracts each lane's σ from the diagonal of a.
func (r *Riccati) subtractShift(a *Matrix) {
	a.reshaped(1, len(a.Data)).mul(-1, &r.shift, r.identity.reshaped(1, len(a.Data)), 1)
}

// cayleyTransform takes the iterates to discrete time, as package compact does.
func (r *Riccati) cayleyTransform() {
	a, g, h := &r.power, &r.g, &r.P
	r.shift.inner(a, a)
	r.scalar.inner(g, h)
	for lane, rates := range &r.shift.Data[0] {
		r.shift.Data[0][lane] = lq.CayleyShift(rates, r.scalar.Data[0][lane], a.Rows)
	}
	m, mg, hm, v := &r.inverse, &r.left, &r.right, &r.more
	r.subtractShift(a)
	m.set(a)
	r.invert(m)
	mg.mul(1, m, g, 0)
	hm.mul(1, h, m, 0)
	a.tMul(1, mg, h, 1)
	r.invert(a)
	v.scale(2, &r.shift, a)
	r.transposeSquare(m, mg)
	g.mul(1, v, m, 0)
	h.tMul(1, v, hm, 0)
	a.combine(1, v, 1, &r.identity)
}

// vanished reports whether ‖a‖² is within the remainder in every lane that has not failed.
// A lane fails if it has grown too large, or if it has not vanished by the last step.
func (r *Riccati) vanished(a *Matrix, remainder float64, last bool) bool {
	r.scalar.inner(a, a)
	all := true
	for lane, size := range &r.scalar.Data[0] {
		switch {
		case size <= remainder || r.failed[lane]:
		case size < lq.MaxDoublingGrowth && !last:
			all = false
		default:
			r.failed[lane] = true
		}
	}
	return all
}

// fewestDoublings are taken without a look at A. Hardly any problem needs fewer, and more do no harm.
const fewestDoublings = 4

// transposeSquare sets a = bᵀ. For the smallest orders, a product with I is quicker than moving the elements.
func (r *Riccati) transposeSquare(a, b *Matrix) {
	const byProduct = 6
	if b.Rows > byProduct {
		a.transpose(b)
		return
	}
	a.tMul(1, b, &r.identity, 0)
}

// double repeats A ← AWA, G ← G + AWGAᵀ and H ← H + AᵀHWA, with W = (I + GH)⁻¹, until A vanishes.
func (r *Riccati) double() {
	g, h, w, wa, product := &r.g, &r.P, &r.inverse, &r.left, &r.right
	remainder := lq.DoublingRemainder
	if r.Channels > 0 {
		remainder = lq.RoughDoublingRemainder
	}
	for r.Steps = 1; ; r.Steps++ {
		a := &r.power
		last := r.Steps >= fewestDoublings && r.vanished(a, remainder, r.Steps == lq.MaxDoublings)
		w.set(&r.identity)
		w.mul(1, g, h, 1)
		r.invert(w)
		wa.mul(1, w, a, 0)
		product.mul(1, h, wa, 0)
		h.tMul(1, a, product, 1)
		if last {
			h.addTranspose(0.5, product)
			return
		}
		product.mul(1, w, g, 0)
		r.transposeSquare(&r.more, a)
		w.mul(1, product, &r.more, 0)
		g.mul(1, a, w, 1)
		r.more.mul(1, a, wa, 0)
		r.power, r.more = r.more, r.power
	}
}
