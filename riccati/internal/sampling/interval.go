package sampling

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

const (
	// seriesReach is the most that the norm of the second moments' operator, times the time, may be for a series.
	seriesReach = 0.5
	// seriesTerms for each limb then leave less than rounding, even of the weight on u, whose series starts two terms late.
	seriesTerms = 16
)

// interval is the problem over a time, in the coordinates z.
type interval struct {
	a    multifold.Arithmetic
	time float64
	// flow is Φ = exp(F·time). The weights are nil if the problem has none.
	flow, weight, meanWeight multifold.Matrix
	noise                    covariance // with a nil matrix if there is none
}

// doublingsOf returns how often a step must be halved for the series of a system. B and D enter
// every term at most twice, so only A and C set their rate. If that overflows, so will the series.
func doublingsOf(system *recursion.Stage, discount, step float64) int {
	rate := 2*system.A.Rounded().Norm() + discount
	if system.C != nil {
		rate += system.C.Rounded().SquareSum()
	}
	_, doublings := math.Frexp(min(rate*step/seriesReach, math.MaxFloat64))
	return max(doublings, 0)
}

// augment returns (A, B; 0, 0).
func augment(a *multifold.Arithmetic, drift, input multifold.Matrix) multifold.Matrix {
	n, m := input.Dims()
	square := a.Zeros(n+m, n+m)
	a.View(square, 0, 0, n, n).Copy(drift)
	a.View(square, 0, n, n, m).Copy(input)
	return square
}

// cover replaces the weights with their integrals over a step. It sums the series over a step that has been halved so many times, and doubles it again.
func (v *interval) cover(system *recursion.Stage, noisy bool, discount, step float64, doublings int) {
	a, w := &v.a, v.a.W
	n, m := system.B.Dims()
	drift := augment(a, system.A, system.B)
	moments := lyapunov.Equation{A: drift.Rounded()}
	if noisy {
		rows, _ := system.C.Dims()
		moments.C = w.List(rows / n)
		for top := 0; top < rows; top += n {
			moments.C = append(moments.C, augment(a, a.View(system.C, top, 0, n, n), a.View(system.D, top, 0, n, m)).Rounded())
		}
	}
	v.time = math.Ldexp(step, -doublings)
	v.flow = v.flowSeries(drift)
	v.weight = v.weightSeries(drift, moments.C, v.weight, discount)
	v.meanWeight = v.weightSeries(drift, nil, v.meanWeight, discount)
	if noisy {
		v.noise = covarianceSeries(w, &moments, n, v.time)
	}
	for i := 0; i < doublings && v.finite() && w.Err() == nil; i++ {
		v.double(discount)
	}
}

// flowSeries returns exp(F·time), by Horner's rule.
func (v *interval) flowSeries(f multifold.Matrix) multifold.Matrix {
	a := &v.a
	size, _ := f.Dims()
	sum := a.Identity(size)
	for k := seriesTerms * a.Limbs; k > 0; k-- {
		mark := a.W.Mark()
		sum.Copy(a.Product(f, sum))
		a.W.Release(mark)
		a.Scale(sum, v.time, float64(k))
		a.Shift(sum, 1)
	}
	a.Perturb(sum)
	return sum
}

// weightSeries returns ∫ exp((L − ρ)s)(W) ds over the interval, for the Lyapunov operator L of a drift and its noise. A nil W gives nil.
func (v *interval) weightSeries(drift multifold.Matrix, noise []*dense.Matrix, weight multifold.Matrix, discount float64) multifold.Matrix {
	if weight == nil {
		return nil
	}
	a := &v.a
	sum := a.Clone(weight)
	defer a.W.Release(a.W.Mark())
	damped := a.Clone(drift)
	a.Shift(damped, -discount/2)
	for k := seriesTerms * a.Limbs; k > 1; k-- {
		mark := a.W.Mark()
		image := a.TProduct(damped, sum)
		a.AddTranspose(image, 1)
		for _, g := range noise {
			a.AddCongruence(image, a.From(g), sum)
		}
		a.Scale(image, v.time, float64(k))
		a.Add(image, 1, weight)
		sum.Copy(image)
		a.W.Release(mark)
	}
	a.Scale(sum, v.time, 1)
	a.Symmetrize(sum)
	return sum
}

// double doubles the interval. The second half costs what the first does, from the state that the first leaves.
func (v *interval) double(discount float64) {
	a, w := &v.a, v.a.W
	defer w.Release(w.Mark())
	later := math.Exp(-discount * v.time)
	if v.weight != nil {
		second := a.Congruent(v.flow, v.weight)
		if v.noisy() {
			scatter := w.Zeros(v.weight.Dims())
			v.noise.addCost(scatter, 1, v.weight.Rounded())
			w.Symmetrize(scatter)
			a.Add(second, 1, a.From(scatter))
		}
		a.Scale(second, later, 1)
		a.Add(v.weight, 1, second)
		a.Perturb(v.weight)
	}
	if v.meanWeight != nil {
		second := a.Congruent(v.flow, v.meanWeight)
		a.Scale(second, later, 1)
		a.Add(v.meanWeight, 1, second)
		a.Perturb(v.meanWeight)
	}
	if v.noisy() {
		v.noise.double(w, v.flow.Rounded())
	}
	v.time *= 2
	v.flow.Copy(a.Product(v.flow, v.flow))
	a.Perturb(v.flow)
}

func (v *interval) noisy() bool { return v.noise.matrix != nil }

func (v *interval) finite() bool {
	for _, m := range [...]multifold.Matrix{v.flow, v.weight, v.meanWeight} {
		if m != nil && !m.Rounded().Finite() {
			return false
		}
	}
	return allFinite(v.noise.matrix)
}
