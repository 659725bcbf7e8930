package stochlq_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

var (
	structuredCases = flag.Int("cases", 48, "the number of structured problems for each solver")
	firstCase       = flag.Int("first", 0, "the seed of the first of them")
)

// A solver is a public call, with the matrices that it returns for a regulator and what they should be.
type solver struct {
	name string
	// outputs names those matrices. After each name come its sides, which say how it changes with x = Tz:
	// x for a side like a state, p for one like a costate, and u for one that stays.
	outputs string
	stable  bool
	// tolerance is the relative error that is promised, however well the data determine the answer.
	tolerance float64
	// pose changes a regulator to one that the call takes.
	pose   func(r *o.Regulator)
	solve  func(r o.Regulator) ([]mat.Matrix, error)
	oracle func(r o.Regulator, got []mat.Matrix) []*mat.Dense
}

func regulatorProblem(r o.Regulator) riccati.Problem {
	return riccati.Problem{System: r.System, Cost: r.Cost, E: r.E, Discount: r.Discount, Discrete: r.Discrete}
}

func withoutNoise(r *o.Regulator) { r.C, r.D = nil, nil }

func lyapunovOracle(r o.Regulator) o.Lyapunov {
	return o.Lyapunov{A: r.A, E: r.E, Discrete: r.Discrete}
}

// outputsOf returns the root of a diagonal Q.
func outputsOf(r o.Regulator) *mat.Dense {
	var f mat.Dense
	f.Apply(func(_, _ int, v float64) float64 { return math.Sqrt(v) }, r.Q)
	return &f
}

func steadyOutputs(s *riccati.Solution) []mat.Matrix {
	if s.S == nil {
		return []mat.Matrix{s.P, s.K, s.Lambda}
	}
	return []mat.Matrix{s.P, s.K, s.Lambda, s.S, s.KBar}
}

func steadyOracle(r o.Regulator, got []mat.Matrix) []*mat.Dense {
	return r.Steady(stochlq.Policy{K: got[1], KBar: got[len(got)-1]})
}

// horizonOf is a few time constants, or in discrete time a dozen steps.
func horizonOf(r o.Regulator) float64 {
	if r.Discrete {
		return 12
	}
	return 3
}

func solveHorizon(r o.Regulator) ([]mat.Matrix, error) {
	s, err := riccati.SolveHorizon(regulatorProblem(r), riccati.Horizon{Length: horizonOf(r), Terminal: r.Terminal, Times: []float64{0, 1}})
	switch {
	case err != nil:
		return nil, err
	case r.QGamma == nil:
		return []mat.Matrix{s.P[0], s.K[0]}, nil
	}
	return []mat.Matrix{s.P[0], s.K[0], s.S[0], s.KBar[0]}, nil
}

func horizonOracle(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Horizon(horizonOf(r)) }

// sampleStep is short or very long, by the number of states.
func sampleStep(r o.Regulator) float64 {
	n, _ := r.B.Dims()
	return [...]float64{0.1, 100, 1e4, 30}[n%4]
}

// dual returns the regulator of the same matrices as the filter of (A, Bᵀ). The filter's states change as its costates do.
func dual(r o.Regulator) riccati.KalmanProblem {
	p := riccati.KalmanProblem{A: r.A.T(), H: r.B.T(), W: r.Q, V: r.R, Discrete: r.Discrete}
	if r.E != nil {
		p.E = r.E.T()
	}
	return p
}

var solvers = []solver{
	{"Lyapunov", "X:pp", true, 1e-11, withoutNoise,
		func(r o.Regulator) ([]mat.Matrix, error) {
			var s lyap.Solver
			var x mat.SymDense
			if err := s.Factorize(lyap.Equation{A: r.A, E: r.E, Discrete: r.Discrete}); err != nil {
				return nil, err
			}
			return []mat.Matrix{&x}, s.SolveTo(&x, r.Q)
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
			return []*mat.Dense{lyapunovOracle(r).PreciseSolve(r.Q)}
		}},
	// A triangular factor belongs to one order of the states, so it is its square that must not change.
	{"Gramian", "UᵀU:pp", true, 1e-11, withoutNoise,
		func(r o.Regulator) ([]mat.Matrix, error) {
			u, err := lyap.GramianFactor(lyap.Equation{A: r.A, E: r.E, Discrete: r.Discrete}, outputsOf(r))
			if err != nil {
				return nil, err
			}
			return []mat.Matrix{o.Mul(u.T(), u)}, nil
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
			return []*mat.Dense{lyapunovOracle(r).PreciseSolve(r.Q)}
		}},
	// The factor itself has the error of its square, times its own condition.
	{"Factor", "U", true, 1e-10, withoutNoise,
		func(r o.Regulator) ([]mat.Matrix, error) {
			u, err := lyap.GramianFactor(lyap.Equation{A: r.A, E: r.E, Discrete: r.Discrete}, outputsOf(r))
			return []mat.Matrix{u}, err
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
			return []*mat.Dense{lyapunovOracle(r).PreciseFactor(outputsOf(r))}
		}},
	{"Sylvester", "X:px", true, 1e-11,
		func(r *o.Regulator) {
			r.E = nil
			r.C, r.D = []mat.Matrix{o.Mul(r.Q, r.A)}, []mat.Matrix{r.B} // The right side changes with the states as a C does.
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			x, err := lyap.SolveSylvester(lyap.Sylvester{A: r.A, B: r.A.T(), Discrete: r.Discrete}, r.C[0].T())
			return []mat.Matrix{x}, err
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
			return []*mat.Dense{o.PreciseSylvester(r.A, r.A.T(), r.C[0].T(), r.Discrete)}
		}},
	{"Solve", "P:pp K:up Λ:uu S:pp K̄:up", false, 1e-10, func(*o.Regulator) {},
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Solve(regulatorProblem(r))
			if err != nil {
				return nil, err
			}
			return steadyOutputs(s), nil
		}, steadyOracle},
	{"SolveAllTo", "P:pp K:up Λ:uu S:pp K̄:up", false, 1e-10, func(*o.Regulator) {},
		func(r o.Regulator) ([]mat.Matrix, error) {
			all := make([]riccati.Solution, 8)
			if err := new(riccati.Solver).SolveAllTo(all, slices.Repeat([]riccati.Problem{regulatorProblem(r)}, len(all))); err != nil {
				return nil, err
			}
			return steadyOutputs(&all[3]), nil
		}, steadyOracle},
	{"Kalman", "P:pp L:pu Innovation:uu M:pu", false, 1e-10,
		func(r *o.Regulator) { r.System, r.QGamma, r.Discount = stochlq.System{A: r.A, B: r.B}, nil, 0 },
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Kalman(dual(r))
			switch {
			case err != nil:
				return nil, err
			case r.Discrete:
				return []mat.Matrix{s.P, s.L, s.Innovation, s.M}, nil
			}
			return []mat.Matrix{s.P, s.L, s.Innovation}, nil
		},
		func(r o.Regulator, got []mat.Matrix) []*mat.Dense { return r.Filter(got[1]) }},
	{"Horizon", "P:pp K:up S:pp K̄:up", false, 1e-10,
		func(r *o.Regulator) {
			if !r.Discrete {
				withoutNoise(r)
			}
		}, solveHorizon, horizonOracle},
	// Noise along the state itself only undoes a discount, which gives the integrators an exact answer.
	{"NoisyHorizon", "P:pp K:up", false, 1e-10,
		func(r *o.Regulator) { r.System, r.QGamma, r.Discount = stochlq.System{A: r.A, B: r.B}, nil, 0 },
		func(r o.Regulator) ([]mat.Matrix, error) {
			if n, _ := r.B.Dims(); !r.Discrete {
				r.C, r.Discount = []mat.Matrix{o.Scale(0.5, cmp.Or(r.E, mat.Matrix(o.Eye(n))))}, 0.25
			}
			return solveHorizon(r)
		}, horizonOracle},
	{"Sample", "A:xp B:xu Q:pp Cross:pu R:uu", true, 1e-11,
		func(r *o.Regulator) {
			if r.QGamma = nil; r.Discrete {
				n, _ := r.B.Dims()
				r.A, r.Discrete = o.Sub(r.A, cmp.Or(r.E, mat.Matrix(o.Eye(n)))), false
			}
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Sample(regulatorProblem(r), sampleStep(r))
			if err != nil {
				return nil, err
			}
			return []mat.Matrix{s.A, s.B, s.Q, s.Cross, s.R}, nil
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Sampled(sampleStep(r)) }},
}

// restore converts a matrix with the given sides from the states z of x = Tz.
func restore(a mat.Matrix, sides string, t mat.Matrix) mat.Matrix {
	factors := map[byte]mat.Matrix{'x': t, 'p': o.InverseUnits(t).T()}
	if left, ok := factors[sides[0]]; ok {
		a = o.Mul(left, a)
	}
	if right, ok := factors[sides[1]]; ok {
		a = o.Mul(a, right.T())
	}
	return a
}

// Every matrix that a solver returns is right to its tolerance, or else to a hundred times what rounding the data does to it,
// and stays so in other units and in another order. A few problems may be refused as beyond the precision, and none as anything else.
func TestStructuredFamilies(t *testing.T) {
	cases := *structuredCases
	if testing.Short() {
		cases = 4
	}
	for _, s := range solvers {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			refused := 0
			for seed := *firstCase; seed < *firstCase+cases; seed++ {
				rng, family := o.Rand(uint64(seed)), o.Family(seed)%o.Families
				r := family.Draw(rng, s.stable)
				s.pose(&r)
				name := fmt.Sprintf("case %d (%v, discrete %v, E %v, noise %v)", seed, family, r.Discrete, r.E != nil, r.C != nil)
				err := s.check(t, name, rng, r)
				if s.stable && err != nil && s.sensitivity(rng, r, nil, 0) > illPosed {
					continue
				}
				if errors.Is(err, stochlq.ErrNoConvergence) {
					t.Logf("%s: %v", name, err)
					refused++
				} else if err != nil {
					t.Errorf("%s: %v", name, err)
				}
			}
			if refused > 1+cases/50 {
				t.Errorf("%d of %d are refused", refused, cases)
			}
		})
	}
}

// These cases of the longer run each had a fault of their own.
func TestStructuredCasesThatAreHard(t *testing.T) {
	o.Long(t)
	hard := map[string][]int{
		"Solve":        {727, 732, 1960},                      // the mean of coupled agents, with an ill-conditioned loop
		"Horizon":      {229, 569, 589, 607, 656, 1085, 6538}, // heavy terminal weights, and a small K̄
		"Kalman":       {2162},                                // two sensors that are the same
		"NoisyHorizon": {847},                                 // a heavy terminal weight behind E
	}
	for _, s := range solvers {
		for _, seed := range hard[s.name] {
			rng := o.Rand(uint64(seed))
			r := (o.Family(seed) % o.Families).Draw(rng, s.stable)
			s.pose(&r)
			o.OK(t, s.check(t, fmt.Sprint(s.name, " ", seed), rng, r))
		}
	}
}

func (s *solver) check(t *testing.T, name string, rng *rand.Rand, r o.Regulator) error {
	got, err := s.solve(r)
	if err != nil {
		return err
	}
	n, _ := r.B.Dims()
	units := o.Units(rng, n, 10)
	moved, err := s.solve(r.InStates(units))
	if err != nil {
		return fmt.Errorf("in other units: %w", err)
	}
	for i, want := range s.oracle(r, got) {
		output, sides, movable := strings.Cut(strings.Fields(s.outputs)[i], ":")
		miss, movedMiss := o.Distance(got[i], want), 0.0
		if movable {
			movedMiss = o.Distance(restore(moved[i], sides, units), want)
		}
		if max(miss, movedMiss) <= s.tolerance {
			continue
		}
		if sensitivity := s.sensitivity(rng, r, got, i); !(max(miss, movedMiss) <= 100*sensitivity) {
			t.Errorf("%s: %s is off by %.1e, and in other units by %.1e; rounding the data moves it by %.1e", name, output, miss, movedMiss, sensitivity)
		}
	}
	return nil
}

// illPosed is the effect of rounding the data above which a linear equation may be refused as singular or unstable.
// A dense E does that to a defective mode near the boundary.
const illPosed = 1e-6

// sensitivity returns how far output i of the oracle moves when the data are rounded.
func (s *solver) sensitivity(rng *rand.Rand, r o.Regulator, got []mat.Matrix, i int) (most float64) {
	want := s.oracle(r, got)[i]
	for range 3 {
		most = max(most, o.Distance(s.oracle(r.Rounded(rng), got)[i], want))
	}
	return most
}
