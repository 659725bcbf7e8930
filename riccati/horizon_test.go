package riccati_test

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func integrator(q float64) riccati.Problem { return problem(o.Diag(0), o.Eye(1), o.Diag(q), o.Eye(1)) }

func TestHorizonInClosedForm(t *testing.T) {
	// dP/dτ = 1 − P² gives tanh τ. With Q_Γ = 1, Π falls from 2 as 2/(1 + 2τ).
	p := integrator(1)
	p.QGamma = o.Eye(1)
	got := o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 3, TerminalGamma: o.Diag(-2)}))
	if len(got.Times) != 101 || got.Times[0] != 0 || got.Times[100] != 3 || !got.Minimizer {
		t.Fatalf("got the times %v", got.Times)
	}
	for i, time := range got.Times {
		toGo := 3 - time
		o.Near(t, "P", got.P[i], o.Diag(math.Tanh(toGo)), 1e-10)
		o.Near(t, "K + KBar", o.Sum(got.K[i], got.KBar[i]), o.Diag(2/(1+2*toGo)), 1e-10)
	}

	// A terminal weight on the mean is a mean field too, and tanh τ then starts from ½.
	got = o.Must(riccati.SolveHorizon(integrator(1), riccati.Horizon{Length: 1, TerminalGamma: o.Diag(-0.5)}))
	o.Near(t, "S", got.S[0], o.Diag(math.Tanh(1+math.Atanh(0.5))-math.Tanh(1)), 1e-9)

	// P⁺ = 1 + P/(1 + P) runs through the ratios of Fibonacci's numbers.
	p = problem(o.Eye(1), o.Eye(1), o.Eye(1), o.Eye(1))
	p.Discrete = true
	got = o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 3, Terminal: o.Eye(1)}))
	for i, want := range []float64{21. / 13, 8. / 5, 3. / 2, 1} {
		o.Near(t, "discrete P", got.P[i], o.Diag(want), 1e-15)
		o.Near(t, "discrete K", got.K[i], o.Diag(want-1), 1e-15)
	}
}

// flowOfHamiltonian solves a noise-free problem with R = I exactly, as P = YX⁻¹ for a linear system in (X, Y).
func flowOfHamiltonian(p riccati.Problem, terminal mat.Matrix, toGo float64) mat.Matrix {
	n, _ := p.A.Dims()
	var top, bottom, generator, flow, start, transposed mat.Dense
	top.Augment(o.Scale(-1, p.A), o.Mul(p.B, p.B.T()))
	bottom.Augment(p.Q, p.A.T())
	generator.Stack(&top, &bottom)
	flow.Exp(o.Scale(toGo, &generator))
	start.Stack(o.Eye(n), terminal)
	end := o.Mul(&flow, &start)
	o.Must(0, transposed.Solve(end.Slice(0, n, 0, n).T(), end.Slice(n, 2*n, 0, n).T()))
	return &transposed
}

func TestHorizonControlsItsError(t *testing.T) {
	rng := o.Rand(1)
	for _, n := range o.Sizes(2, 5, 14) {
		outputs, terminal := o.Normal(rng, 1, n, 1), o.Scale(float64(n%2), o.Definite(rng, n))
		p := problem(o.Square(rng, n, 1.5, 0), o.Normal(rng, n, 2, 1), o.Mul(outputs.T(), outputs), o.Eye(2))
		for _, tolerance := range []float64{1e-4, 1e-7, 1e-10} {
			var got riccati.Schedule
			solver := riccati.HorizonSolver{Tolerance: tolerance}
			o.OK(t, solver.SolveTo(&got, p, riccati.Horizon{Length: 2, Terminal: terminal, Times: []float64{0, 1.3}}))
			for i, time := range got.Times {
				o.Near(t, fmt.Sprint("P at the tolerance ", tolerance), got.P[i], flowOfHamiltonian(p, terminal, 2-time), 3*tolerance)
			}
		}
	}
}

// Sampling is exact for a held input, so two sampled problems extrapolate to the continuous one.
func TestNoisyHorizonAgainstSampling(t *testing.T) {
	p := bothDomains(2, 3, 2)[0]
	p.Discount, p.RGamma = 0.3, o.Diag(0.1, 0.05)
	p.D[0] = o.Scale(0.1, p.D[0])
	h := riccati.Horizon{Length: 1, Terminal: o.Diag(1, 2, 3), TerminalGamma: o.Diag(0.5, 0, 1), Times: []float64{0}}
	got := o.Must(riccati.SolveHorizon(p, h))
	var values, means [2]mat.Matrix
	for i, steps := range []float64{1000, 2000} {
		h.Length = steps
		sampled := o.Must(riccati.SolveHorizon(o.Must(riccati.Sample(p, 1/steps)).Problem(), h))
		values[i], means[i] = sampled.P[0], sampled.S[0]
	}
	o.Near(t, "P", got.P[0], o.Sub(o.Scale(2, values[1]), values[0]), 1e-6)
	o.Near(t, "S", got.S[0], o.Sub(o.Scale(2, means[1]), means[0]), 1e-6)
}

func TestLongHorizonReachesTheSteadyState(t *testing.T) {
	o.Long(t)
	for _, n := range o.Sizes(2, 4, 9) {
		for _, plain := range bothDomains(3, n, 2) {
			for i, p := range []riccati.Problem{plain, withMass(plain, o.Mass(o.Rand(1), n, 5)), plain} {
				h := riccati.Horizon{Length: 1000, Times: []float64{0}}
				if i == 2 { // which the sweep takes in another basis
					h.Terminal, p.CrossGamma = o.Scale(1e6, o.Eye(n)), o.Scale(0.5, p.Cross)
					p.D = nil
				}
				got, want := o.Must(riccati.SolveHorizon(p, h)), o.Must(riccati.Solve(p))
				o.Near(t, "P", got.P[0], want.P, 1e-9)
				o.Near(t, "S", got.S[0], want.S, 1e-9)
				o.Near(t, "K", got.K[0], want.K, 1e-9)
				o.Near(t, "KBar", got.KBar[0], want.KBar, 1e-9)
			}
		}
	}
}

// Three scalar problems in a rotated basis, with rates up to 10⁷. An explicit method would take 10⁸ steps.
func TestStiffHorizon(t *testing.T) {
	rates, turn := []float64{0.5, -1e3, -1e7}, o.Orthogonal(o.Rand(4), 3)
	for _, share := range []float64{0, 1} { // of a fast mode's damping that noise takes back
		noise, want := o.Eye(3), o.Eye(3)
		for i, a := range rates {
			variance := share * max(0, -a)
			noise.Set(i, i, math.Sqrt(variance))
			// dP/dτ = 2gP + 1 − P², from P = 0.
			g := a + variance/2
			root := math.Hypot(g, 1)
			want.Set(i, i, 1/(root/math.Tanh(2*root)-g))
		}
		p := problem(o.Mul(turn, o.Diag(rates...), turn.T()), o.Eye(3), o.Eye(3), o.Eye(3))
		p.C = []mat.Matrix{o.Mul(turn, noise, turn.T())}
		got := o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 2, Times: []float64{0}}))
		o.Near(t, "P", got.P[0], o.Mul(turn, want, turn.T()), 1e-7) // Rounding A changes the slow rate by 10⁻⁹.
		if got.Steps > 150 {
			t.Errorf("it takes %d steps", got.Steps)
		}
	}
}

// Without Q, on a chain of integrators, P⁻¹ is Φ(−τ)T⁻¹Φ(−τ)ᵀ plus the Gramian of (−A, B)/r.
// In a rotated basis, the gain is then the small difference of elements of P that are 10¹² times as large.
func TestHeavyTerminalWeight(t *testing.T) {
	o.Long(t)
	const heavy = 1e12
	turn, chain := o.Orthogonal(o.Rand(7), 3), o.Rows(3, 0, 1, 0, 0, 0, 1, 0, 0, 0)
	back := o.Rows(3, 1, -1, 0.5, 0, 1, -1, 0, 0, 1)
	gramian := o.Rows(3, 1./20, -1./8, 1./6, -1./8, 1./3, -1./2, 1./6, -1./2, 1)
	for _, r := range []float64{1, 1e-4} {
		p := problem(o.Mul(turn, chain, turn.T()), o.Mul(turn, o.Rows(3, 0, 0, 1)), o.Diag(0, 0, 0), o.Diag(r))
		p.C, p.QGamma, p.Cross = []mat.Matrix{o.Square(o.Rand(1), 3, 1e-15, 0)}, o.Diag(0, 0, 0), o.Rows(3, 0, 0, 0)
		got := o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 1, Terminal: o.Scale(heavy, o.Eye(3)), Times: []float64{0}}))
		var want mat.Dense
		o.OK(t, want.Inverse(o.Sum(o.Scale(1/heavy, o.Mul(back, back.T())), o.Scale(1/r, gramian))))
		o.Near(t, "P", got.P[0], o.Mul(turn, &want, turn.T()), 1e-8)
		o.Near(t, "K + KBar", o.Sum(got.K[0], got.KBar[0]), o.Scale(1/r, o.Mul(o.Rows(1, 0, 0, 1), &want, turn.T())), 1e-8)
		if got.Steps > 1500 {
			t.Errorf("it takes %d steps", got.Steps)
		}
	}
}

func TestEscapeTime(t *testing.T) {
	// With D = 1, dP/dτ = −1 − P²/(1 + P), and Λ = 1 + P vanishes at τ = ∫ (1 + P)/(1 + P + P²) dP from −1 to 0.
	noisy := integrator(-1)
	noisy.D = []mat.Matrix{o.Eye(1)}
	meanField := integrator(1)
	meanField.QGamma = o.Diag(5)
	game := problem(o.Diag(0), o.Rows(1, 1, 1), o.Eye(1), o.Diag(1, -0.5))
	turn := o.Orthogonal(o.Rand(5), 3)
	stiff := problem(o.Mul(turn, o.Diag(0, -1e4, -1), turn.T()), o.Eye(3), o.Mul(turn, o.Diag(-1, 1, 1), turn.T()), o.Eye(3))
	discrete := problem(o.Eye(1), o.Eye(1), o.Diag(-0.3), o.Eye(1)) // P is 0, −0.3, −0.73 and then −2.98.
	discrete.Discrete = true
	for name, c := range map[string]struct {
		p    riccati.Problem
		toGo float64
	}{
		"tangent": {integrator(-1), math.Pi / 2}, "singular Λ": {noisy, math.Pi / math.Sqrt(27)}, "mean field": {meanField, math.Pi / 4},
		"game": {game, math.Pi / 2}, "stiff": {stiff, math.Pi / 2}, "discrete": {discrete, 4},
	} {
		for _, times := range [][]float64{nil, {0}} {
			_, err := riccati.SolveHorizon(c.p, riccati.Horizon{Length: 50, Times: times})
			var escape *riccati.EscapeError
			if !errors.As(err, &escape) || !errors.Is(err, stochlq.ErrEscape) {
				t.Fatalf("%s: got %v", name, err)
			}
			o.Near(t, name, o.Rows(1, escape.ToGo, 50-escape.Time), o.Rows(1, c.toGo, c.toGo), 1e-9)
		}
		shorter := c.toGo * (1 - 1e-5)
		if c.p.Discrete {
			shorter = c.toGo - 1
		}
		if got := o.Must(riccati.SolveHorizon(c.p, riccati.Horizon{Length: shorter})); got.Minimizer != (name != "game") {
			t.Errorf("%s: Minimizer is %v", name, got.Minimizer)
		}
	}
}

func TestHorizonRefusals(t *testing.T) {
	discrete := integrator(1)
	discrete.Discrete = true
	noisy, free, wild := integrator(1), problem(o.Eye(1), o.Eye(1), o.Diag(-1), o.Eye(1)), problem(o.Diag(10), o.Diag(0), o.Eye(1), o.Eye(1))
	noisy.D, free.Discrete, wild.Discrete = []mat.Matrix{o.Eye(1)}, true, true
	for _, c := range []struct {
		p     riccati.Problem
		h     riccati.Horizon
		fault error
		word  string
	}{
		{integrator(1), riccati.Horizon{Length: -1}, stochlq.ErrInput, "horizon"},
		{integrator(1), riccati.Horizon{Length: math.NaN()}, stochlq.ErrInput, "horizon"},
		{integrator(1), riccati.Horizon{Length: 1, Times: []float64{0, 2}}, stochlq.ErrInput, "Times has 2"},
		{integrator(1), riccati.Horizon{Length: 1, Times: []float64{1, 0}}, stochlq.ErrInput, "rising"},
		{discrete, riccati.Horizon{Length: 1.5}, stochlq.ErrInput, "whole"},
		{discrete, riccati.Horizon{Length: 2, Times: []float64{0.5}}, stochlq.ErrInput, "whole"},
		{noisy, riccati.Horizon{Length: 3, Terminal: o.Diag(-2)}, stochlq.ErrEscape, "time 3"},
		{free, riccati.Horizon{Length: 3}, stochlq.ErrSingularLambda, "time 1"},
		{wild, riccati.Horizon{Length: 200}, stochlq.ErrOverflow, "time 44"},
		{discrete, riccati.Horizon{Length: 1e8}, stochlq.ErrInput, "limit"},
		{problem(o.Eye(1), o.Eye(1), o.Eye(1), o.Diag(0)), riccati.Horizon{Length: 1}, stochlq.ErrSingularLambda, "time 1"},
		{problem(o.Eye(1), o.Diag(0), o.Eye(1), o.Eye(1)), riccati.Horizon{Length: 1000}, stochlq.ErrOverflow, "time 6"},
	} {
		_, err := riccati.SolveHorizon(c.p, c.h)
		o.Fails(t, err, c.fault, c.word)
	}
	h := riccati.Horizon{Length: 1}
	dst := o.Must(riccati.SolveHorizon(integrator(1), h))
	reports := 0
	capped := riccati.HorizonSolver{MaxSteps: 50, Progress: func(float64) { reports++ }}
	o.Fails(t, capped.SolveTo(dst, integrator(2), h), stochlq.ErrNoConvergence, "MaxSteps = 50")
	if reports != 50 {
		t.Errorf("50 steps give %d reports", reports)
	}
	o.Fails(t, (&riccati.HorizonSolver{Tolerance: 1e-20}).SolveTo(dst, integrator(2), h), stochlq.ErrInput, "Tolerance")
	if !reflect.DeepEqual(dst, o.Must(riccati.SolveHorizon(integrator(1), h))) {
		t.Error("a failure has changed dst")
	}
}

// A horizon a thousand times as long needs no more memory.
func TestHorizonSolverAllocatesNothing(t *testing.T) {
	for _, p := range bothDomains(6, 7, 2) {
		var solver riccati.HorizonSolver
		var dst riccati.Schedule
		h := riccati.Horizon{Length: 2, Times: []float64{0, 1}}
		o.OK(t, solver.SolveTo(&dst, p, h))
		h.Length = 2000
		o.NoAllocs(t, "a horizon", func() { o.OK(t, solver.SolveTo(&dst, p, h)) })
	}
}

func TestTimeThatRoundsPastTheEndIsTheEnd(t *testing.T) {
	step, p := 0.1, riccati.Problem{System: stochlq.System{A: o.Diag(0), B: o.Eye(1)}, Cost: stochlq.Cost{Q: o.Eye(1), R: o.Eye(1)}}
	got := o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 0.3, Times: []float64{0, 3 * step}}))
	if o.Near(t, "P", got.P[0], o.Diag(math.Tanh(0.3)), 1e-9); got.Times[1] != 0.3 || got.P[1].At(0, 0) != 0 {
		t.Errorf("at the time %v, P is %v", got.Times[1], got.P[1].At(0, 0))
	}
}

// Each step of Π must see the P of the later time.
func TestRecursionWithNoiseAndAMeanField(t *testing.T) {
	const a, b, c, d, q, r, qGamma = 1.1, 0.7, 0.6, 0.4, 2, 0.5, 1.5
	given := problem(o.Diag(a), o.Diag(b), o.Diag(q), o.Diag(r))
	given.C, given.D, given.QGamma, given.Discrete = []mat.Matrix{o.Diag(c)}, []mat.Matrix{o.Diag(d)}, o.Diag(qGamma), true
	p, pi := 30.0, 7.0
	got := o.Must(riccati.SolveHorizon(given, riccati.Horizon{Length: 4, Terminal: o.Diag(p), TerminalGamma: o.Diag(p - pi)}))
	step := func(weight, drift, noise float64) float64 {
		coupling := a*b*drift + c*d*noise
		return weight + a*a*drift + c*c*noise - coupling*coupling/(r+b*b*drift+d*d*noise)
	}
	for k := 3; k >= 0; k-- {
		p, pi = step(q, p, p), step(q-qGamma, pi, p)
		o.Near(t, "P and S", o.Rows(1, got.P[k].At(0, 0), got.S[k].At(0, 0)), o.Rows(1, p, pi-p), 1e-14)
	}
}

// From −1 − δ the solution of P′ = 1 − P² all but rests, and then escapes at τ = ½ ln(1 + 2/δ).
func TestSlowEscapeIsNotSteppedOver(t *testing.T) {
	for _, delta := range []float64{0x1p-10, 0x1p-30, 0x1p-50} {
		_, err := riccati.SolveHorizon(integrator(1), riccati.Horizon{Length: 1e4, Terminal: o.Diag(-1 - delta)})
		var escape *riccati.EscapeError
		if want := math.Log1p(2/delta) / 2; !errors.As(err, &escape) || math.Abs(escape.ToGo/want-1) > 1e-8 {
			t.Errorf("δ = %g: got %v, want an escape with %v to go", delta, err, want)
		}
	}
}

// To bring the end of a chain of three integrators to zero in a time T costs 20 (x + Tv + T²a/2)²/T⁵.
// Noise along the state only undoes the discount, and sends the problem to the series.
func TestTargetOnOneStateForAnyWeight(t *testing.T) {
	miss := o.Rows(1, 1, 10, 50)
	for _, noise := range []float64{0, 0.5} {
		p := problem(o.Rows(3, 0, 1, 0, 0, 0, 1, 0, 0, 0), o.Rows(3, 0, 0, 1), o.Diag(0, 0, 0), o.Eye(1))
		p.C, p.Discount = []mat.Matrix{o.Scale(noise, o.Eye(3))}, noise*noise
		for _, digits := range o.Sizes(0, 6, 12, 20, 40) {
			weight := math.Pow10(digits)
			got := o.Must(riccati.SolveHorizon(p, riccati.Horizon{Length: 10, Terminal: o.Diag(weight, 0, 0), Times: []float64{0}}))
			want := o.Scale(1/(1e5/20+1/weight), o.Mul(miss.T(), miss))
			if o.Near(t, "P", got.P[0], want, max(1e-15, got.ErrorEstimate)); got.ErrorEstimate > 1e-10 {
				t.Errorf("the estimate is %g", got.ErrorEstimate)
			}
		}
	}
}

// The flow takes an interval in one step, however many cycles it holds. With noise the series follows each cycle.
func TestManyUndampedCycles(t *testing.T) {
	p := problem(o.Rows(2, 0, 1, -100, 0), o.Rows(2, 0, 1), o.Diag(0, 0), o.Eye(1))
	h := riccati.Horizon{Length: 1000, Terminal: o.Eye(2), Times: []float64{0}}
	want := o.Regulator{System: p.System, Cost: p.Cost, Terminal: h.Terminal}.Horizon(h.Length)[0]
	got := o.Must(riccati.SolveHorizon(p, h))
	if o.Near(t, "P", got.P[0], want, 1e-10); got.Steps != 1 {
		t.Errorf("it takes %d steps", got.Steps)
	}
	o.Long(t)
	p.C, p.Discount = []mat.Matrix{o.Scale(0.5, o.Eye(2))}, 0.25
	o.Near(t, "P with noise", o.Must(riccati.SolveHorizon(p, h)).P[0], want, 1e-10)
}

// What is zero by cancellation has no relative error, and must not be refused for that.
func TestValuesAndGainsThatCancel(t *testing.T) {
	free := problem(o.Rows(2, 0.3, 0.1, 0.7, 0.9), o.Rows(2, 1, 0.3, 0.1, 3), o.Diag(0, 0), o.Diag(0, 0))
	free.Discrete = true
	got := o.Must(riccati.SolveHorizon(free, riccati.Horizon{Length: 1, Terminal: o.Eye(2)}))
	if o.Near(t, "BK", o.Mul(free.B, got.K[0]), free.A, 1e-15); o.Norm(got.P[0]) > 1e-25 {
		t.Errorf("free inputs leave the value %v", got.P[0])
	}
	across := problem(o.Diag(0, 0), o.Rows(2, 1, -1), o.Diag(0, 0), o.Eye(1))
	got = o.Must(riccati.SolveHorizon(across, riccati.Horizon{Length: 1, Terminal: o.Rows(2, 1, 1, 1, 1)}))
	if o.Near(t, "P", got.P[0], o.Rows(2, 1, 1, 1, 1), 1e-15); o.Norm(got.K[0]) > 1e-25 {
		t.Errorf("an input that cannot help has the gain %v", got.K[0])
	}
}
