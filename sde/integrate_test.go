package sde_test

import (
	"context"
	"errors"
	"math"
	"reflect"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// pointwise turns a function of one path into a callback.
func pointwise(f func(x []float64, time float64) []float64) func(*mat.Dense, *sde.Batch) {
	return func(dst *mat.Dense, b *sde.Batch) {
		for _, paths := b.X.Dims(); paths > 0; paths-- {
			dst.SetCol(paths-1, f(mat.Col(nil, paths-1, b.X), b.Time))
		}
	}
}

func channels(fs ...func(x []float64, time float64) []float64) func([]*mat.Dense, *sde.Batch) {
	return func(dst []*mat.Dense, b *sde.Batch) {
		for i, f := range fs {
			pointwise(f)(dst[i], b)
		}
	}
}

type vector = []float64

// closedForm is an equation whose first state is exact(x, t), where the other states are its Brownian paths.
type closedForm struct {
	sde.Equation
	exact func(x vector, time float64) float64
}

func closedForms(stratonovich bool) map[string]closedForm {
	ito := 0.5
	if stratonovich {
		ito = 0
	}
	forms := map[string]closedForm{
		// sinh(w + t²/2), whose drift depends on the time.
		"scalar": {sde.Equation{Channels: 1, X0: stochlq.Distribution{Mean: vector{0, 0}},
			Drift:     pointwise(func(x vector, t float64) vector { return vector{ito*x[0] + t*math.Hypot(1, x[0]), 0} }),
			Diffusion: channels(func(x vector, _ float64) vector { return vector{math.Hypot(1, x[0]), 1} })},
			func(x vector, t float64) float64 { return math.Sinh(x[1] + t*t/2) }},
		// exp(0.6w₁ + 0.8w₂).
		"commuting": {sde.Equation{Channels: 2, X0: stochlq.Distribution{Mean: vector{1, 0, 0}},
			Drift: pointwise(func(x vector, _ float64) vector { return vector{ito * x[0], 0, 0} }),
			Diffusion: channels(func(x vector, _ float64) vector { return vector{0.6 * x[0], 1, 0} },
				func(x vector, _ float64) vector { return vector{0.8 * x[0], 0, 1} })},
			func(x vector, _ float64) float64 { return math.Exp(0.6*x[1] + 0.8*x[2]) }},
	}
	for name, form := range forms {
		form.Paths, form.Stratonovich = 1000, stratonovich
		forms[name] = form
	}
	return forms
}

func TestStrongOrdersOnClosedForms(t *testing.T) {
	o.Long(t)
	for _, stratonovich := range []bool{false, true} {
		for name, form := range closedForms(stratonovich) {
			for _, scheme := range []sde.Scheme{sde.Euler, sde.Milstein, sde.RungeKutta} {
				miss := func(steps int) (sum float64, err error) {
					_, err = sde.Integrate(t.Context(), form.Equation, sde.Settings{Dt: 1 / float64(steps), Steps: steps, Every: steps, Scheme: scheme,
						Record: func(s stochlq.Sample) error { sum += math.Abs(s.X[0] - form.exact(s.X, s.Time)); return nil }})
					return sum, err
				}
				coarse, err := miss(16)
				if name == "commuting" && scheme == sde.RungeKutta {
					o.Fails(t, err, stochlq.ErrInput, "additive")
				} else if order := math.Log2(coarse/o.Must(miss(128))) / 3; order < scheme.StrongOrder()-0.13 {
					t.Errorf("%s, Stratonovich %t: scheme %d has the order %.2f", name, stratonovich, scheme, order)
				}
			}
		}
	}
}

// pendulum has a nonlinear drift. Its noise is additive in two channels, or diagonal with each state in its own.
func pendulum(diagonal bool) sde.Equation {
	e := sde.Equation{Paths: 1000, X0: stochlq.Distribution{Mean: vector{1, 0}}, Channels: 2,
		Drift:     pointwise(func(x vector, _ float64) vector { return vector{x[1], -math.Sin(x[0])} }),
		Diffusion: channels(func(_ vector, t float64) vector { return vector{1, t} }, func(vector, float64) vector { return vector{0.5, -1} })}
	if diagonal {
		e.Channels, e.Diagonal, e.Diffusion = 0, true, channels(func(x vector, _ float64) vector { return vector{math.Cos(x[0]), math.Hypot(1, x[1]) / 2} })
	}
	return e
}

// The difference from half the step falls like the error, but only if the halves are the same Brownian path, with the same area.
func TestHalveStepShowsTheOrder(t *testing.T) {
	o.Long(t)
	for _, diagonal := range []bool{false, true} {
		for _, scheme := range []sde.Scheme{sde.Euler, sde.Milstein, sde.RungeKutta} {
			gap := func(steps int) float64 {
				return o.Must(sde.HalveStep(t.Context(), pendulum(diagonal), sde.Settings{Dt: 1 / float64(steps), Steps: steps, Every: steps, Scheme: scheme})).Strong[1][0]
			}
			if order := math.Log2(gap(8)/gap(64)) / 3; order < scheme.StrongOrder()-0.13 {
				t.Errorf("diagonal %t: scheme %d has the order %.2f", diagonal, scheme, order)
			}
		}
	}
}

// The mean of dx = x dt + 0.1x dw is e at time 1. Its error is far above that of sampling.
func TestWeakOrders(t *testing.T) {
	o.Long(t)
	e := sde.Equation{Diagonal: true, Paths: 400_000, X0: stochlq.Distribution{Mean: vector{1}},
		Drift: func(dst *mat.Dense, b *sde.Batch) { dst.Copy(b.X) }, Diffusion: func(dst []*mat.Dense, b *sde.Batch) { dst[0].Scale(0.1, b.X) }}
	for scheme, want := range map[sde.Scheme]float64{sde.Euler: 1, sde.Milstein: 1, sde.RungeKutta: 2} {
		settings := func(steps int) sde.Settings {
			return sde.Settings{Dt: 1 / float64(steps), Steps: steps, Every: steps, Scheme: scheme}
		}
		coarse, fine := o.Must(sde.Integrate(t.Context(), e, settings(4))).Mean[1][0], o.Must(sde.Integrate(t.Context(), e, settings(8))).Mean[1][0]
		if order := math.Log2((math.E - coarse) / (math.E - fine)); math.Abs(order-want) > 0.25 {
			t.Errorf("scheme %d has the weak order %.2f", scheme, order)
		}
		o.Near(t, "the weak difference", o.Diag(o.Must(sde.HalveStep(t.Context(), e, settings(4))).Weak[1][0]), o.Diag(fine-coarse), 0.1)
	}
}

func TestIntegrateGivesTheSameBitsAndAllocatesNothingPerStep(t *testing.T) {
	e := sde.Equation{Diagonal: true, Paths: 3001, X0: stochlq.Distribution{Mean: vector{1, 2}, Cov: o.Eye(2)},
		Drift: func(dst *mat.Dense, b *sde.Batch) { dst.Copy(b.X) }, Diffusion: func(dst []*mat.Dense, b *sde.Batch) { dst[0].Copy(b.X) }}
	s := sde.Settings{Dt: 0.01, Steps: 70, Every: 35, Scheme: sde.RungeKutta}
	last := func(s sde.Settings) (x vector) {
		s.Record = func(sample stochlq.Sample) error { x = append(x[:0], sample.X...); return nil }
		o.Must(sde.Integrate(t.Context(), e, s))
		return x
	}
	whole, shared, shard := o.Must(sde.Integrate(t.Context(), e, s)), s, s
	shared.Workers, shard.First = 3, 1234
	if !reflect.DeepEqual(whole, o.Must(sde.Integrate(t.Context(), e, shared))) || !reflect.DeepEqual(last(s), last(shard)) {
		t.Error("workers or a shard change the paths")
	}
	merged := o.Must(sde.Integrate(t.Context(), e, shard))
	shard.First, shard.Count = 0, 1234
	o.OK(t, merged.Merge(o.Must(sde.Integrate(t.Context(), e, shard))))
	o.Near(t, "the merged covariance", merged.Cov[2], whole.Cov[2], 1e-13)

	allocations := func(steps int) float64 {
		s.Steps, s.Every, e.Paths = steps, steps, 20
		return testing.AllocsPerRun(1, func() { o.Must(sde.Integrate(t.Context(), e, s)) })
	}
	if few, many := allocations(300), allocations(900); many > few+5 {
		t.Errorf("%v allocations, and for three times the steps %v", few, many)
	}
}

func TestIntegrateRefusals(t *testing.T) {
	s := sde.Settings{Dt: 0.25, Steps: 12, Scheme: sde.Milstein}
	e := pendulum(true)
	e.Diffusion = channels(func(x vector, _ float64) vector { return vector{0.1, 0.5 + 0.1*x[0]} })
	_, err := sde.Integrate(t.Context(), e, s)
	o.Fails(t, err, stochlq.ErrInput, "commute", "state 2")
	// The same dependence is harmless if the first state has no noise of its own.
	e.Diffusion = channels(func(x vector, _ float64) vector { return vector{0, math.Sqrt(math.Abs(x[0] * x[1]))} })
	o.Must(sde.Integrate(t.Context(), e, s))

	e.Drift = func(dst *mat.Dense, b *sde.Batch) {
		if dst.Zero(); b.Time >= 0.5 && b.First > 0 {
			dst.Set(1, 7, math.NaN())
		}
	}
	var named *sde.CallbackError
	if _, err = sde.Integrate(t.Context(), e, s); !errors.As(err, &named) || named.Callback != "Drift" || named.Time != 0.5 || named.Path%16 != 7 {
		t.Errorf("got %v", err)
	}
	e.Drift = pointwise(func(x vector, _ float64) vector { return vector{math.Pow(x[0], 9) - x[0]*x[0] + 9, 0} })
	_, err = sde.Integrate(t.Context(), e, sde.Settings{Dt: 1, Steps: 12})
	o.Fails(t, err, stochlq.ErrOverflow)
	e.MeanField, s.Scheme = true, sde.RungeKutta
	_, err = sde.Integrate(t.Context(), e, s)
	o.Fails(t, err, stochlq.ErrInput, "mean field")

	ctx, cancel := context.WithCancel(t.Context())
	e.Drift = func(*mat.Dense, *sde.Batch) { cancel() }
	_, err = sde.Integrate(ctx, e, sde.Settings{Dt: 1, Steps: 1e6, Every: 1e6})
	o.Fails(t, err, context.Canceled)
}
