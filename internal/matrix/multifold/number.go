package multifold

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// number is an unevaluated sum of limbs. Once it is normal, each is at most the rounding error of the one before it.
type number []float64

// add adds a term that is about as small as the limb at this level. What a limb rounds off goes to the next.
func (x number) add(level int, term float64) {
	last := len(x) - 1
	for ; level < last && term != 0; level++ {
		x[level], term = kernel.TwoSum(x[level], term)
	}
	x[last] += term
}

// carries is room for what the limbs of a sum round off: limb k passes (k + 1)(k + 2) terms to the next.
type carries [(MaxLimbs - 1) * MaxLimbs]float64

// addProduct adds sign·a·b, for normal a and b and a sign of ±1. It leaves out the products that lie below the last limb.
// It finishes one limb before the next, so that each addition waits only for the one before it, and not for its error.
func (x number) addProduct(room *carries, sign float64, a, b number) {
	last, count := len(x)-1, 0
	for level := range last {
		sum := x[level]
		for k, term := range room[:count] {
			sum, room[k] = kernel.TwoSum(sum, term)
		}
		for i := max(0, level+1-len(b)); i < min(level+1, len(a)); i++ {
			if left, right := sign*a[i], b[level-i]; left != 0 && right != 0 {
				rounded := float64(left * right)
				sum, room[count] = kernel.TwoSum(sum, rounded)
				room[count+1] = math.FMA(left, right, -rounded)
				count += 2
			}
		}
		x[level] = sum
	}
	rest := 0.0
	for _, term := range room[:count] {
		rest += term
	}
	for i := max(0, last+1-len(b)); i < min(last+1, len(a)); i++ {
		rest += sign * a[i] * b[last-i]
	}
	x[last] += rest
}

// normalize carries from the last limb to the first, until nothing moves. The sum does not change.
func (x number) normalize() {
	for range 2 * len(x) {
		moved := false
		for i := len(x) - 1; i > 0; i-- {
			before := x[i-1]
			x[i-1], x[i] = kernel.TwoSum(before, x[i])
			moved = moved || x[i-1] != before
		}
		if !moved {
			return
		}
	}
}

// setQuotient sets x = a/b by long division, a limb at a time.
func (x number) setQuotient(a, b number) {
	var storage [MaxLimbs]float64
	var room carries
	remainder := number(storage[:len(x)])
	copy(remainder, a)
	for i := range x {
		x[i] = remainder[0] / b[0]
		remainder.addProduct(&room, -1, x[i:i+1], b)
		remainder.normalize()
	}
	x.normalize()
}
