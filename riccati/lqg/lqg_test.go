package lqg_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/lqg"
	"gonum.org/v1/gonum/mat"
)

func column(x []float64) *mat.Dense { return o.Rows(len(x), slices.Clone(x)...) }

func randomModel(n, sensors int) lqg.Model {
	rng := o.Rand(uint64(n))
	noise := o.Normal(rng, n, 2, 1)
	return lqg.Model{A: o.Square(rng, n, 0.9, 0), B: o.Normal(rng, n, 1, 1), H: o.Normal(rng, sensors, n, 1), W: o.Mul(noise, noise.T()), V: o.Definite(rng, sensors)}
}

// The oracle is the textbook's filter on covariances, with the rows of the sensors that are there.
func TestFiltersAgainstTheCovarianceForm(t *testing.T) {
	for _, n := range []int{1, 4, 19} {
		model, rng := randomModel(n, 3), o.Rand(1)
		steady := o.Must(riccati.Kalman(riccati.KalmanProblem{A: model.A, H: model.H, W: model.W, V: model.V, Discrete: true})).P
		for _, varying := range []bool{false, true} {
			f := o.Must(lqg.NewFilter(model))
			x, cov := mat.Matrix(mat.NewDense(n, 1, nil)), mat.Matrix(steady)
			if varying {
				cov = o.Eye(n)
				f = o.Must(lqg.NewVaryingFilter(model, stochlq.Distribution{Mean: make([]float64, n), Cov: cov}))
			}
			for step := range 16 {
				y, pick := o.Normal(rng, 1, 3, 1).RawRowView(0), []float64{}
				seen := column(y)
				for i := range y {
					if step>>i&1 == 1 {
						y[i] = [...]float64{math.NaN(), math.Inf(-1), 1e300}[i]
					} else {
						pick = append(pick, o.Eye(3).RawRowView(i)...)
					}
				}
				o.OK(t, f.Update(y))
				likelihood := 0.0
				if len(pick) > 0 {
					s := o.Rows(len(pick)/3, pick...)
					h := o.Mul(s, model.H)
					spread, miss := o.Sum(o.Mul(h, cov, h.T()), o.Mul(s, model.V, s.T())), o.Sub(o.Mul(s, seen), o.Mul(h, x))
					var inverse mat.Dense
					o.OK(t, inverse.Inverse(spread))
					gain := o.Mul(cov, h.T(), &inverse)
					x, cov = o.Sum(x, o.Mul(gain, miss)), o.Sub(cov, o.Mul(gain, h, cov))
					likelihood = -(o.Mul(miss.T(), &inverse, miss).At(0, 0) + math.Log(mat.Det(o.Scale(2*math.Pi, spread)))) / 2
				}
				o.Near(t, "the estimate", column(f.Estimate()), x, 1e-10)
				o.Near(t, "the likelihood", o.Diag(f.LogLikelihood()), o.Diag(likelihood), 1e-10)
				o.OK(t, f.Predict([]float64{0.5}))
				if x, cov = o.Sum(o.Mul(model.A, x), o.Scale(0.5, model.B)), o.Sum(o.Mul(model.A, cov, model.A.T()), model.W); !varying {
					cov = steady
				}
				var got mat.SymDense
				f.CovarianceTo(&got)
				o.Near(t, "the covariance", &got, cov, 1e-10)
			}
			o.NoAllocs(t, "a tick", func() {
				y, u := [3]float64{1, math.NaN(), 2}, [1]float64{}
				o.OK(t, f.Update(y[:]))
				f.LogLikelihood()
				o.OK(t, f.Predict(u[:]))
			})
		}
	}
}

// motor is a lag that drives an angle, with sensors on both.
func motor() lqg.Problem {
	p := lqg.Problem{Step: 0.02, H: o.Eye(2), W: o.Diag(1e-4, 1), V: o.Diag(1e-6, 1e-4), Tracked: []int{0}, Integral: []float64{20}}
	p.A, p.B, p.Q, p.R = o.Rows(2, 0, 1, 0, -1), o.Rows(2, 0, 1), o.Diag(10, 0.1), o.Diag(0.1)
	return p
}

// run takes the true plant, with a constant load, through so many ticks. It returns the angles and the inputs.
func run(t *testing.T, d *lqg.Design, c *lqg.Controller, x *mat.Dense, load, r float64, ticks int) (angles, inputs []float64) {
	u := []float64{0}
	for range ticks {
		o.OK(t, c.Step(u, mat.Col(nil, 0, x), []float64{r}))
		x.Copy(o.Sum(o.Mul(d.A, x), o.Scale(u[0]+load, d.B)))
		angles, inputs = append(angles, x.At(0, 0)), append(inputs, u[0])
	}
	return angles, inputs
}

// Without the guard, the integral of this long saturation overshoots by most of the step.
func TestServoHoldsItsLimitsAndDoesNotWindUp(t *testing.T) {
	d := o.Must(lqg.NewDesign(motor()))
	c := o.Must(lqg.NewController(d))
	o.OK(t, c.SetLimits([]float64{-1}, []float64{1}))
	angles, inputs := run(t, d, c, o.Rows(2, 0, 0), 0.2, 10, 2000)
	if slices.Max(inputs) != 1 || slices.Min(inputs) < -1 || slices.Max(angles) > 10.6 || math.Abs(angles[len(angles)-1]-10) > 1e-9 {
		t.Errorf("inputs from %v to %v, a peak of %v, and an end at %v", slices.Min(inputs), slices.Max(inputs), slices.Max(angles), angles[len(angles)-1])
	}
}

func TestRetuneHasNoBumpAndBadReadingsDoNoHarm(t *testing.T) {
	p := motor()
	d := o.Must(lqg.NewDesign(p))
	p.R, p.Integral = o.Diag(0.01), []float64{1000}
	tight := o.Must(lqg.NewDesign(p))
	c, x := o.Must(lqg.NewController(d)), o.Rows(2, 0, 0)
	run(t, d, c, x, 2, 1, 1500)
	o.NoAllocs(t, "Retune", func() { o.OK(t, c.Retune(tight)) })
	_, inputs := run(t, d, c, x, 2, 1, 1500)
	o.Near(t, "the first and the last input", o.Rows(1, inputs[0], inputs[1499]), o.Rows(1, -2, -2), 1e-9)

	u, y, r := []float64{0}, []float64{math.NaN(), 1e200}, []float64{math.Inf(1)}
	o.NoAllocs(t, "Step", func() { o.OK(t, c.Step(u, y, r)) })
	angles, _ := run(t, d, c, x, 2, 1, 100)
	if slices.Max(angles) > 1.01 || slices.Min(angles) < 0.99 {
		t.Errorf("a bad tick moves the angle from %v to %v", slices.Min(angles), slices.Max(angles))
	}
}

func TestDesignIsTheRegulatorAndRestsWhereItCostsLeast(t *testing.T) {
	p := lqg.Problem{H: o.Eye(1), G: o.Rows(1, 1, 1), W: o.Eye(2), V: o.Eye(1), Tracked: []int{0}}
	p.A, p.B, p.Q, p.R, p.QGamma, p.Discrete = o.Diag(0.5), o.Rows(1, 1, 1), o.Eye(1), o.Diag(1, 4), o.Diag(0.5), true
	d, want := o.Must(lqg.NewDesign(p)), o.Must(riccati.Solve(p.Problem))
	o.Near(t, "the inputs at rest", d.InputAtRest, o.Rows(2, 0.4, 0.1), 1e-14)
	o.Near(t, "W", d.W, o.Diag(2), 0)
	u := make([]float64, 2)
	o.OK(t, o.Must(lqg.NewController(d)).StepInField(u, []float64{3}, []float64{1}, []float64{5}))
	o.Near(t, "u", column(u), o.Sub(d.InputAtRest, o.Sum(o.Scale(3*d.M.At(0, 0)-1, want.K), o.Scale(5-1, want.KBar))), 1e-13)
}

func TestRefusals(t *testing.T) {
	for words, c := range map[string]struct {
		fault error
		spoil func(*lqg.Problem)
	}{
		"holds sensor 1":  {stochlq.ErrInfeasible, func(p *lqg.Problem) { p.Tracked = []int{1} }},
		"only 1 inputs":   {stochlq.ErrInfeasible, func(p *lqg.Problem) { p.Tracked, p.Integral = []int{0, 1}, nil }},
		"Tracked has 2":   {stochlq.ErrInput, func(p *lqg.Problem) { p.Tracked = []int{2} }},
		"Step is 0":       {stochlq.ErrInput, func(p *lqg.Problem) { p.Step = 0 }},
		"Integral has 2":  {stochlq.ErrInput, func(p *lqg.Problem) { p.Integral = []float64{1, 1} }},
		"V is not positi": {stochlq.ErrInput, func(p *lqg.Problem) { p.V = o.Diag(1, 0) }},
		"H does not see":  {stochlq.ErrNotDetectable, func(p *lqg.Problem) { p.H = o.Rows(2, 0, 1, 0, 1) }},
	} {
		p := motor()
		c.spoil(&p)
		_, err := lqg.NewDesign(p)
		o.Fails(t, err, c.fault, words)
	}
	o.Fails(t, new(lqg.Controller).Step(nil, nil, nil), stochlq.ErrInput, "NewController")
	o.Fails(t, new(lqg.Filter).Update(nil), stochlq.ErrInput, "NewFilter")
	f := o.Must(lqg.NewFilter(randomModel(2, 1)))
	o.Fails(t, f.Predict([]float64{math.NaN()}), stochlq.ErrInput, "u has NaN")
}

func TestObserverFollowsItsGain(t *testing.T) {
	f := o.Must(lqg.NewObserver(lqg.Model{A: o.Diag(2), B: o.Diag(1), H: o.Rows(2, 1, 1)}, o.Rows(1, 0.5, 0.25)))
	o.OK(t, f.Update([]float64{4, 8}))
	o.OK(t, f.Predict([]float64{1}))
	o.OK(t, f.Update([]float64{math.NaN(), 13}))
	if got := f.Estimate()[0]; got != 10 || !math.IsNaN(f.LogLikelihood()) {
		t.Errorf("the estimate is %v, want 10", got)
	}
	_, err := lqg.NewObserver(lqg.Model{A: o.Diag(2), H: o.Diag(1), V: o.Diag(1)}, o.Diag(1))
	o.Fails(t, err, stochlq.ErrInput, "NewFilter")
}

// A sampled spring holds no velocity but zero, although rounding leaves its conditions regular. Lags in series hold anything, however large their gain.
func TestRestTellsRoundingFromWeakness(t *testing.T) {
	spring := motor()
	spring.A, spring.Integral, spring.Tracked = o.Rows(2, 0, 1, -3.7, -0.3), nil, []int{1}
	_, err := lqg.NewDesign(spring)
	o.Fails(t, err, stochlq.ErrInfeasible, "holds sensor 1")

	for _, n := range []int{8, 40} {
		const leak, link = 0x1p-10, 0x1p-7
		p := lqg.Problem{H: o.Eye(n), W: o.Eye(n), V: o.Eye(n), Tracked: []int{n - 1}}
		a, want := o.Scale(1-leak, o.Eye(n)), make([]float64, n)
		for i := range n {
			want[i] = math.Pow(leak/link, float64(n-1-i))
			if i > 0 {
				a.Set(i, i-1, link)
			}
		}
		p.A, p.B, p.Q, p.R, p.Discrete, p.Discount = a, o.Eye(n).Slice(0, n, 0, 1), o.Eye(n), o.Eye(1), true, 0.1
		d := o.Must(lqg.NewDesign(p))
		o.Near(t, "the states at rest", d.StateAtRest, column(want), 1e-15)
		o.Near(t, "the input at rest", d.InputAtRest, o.Diag(leak*want[0]), 1e-15)
	}
}
