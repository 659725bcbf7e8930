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

// addProduct adds sign·a·b, for normal a and b and a sign of ±1. It leaves out the products that lie below the last limb.
func (x number) addProduct(sign float64, a, b number) {
	for i, left := range a {
		for j, right := range b[:min(len(b), len(x)-i)] {
			if left == 0 || right == 0 {
				break
			}
			rounded := float64(left * right)
			x.add(i+j, sign*rounded)
			x.add(i+j+1, sign*math.FMA(left, right, -rounded))
		}
	}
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
	remainder := number(storage[:len(x)])
	copy(remainder, a)
	for i := range x {
		x[i] = remainder[0] / b[0]
		remainder.addProduct(-1, x[i:i+1], b)
		remainder.normalize()
	}
	x.normalize()
}
