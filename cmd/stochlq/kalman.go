package main

import (
	"flag"

	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
)

// readFilter reads a filter's problem, whose cross covariance has the given key.
func readFilter(f *problem.File, crossKey string) (p riccati.KalmanProblem) {
	p.A, p.E, p.Discrete = f.Matrix("A", 0), f.Matrix("E", 0), f.Bool("Discrete")
	n, _ := problem.Size(p.A)
	p.H, p.G, p.W, p.V = f.Outputs("H", n), f.Matrix("G", n), f.Matrix("W", 0), f.Matrix("V", 0)
	noises, _ := problem.Size(p.W)
	p.Cross = f.Matrix(crossKey, noises)
	return p
}

func setupKalman(flags *flag.FlagSet) action {
	workers := workersFlag(flags)
	return func(c *console, operands []string) error {
		var p riccati.KalmanProblem
		if err := c.readProblem(operands[0], func(f *problem.File) error {
			if !f.Has("H") {
				f.Refuse("C", "is multiplicative noise in these files: the sensors' matrix is H")
			}
			// In a file that also serves solve, Cross could be the cost's.
			crossKey := "NoiseCross"
			if !f.Has(crossKey) && f.Has("Cross") {
				crossKey = "Cross"
				f.Refuse("R", "is given, so Cross could be a weight or a covariance: give the covariance as NoiseCross")
			}
			p = readFilter(f, crossKey)
			return nil
		}); err != nil {
			return err
		}
		var s riccati.KalmanSolution
		solver := riccati.KalmanSolver{Workers: *workers}
		if err := solver.SolveToContext(c.ctx, &s, p); err != nil {
			return err
		}
		var o object
		o.matrix("P", s.P)
		o.matrix("L", s.L)
		o.matrix("M", s.M)
		o.matrix("Innovation", s.Innovation)
		put(&o, "ErrorEstimate", s.ErrorEstimate)
		return c.print(&o)
	}
}
