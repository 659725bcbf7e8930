package horizon

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// flow solves an equation without noise, and with R > 0, by the exact flow of its Hamiltonian.
// It finds that flow once for all intervals of one length, so neither stiffness nor oscillation costs it steps.
type flow struct {
	model
	length       float64
	hamiltonians [maxParts]multifold.Matrix
	// rate bounds the norms of the Hamiltonians.
	rate float64

	// The spans cover the given stride. The stepper has taken so many of them since the time to go was origin.
	spans          [maxParts]span
	stride, origin float64
	taken          float64
	// left of them lead to the next goal.
	left int
}

const (
	// flowSetup is the work of finding a span, in steps.
	flowSetup = 30
	// mostStrides is the number of spans, for a whole horizon, above which a method that follows the solution is cheaper.
	mostStrides = 20_000
)

func (f *flow) start(s *Solver, limbs int, d recursion.Direction) error {
	*f = flow{length: s.problem.Length}
	if err := f.load(s, limbs, d); err != nil {
		return err
	}
	if f.negatives != [maxParts]int{} {
		return errUnsuited
	}
	for part := range f.parts {
		f.hamiltonians[part] = hamiltonian(&f.a, &f.stages[part])
		f.spans[part] = newSpan(&f.a, s.problem.A.Rows)
		f.rate = max(f.rate, balancedNorm(s.w, f.hamiltonians[part].Rounded()))
	}
	if !dense.Finite(f.rate * f.length) {
		return errUnsuited
	}
	return nil
}

// affords reports whether the doublings of the last attempt are few enough to repeat in so many limbs.
func (f *flow) affords(limbs int) bool {
	// This leaves 16 limbs to a horizon of up to 10³⁸ time constants. Longer ones would take seconds at any size, and model nothing.
	const cheapLimbs, mostLimbDoublings = 4, 2048
	return limbs <= cheapLimbs || float64(limbs)*math.Log2(f.rate*f.length) <= mostLimbDoublings
}

// hamiltonian returns the generator of (X; Y) in the time to go, where P = YX⁻¹. With Ã = A − BR⁻¹Nᵀ it is
//
//	( −Ã            BR⁻¹Bᵀ )
//	( Q − NR⁻¹Nᵀ    Ãᵀ     ).
func hamiltonian(a *multifold.Arithmetic, s *recursion.Stage) multifold.Matrix {
	n, _ := s.B.Dims()
	h := a.Zeros(2*n, 2*n)
	defer a.W.Release(a.W.Mark())
	drift, reach, weight := a.Clone(s.A), a.Product(s.B, a.Solve(s.R, a.Transposed(s.B))), a.Clone(s.Q)
	if s.Cross != nil {
		k := a.Solve(s.R, a.Transposed(s.Cross))
		a.AddProduct(drift, -1, s.B, k)
		a.AddProduct(weight, -1, s.Cross, k)
	}
	a.Symmetrize(reach)
	a.Symmetrize(weight)
	a.Add(a.View(h, 0, 0, n, n), -1, drift)
	a.View(h, 0, n, n, n).Copy(reach)
	a.View(h, n, 0, n, n).Copy(weight)
	a.View(h, n, n, n, n).Copy(a.Transposed(drift))
	return h
}

// balancedNorm returns the largest sum of a row of |m|, in the units that make it about least.
func balancedNorm(w *dense.Workspace, m *dense.Matrix) (norm float64) {
	defer w.Release(w.Mark())
	balanced := w.Clone(m)
	dense.Balance(balanced, w.Floats(m.Rows))
	for i := range m.Rows {
		norm = max(norm, balanced.View(i, 0, 1, m.Cols).AbsSum())
	}
	return norm
}

func (f *flow) step(toGo float64) error {
	a := &f.a
	defer a.W.Release(a.W.Mark())
	if f.left == 0 {
		if err := f.plan(toGo); err != nil {
			return err
		}
	}
	f.left--
	f.taken++
	f.toGo = f.origin + f.taken*f.stride
	if f.left == 0 {
		f.toGo = toGo
	}
	for part := range f.parts {
		span, value := &f.spans[part], f.values[part]
		if span.escapes(a, value) {
			return f.fail(stochlq.ErrEscape, part)
		}
		earlier, _ := span.carry(a, value)
		if !earlier.Rounded().Finite() {
			if span.staysInRange(value) { // so that rounding has made I + GP singular
				return f.fail(ErrPrecision, part)
			}
			return f.fail(stochlq.ErrOverflow, part)
		}
		value.Copy(earlier)
		a.Perturb(value)
	}
	for part := 0; part < f.parts && f.left == 0; part++ {
		gain, err := f.gain(part, f.value(part))
		if err != nil {
			return err
		}
		f.gains[part].Copy(gain.K)
	}
	return nil
}

// standard allows for the rounding of a span, which repeats in each stride and which the shadow can show as a few times less than it is.
func (f *flow) standard() accuracy {
	const understatement = 4
	standard := f.model.standard()
	standard.understatement = understatement
	return standard
}

// plan divides the way to a goal into equal spans. It keeps those that it has, if some number of them
// ends there to within the rounding of the times.
func (f *flow) plan(toGo float64) error {
	const timeRounding, mostReuse, mostShare = 4 * dense.Eps, 16, 1e-13
	if f.stride > 0 {
		count := math.Round((toGo - f.toGo) / f.stride)
		miss := math.Abs(f.origin + (f.taken+count)*f.stride - toGo)
		if count >= 1 && count <= mostReuse*math.Max(1, f.taken) && miss <= min(timeRounding*f.length, mostShare*toGo) {
			f.left = int(count)
			return nil
		}
	}

	interval := toGo - f.toGo
	_, halvings := math.Frexp(f.rate * interval / seriesReach)
	halvings = max(halvings, 0)
	for part := range f.parts {
		f.spans[part].setShort(&f.a, f.hamiltonians[part], math.Ldexp(interval, -halvings))
	}
	for halvings > 0 && f.double() {
		halvings--
	}
	f.stride, f.origin, f.taken = math.Ldexp(interval, -halvings), f.toGo, 0
	if halvings > 0 && f.length/f.stride > mostStrides {
		return errUnsuited
	}
	f.left = 1 << halvings
	return nil
}

// double doubles the spans of all parts, or of none, and reports which.
func (f *flow) double() bool {
	a := &f.a
	defer a.W.Release(a.W.Mark())
	var doubled [maxParts]span
	for part := range f.parts {
		var ok bool
		if doubled[part], ok = f.spans[part].doubled(a); !ok || a.W.Err() != nil {
			return false
		}
	}
	for part := range f.parts {
		f.spans[part].set(a, doubled[part].transition, doubled[part].reach, doubled[part].value)
	}
	return true
}
