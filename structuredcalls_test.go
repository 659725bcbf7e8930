package stochlq_test

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

// This file has the calls that design a loop, for TestStructuredFamilies.

func regulatorProblem(r o.Regulator) riccati.Problem {
	return riccati.Problem{System: r.System, Cost: r.Cost, E: r.E, Discount: r.Discount, Discrete: r.Discrete}
}

func withoutNoise(r *o.Regulator) { r.C, r.D = nil, nil }

func withoutMeanField(r *o.Regulator) { r.QGamma, r.ABar, r.BBar = nil, nil, nil }

// asFilter leaves what the dual of a filter can have.
func asFilter(r *o.Regulator) {
	withoutNoise(r)
	withoutMeanField(r)
	r.Discount = 0
}

// withDiagonalQ leaves a weight whose root is exact but for its rounding.
func withDiagonalQ(r *o.Regulator) {
	r.Q = o.Diag(o.Diagonal(r.Q)...)
}

func massOf(r *o.Regulator) mat.Matrix {
	n, _ := r.B.Dims()
	return cmp.Or(r.E, mat.Matrix(o.Eye(n)))
}

// inContinuousTime turns a step into a rate.
func inContinuousTime(r *o.Regulator) {
	if r.Discrete {
		r.A, r.Discrete = o.Sub(r.A, massOf(r)), false
	}
}

// withWeakNoise gives a stable plant a channel that takes away a small part of its damping.
func withWeakNoise(r *o.Regulator) {
	r.C, r.D = []mat.Matrix{o.Scale(0x1p-7, r.A)}, []mat.Matrix{o.Scale(-0x1p-5, r.B)}
	// A part of little inertia would magnify it.
	if r.E != nil && mat.Equal(r.E, o.Diag(o.Diagonal(r.E)...)) {
		r.C[0] = o.Mul(r.E, r.C[0])
	}
}

// withoutMass undoes the E of a regulator, but for rounding.
func withoutMass(r *o.Regulator) {
	if r.E == nil {
		return
	}
	divided := func(a mat.Matrix) mat.Matrix {
		if a == nil {
			return nil
		}
		return o.PreciseQuotient(r.E, a)
	}
	r.A, r.B, r.ABar, r.BBar = divided(r.A), divided(r.B), divided(r.ABar), divided(r.BBar)
	for i := range r.C {
		r.C[i], r.D[i] = divided(r.C[i]), divided(r.D[i])
	}
	r.E = nil
}

func lyapunovOracle(r o.Regulator) o.Lyapunov {
	return o.Lyapunov{A: r.A, C: r.C, E: r.E, Discrete: r.Discrete}
}

func lyapunovEquation(r o.Regulator) lyap.Equation {
	return lyap.Equation{A: r.A, C: r.C, E: r.E, Discrete: r.Discrete}
}

// solveLyapunov first asks whether the plant is stable. It takes a Solver, since only that has the compact route.
func solveLyapunov(r o.Regulator) ([]mat.Matrix, error) {
	var s lyap.Solver
	var x mat.SymDense
	if stable, err := lyap.Stable(lyapunovEquation(r)); !stable {
		return nil, cmp.Or(err, error(stochlq.ErrUnstable))
	}
	if err := s.Factorize(lyapunovEquation(r)); err != nil {
		return nil, err
	}
	return []mat.Matrix{&x}, s.SolveTo(&x, r.Q)
}

func lyapunovSolution(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
	return []*mat.Dense{lyapunovOracle(r).PreciseSolve(r.Q)}
}

// outputsOf returns the root of a diagonal Q.
func outputsOf(r o.Regulator) *mat.Dense {
	var f mat.Dense
	f.Apply(func(_, _ int, v float64) float64 { return math.Sqrt(v) }, r.Q)
	return &f
}

func steadyOutputs(s *riccati.Solution) ([]mat.Matrix, error) {
	switch {
	case !s.Minimizer:
		return nil, errors.New("the optimum of a convex cost is not called a minimum")
	case s.S == nil:
		return []mat.Matrix{s.P, s.K, s.Lambda}, nil
	}
	return []mat.Matrix{s.P, s.K, s.Lambda, s.S, s.KBar}, nil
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
	p := riccati.KalmanProblem{A: r.A.T(), H: r.B.T(), W: r.Q, V: r.R, Cross: r.Cross, Discrete: r.Discrete}
	if r.E != nil {
		p.E = r.E.T()
	}
	return p
}

var designSolvers = []solver{
	{"Lyapunov", "X:pp", true, 1e-11, withoutNoise, solveLyapunov, lyapunovSolution},
	{"NoisyLyapunov", "X:pp", true, 1e-11, withWeakNoise, solveLyapunov, lyapunovSolution},
	// A triangular factor belongs to one order of the states, so it is its square that must not change.
	{"Gramian", "UᵀU:pp", true, 1e-11, withDiagonalQ,
		func(r o.Regulator) ([]mat.Matrix, error) {
			u, err := lyap.GramianFactor(lyapunovEquation(r), outputsOf(r))
			if err != nil {
				return nil, err
			}
			return []mat.Matrix{o.Mul(u.T(), u)}, nil
		}, lyapunovSolution},
	// The factor itself has the error of its square, times its own condition.
	{"Factor", "U", true, 1e-10, withDiagonalQ,
		func(r o.Regulator) ([]mat.Matrix, error) {
			u, err := lyap.GramianFactor(lyapunovEquation(r), outputsOf(r))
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
			return steadyOutputs(s)
		}, steadyOracle},
	{"SolveAllTo", "P:pp K:up Λ:uu S:pp K̄:up", false, 1e-10, func(*o.Regulator) {},
		func(r o.Regulator) ([]mat.Matrix, error) {
			all := make([]riccati.Solution, 8)
			if err := new(riccati.Solver).SolveAllTo(all, slices.Repeat([]riccati.Problem{regulatorProblem(r)}, len(all))); err != nil {
				return nil, err
			}
			return steadyOutputs(&all[3])
		}, steadyOracle},
	{"Kalman", "P:pp L:pu Innovation:uu M:pu", false, 1e-10, asFilter,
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
	{"NoisyHorizon", "P:pp K:up", false, 1e-10, asFilter,
		func(r o.Regulator) ([]mat.Matrix, error) {
			if !r.Discrete {
				r.C, r.Discount = []mat.Matrix{o.Scale(0.5, massOf(&r))}, 0.25
			}
			return solveHorizon(r)
		}, horizonOracle},
	{"Sample", "A:xp B:xu Q:pp Cross:pu R:uu mean:zz coupling:xz", true, 1e-11,
		func(r *o.Regulator) {
			inContinuousTime(r)
			if n, _ := r.B.Dims(); r.QGamma != nil && n%2 == 1 {
				r.ABar, r.BBar = o.Scale(0x1p-20, r.A), o.Scale(-0.25, r.B)
			}
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Sample(regulatorProblem(r), sampleStep(r))
			if err != nil {
				return nil, err
			}
			all := []mat.Matrix{s.A, s.B, s.Q, s.Cross, s.R}
			if s.QGamma != nil {
				all = append(all, o.Joint(s.QGamma, s.RGamma, s.CrossGamma))
			}
			if s.ABar != nil {
				var coupling mat.Dense
				coupling.Augment(s.ABar, s.BBar)
				all = append(all, &coupling)
			}
			return all, nil
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Sampled(sampleStep(r)) }},
	// The channels are one factor among many, so it is their second moments that must be right.
	{"NoisySample", "scatter:zz cost:zz", true, 1e-11,
		func(r *o.Regulator) {
			inContinuousTime(r)
			withWeakNoise(r)
			r.QGamma, r.Discount = nil, 0
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Sample(regulatorProblem(r), sampleStep(r))
			if err != nil {
				return nil, err
			}
			n, m := r.B.Dims()
			scatter := mat.NewDense(n+m, n+m, nil)
			for i, c := range s.C {
				var channel mat.Dense
				channel.Augment(c, s.D[i])
				scatter.Add(scatter, o.Mul(channel.T(), r.Q, &channel))
			}
			return []mat.Matrix{scatter, o.Joint(s.Q, s.R, s.Cross)}, nil
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.SampledNoise(sampleStep(r)) }},
	{"SampleFilter", "A:px W:pp", true, 1e-11, inContinuousTime,
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.SampleFilter(dual(r), sampleStep(r))
			return []mat.Matrix{s.A, s.W}, err
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.SampledFilter(sampleStep(r)) }},
	// Agents who each aim at a multiple of the mean, below 1, have one equilibrium.
	{"Game", "P:pp K:up S:pp K̄:up", false, 1e-10,
		func(r *o.Regulator) {
			withoutMass(r)
			n, _ := r.B.Dims()
			r.QGamma, r.Cross, r.Gamma = nil, nil, o.Scale([...]float64{0.75, 1e-6, -3}[n%3], o.Eye(n))
			if r.ABar != nil {
				r.ABar = mat.NewDense(n, n, nil)
			}
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			e, err := riccati.SolveGame(context.Background(), regulatorProblem(r), r.Gamma)
			if err != nil {
				return nil, err
			}
			return []mat.Matrix{e.P, e.K, e.S, e.KBar}, nil
		},
		func(r o.Regulator, got []mat.Matrix) []*mat.Dense { return r.Game(got[1], got[2], got[3]) }},
	// The policy is among the outputs, for the oracle.
	{"ExpectedCost", "cost", false, 1e-10, func(*o.Regulator) {},
		func(r o.Regulator) ([]mat.Matrix, error) {
			s, err := riccati.Solve(regulatorProblem(r))
			if err != nil {
				return nil, err
			}
			policy, start := s.Policy(), stochlq.Distribution{Mean: mat.Col(nil, 0, r.Start), Cov: o.Mul(r.Goal, r.Goal.T())}
			cost, err := riccati.ExpectedCost(regulatorProblem(r), policy, start, 0)
			return []mat.Matrix{o.Diag(cost), policy.K, policy.KBar}, err
		},
		func(r o.Regulator, got []mat.Matrix) []*mat.Dense {
			return []*mat.Dense{r.ExpectedCost(stochlq.Policy{K: got[1], KBar: got[2]})}
		}},
	{"Plan", "P:pp K:up Feedforward:uu X:xu U:uu Cost:uu", false, 1e-10, asDigital, solvePlan,
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Plan(planStages) }},
	// The weights are one answer among many, and Recover refuses any whose gains miss the expert's. So it is those gains that must be right.
	{"Recover", "P K S K̄", false, 1e-10,
		func(r *o.Regulator) {
			withoutMass(r)
			r.Cross = nil
		},
		func(r o.Regulator) ([]mat.Matrix, error) {
			expert, err := riccati.Solve(regulatorProblem(r))
			if err != nil {
				return nil, err
			}
			p := inverse.Problem{System: r.System, Policy: expert.Policy(), Discrete: r.Discrete, Discount: r.Discount}
			found, err := inverse.Recover(context.Background(), p, inverse.Settings{})
			switch {
			case err != nil:
				return nil, err
			case found.S == nil:
				return []mat.Matrix{found.P, found.K, nil, nil, found.Q, found.R, nil}, nil
			}
			return []mat.Matrix{found.P, found.K, found.S, found.KBar, found.Q, found.R, found.QGamma}, nil
		},
		func(r o.Regulator, got []mat.Matrix) []*mat.Dense {
			r.Cost = stochlq.Cost{Q: got[4], R: got[5], QGamma: got[6]}
			return slices.Delete(r.Steady(stochlq.Policy{K: got[1], KBar: got[3]}), 2, 3)
		}},
}

const planStages = 12

func solvePlan(r o.Regulator) ([]mat.Matrix, error) {
	p := tvlqr.Problem{Terminal: r.Terminal, TerminalReference: mat.Col(nil, 0, r.Goal), X0: mat.Col(nil, 0, r.Start)}
	for t := range planStages {
		p.Stages = append(p.Stages, tvlqr.Stage{System: stochlq.System{A: r.A, B: r.StageInput(t), C: r.C, D: r.D}, Cost: r.Cost})
	}
	var solver tvlqr.Solver
	var plan tvlqr.Solution
	var value tvlqr.Value
	if err := solver.SolveTo(&plan, p); err != nil {
		return nil, err
	}
	columns := func(vectors [][]float64) mat.Matrix { return o.Rows(len(vectors), slices.Concat(vectors...)...).T() }
	err := solver.ValueTo(&value, 0)
	return []mat.Matrix{value.P, plan.K[0], columns(plan.Feedforward), columns(plan.X[1:]), columns(plan.U), o.Diag(plan.Cost)}, err
}
