package recursion

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Direction is that in which a sweep is nudged.
type Direction float64

const (
	// Plain is the sweep whose answer counts.
	Plain Direction = 0
	// Lowered checks an answer. Where rounding has swamped the light part of P, it finds no minimum.
	// A raised sweep would there agree with a plain one that rounding has raised too.
	Lowered Direction = -1
	// Raised checks a refusal: it finds a minimum wherever there is one.
	Raised Direction = 1
)

// NewArithmetic returns that of a sweep on n states.
func NewArithmetic(w *dense.Workspace, limbs, n int, d Direction) multifold.Arithmetic {
	a := multifold.Arithmetic{W: w, Limbs: limbs}
	// Rounding errors have random signs, so their effect grows like √n.
	a.Nudge = float64(d) * (4 + 2*math.Sqrt(float64(n))) * a.Eps()
	return a
}

// Affordable reports whether so many steps on matrices of this order take less than about a minute.
// Up to two limbs they run on the vector kernels, and always count as affordable.
func Affordable(limbs, order int, steps float64) bool {
	const mostWork = 1e10
	return limbs <= 2 || limbs <= multifold.MaxLimbs && math.Pow(float64(limbs*order), 3)*steps <= mostWork
}

// tiny is the size below which underflow takes digits from a number.
const tiny = lyapunov.Smallest / dense.Eps

// ValueGap returns the largest relative difference of two value matrices, or +Inf if either is not finite.
//
// Element (i, j) is measured against the geometric mean of elements (i, i) and (j, j), so that units do not matter, and
// against itself, which an indefinite matrix needs. The floors count as part of the diagonal, and are overwritten.
func ValueGap(p, shadow *dense.Matrix, floors []float64) (gap float64) {
	scales := floors
	for i, floor := range floors {
		scales[i] = math.Sqrt(math.Abs(p.At(i, i)) + floor + tiny)
	}
	for i, scale := range scales {
		other := shadow.Row(i)
		for j, v := range p.Row(i)[:i+1] {
			difference, size := math.Abs(v-other[j]), scale*scales[j]+math.Abs(v)
			if !(difference <= gap*size) {
				gap = difference / size
			}
			if gap != gap {
				return math.Inf(1)
			}
		}
	}
	return gap
}

// EvenFloors returns the same floor for each of n states, for ValueGap.
func EvenFloors(w *dense.Workspace, n int, floor float64) []float64 {
	floors := w.Floats(n)
	for i := range floors {
		floors[i] = floor
	}
	return floors
}

// GainGap returns the distance of two gains, relative to the norm of the first plus a floor, or +Inf if either is not finite.
// It overwrites the shadow.
//
// A gain can be zero by cancellation, which no nudge leaves so. With two limbs an exact zero is believed; with more, so is
// a gain that is nothing by any standard.
func GainGap(limbs int, k, shadow *dense.Matrix, floor float64) float64 {
	const nothing = 1e-45
	size := k.Norm()
	shadow.Add(-1, k)
	distance := shadow.Norm()
	switch {
	case !dense.Finite(distance):
		return math.Inf(1)
	case limbs > 1 && size == 0:
		return 0
	case limbs > 2:
		floor += nothing
	}
	return distance / (size + floor + tiny)
}

// LeastWeight returns the smallest size that is not zero among least, the diagonals of Q and of a terminal weight, and what it costs an input to move the state by 1.
func LeastWeight(least float64, eq *lq.Equation, terminal *dense.Matrix) float64 {
	consider := func(weight float64) {
		if size := math.Abs(weight); size > 0 && dense.Finite(size) && (least == 0 || size < least) {
			least = size
		}
	}
	for i := range eq.Q.Rows {
		consider(eq.Q.At(i, i))
		consider(terminal.At(i, i))
	}
	for j := range eq.R.Rows {
		consider(eq.R.At(j, j) / eq.B.View(0, j, eq.B.Rows, 1).SquareSum())
	}
	return least
}

// ValueFloor returns the floor for ValueGap, given the LeastWeight of a problem. It lets a value pass that
// is zero by cancellation, once the precision is enough to show that it is far below every weight.
func ValueFloor(a *multifold.Arithmetic, leastWeight float64) float64 {
	if a.Limbs == 1 {
		return 0
	}
	return math.Sqrt(a.Eps()) * leastWeight
}
