package bench

import (
	"fmt"
	"testing"

	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// eachTypical runs a benchmark in both time domains, for stable and unstable plants with weights on a few outputs.
func eachTypical(b *testing.B, sizes []int, run func(b *testing.B, p riccati.Problem)) {
	for _, n := range sizes {
		for i, name := range []string{"continuous", "discrete", "continuous-unstable", "discrete-unstable"} {
			b.Run(fmt.Sprintf("n=%d/%s", n, name), func(b *testing.B) {
				p := riccati.Problem{Discrete: i%2 == 1}
				p.System, p.Cost = o.Workload{Discrete: p.Discrete, Unstable: i >= 2, Weight: o.LowRank}.Problem(n)
				run(b, p)
			})
		}
	}
}

var typicalSizes = []int{2, 4, 6, 8, 12, 30, 100, 300}

func BenchmarkTypicalLyap(b *testing.B) {
	eachTypical(b, typicalSizes, func(b *testing.B, p riccati.Problem) {
		var s lyap.Solver
		var x mat.SymDense
		warm(b, func() {
			o.Must(0, s.Factorize(lyap.Equation{A: p.A, Discrete: p.Discrete}))
			o.Must(0, s.SolveTo(&x, p.Q))
		})
	})
}

func BenchmarkTypicalSylvester(b *testing.B) {
	eachTypical(b, typicalSizes, func(b *testing.B, p riccati.Problem) {
		var s lyap.SylvesterSolver
		var x mat.Dense
		eq := lyap.Sylvester{A: p.A, B: mat.DenseCopyOf(p.A.T()), Discrete: p.Discrete}
		warm(b, func() {
			o.Must(0, s.Factorize(eq))
			o.Must(0, s.SolveTo(&x, p.Q))
		})
	})
}

func BenchmarkTypicalRiccati(b *testing.B) {
	eachTypical(b, typicalSizes, func(b *testing.B, p riccati.Problem) {
		var s riccati.Solver
		var solution riccati.Solution
		warm(b, func() {
			o.Must(0, s.SolveTo(&solution, p))
		})
		b.ReportMetric(float64(solution.Iterations), "iterations")
	})
}

// BenchmarkTypicalSchedule reports the time for each of 256 problems.
func BenchmarkTypicalSchedule(b *testing.B) {
	eachTypical(b, typicalSizes[:5], func(b *testing.B, p riccati.Problem) {
		var problems []riccati.Problem
		for _, p.System = range o.Schedule(p.System, 256) {
			problems = append(problems, p)
		}
		var s riccati.Solver
		solutions := make([]riccati.Solution, len(problems))
		warm(b, func() {
			o.Must(0, s.SolveAllTo(solutions, problems))
		})
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(problems)), "ns/op")
	})
}

func BenchmarkStrongNoise(b *testing.B) {
	for _, n := range typicalSizes[:7] {
		for _, discrete := range []bool{false, true} {
			b.Run(fmt.Sprintf("n=%d/discrete=%t", n, discrete), func(b *testing.B) {
				p := riccati.Problem{Discrete: discrete}
				p.System, p.Cost = o.Workload{Discrete: discrete, Strong: 3, Weight: o.LowRank}.Problem(n)
				var s riccati.Solver
				var solution riccati.Solution
				warm(b, func() { o.Must(0, s.SolveTo(&solution, p)) })
				b.ReportMetric(float64(solution.Iterations), "iterations")
			})
		}
	}
}
