package lq

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// HasSingularLambda reports whether Λ is exactly singular at every solution of eq without its noise.
//
// In continuous time Λ is R. In discrete time det Λ is a factor of det(M − λL), for the Pencil,
// so it vanishes just if that does for every λ. Floating point cannot tell a zero determinant from a
// small one. But each float64 is a fraction, so the determinant can be found modulo a prime. Two primes,
// at an arbitrary λ, leave a chance of about n²·10⁻¹⁸ that a regular problem is taken for singular.
func (eq *Equation) HasSingularLambda(w *dense.Workspace) bool {
	defer w.Release(w.Mark())
	var m, l *dense.Matrix
	if eq.HasRates() {
		m, l = eq.R, w.Zeros(eq.R.Rows, eq.R.Rows)
	} else {
		m, l = eq.Pencil(w)
	}
	if !m.Finite() || !l.Finite() {
		return false
	}
	return field{2147483629, 1234567891}.singular(w, m, l) && field{2147483587, 987654323}.singular(w, m, l)
}

// field is the integers modulo a prime below 2³¹, with the λ to try.
type field struct{ prime, lambda int64 }

func (f field) power(base, exponent int64) int64 {
	result := int64(1)
	for ; exponent > 0; exponent /= 2 {
		if exponent%2 == 1 {
			result = result * base % f.prime
		}
		base = base * base % f.prime
	}
	return result
}

// of returns v·2¹¹²⁷, which is a whole number for every float64.
func (f field) of(v float64) int64 {
	if v == 0 {
		return 0
	}
	fraction, exponent := math.Frexp(v)
	mantissa := int64(math.Ldexp(fraction, 53))%f.prime + f.prime
	return mantissa * f.power(2, int64(exponent)+1074) % f.prime
}

// singular reports whether M + λL is so in the field, by Gaussian elimination.
func (f field) singular(w *dense.Workspace, m, l *dense.Matrix) bool {
	defer w.Release(w.Mark())
	n := m.Rows
	elements := w.Ints(n * n)
	row := func(i int) []int { return elements[i*n:][:n] }
	for i := 0; i < n && w.Err() == nil; i++ {
		for j := range n {
			row(i)[j] = int((f.of(m.At(i, j)) + f.lambda*f.of(l.At(i, j))) % f.prime)
		}
	}
	for j := 0; j < n && w.Err() == nil; j++ {
		nonzero := j
		for nonzero < n && row(nonzero)[j] == 0 {
			nonzero++
		}
		if nonzero == n {
			return true
		}
		pivot, other := row(j), row(nonzero)
		for k := range pivot {
			pivot[k], other[k] = other[k], pivot[k]
		}
		// By Fermat's little theorem, this is −1/pivot.
		minusInverse := f.prime - f.power(int64(pivot[j]), f.prime-2)
		for i := j + 1; i < n; i++ {
			target := row(i)
			multiplier := int64(target[j]) * minusInverse % f.prime
			for k := j; k < n && multiplier != 0; k++ {
				target[k] = int((int64(target[k]) + multiplier*int64(pivot[k])) % f.prime)
			}
		}
	}
	return false
}
