package horizon

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// The continuous equation is integrated by extrapolation of the linearly implicit Euler method, as in
// Deuflhard's work. A step H is taken in 1, 2, 3, … substeps
//
//	(1/h − L)(ΔP) = ℛ(P),
//
// where L is the Lyapunov operator of the closed loop at the start of the step, which is the derivative
// of ℛ. Each substep is one Lyapunov equation, and damps the fast modes however long it is. The
// results are extrapolated to h = 0, and each further one raises the order by one.

// substeps lists the divisions of a step. Beyond five they grow faster than by one, which keeps the
// extrapolation from magnifying rounding by more than a few thousand.
var substeps = [...]float64{1, 2, 3, 4, 5, 7, 9, 12, 16}

const (
	// A step changes by a factor between these, and aims at this share of the allowed error.
	mostShrinking, mostGrowth, aim = 0.1, 10, 0.25
	// growthPerStep is the most that a step may be, times the rate at which a second moment of the
	// closed loop grows. Beyond it an implicit method damps what should grow, and could step over an escape.
	growthPerStep = 0.5
	// stiffNoise is the rate of the noise, times the step, above which L must include it.
	stiffNoise = 0.5
	// A state whose weight is below this share of the largest is measured against that share.
	// Behind a chain of integrators, it starts from zero like a high power of the time.
	leastScale = 1e-6
	// shortestStep is the share of the time to go below which a step no longer changes it.
	shortestStep = 64 * dense.Eps
)

// values holds a matrix for each part.
type values [maxParts]*dense.Matrix

// origin is what all substeps need from the start of a step.
type origin struct {
	loops [maxParts]lyapunov.Equation
	rates values
	terms [maxParts][]float64 // of the rates, as in certificate.Residual
}

// step tries one step toward a time to go, and chooses the size of the next.
func (s *implicit) step(toGo float64) error {
	w := s.w
	defer w.Release(w.Mark())
	var from origin
	if err := s.linearize(&from); err != nil {
		return err
	}
	if s.next == 0 {
		const firstShare = 0.1 // of the closed loop's fastest time
		s.next = min(toGo, firstShare/s.fastestRate(&from))
	}
	if err := s.checkProgress(&from); err != nil {
		return err
	}
	// Equal steps to the goal spare a tiny last one.
	left := toGo - s.toGo
	step := left / math.Ceil(left/s.next)
	if !(step > 0) {
		step = s.next
	}
	change, next := s.extrapolate(&from, step)
	if change[Own] == nil || !s.accept(change) {
		s.next = min(next, step/2)
		return nil
	}
	if step == left {
		s.toGo = toGo
	} else {
		s.toGo += step
	}
	// A step that was cut short by the goal says nothing against a longer one.
	if next < step || next > s.next {
		s.next = next
	}
	return nil
}

// linearize fills the origin from the present solution.
func (s *implicit) linearize(from *origin) error {
	for part, at := range s.parts {
		eq := s.equation(part, s.parts[Own].P)
		var e lq.Evaluation
		eq.EvaluateGain(s.w, &e, at)
		// The trial values of a step must stay in range too.
		const headroom = 0x1p20
		if !dense.Finite(headroom * e.Size) {
			return s.fail(stochlq.ErrOverflow, part)
		}
		from.loops[part], from.rates[part], from.terms[part] = e.Loop, e.Residual, eq.Measure(s.w, &e, at.P).Terms
		// Cheap inputs that do the same thing cancel in KᵀRK.
		dense.AddWeightedSquares(from.terms[part], lyapunov.Diagonal(s.w, eq.R), at.K)
	}
	return nil
}

func (s *implicit) fastestRate(from *origin) (rate float64) {
	for part := range s.parts {
		rate = max(rate, from.loops[part].Norm())
	}
	return rate
}

// checkProgress ends a sweep whose steps are too short to change the time.
//
// Toward an escape the steps fall geometrically, while the gain grows without bound:
// either P does, or Λ becomes singular. The rate of the closed loop is then about that of the steps.
func (s *implicit) checkProgress(from *origin) error {
	const sameRate = 1e-6
	if s.next > max(shortestStep*s.toGo, lyapunov.Smallest) {
		return nil
	}
	for part := range s.parts {
		if s.toGo > 0 && from.loops[part].Norm()*s.next > sameRate {
			return s.fail(stochlq.ErrEscape, part)
		}
	}
	return ErrPrecision
}

// extrapolate returns the change of the solution over a step, or nils if no order meets the tolerance.
// It also returns the step at which some order would do the least work for each unit of time.
func (s *implicit) extrapolate(from *origin, step float64) (change values, next float64) {
	if s.growsTooFast(from, step) {
		return values{}, step / 2
	}
	// Once a row is done, table[k] is the extrapolation from its result and all back to row k's.
	var table [len(substeps)]values
	work, leastWork := 0.0, math.Inf(1)
	previous, trend := math.Inf(1), 0.0 // the last row's error, and what the rows so far predict for this one
	next = mostShrinking * step
	for row, count := range substeps {
		for part, at := range s.parts {
			table[row][part] = s.w.Zeros(at.P.Rows, at.P.Rows)
		}
		if !s.euler(table[row], from, step, count) {
			return values{}, step / 2
		}
		work += count + 1 // A factorization costs about as much as a substep.
		if row == 0 {
			continue
		}
		// Neville's scheme.
		for k := row - 1; k >= 0; k-- {
			weight := 1 / (count/substeps[k] - 1)
			for part := range s.parts {
				older, newer := table[k][part], table[k+1][part]
				older.Combine(1, newer, -1, older)
				older.Combine(1, newer, weight, older)
			}
		}

		miss := s.errorOverTolerance(from, step, table[0], table[1])
		if !dense.Finite(miss) {
			return values{}, mostShrinking * step
		}
		// An error far below the trend is a term that happens to vanish, and the next will not.
		const mostLuck = 4
		miss = max(miss, trend/mostLuck)
		// The limit on shrinking would flatter a low order, so it has no part in the choice.
		proposal := step * min(mostGrowth, math.Pow(aim/miss, 1/float64(row+1)))
		best := work/proposal < leastWork
		if best {
			next, leastWork = max(proposal, mostShrinking*step), work/proposal
		}
		switch {
		case miss <= 1 && best && row+1 < len(substeps):
			// The highest order so far is the cheapest, so the next may be cheaper still. The step grows with
			// the work, and at least so far that this order misses the tolerance and the next gets its turn.
			beyondReach := math.Pow(2/aim, 1/float64(row+1))
			return table[0], next * max(beyondReach, (work+substeps[row+1]+1)/work)
		case miss <= 1:
			return table[0], next
		case row > 2 && miss > previous:
			return values{}, next
		}
		previous, trend = miss, miss*min(1, miss/previous)
	}
	return values{}, next
}

// growsTooFast reports whether a closed loop grows by more than growthPerStep allows.
func (s *implicit) growsTooFast(from *origin, step float64) bool {
	for part := range s.parts {
		loop := implicitPart(from.loops[part], step)
		if loop.Norm()*step > growthPerStep && !s.linear[part].StableBy(s.w, loop, -growthPerStep/step/2) {
			return true
		}
	}
	return false
}

// implicitPart returns L. Weak noise is left out of it, which keeps the order and spares GMRES.
func implicitPart(loop lyapunov.Equation, step float64) lyapunov.Equation {
	rate := 0.0
	for _, g := range loop.C {
		rate += g.SquareSum()
	}
	if rate*step < stiffNoise {
		loop.C = nil
	}
	return loop
}

// euler adds to change that of a step in count substeps, and reports whether all could be taken.
// Keeping the change apart from P keeps the rounding of P out of the extrapolation.
func (s *implicit) euler(change values, from *origin, step, count float64) bool {
	w := s.w
	defer w.Release(w.Mark())
	for part := range s.parts {
		loop := implicitPart(from.loops[part], step)
		if s.linear[part].Factorize(w, loop.Shifted(w, -count/step/2), lyapunov.Auto) != nil {
			return false
		}
	}
	n := s.eq.A.Rows
	increment, rates := w.Matrix(n, n), from.rates
	start := w.Mark()
	for substep := range int(count) {
		w.Release(start)
		if substep > 0 && !s.evaluate(&rates, change) {
			return false
		}
		for part := range s.parts {
			if s.linear[part].Approximate(w, increment, rates[part], dense.Eps) != nil {
				return false
			}
			change[part].Add(1, increment)
		}
	}
	return w.Err() == nil
}

// trial returns the points at the present solution plus change, and their equations. It reports whether each Λ has kept its inertia.
// A shadow is nudged in the final one of a step.
func (s *implicit) trial(change values, final bool) (points [maxParts]lq.Point, equations [maxParts]lq.Equation, ok bool) {
	for part, at := range s.parts {
		points[part] = s.eq.NewPoint(s.w)
		points[part].P.Combine(1, at.P, 1, change[part])
		if final {
			s.nudge.Perturb(multifold.Matrix{points[part].P})
		}
		equations[part] = s.equation(part, points[Own].P)
		_, condition := equations[part].ImproveGain(s.w, points[part])
		// Without noise Λ is constant.
		if !lq.Regular(condition) || s.eq.Noisy() && !s.keepsInertia(part, points[part].Lambda) {
			return points, equations, false
		}
	}
	return points, equations, true
}

// evaluate sets the rates at the present solution plus change, and reports whether it could.
func (s *implicit) evaluate(rates *values, change values) bool {
	points, equations, ok := s.trial(change, false)
	for part := 0; ok && part < len(s.parts); part++ {
		var e lq.Evaluation
		equations[part].EvaluateGain(s.w, &e, points[part])
		rates[part], ok = e.Residual, e.Residual.Finite()
	}
	return ok
}

// accept adds change to the solution if every Λ keeps its inertia, and reports whether it did.
func (s *implicit) accept(change values) bool {
	points, _, ok := s.trial(change, true)
	if !ok {
		return false
	}
	for part, at := range s.parts {
		at.P.Copy(points[part].P)
		at.Lambda.Copy(points[part].Lambda)
		at.K.Copy(points[part].K)
	}
	return true
}

// errorOverTolerance returns the largest difference of two changes, in units of what is allowed.
//
// Element (i, j) is allowed the geometric mean of what states i and j are, so that units matter
// little. A state is allowed the tolerance times its scale, and the rounding of its rate over the step.
func (s *implicit) errorOverTolerance(from *origin, step float64, better, worse values) (worst float64) {
	// rounding is what the extrapolation leaves of the rounding of a rate, relative to its terms.
	const rounding = 16 * dense.Eps
	w := s.w
	defer w.Release(w.Mark())
	for part, at := range s.parts {
		n := at.P.Rows
		sizes, weights := w.Abs(at.P), w.Floats(n)
		sizes.AddAbs(1, better[part])
		whole := sizes.Norm()
		for i := range weights {
			// The diagonal of an indefinite P can vanish; its row cannot.
			row := dense.Norm(sizes.Row(i))
			scale := max(sizes.At(i, i), row*dense.Ratio(row, whole), leastScale*whole)
			weights[i] = 1 / math.Sqrt(s.tolerance*scale+rounding*step*from.terms[part][i]+lyapunov.Smallest)
		}
		for i, weight := range weights {
			other := worse[part].Row(i)
			for j, v := range better[part].Row(i)[:i+1] {
				worst = max(worst, math.Abs(v-other[j])*weight*weights[j])
			}
		}
	}
	return worst
}
