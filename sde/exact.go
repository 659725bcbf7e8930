package sde

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Moments are the exact first and second moments of an agent at each recorded time.
type Moments struct {
	Times []float64
	Mean  [][]float64
	Cov   []*mat.SymDense
	// Integral[k] is ∫E[zzᵀ]dt from Times[k] to Times[k+1], for z = (x, u).
	// MeanIntegral[k] is the same of E[z]E[z]ᵀ.
	Integral, MeanIntegral []*mat.SymDense
}

// Exact integrates the moment equations of the population to about twelve
// digits. Its feedback and probe act continuously, so this is the limit of
// Simulate for many agents and short steps. With Starts, the agent is one of
// them at random.
//
// It needs the Expected mean field, a common probe, a constant policy in continuous time and no controller. With Common
// it would have to follow the agent and the mean together, and refuses that. Of the
// settings it uses the times, Progress, and the seed and episode of the probe.
func Exact(ctx context.Context, p Population, s Settings) (*Moments, error) {
	const maxPieces = 1e8
	md, err := newModel(ctx, p, s)
	if err != nil {
		return nil, err
	}
	if md.MeanField != Expected || md.overrules() || md.Probe.PerAgent {
		return nil, arg.Invalid("Population", "has no closed moment equations with Average, Control or a per-agent probe")
	}
	if md.discrete || md.hold > 1 || md.laws != nil || md.common != nil {
		return nil, arg.Invalid("Population", "is discrete, or has a Hold, a Schedule or Common noise, none of which Exact takes")
	}
	ctx, ode := arg.Context(ctx), newMomentODE(md)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	pieces := math.Ceil(ode.rate*md.Dt + 1e-9)
	if !(pieces*float64(md.Steps) <= maxPieces) {
		return nil, arg.Invalid("Steps", "span more than %g of the fastest time constant, too many to integrate", maxPieces)
	}

	seen := md.n + md.inputs
	result, y := &Moments{Times: md.recordedTimes()}, ode.start()
	for step := 0; ; step++ {
		if mean, cov, integral, meanIntegral := ode.split(y); md.recorded(step) {
			result.Mean, result.Cov = append(result.Mean, slices.Clone(mean)), append(result.Cov, arg.Sym(nil, cov))
			if step > 0 {
				result.Integral = append(result.Integral, arg.Sym(nil, integral.View(0, 0, seen, seen)))
				result.MeanIntegral = append(result.MeanIntegral, arg.Sym(nil, meanIntegral.View(0, 0, seen, seen)))
			}
			integral.Zero()
			meanIntegral.Zero()
			if md.Progress != nil {
				md.Progress(step, md.Steps)
			}
		}
		if step == md.Steps {
			return result, nil
		}
		for i := range int(pieces) {
			ode.advance(y, step, md.time(step)+float64(i)*md.Dt/pieces, md.Dt/pieces, 0)
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if !dense.RowOf(y).Finite() {
				return nil, fmt.Errorf("%w in the moments by t = %g", stochlq.ErrOverflow, md.time(step+1))
			}
		}
	}
}

// momentODE is the equation of the mean, the covariance and the two integrals.
type momentODE struct {
	*model
	loop    *dense.Matrix   // (A − BK)ᵀ
	lift    *dense.Matrix   // maps a deviation of x, as a row, to that of (x, u, 1)
	noises  []*dense.Matrix // the channels, transposed
	forcing *dense.Matrix   // EEᵀ, or nil
	rate    float64         // bounds how fast anything changes
}

func newMomentODE(md *model) *momentODE {
	w, n, m := &md.w, md.n, md.m
	ode := &momentODE{model: md, loop: w.Transposed(md.closed(md.drift)), lift: w.Zeros(n, n+m+1)}
	ode.lift.Shift(1)
	ode.lift.View(0, n, n, m).Scale(-1, w.Transposed(md.k))
	for _, g := range md.channels {
		ode.noises = append(ode.noises, w.Transposed(g))
	}
	ode.rate = md.fastestRate()
	if md.additive != nil {
		ode.forcing = w.Product(md.additive, w.Transposed(md.additive))
	}
	return ode
}

// fastestRate bounds how fast a second moment changes, by norms in the units that balance the closed loop.
func (md *model) fastestRate() (rate float64) {
	w, n, m := &md.w, md.n, md.m
	defer w.Release(w.Mark())
	mean := cmp.Or(md.meanDrift, md.drift)
	ownLoop, meanLoop := md.closed(md.drift), md.closed(mean)
	w.Mul(meanLoop, -1, mean.View(0, n, n, m), md.kBar, 1)

	sizes, units := w.Abs(ownLoop), w.Floats(n)
	sizes.AddAbs(1, meanLoop)
	for _, g := range md.channels {
		sizes.AddAbs(1, md.closed(g))
	}
	// What takes longer than a step need not be balanced, as a chain of integrators would be without end.
	sizes.Shift(1 / md.Dt)
	dense.Balance(sizes, units)
	balancedNorm := func(a *dense.Matrix) float64 {
		a.ScaleRowsCols(w.Reciprocals(units), units)
		return a.Norm()
	}
	rate = 2 * max(balancedNorm(ownLoop), balancedNorm(meanLoop))
	for _, g := range md.channels {
		size := balancedNorm(md.closed(g))
		rate += size * size
	}
	if md.frequencies != nil {
		rate += 2 * md.Probe.Bandwidth
	}
	return rate
}

func (ode *momentODE) split(y []float64) (mean []float64, cov, integral, meanIntegral *dense.Matrix) {
	n, d := ode.n, ode.n+ode.m
	return y[:n], dense.Shape(y[n:], n, n), dense.Shape(y[n+n*n:], d, d), dense.Shape(y[n+n*n+d*d:], d, d)
}

func (ode *momentODE) start() []float64 {
	n, d := ode.n, ode.n+ode.m
	y := make([]float64, n+n*n+2*d*d)
	mean, cov, _, _ := ode.split(y)
	copy(mean, ode.mean)
	if ode.starts == nil {
		cov.Copy(ode.cov)
		return y
	}
	deviations := ode.w.Clone(ode.starts)
	for i := range deviations.Rows {
		dense.AddVec(deviations.Row(i), -1, mean)
	}
	ode.w.TMul(cov, 1/float64(deviations.Rows), deviations, deviations, 0)
	return y
}

func (ode *momentODE) derivative(dst, y []float64, step int, t float64) {
	w, n, d := &ode.w, ode.n, ode.n+ode.m
	defer w.Release(w.Mark())
	mean, cov, _, _ := ode.split(y)
	dMean, dCov, dIntegral, dMeanIntegral := ode.split(dst)
	z := w.Floats(d + 1)
	copy(z, mean)
	ode.commonProbe(z[n:d], step, t)
	for j := range ode.m {
		z[n+j] -= dot(ode.k.Row(j), mean) + dot(ode.kBar.Row(j), mean)
	}
	z[d] = 1
	dense.MulVec(dMean, cmp.Or(ode.meanDrift, ode.drift), z)

	second := w.Zeros(d+1, d+1)
	second.AddOuter(1, z, z)
	dMeanIntegral.Copy(second.View(0, 0, d, d))
	w.Congruence(second, 1, ode.lift, cov, 1)
	dIntegral.Copy(second.View(0, 0, d, d))
	w.Mul(dCov, 1, cov, ode.loop, 0)
	w.AddTranspose(dCov, 1)
	for _, g := range ode.noises {
		w.Congruence(dCov, 1, g, second, 1)
	}
	if ode.forcing != nil {
		dCov.Add(1, ode.forcing)
	}
	w.Symmetrize(dCov)
}

// advance takes y from t to t+h by extrapolating Gragg's midpoint rule to order
// 14, and halves the step where a caller's probe is too rough for that.
func (ode *momentODE) advance(y []float64, step int, t, h float64, depth int) {
	const levels, maxDepth = 7, 10
	w := &ode.w
	defer w.Release(w.Mark())
	table, slope, initial := w.Matrix(levels, len(y)), w.Floats(len(y)), w.Floats(len(y))
	before, current := w.Floats(len(y)), w.Floats(len(y))
	ode.derivative(initial, y, step, t)
	for level := range levels {
		if w.Err() != nil {
			return
		}
		count := 2 * (level + 1)
		small := h / float64(count)
		copy(before, y)
		copy(current, y)
		dense.AddVec(current, small, initial)
		for i := 1; i < count && w.Err() == nil; i++ {
			ode.derivative(slope, current, step, t+float64(i)*small)
			dense.AddVec(before, 2*small, slope)
			before, current = current, before
		}
		copy(table.Row(level), current)
		for k := level - 1; k >= 0; k-- {
			ratio := float64((level+1)*(level+1)) / float64((k+1)*(k+1))
			row := dense.RowOf(table.Row(k))
			row.Combine(ratio/(ratio-1), dense.RowOf(table.Row(k+1)), -1/(ratio-1), row)
		}
	}
	dense.AddVec(table.Row(1), -1, table.Row(0))
	if dense.Norm(table.Row(1)) > 1e-12*dense.Norm(table.Row(0)) && depth < maxDepth {
		ode.advance(y, step, t, h/2, depth+1)
		ode.advance(y, step, t+h/2, h/2, depth+1)
		return
	}
	copy(y, table.Row(0))
}
