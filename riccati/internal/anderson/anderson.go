// Package anderson solves the Riccati equation with noise by the iteration
//
//	P ← P − M⁻¹ℛ(P),
//
// where M is the Lyapunov operator of the closed loop without its noise, and need only be roughly inverted.
//
// Newton's iteration needs a gain that stabilizes in spite of the noise. This one does not: from the solution without noise it
// rises toward the solution with it, as the cost over an ever longer horizon does. That is slow near the limit of
// stabilizability, so it is accelerated. Where the acceleration heads back, toward a solution that does not stabilize, P is scaled up instead.
package anderson

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// State is ℛ(P) and then P, in one vector whose padding is zero. Each is a matrix of the given order and stride.
type State struct {
	Numbers       []float64
	Order, Stride int
}

// traces returns those of the residual and of P, for numbers that are laid out like the state's.
func (s State) traces(numbers []float64) (residual, value float64) {
	half := len(numbers) / 2
	for i := range s.Order {
		residual += numbers[i*(s.Stride+1)]
		value += numbers[half+i*(s.Stride+1)]
	}
	return residual, value
}

// distance returns how far the diagonal of P is from that in other numbers, relative to the latter.
func (s State) distance(other []float64) float64 {
	half, change, size := len(other)/2, 0.0, 0.0
	for i := range s.Order {
		at := half + i*(s.Stride+1)
		change += math.Abs(s.Numbers[at] - other[at])
		size += math.Abs(other[at])
	}
	return change / size
}

// A Splitting is an equation with its M.
type Splitting interface {
	State() State
	// Evaluate sets the residual for P, and returns the norms of both. They are NaN if Λ is singular.
	Evaluate() (residual, value float64)
	// Factorize prepares M for the gain of the last evaluation, and reports whether that is stable. It also returns the RowSize of M.
	Factorize() (rowSize float64, ok bool)
	// Correct subtracts M⁻¹ of the residual from P, and may destroy the residual.
	Correct()
}

// RowSize returns the factor by which a Lyapunov operator enlarges the terms of a typical row, given ‖A‖².
func RowSize(squares float64, n int, discrete bool) float64 {
	if discrete {
		return 1 + squares/float64(n)
	}
	return 2 * math.Sqrt(squares/float64(n))
}

const (
	// maxSteps is twice what the strongest noise that can be stabilized has taken.
	maxSteps = 80
	// M is found anew once P has moved by this share.
	staleLoop = 0.1
	// The iteration ends at a backward error of atRounding, or when one below nearRounding has not fallen for mostStalls steps.
	atRounding, nearRounding, mostStalls = 3 * dense.Eps, 1e-13, 2
	// Steps that together moved P by more than curved saw other slopes than the present ones. They
	// are forgotten once a step is less than outgrown of their sum.
	curved, outgrown = 1e-3, 0.03
	// A P that must grow is multiplied by this.
	boost = 3
	// mostGrowth of P means that the noise is beyond the limit, or too near it for this precision.
	mostGrowth = 1e12
)

// Solve iterates from the P in the state, and reports whether the residual has fallen to rounding. It tells step of each backward error.
func Solve(w *dense.Workspace, eq Splitting, mixer *Mixer, step func(backwardError float64) bool) bool {
	defer w.Release(w.Mark())
	state := eq.State()
	mixer.Start(w, len(state.Numbers))
	var rowSize, first, remembered float64
	sinceFactorized, least, stalls := math.Inf(1), math.Inf(1), 0
	for i := range maxSteps {
		residual, value := eq.Evaluate()
		if i == 0 {
			first = value
		}
		if sinceFactorized > staleLoop {
			var stable bool
			if rowSize, stable = eq.Factorize(); !stable {
				return false
			}
			sinceFactorized = 0
		}
		backwardError := residual / (rowSize * value)
		if stalls++; backwardError < least/2 {
			least, stalls = backwardError, 0
		}
		if backwardError <= atRounding || backwardError <= nearRounding && stalls >= mostStalls {
			return true
		}
		if !dense.Finite(backwardError) || value > mostGrowth*first || !step(backwardError) {
			return false
		}

		moved := advance(eq, state, mixer, residual)
		sinceFactorized += moved
		remembered += moved
		if remembered > curved && moved < outgrown*remembered {
			mixer.Forget()
			remembered = moved
		}
	}
	return false
}

// advance takes one step from an evaluated state, and returns the share by which P has moved.
func advance(eq Splitting, state State, mixer *Mixer, residual float64) float64 {
	mixer.Mix(state.Numbers)
	eq.Correct()
	moved := state.distance(mixer.last)
	if moved <= staleLoop {
		return moved
	}
	// A long step must not halve a positive P, nor lower it while its residual says that it is too low.
	excess, before := state.traces(mixer.last)
	_, after := state.traces(state.Numbers)
	tooLow := excess > residual/2
	if before <= 0 || after >= before || !tooLow && after >= before/2 {
		return moved
	}
	mixer.Retract(state.Numbers)
	eq.Correct()
	if value := state.Numbers[len(state.Numbers)/2:]; excess > 0 {
		dense.ScaleVec(value, boost, value)
	}
	return 1
}
