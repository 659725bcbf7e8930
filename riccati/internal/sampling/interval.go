package sampling

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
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

// cover sums the series over a step that has been halved so many times, and doubles it again. It reports whether all is finite.
func (v *interval) cover(p *Problem, step float64, doublings int) bool {
	a, w := &v.a, v.a.W
	moments := lyapunov.Equation{A: augment(w, p.A, p.B), C: w.List(len(p.C))}
	for i, c := range p.C {
		moments.C = append(moments.C, augment(w, c, p.D[i]))
	}
	drift := a.From(moments.A)
	if p.Rest.A != nil {
		a.Add(drift, 1, a.From(augment(w, p.Rest.A, p.Rest.B)))
	}
	v.time = math.Ldexp(step, -doublings)
	v.flow = v.flowSeries(drift)
	v.weight = v.weightSeries(drift, moments.C, p.Weight, p.Discount)
	v.meanWeight = v.weightSeries(drift, nil, p.MeanWeight, p.Discount)
	if len(p.C) > 0 {
		v.noise = covarianceSeries(w, &moments, p.A.Rows, v.time)
	}
	for i := 0; i < doublings && v.finite() && w.Err() == nil; i++ {
		v.double(p.Discount)
	}
	return v.finite()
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
func (v *interval) weightSeries(drift multifold.Matrix, noise []*dense.Matrix, given *dense.Matrix, discount float64) multifold.Matrix {
	if given == nil {
		return nil
	}
	a := &v.a
	sum := a.From(given)
	defer a.W.Release(a.W.Mark())
	weight, damped := a.From(given), a.Clone(drift)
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
	}
	if v.meanWeight != nil {
		second := a.Congruent(v.flow, v.meanWeight)
		a.Scale(second, later, 1)
		a.Add(v.meanWeight, 1, second)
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
