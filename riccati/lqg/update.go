package lqg

import (
	"cmp"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// rowTimes returns the product of x with row i of a matrix that has no padding. It is inlined: for a
// few states, a call of a kernel would take longer than its arithmetic.
func rowTimes(rows []float64, i int, x []float64) (sum float64) {
	for j, v := range rows[i*len(x):][:len(x)] {
		sum += v * x[j]
	}
	return sum
}

// Update corrects the estimate with the readings of the sensors. A missing one is NaN.
func (f *Filter) Update(y []float64) error {
	if f.step == nil {
		return errNoFilter()
	}
	if len(y) != f.p {
		return arg.Invalid("y", "has %d elements, want %d", len(y), f.p)
	}
	if !f.steady {
		f.findDeviations()
	}
	estimate, gate, seen := f.state[:f.n], cmp.Or(f.Gate, defaultGate), f.seen[:0]
	for i, v := range y {
		miss := v - rowTimes(f.h.Data, i, estimate)
		if size := math.Abs(miss); size <= gate*f.deviations[i] && size <= math.MaxFloat64 {
			seen = append(seen, i)
		} else {
			miss = math.NaN()
		}
		f.innovation[i] = miss
	}
	switch f.seen = seen; {
	case f.steady && len(seen) == f.p:
		f.seenRoot = f.steadyRoot
		for i := range estimate {
			estimate[i] += rowTimes(f.gain.Data, i, f.innovation)
		}
	case f.given:
		for _, sensor := range seen {
			for i := range estimate {
				estimate[i] += f.gain.At(i, sensor) * f.innovation[sensor]
			}
		}
	case len(seen) > 0:
		f.updateByRoots()
	}
	return nil
}

// findDeviations sets the roots of the diagonal of HPHᵀ + V.
func (f *Filter) findDeviations() {
	defer f.w.Release(f.w.Mark())
	image := f.w.Floats(f.n)
	for i := range f.deviations {
		dense.MulVec(image, f.root, f.h.Row(i))
		f.deviations[i] = math.Hypot(dense.Norm(image), f.sensorRoot.View(0, i, f.p, 1).Norm())
	}
}

// updateByRoots takes the sensors that were seen. With the root of their part of V, and their rows of H, the rotations
//
//	( √V    0 )      ( √S   G  )
//	( UHᵀ   U )  = Q ( 0    U⁺ )
//
// give the root of the innovation's covariance S, the gain Gᵀ√S⁻ᵀ, and the new root U⁺.
func (f *Filter) updateByRoots() {
	w, n, count := &f.w, f.n, len(f.seen)
	defer w.Release(f.fixed)
	upper, lower := w.Zeros(count, count+n), w.Matrix(n, count+n)
	noise, image := w.Matrix(f.p, count), w.Floats(n)
	for j, sensor := range f.seen {
		noise.View(0, j, f.p, 1).Copy(f.sensorRoot.View(0, sensor, f.p, 1))
		dense.MulVec(image, f.root, f.h.Row(sensor))
		lower.View(0, j, n, 1).Copy(dense.Shape(image, n, 1))
	}
	lower.View(0, count, n, n).Copy(f.root)
	decomp.Rotate(upper.View(0, 0, count, count), noise)
	decomp.Rotate(upper, lower)

	f.seenRoot = f.partial
	f.partial.View(0, 0, count, count).Copy(upper.View(0, 0, count, count))
	dense.VecMul(f.state[:n], 1, f.whitened(), upper.View(0, count, count, n), 1)
	if !f.steady {
		f.root.Copy(lower.View(0, count, n, n))
	}
}

// whitened returns the innovation of the sensors that were seen, with unit covariance.
func (f *Filter) whitened() []float64 {
	z := f.w.Floats(len(f.seen))
	for j, sensor := range f.seen {
		z[j] = f.innovation[sensor]
	}
	decomp.SolveUpperTransposed(f.seenRoot, z)
	return z
}

var errDrift = fmt.Errorf("%w: the estimate or its covariance has grown beyond the range of float64, as an unstable plant's do without sensors", stochlq.ErrOverflow)

// Predict carries the estimate over a step, during which the plant gets the input u. After an error it is unchanged.
func (f *Filter) Predict(u []float64) error {
	if f.step == nil {
		return errNoFilter()
	}
	if len(u) != f.m {
		return arg.Invalid("u", "has %d elements, want %d", len(u), f.m)
	}
	for j, v := range u {
		f.state[f.n+j] = v
	}
	const byLoops = 12 // the most states and inputs for which they are quicker than the kernel
	next, sum := f.next[:f.n], 0.0
	if len(f.state) > byLoops {
		dense.MulVec(next, f.step, f.state)
		sum = dense.Norm(next)
	} else {
		rows, state := f.step.Data, f.state
		for i := range next {
			v := rowTimes(rows, i, state)
			next[i], sum = v, sum+v
		}
	}
	if !dense.Finite(sum) || !f.steady && !f.predictRoot() {
		l := arg.Loader{}
		l.Vector("u", u, f.m)
		return cmp.Or(l.Err, errDrift)
	}
	f.state, f.next = f.next, f.state
	return nil
}

// predictRoot sets the root to that of APAᵀ + W, if that is finite, and reports whether it is.
func (f *Filter) predictRoot() bool {
	w, n := &f.w, f.n
	defer w.Release(f.fixed)
	both := w.Matrix(2*n, n)
	w.Mul(both.View(0, 0, n, n), 1, f.root, w.Transposed(f.step.View(0, 0, n, n)), 0)
	both.View(n, 0, n, n).Copy(f.noiseRoot)
	if !dense.Finite(both.SquareSum()) {
		return false
	}
	decomp.Compress(w, f.root, both)
	return true
}

// clone returns a filter with the same model and estimate that shares no memory with f.
func (f *Filter) clone() *Filter {
	c := &Filter{Gate: f.Gate, n: f.n, m: f.m, p: f.p}
	c.allocate()
	c.adopt(f)
	copy(c.state, f.state)
	return c
}

// adopt takes the model and the gains of another filter of the same sizes, and keeps its own estimate.
func (f *Filter) adopt(other *Filter) {
	f.steady = other.steady
	copy(f.deviations, other.deviations)
	for _, pair := range [...][2]*dense.Matrix{{f.step, other.step}, {f.h, other.h}, {f.gain, other.gain}, {f.noiseRoot, other.noiseRoot},
		{f.sensorRoot, other.sensorRoot}, {f.root, other.root}, {f.steadyRoot, other.steadyRoot}} {
		pair[0].Copy(pair[1])
	}
}
