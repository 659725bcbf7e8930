package algebraic

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/standard"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

type problem struct {
	stochlq.System
	stochlq.Cost
	Discrete bool
}

// watched is an attempt that notes when it runs.
type watched struct {
	attempt
	last *attempt
}

func (w watched) run(s *Solver, a *Answer) bool {
	*w.last = w.attempt
	return w.attempt.run(s, a)
}

// solveWatching solves p, and also returns the last attempt that ran.
func solveWatching(p problem, guess *dense.Matrix) (s *Solver, last attempt, err error) {
	for _, list := range [][]attempt{quickAttempts, costlyAttempts} {
		defer copy(list, slices.Clone(list))
		for i, plain := range list {
			list[i] = watched{plain, &last}
		}
	}
	var loaded standard.Problem
	s, l := new(Solver), arg.Loader{W: new(dense.Workspace)}
	n, m := l.System(&loaded.System, p.System)
	loaded.Q, loaded.R, loaded.Cross, loaded.Discrete = l.Symmetric("Q", p.Q, n), l.Symmetric("R", p.R, m), l.Optional("Cross", p.Cross, n, m), p.Discrete
	o.Must(0, cmp.Or(l.Err, loaded.Standardize(l.W)))
	err = s.Solve(l.W, &loaded, guess, nil)
	return s, last, err
}

// A broken fast path would pass every other test by falling back.
func TestTypicalProblemsTakeTheFastPath(t *testing.T) {
	const maxSteps = 24
	for _, n := range []int{2, 4, 12, 40} {
		for variant := range 8 {
			rng := o.Rand(uint64(n))
			var p problem
			p.System, p.Cost = o.Plant(rng, n, (n+1)/2, 0.1)
			p.QGamma = nil
			if variant&1 == 0 {
				p.C, p.D = nil, nil
			}
			if variant&2 != 0 {
				p.System, p.Discrete = o.Sampled(p.System, 0.1), true
			}
			if variant&4 != 0 {
				outputs := o.Normal(rng, (n+3)/4, n, 1)
				p.Q = o.Mul(outputs.T(), outputs)
			}
			var guess *dense.Matrix
			var cold attempt = signMethod{}
			var warm attempt = warmStart{}
			switch {
			case n == 2:
				cold, warm = planarMethod{}, planarMethod{}
			case n > 12 && p.C != nil:
				cold = andersonMethod{}
			case n <= 12:
				cold = compactMethod{}
			}
			for _, want := range []attempt{cold, warm} {
				s, last, err := solveWatching(p, guess)
				if o.OK(t, err); last != want || s.Own.refined || s.Iterations > maxSteps || want == (planarMethod{}) && p.C == nil && s.Iterations > 1 {
					t.Errorf("n=%d, variant %03b: %T took %d steps, refined %t; want %T", n, variant, last, s.Iterations, s.Own.refined, want)
				}
				guess = s.Own.P.Clone()
			}
		}
	}
}

func TestEveryAttemptIsReached(t *testing.T) {
	plain := func(a, b, q, r mat.Matrix) problem {
		return problem{System: stochlq.System{A: a, B: b}, Cost: stochlq.Cost{Q: q, R: r}}
	}
	undetectable := plain(o.Diag(1, 2, -3), o.Rows(3, 1, 1, 1), o.Diag(0, 0, 0), o.Eye(1))
	noisyInput := plain(o.Diag(-1), o.Eye(1), o.Eye(1), o.Diag(0))
	noisyInput.D = []mat.Matrix{o.Eye(1)}
	problems := []problem{undetectable, noisyInput, plain(o.Diag(1, 1+1e-9), o.Rows(2, 1, 1), o.Eye(2), o.Eye(1))}
	for seed := range uint64(900) {
		rng, n := o.Rand(seed), 1+int(seed%3)
		game := o.NewRiccati(rng, o.Stable(rng, n, 1, false), o.Normal(rng, n, 2, 1), o.Definite(rng, n), o.Diag(1, -1))
		problems = append(problems, problem{System: game.System, Cost: game.Cost})
	}

	reached := map[string]bool{}
	for _, p := range problems {
		if _, last, err := solveWatching(p, nil); err == nil {
			reached[fmt.Sprintf("%T", last)] = true
		}
	}
	for _, want := range []attempt{schurMethod{}, policyIteration{}, noiseContinuation{}, pricedNoise{}, multiprecision{}} {
		if name := fmt.Sprintf("%T", want); !reached[name] {
			t.Errorf("%s solved nothing", name)
		}
	}
}

// Noise is raised until the plant can no longer be stabilized. Up to within a few percent of that limit, where the gain
// without noise has long ceased to stabilize, no costly attempt may be needed.
func TestStrongNoiseNeedsNoStabilizingStart(t *testing.T) {
	o.Long(t)
	destabilized := 0
	for _, n := range []int{2, 3, 4, 5, 6, 7, 8, 14} {
		for _, discrete := range []bool{false, true} {
			strong := func(factor float64) (p problem) {
				p.System, p.Cost = o.Workload{Weight: o.LowRank, Strong: 2, Unstable: true, Discrete: discrete}.Problem(n)
				for i := range p.C {
					p.C[i], p.D[i] = o.Scale(factor, p.C[i]), o.Scale(factor, p.D[i])
				}
				p.Discrete = discrete
				return p
			}
			const ratio = 1.1
			quiet, _, err := solveWatching(strong(0), nil)
			o.OK(t, err)
			var below attempt
			for factor := 0.05; ; factor *= ratio {
				_, last, err := solveWatching(strong(factor), nil)
				if err != nil {
					p := strong(factor / ratio / ratio)
					if o.Close(p.System, arg.Dense(nil, quiet.Own.K), discrete).Margin() < 0 {
						destabilized++
					}
					break
				}
				if slices.Contains(costlyAttempts, below) {
					t.Errorf("n=%d, discrete %t: noise of %.2f takes %T", n, discrete, factor/ratio, below)
				}
				below = last
			}
		}
	}
	if destabilized < 4 {
		t.Errorf("only %d of the plants reach the case", destabilized)
	}
}
