package lq

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Floating point cannot tell a zero determinant from a small one. But each float64 is a fraction, so
// the questions of this file have exact answers modulo a prime.

// HasSingularLambda reports whether Λ is exactly singular at every solution of eq without its noise.
//
// In continuous time Λ is R. In discrete time det Λ is a factor of det(M − λL), for the Pencil,
// so it vanishes just if that does for every λ. Two primes,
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
	return fields[0].singular(w, m, l) && fields[1].singular(w, m, l)
}

// IsExactlyReachable reports whether (B, AB, A²B, …) has full rank, however nearly it fails to. A rank modulo a prime is never too high.
func (d *Dynamics) IsExactlyReachable(w *dense.Workspace) bool {
	defer w.Release(w.Mark())
	f, n := fields[0], d.A.Rows
	drift := w.Ints(n * n)
	for i := 0; i < n && w.Err() == nil; i++ {
		for j, v := range d.A.Row(i) {
			drift[i*n+j] = int(f.of(v))
		}
	}
	// Each vector of the basis is zero at the leads of those before it.
	basis, leads := w.Ints((n+1)*n), w.Ints(n)[:0]
	vector := func(k int) []int { return basis[k*n:][:n] }
	for input := range d.B.Cols {
		for i := range n {
			vector(len(leads))[i] = int(f.of(d.B.At(i, input)))
		}
		for len(leads) < n && w.Err() == nil {
			latest := vector(len(leads))
			for k, lead := range leads {
				f.eliminate(latest, vector(k), lead)
			}
			lead := slices.IndexFunc(latest, func(v int) bool { return v != 0 })
			if lead < 0 {
				break
			}
			f.normalize(latest, lead)
			leads = append(leads, lead)
			for i := range n {
				vector(len(leads))[i] = f.dot(drift[i*n:][:n], latest)
			}
		}
	}
	return len(leads) == n
}

// field is the integers modulo a prime below 2³¹, with the λ to try.
type field struct{ prime, lambda int64 }

var fields = [...]field{{2147483629, 1234567891}, {2147483587, 987654323}}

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

func (f field) dot(x, y []int) int {
	sum := int64(0)
	for i, v := range x {
		sum = (sum + int64(v)*int64(y[i])) % f.prime
	}
	return int(sum)
}

// normalize scales a row so that its element j, which must not be zero, is 1.
func (f field) normalize(row []int, j int) {
	inverse := f.power(int64(row[j]), f.prime-2) // by Fermat's little theorem
	for k := j; k < len(row); k++ {
		row[k] = int(inverse * int64(row[k]) % f.prime)
	}
}

// eliminate adds to target the multiple of pivot that clears its element j. That element of pivot must be 1, and those before it zero.
func (f field) eliminate(target, pivot []int, j int) {
	if target[j] == 0 {
		return
	}
	multiplier := f.prime - int64(target[j])
	for k := j; k < len(target); k++ {
		target[k] = int((int64(target[k]) + multiplier*int64(pivot[k])) % f.prime)
	}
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
		f.normalize(pivot, j)
		for i := j + 1; i < n; i++ {
			f.eliminate(row(i), pivot, j)
		}
	}
	return false
}
