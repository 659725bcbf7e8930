package main

import (
	"errors"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

// A problem is what both sides get. second is E, B for a plan, or the other matrix of a Sylvester equation or a product.
type problem struct {
	riccati.Problem
	second mat.Matrix
}

// An entrant is our side of a race: a call that solves count problems, and the first one's answer.
type entrant struct {
	run    func() error
	count  int
	answer func() mat.Matrix
}

// A race is one of our jobs against the fastest of some native ones.
type race struct {
	name     string
	workload o.Workload
	ours     func(problem) entrant
	jobs     []string
}

// A league is the races against one native program.
type league struct {
	title   string
	program program
	sizes   []int
	races   []race
}

var (
	lowRank, lowRankSampled = o.Workload{Weight: o.LowRank}, o.Workload{Weight: o.LowRank, Discrete: true}
	bothLyapunov, sb03md    = []string{"sb03md", "dtrsyl3"}, []string{"sb03md"}
	sb02md                  = []string{"sb02md"}
)

var leagues = []league{
	{"speed-up", slicot, []int{2, 4, 12, 30, 100, 300}, []race{
		{"Lyapunov", lowRank, lyapunov, bothLyapunov},
		{"Lyapunov, indefinite Q", o.Workload{Weight: o.Indefinite}, lyapunov, bothLyapunov},
		{"Lyapunov, discrete", lowRankSampled, lyapunov, sb03md},
		{"Lyapunov, stiff", o.Workload{Stiff: true}, lyapunov, bothLyapunov},
		{"Lyapunov, unstable", o.Workload{Weight: o.Indefinite, Unstable: true}, lyapunov, bothLyapunov},
		{"Lyapunov, discrete and unstable", o.Workload{Weight: o.Indefinite, Unstable: true, Discrete: true}, lyapunov, sb03md},
		{"Sylvester", o.Workload{Weight: o.Indefinite}, sylvester, []string{"sylvester"}},
		{"Riccati", lowRank, regulator, sb02md},
		{"Riccati, discrete", lowRankSampled, regulator, sb02md},
		{"Riccati, stiff", o.Workload{Stiff: true}, regulator, sb02md},
		{"Riccati, unstable", o.Workload{Weight: o.LowRank, Unstable: true}, regulator, sb02md},
		{"Riccati, with noise", o.Workload{Weight: o.LowRank, Noisy: true}, regulator, sb02md},
		{"matrix product", o.Workload{}, product, []string{"gemm"}},
	}},
	{"speed-up", slicot, []int{4, 12, 30, 100}, []race{
		{"Lyapunov with E", o.Workload{Weight: o.LowRank, Mass: true}, lyapunov, []string{"sg03ad"}},
		{"Lyapunov with E, discrete", o.Workload{Weight: o.LowRank, Mass: true, Discrete: true}, lyapunov, []string{"sg03ad"}},
		{"Riccati with E", o.Workload{Weight: o.LowRank, Mass: true}, regulator, []string{"sg02ad"}},
		{"Riccati with E, discrete", o.Workload{Weight: o.LowRank, Mass: true, Discrete: true}, regulator, []string{"sg02ad"}},
		{"Gramian factor", lowRank, gramian, []string{"sb03od"}},
		{"Gramian factor, discrete", lowRankSampled, gramian, []string{"sb03od"}},
	}},
	{"speed-up", slicot, []int{2, 4, 6, 8, 12, 30, 100}, []race{
		{"strong noise, one channel", o.Workload{Weight: o.LowRank, Strong: 1}, regulator, sb02md},
		{"strong noise, three channels", o.Workload{Weight: o.LowRank, Strong: 3}, regulator, sb02md},
		{"the same, discrete", o.Workload{Weight: o.LowRank, Strong: 3, Discrete: true}, regulator, sb02md},
	}},
	{"speed-up", slicot, []int{2, 4, 6, 8, 12}, []race{
		{"each of 256 with noise and a mean field", o.Workload{Weight: o.LowRank, Noisy: true, MeanField: true}, schedule, sb02md},
	}},
	{"against Eigen", eigen, []int{2, 4, 6, 8, 12}, []race{
		{"one Lyapunov", lowRank, lyapunov, []string{"lyapunov"}},
		{"one Lyapunov, discrete", lowRankSampled, lyapunov, []string{"lyapunov"}},
		{"one Riccati", lowRank, regulator, []string{"riccati"}},
		{"one Riccati, discrete", lowRankSampled, regulator, []string{"riccati"}},
		{"each of 256 Riccati", lowRank, schedule, []string{"riccati"}},
		{"each of 256 Riccati, discrete", lowRankSampled, schedule, []string{"riccati"}},
	}},
	{"against BLASFEO", blasfeo, []int{4, 8, 12, 24, 36, 100}, []race{
		{planRace, o.Workload{Discrete: true}, plan, []string{"plan"}},
	}},
}

const planRace = "a plan of 100 stages"

// plan gives each stage matrices of its own, as the peer's have.
func plan(p problem) entrant {
	const stages = 100
	n, _ := p.A.Dims()
	whole := tvlqr.Problem{Stages: make([]tvlqr.Stage, stages), Terminal: p.Q, X0: slices.Repeat([]float64{1}, n)}
	for t := range whole.Stages {
		s := &whole.Stages[t]
		s.A, s.B, s.Q, s.R = mat.DenseCopyOf(p.A), mat.DenseCopyOf(p.B), mat.DenseCopyOf(p.Q), mat.DenseCopyOf(p.R)
	}
	solver, dst := new(tvlqr.Solver), new(tvlqr.Solution)
	first := func() mat.Matrix {
		var value tvlqr.Value
		return o.Must(&value, solver.ValueTo(&value, 0)).P
	}
	return entrant{func() error { return solver.SolveTo(dst, whole) }, 1, first}
}

func product(p problem) entrant {
	w := new(dense.Workspace)
	a, b := w.Clone(arg.FromMatrix(p.A)), w.Clone(arg.FromMatrix(p.second))
	c := w.Clone(a)
	return entrant{func() error { w.Mul(c, 1, a, b, 0); return nil }, 1, func() mat.Matrix { return arg.Dense(nil, c) }}
}

func lyapunov(p problem) entrant {
	solver, x := new(lyap.Solver), new(mat.SymDense)
	run := func() error {
		if err := solver.Factorize(lyap.Equation{A: p.A, E: p.E, Discrete: p.Discrete}); err != nil {
			return err
		}
		return solver.SolveTo(x, p.Q)
	}
	return entrant{run, 1, func() mat.Matrix { return x }}
}

func gramian(p problem) entrant {
	n, _ := p.A.Dims()
	solver, u, outputs := new(lyap.GramianSolver), new(mat.TriDense), o.Outputs(n)
	run := func() error {
		return errors.Join(solver.Factorize(lyap.Equation{A: p.A, Discrete: p.Discrete}), solver.SolveTo(u, outputs))
	}
	return entrant{run, 1, func() mat.Matrix { return u }}
}

func sylvester(p problem) entrant {
	solver, x := new(lyap.SylvesterSolver), new(mat.Dense)
	run := func() error {
		return errors.Join(solver.Factorize(lyap.Sylvester{A: p.A, B: p.second}), solver.SolveTo(x, p.Q))
	}
	return entrant{run, 1, func() mat.Matrix { return x }}
}

func regulator(p problem) entrant {
	solver, dst := new(riccati.Solver), new(riccati.Solution)
	return entrant{func() error { return solver.SolveTo(dst, p.Problem) }, 1, p.quietAnswer}
}

func schedule(p problem) entrant {
	const count = 256
	first := p
	var problems []riccati.Problem
	for _, p.System = range o.Schedule(p.System, count) {
		problems = append(problems, p.Problem)
	}
	solver, dst := new(riccati.Solver), make([]riccati.Solution, count)
	return entrant{func() error { return solver.SolveAllTo(dst, problems) }, count, first.quietAnswer}
}

// quietAnswer is what a peer's is compared with, since the peers know no noise.
func (p problem) quietAnswer() mat.Matrix {
	p.C, p.D = nil, nil
	return o.Must(riccati.Solve(p.Problem)).P
}
