package riccati_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func TestSampledDoubleIntegrator(t *testing.T) {
	const h = 0.3
	got := o.Must(riccati.Sample(problem(o.Rows(2, 0, 1, 0, 0), o.Rows(2, 0, 1), o.Diag(1, 0), o.Eye(1)), h))
	o.Near(t, "A", got.A, o.Rows(2, 1, h, 0, 1), 1e-16)
	o.Near(t, "B", got.B, o.Rows(2, h*h/2, h), 2e-16)
	o.Near(t, "Q", got.Q, o.Rows(2, h, h*h/2, h*h/2, h*h*h/3), 4e-16)
	o.Near(t, "Cross", got.Cross, o.Rows(2, h*h*h/6, h*h*h*h/8), 4e-16)
	o.Near(t, "R", got.R, o.Diag(h+h*h*h*h*h/20), 4e-16)
}

func TestSampledGeometricBrownianMotion(t *testing.T) {
	const a, c, h = -0.7, 0.9, 2.5
	p := riccati.Problem{System: stochlq.System{A: o.Diag(a), B: o.Diag(0), C: []mat.Matrix{o.Diag(c)}}}
	got := o.Must(riccati.Sample(p, h))
	if len(got.C) != 1 || got.Q != nil || got.Problem().Q != nil {
		t.Fatalf("got %+v, want one channel and no cost", got)
	}
	o.Near(t, "C", got.C[0], o.Diag(math.Exp(a*h)*math.Sqrt(math.Expm1(c*c*h))), 1e-14)
}

func TestSampledMomentsAreExact(t *testing.T) {
	rng := o.Rand(1)
	for i, step := range []float64{1e-6, 0.01, 0.3, 1, 4, 0.5} {
		n, m := 1+i%4, 1+i%2
		p := bothDomains(uint64(i), n, m)[0]
		p.Discount = 0.2 * float64(i%3)
		if i >= 3 {
			p.C, p.D = append(p.C, o.Square(rng, n, 0.6, 0)), append(p.D, o.Normal(rng, n, m, 0.5))
		}
		posed := p
		if i == 5 {
			posed = withMass(p, o.Mass(rng, n, 2))
		}
		got := o.Must(riccati.Sample(posed, step))
		zeroR, zeroCross := mat.NewDense(m, m, nil), mat.NewDense(n, m, nil)

		probe := o.Definite(rng, n)
		end, _ := o.Held(p.System, o.Joint(probe, zeroR, zeroCross), step, 0)
		o.Near(t, "the second moments", o.Stepped(got.Problem().System, probe), end, 1e-13)
		_, cost := o.Held(p.System, o.Joint(p.Q, p.R, p.Cross), step, p.Discount)
		o.Near(t, "the cost", o.Joint(got.Q, got.R, got.Cross), cost, 1e-13)
		_, meanCost := o.Held(stochlq.System{A: p.A, B: p.B}, o.Joint(p.QGamma, zeroR, zeroCross), step, p.Discount)
		o.Near(t, "the mean's cost", o.Joint(got.QGamma, got.RGamma, got.CrossGamma), meanCost, 1e-13)
		o.Near(t, "A", got.A, o.Sampled(p.System, step).A, 1e-13)
		if got.Discount != p.Discount*step {
			t.Errorf("the discount is %v", got.Discount)
		}
	}
}

// The exponential of Van Loan's matrix would overflow here.
func TestSampledStiffPlant(t *testing.T) {
	got := o.Must(riccati.Sample(problem(o.Diag(-1e9, -1), o.Rows(2, 1e9, 1), o.Eye(2), o.Eye(1)), 40))
	o.Near(t, "A", got.A, o.Diag(0, math.Exp(-40)), 1e-13)
	o.Near(t, "B", got.B, o.Rows(2, 1, 1), 1e-14)
	o.Near(t, "Q", o.Mul(o.Diag(1e9, 1), got.Q), o.Diag(0.5, 0.5), 1e-14)
	o.Near(t, "R", got.R, o.Diag(120-1.5-1.5e-9), 1e-14)
}

// The held input can only cost more than the continuous one, by a share that falls like the square of the step.
func TestSampledOptimumConverges(t *testing.T) {
	p := bothDomains(2, 3, 2)[0]
	p.Discount = 0.3
	want := o.Must(riccati.Solve(p))
	for _, step := range []float64{0.1, 0.01} {
		sampled := o.Must(riccati.Sample(p, step)).Problem()
		got := o.Must(riccati.Solve(sampled))
		excess := o.Sub(o.Sum(got.P, got.S), o.Sum(want.P, want.S))
		if o.MinEigenvalue(excess) < 0 || o.Norm(excess) > step*o.Norm(want.P) {
			t.Errorf("at a step of %v, Π is off by %v", step, mat.Formatted(excess))
		}
		mean := mat.NewVecDense(3, []float64{1, -2, 3})
		cost := o.Must(riccati.ExpectedCost(sampled, got.Policy(), stochlq.Distribution{Mean: mean.RawVector().Data}, 0))
		o.Near(t, "the expected cost", o.Diag(cost), o.Mul(mean.T(), o.Sum(got.P, got.S), mean), 1e-11)
	}
}

// Without noise, the mean field's gain is that of one machine with the weights reduced.
func TestWeightOnTheMeanInput(t *testing.T) {
	for _, p := range bothDomains(3, 4, 2) {
		p.C, p.D, p.RGamma, p.CrossGamma = nil, nil, o.Diag(0.1, 0.2), o.Normal(o.Rand(1), 4, 2, 0.03)
		one := riccati.Problem{System: p.System, Discrete: p.Discrete,
			Cost: stochlq.Cost{Q: o.Sub(p.Q, p.QGamma), R: o.Sub(p.R, p.RGamma), Cross: o.Sub(p.Cross, p.CrossGamma)}}
		got, want := o.Must(riccati.Solve(p)), o.Must(riccati.Solve(one))
		o.Near(t, "K + KBar", o.Sum(got.K, got.KBar), want.K, 1e-12)
		o.Near(t, "P + S", o.Sum(got.P, got.S), want.P, 1e-12)
	}
}

func TestSampleRefusals(t *testing.T) {
	p := problem(o.Eye(1), o.Eye(1), o.Eye(1), o.Eye(1))
	for _, step := range []float64{0, -1, math.NaN(), math.Inf(1)} {
		_, err := riccati.Sample(p, step)
		o.Fails(t, err, stochlq.ErrInput, "step")
	}
	for _, step := range []float64{400, 1e308} {
		_, err := riccati.Sample(p, step)
		o.Fails(t, err, stochlq.ErrOverflow, "step")
	}
	p.Discrete = true
	_, err := riccati.Sample(p, 1)
	o.Fails(t, err, stochlq.ErrInput, "Discrete")
	_, err = riccati.Sample(plant(1, 63, 2), 1)
	o.Fails(t, err, stochlq.ErrInput, "limit is 64")
}

func TestSamplerAllocatesNothing(t *testing.T) {
	var sampler riccati.Sampler
	var dst riccati.Sampled
	p := plant(4, 5, 2)
	o.OK(t, sampler.SampleTo(&dst, p, 3))
	for _, step := range []float64{1e-3, 2} {
		o.NoAllocs(t, "sampling", func() { o.OK(t, sampler.SampleTo(&dst, p, step)) })
		o.Near(t, "the last channel", dst.C[len(dst.C)-1], o.Must(riccati.Sample(p, step)).C[len(dst.C)-1], 0)
	}
}

// A rotated Jordan block swells to 10¹¹ before it decays, and its squares cancel. The oracle takes the same rounded A.
func TestSampleDefectivePlantAtALongStep(t *testing.T) {
	turn := o.Orthogonal(o.Rand(2), 4)
	a := o.Mul(turn, o.Rows(4, -1e-3, 1, 0, 0, 0, -1e-3, 1, 0, 0, 0, -1e-3, 1, 0, 0, 0, -1e-3), turn.T())
	p := problem(a, o.Rows(4, 0, 0, 0, 1), o.Eye(4), o.Eye(1))
	got, want := o.Must(riccati.Sample(p, 2e4)), o.Regulator{System: p.System, Cost: p.Cost}.Sampled(2e4)
	for i, m := range []mat.Matrix{got.A, got.B, got.Q, got.Cross, got.R} {
		o.Near(t, fmt.Sprint("matrix ", i), m, want[i], 1e-12)
	}
}

func TestSampledProblemAllocatesNothing(t *testing.T) {
	sampled := o.Must(riccati.Sample(bothDomains(1, 3, 1)[0], 0.1))
	var p riccati.Problem
	o.NoAllocs(t, "Problem", func() { p = sampled.Problem() })
	sampled.C[0] = o.Eye(3)
	if len(p.C) == 0 || sampled.Problem().C[0] != mat.Matrix(sampled.C[0]) {
		t.Error("Problem does not follow a change of C")
	}
}
