package inverse_test

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"sync"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/paper"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

func expert(system stochlq.System, cost stochlq.Cost) inverse.Problem {
	return inverse.Problem{System: system, Policy: o.Must(riccati.Solve(riccati.Problem{System: system, Cost: cost})).Policy()}
}

func exampleOne() inverse.Problem { return expert(paper.One().System, paper.One().Cost) }

// checkOptimal checks the conditions of optimality with the Kronecker oracle, and returns Λ.
func checkOptimal(t *testing.T, p inverse.Problem, cost stochlq.Cost, tol float64) mat.Matrix {
	t.Helper()
	loop := o.Close(p.System, p.K, false)
	value := loop.Solve(o.Sum(cost.Q, o.Mul(p.K.T(), cost.R, p.K)))
	lambda := o.Sum(cost.R, o.Mul(p.D[0].T(), value, p.D[0]))
	o.Near(t, "ΛK", o.Sum(o.Mul(p.B.T(), value), o.Mul(p.D[0].T(), value, p.C[0])), o.Mul(lambda, p.K), tol)
	if p.KBar != nil {
		s := o.Lyapunov{A: o.Sub(loop.A, o.Mul(p.B, p.KBar))}.Solve(o.Sub(o.Mul(p.KBar.T(), lambda, p.KBar), cost.QGamma))
		o.Near(t, "ΛK̄", o.Mul(p.B.T(), s), o.Mul(lambda, p.KBar), tol)
	}
	if !(o.MinEigenvalue(lambda) > 0) {
		t.Errorf("Λ = %v is not positive definite", lambda)
	}
	return lambda
}

func TestAnyRWithOneInput(t *testing.T) {
	for _, e := range []paper.Example{paper.One(), paper.Two()} {
		p := expert(e.System, e.Cost)
		for _, r := range []float64{0.5, 0.8, 1, 1.5, 0, -1} {
			got := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{R: paper.Scalar(r)}))
			tol := 1e-13
			if r <= 0 {
				tol = 1e-8 // Λ > 0 then needs a P of the size of 1/D².
			}
			if checkOptimal(t, p, got.Cost(), 100*tol); got.R.At(0, 0) != r || got.GainError > tol || got.Unique {
				t.Errorf("%s, R = %v: got %+v", e.Name, r, got)
			}
		}
	}
}

func TestSeveralInputs(t *testing.T) {
	rng := o.Rand(1)
	for i := range 36 {
		n := 2 + i%6
		m, inputNoise := 1+rng.IntN(n), 0.1*float64(i/6%2)
		system, cost := o.Plant(rng, n, m, inputNoise)
		if i/12 == 2 {
			cost.QGamma = nil
		}
		p := expert(system, cost)
		free := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{}))
		if trace := mat.Trace(checkOptimal(t, p, free.Cost(), 1e-10)); math.Abs(trace-float64(m)) > 1e-10 || (free.QGamma == nil) != (cost.QGamma == nil) {
			t.Errorf("case %d: trace Λ = %v, and QGamma = %v", i, trace, free.QGamma)
		}
		checkOptimal(t, p, o.Must(inverse.Recover(t.Context(), p, inverse.Settings{R: cost.R})).Cost(), 1e-10)
		if m > 1 && inputNoise == 0 {
			_, err := inverse.Recover(t.Context(), p, inverse.Settings{R: o.Eye(m)})
			o.Fails(t, err, stochlq.ErrInfeasible, "given R")
		}
	}
}

func TestUnitsDoNotMatter(t *testing.T) {
	system, cost := o.Plant(o.Rand(2), 4, 2, 0.1)
	x, xInverse, u := o.Diag(1e-4, 1, 1e3, 1e5), o.Diag(1e4, 1, 1e-3, 1e-5), o.Diag(1e-3, 1e4)
	system = stochlq.System{A: o.Mul(xInverse, system.A, x), B: o.Mul(xInverse, system.B, u),
		C: []mat.Matrix{o.Mul(xInverse, system.C[0], x)}, D: []mat.Matrix{o.Mul(xInverse, system.D[0], u)}}
	p := expert(system, stochlq.Cost{Q: o.Mul(x, cost.Q, x), R: o.Mul(u, cost.R, u), QGamma: o.Mul(x, cost.QGamma, x)})
	got := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{}))
	o.Near(t, "K in the original units", o.Mul(u, got.K, xInverse), o.Mul(u, p.K, xInverse), 1e-11)
}

func TestNearestFit(t *testing.T) {
	rng := o.Rand(3)
	p := expert(o.Plant(rng, 6, 3, 0))
	const noise = 1e-3
	p.K = o.Sum(p.K, o.Normal(rng, 3, 6, noise*o.Norm(p.K)/math.Sqrt(18)))
	_, err := inverse.Recover(t.Context(), p, inverse.Settings{})
	o.Fails(t, err, stochlq.ErrInfeasible, "gain error")
	got := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{Tolerance: math.Inf(1)}))
	if measured := o.Must(inverse.RoundTrip(p, got.Cost())); got.GainError > noise || math.Abs(measured-got.GainError) > 1e-12 {
		t.Errorf("gain error %v, measured as %v, for noise of %v", got.GainError, measured, noise)
	}
}

func TestStructure(t *testing.T) {
	p, diagonal := exampleOne(), []inverse.Weight{inverse.Q, inverse.QGamma}
	for _, s := range []inverse.Settings{
		{R: o.Eye(1), Diagonal: diagonal},
		{Diagonal: diagonal, Known: []inverse.Entry{{Weight: inverse.Q, Row: 1, Col: 1, Value: 1}}},
	} {
		got := o.Must(inverse.Recover(t.Context(), p, s))
		o.Near(t, "Q", got.Q, o.Diag(-1, 1), 1e-12)
		o.Near(t, "QGamma", got.QGamma, o.Diag(-1, 1), 1e-12)
		if o.Near(t, "R", got.R, o.Eye(1), 1e-12); !got.Unique {
			t.Error("the answer is not called unique")
		}
	}

	system, cost := o.Plant(o.Rand(4), 5, 2, 0.1)
	cost.Q, cost.R = o.Diag(1, 2, 3, 4, 5), o.Diag(1, 3)
	got := o.Must(inverse.Recover(t.Context(), expert(system, cost), inverse.Settings{Diagonal: []inverse.Weight{inverse.Q, inverse.R}}))
	o.Near(t, "Q up to scale", o.Scale(1/got.R.At(0, 0), got.Q), cost.Q, 1e-10)

	_, err := inverse.Recover(t.Context(), p, inverse.Settings{Diagonal: diagonal, SemidefiniteQ: true})
	o.Fails(t, err, stochlq.ErrInfeasible, "structure")
	_, err = inverse.Recover(t.Context(), p, inverse.Settings{Diagonal: diagonal, Known: []inverse.Entry{{Row: 1, Value: 2}}})
	o.Fails(t, err, stochlq.ErrInput, "Known[0]", "already 0")
	_, err = inverse.Recover(t.Context(), p, inverse.Settings{Known: []inverse.Entry{{Weight: inverse.R, Row: 1}}})
	o.Fails(t, err, stochlq.ErrInput, "outside R")
}

func TestSemidefiniteQ(t *testing.T) {
	rng := o.Rand(5)
	for i := range 24 {
		n := 2 + i%5
		system, cost := o.Plant(rng, n, 1+i%2, 0.1)
		if root := o.Normal(rng, n, 1, 1); i%3 == 0 {
			cost.Q, cost.QGamma = o.Sum(o.Mul(root, root.T()), o.Scale(1e-3, o.Eye(n))), nil
		}
		p, s := expert(system, cost), inverse.Settings{SemidefiniteQ: true}
		if i >= 12 {
			s.R, s.Prior = cost.R, &stochlq.Cost{Q: o.Symmetric(o.Normal(rng, n, n, 3))}
		}
		got, err := inverse.Recover(t.Context(), p, s)
		if err != nil {
			t.Errorf("case %d: %v", i, err)
			continue
		}
		if checkOptimal(t, p, got.Cost(), 1e-9); o.MinEigenvalue(got.Q) < -1e-8*o.Norm(got.Q) {
			t.Errorf("case %d: Q has the eigenvalue %v", i, o.MinEigenvalue(got.Q))
		}
		if s.Prior != nil && cost.QGamma == nil && o.Distance(got.Q, s.Prior.Q) > o.Distance(cost.Q, s.Prior.Q)+1e-9 {
			t.Errorf("case %d: the true weights are nearer the prior", i)
		}
	}
}

func inner(a, b stochlq.Cost) float64 {
	return mat.Trace(o.Mul(a.Q, b.Q)) + mat.Trace(o.Mul(a.R, b.R)) + mat.Trace(o.Mul(a.QGamma, b.QGamma))
}

func moved(a stochlq.Cost, f float64, b stochlq.Cost) stochlq.Cost {
	return stochlq.Cost{Q: o.Sum(a.Q, o.Scale(f, b.Q)), R: o.Sum(a.R, o.Scale(f, b.R)), QGamma: o.Sum(a.QGamma, o.Scale(f, b.QGamma))}
}

func TestFamily(t *testing.T) {
	const n, m = 4, 2
	rng := o.Rand(6)
	system, cost := o.Plant(rng, n, m, 0.1)
	p := expert(system, cost)
	left := -1
	f := o.Must(inverse.NewFamily(t.Context(), p, inverse.Settings{Progress: func(done, total int) { left = total - done }}))
	if left != 0 {
		t.Errorf("progress ends %d short", left)
	}
	basis := f.Basis()
	if want := n*(n+1) + m*(m+1)/2 - 2*m*n; f.Dimension() != want || len(basis) != want {
		t.Fatalf("dimension %d with %d directions, want %d", f.Dimension(), len(basis), want)
	}
	prior := moved(cost, 0.05, stochlq.Cost{Q: o.Definite(rng, n), R: o.Definite(rng, m), QGamma: o.Definite(rng, n)})
	nearest := o.Must(f.Nearest(t.Context(), &prior)).Cost()
	for i, direction := range basis {
		checkOptimal(t, p, moved(cost, 0.1, direction), 1e-10)
		if math.Abs(inner(direction, direction)-1) > 1e-12 || math.Abs(inner(direction, basis[(i+1)%len(basis)])) > 1e-12 {
			t.Errorf("direction %d is not orthonormal", i)
		}
		if slope := inner(direction, moved(nearest, -1, prior)); math.Abs(slope) > 1e-10 {
			t.Errorf("along direction %d the prior comes nearer, at %v", i, slope)
		}
	}
	diagonal := o.Must(inverse.NewFamily(t.Context(), p, inverse.Settings{Diagonal: []inverse.Weight{inverse.Q}}))
	if !o.Must(f.Contains(cost)) || !o.Must(f.Contains(nearest)) || o.Must(f.Contains(prior)) ||
		o.Must(f.Contains(moved(cost, -2, cost))) || o.Must(diagonal.Contains(cost)) {
		t.Error("Contains is wrong")
	}
}

func TestEnsembleLowersTheRisk(t *testing.T) {
	rng := o.Rand(7)
	p := expert(o.Plant(rng, 4, 1, 0.1))
	var ensemble []stochlq.System
	for range 8 {
		other := p.System
		other.A = o.Sum(p.A, o.Mul(o.Rows(4, 1, 0, 0, 0), o.Normal(rng, 1, 4, 0.01)))
		ensemble = append(ensemble, other)
	}
	risk := func(s inverse.Settings) (sum float64) {
		cost := o.Must(inverse.Recover(t.Context(), p, s)).Cost()
		for _, system := range ensemble {
			sum += o.Must(inverse.RoundTrip(inverse.Problem{System: system, Policy: p.Policy}, cost))
		}
		return sum
	}
	if plain, hedged := risk(inverse.Settings{}), risk(inverse.Settings{Ensemble: ensemble}); hedged > 0.9*plain {
		t.Errorf("risk %v with the ensemble, %v without", hedged, plain)
	}
}

func TestLarge(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	p := expert(o.Plant(o.Rand(8), 50, 5, 0.1))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got := o.Must(inverse.Recover(t.Context(), p, inverse.Settings{}))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; got.GainError > 1e-10 || allocated > 1<<30 {
		t.Errorf("gain error %v, with %d MB allocated", got.GainError, allocated>>20)
	}
}

func TestRefusals(t *testing.T) {
	p := exampleOne()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := inverse.Recover(ctx, p, inverse.Settings{})
	o.Fails(t, err, context.Canceled)
	p.KBar = o.Scale(-1, p.K)
	_, err = inverse.Recover(t.Context(), p, inverse.Settings{})
	o.Fails(t, err, stochlq.ErrUnstable, "K + KBar")
	_, err = new(inverse.Family).Nearest(t.Context(), nil)
	o.Fails(t, err, stochlq.ErrInput, "NewFamily")
}

func TestGamma(t *testing.T) {
	rng := o.Rand(9)
	for i := range 40 {
		n := 1 + i%5
		q, gamma := o.Symmetric(o.Normal(rng, n, n, 1)), o.Normal(rng, n, n, 1)
		if i%4 == 0 {
			q.SetRow(0, make([]float64, n))
			q.SetCol(0, make([]float64, n))
		}
		qGamma := o.Must(riccati.QGamma(q, gamma))
		o.Near(t, fmt.Sprint("QGamma of case ", i), o.Must(riccati.QGamma(q, o.Must(inverse.Gamma(q, qGamma)))), qGamma, 1e-11)
		o.Near(t, "Γ for no coupling", o.Must(inverse.Gamma(q, o.Scale(0, q))), o.Scale(0, q), 1e-11)
	}
	for _, e := range []paper.Example{paper.One(), paper.Two()} {
		o.Near(t, e.Name, o.Must(inverse.Gamma(e.Q, e.QGamma)), e.Gamma, 1e-13)
	}
	o.Near(t, "Γ for rounded weights", o.Must(inverse.Gamma(o.Eye(2), o.Diag(1+1e-10, 0.75))), o.Diag(1, 0.5), 1e-13)
	_, err := inverse.Gamma(o.Eye(2), o.Diag(1+1e-6, 0))
	o.Fails(t, err, stochlq.ErrInfeasible, "1 negative")
}

func TestConcurrentRecoveriesDoNotDependOnEarlierOnes(t *testing.T) {
	var group sync.WaitGroup
	for worker := range 4 {
		group.Add(1)
		go func() {
			defer group.Done()
			var got, want []*inverse.Result
			for i := range 6 {
				p := expert(o.Plant(o.Rand(uint64(worker)), 2+(3*i+worker)%5, 2, 0.1))
				if _, err := inverse.Recover(t.Context(), p, inverse.Settings{Tolerance: -1}); err == nil {
					t.Error("a negative tolerance is accepted")
				}
				got = append(got, o.Must(inverse.Recover(t.Context(), p, inverse.Settings{})))
				want = append(want, o.Must(o.Must(inverse.NewFamily(t.Context(), p, inverse.Settings{})).Nearest(t.Context(), nil)))
			}
			if !reflect.DeepEqual(got, want) {
				t.Errorf("worker %d: the answers differ from those of new families", worker)
			}
		}()
	}
	group.Wait()
}

func TestQuickRecovery(t *testing.T) {
	system, _ := o.Plant(o.Rand(1), 4, 2, 0.1)
	cost := stochlq.Cost{Q: o.Diag(1, 2, 3, 4), R: o.Eye(2)}
	k := o.Must(riccati.Solve(riccati.Problem{System: system, Cost: cost})).K
	p, s := inverse.Problem{System: system, Policy: stochlq.Policy{K: k}}, inverse.Settings{R: cost.R, Diagonal: []inverse.Weight{inverse.Q}, Quick: true, Tolerance: math.Inf(1)}
	o.Near(t, "Q", o.Must(inverse.Recover(t.Context(), p, s)).Q, cost.Q, 1e-9)
	p.K = o.Sum(k, o.Normal(o.Rand(2), 2, 4, 0.02*o.Norm(k)))
	quick := o.Must(inverse.Recover(t.Context(), p, s))
	if s.Quick = false; !(o.Must(inverse.Recover(t.Context(), p, s)).GainError < quick.GainError) {
		t.Error("the search finds nothing nearer than one fit")
	}
}
