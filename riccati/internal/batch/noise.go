package batch

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// MaxChannels is the most channels of noise that a batch may have.
const MaxChannels = 4

// maxPowers of the loop sum four thousand terms of its series. A slower loop is left to the ordinary solver.
const maxPowers = 12

// powers is lyapunov.Powers for each lane.
type powers struct {
	// With M = (A − σI)⁻¹, the discrete equation of a continuous loop has I + 2σM and 2σMᵀQM.
	cayley, scaledCayley Matrix
	of                   [maxPowers]Matrix
	count                int
}

func (p *powers) reset(w *dense.Workspace, n int) {
	p.cayley, p.scaledCayley = NewMatrix(w, n, n), NewMatrix(w, n, n)
	for i := range p.of {
		p.of[i] = NewMatrix(w, n, n)
	}
}

// findPowers squares the loop, without its noise, until it has all but vanished. That proves it stable, and a lane in which it does not fails.
func (r *Riccati) findPowers() {
	const lastPower = 0.3 // whose square is left out of a series that is needed only roughly
	p := &r.powers
	if r.Discrete {
		p.of[0].set(&r.loop)
	} else {
		p.cayley.set(&r.loop)
		r.subtractShift(&p.cayley)
		r.invert(&p.cayley)
		p.scaledCayley.scale(2, &r.shift, &p.cayley)
		p.of[0].combine(1, &p.scaledCayley, 1, &r.identity)
	}
	for p.count = 1; !r.vanished(&p.of[p.count-1], lastPower, p.count == maxPowers); p.count++ {
		p.of[p.count].mul(1, &p.of[p.count-1], &p.of[p.count-1], 0)
	}
}

// sumSeries replaces a Q with roughly the X of L(X) + Q = 0, for the loop without its noise.
func (r *Riccati) sumSeries(x *Matrix) {
	p, product := &r.powers, &r.left
	if !r.Discrete {
		product.mul(1, x, &p.cayley, 0)
		x.tMul(1, &p.scaledCayley, product, 0)
	}
	for i := range p.count {
		product.mul(1, x, &p.of[i], 0)
		x.tMul(1, &p.of[i], product, 1)
	}
}

// addNoise takes P from the solution without noise to that with it, by the iteration of package anderson. Lanes cannot branch apart,
// so it is not accelerated. It ends once each lane is at rounding, or has shown itself so slow that the ordinary solver does better.
func (r *Riccati) addNoise() {
	const (
		atRounding = 2 * dense.Eps
		// A lane that is this near rounding and no longer gains is left for the certificate to judge.
		nearRounding = 1e-14
		// From firstJudged on, a step must leave less than slowest of the residual.
		firstJudged, slowest = 3, 0.6
		// The powers are found anew while the residual is above this.
		farOff = 1e-3
	)
	var previous number
	for step := 0; ; step++ {
		r.evaluate()
		busy, far := false, step == 0
		for lane, backwardError := range &r.backwardError {
			gaining := backwardError < slowest*previous[lane] || step < firstJudged
			switch {
			case r.failed[lane] || backwardError <= atRounding || backwardError <= nearRounding && !gaining:
			case gaining:
				busy, far = true, far || backwardError > farOff
			default:
				r.failed[lane] = true
			}
		}
		if far {
			r.findPowers()
		}
		if !busy {
			return
		}
		previous = r.backwardError
		r.sumSeries(&r.residual)
		r.residual.addTranspose(0.5, &r.left)
		r.P.combine(1, &r.P, 1, &r.residual)
		r.Steps++
	}
}

// addImage adds L(X) to dst, for the closed loop with its noise.
func (r *Riccati) addImage(dst, x *Matrix) {
	r.left.mul(1, x, &r.loop, 0)
	if r.Discrete {
		dst.combine(1, dst, -1, x)
		dst.tMul(1, &r.loop, &r.left, 1)
	} else {
		dst.combine(1, dst, 1, &r.left)
		dst.tMul(1, &r.loop, x, 1)
	}
	for i := range r.Channels {
		r.left.mul(1, x, &r.noise[i], 0)
		dst.tMul(1, &r.noise[i], &r.left, 1)
	}
}

// compareWithNoise corrects H until the slack T + L(H) is below T/2 in norm, once it is scaled by T. With H > 0
// that proves the loop stable. A lane in which either does not come about fails.
func (r *Riccati) compareWithNoise() {
	const maxSteps, half = 12, 0.25 // the latter squared
	slack := &r.more
	for step := 1; ; step++ {
		slack.set(&r.terms)
		r.addImage(slack, &r.comparison)
		var squares number
		for _, row := range r.scaledRows(slack) {
			for lane, v := range &row {
				squares[lane] += v
			}
		}
		settled := true
		for lane, sum := range &squares {
			if !r.failed[lane] && !(sum <= half) {
				settled, r.failed[lane] = false, step == maxSteps || math.IsNaN(sum)
			}
		}
		if settled || step == maxSteps {
			break
		}
		r.sumSeries(slack)
		r.comparison.combine(1, &r.comparison, 1, slack)
	}
	slack.set(&r.comparison)
	r.invertDefinite(slack)
}
