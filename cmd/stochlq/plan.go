package main

import (
	"cmp"
	"flag"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati/tvlqr"
	"gonum.org/v1/gonum/mat"
)

// maxSteps bounds a plan that repeats one stage, whose file says nothing of its size.
const maxSteps = 1 << 20

// readStage returns the stage that has the keys of f, and otherwise those of shared.
func readStage(f *problem.File, shared tvlqr.Stage) tvlqr.Stage {
	vector := func(key string, otherwise []float64) []float64 {
		if f.Has(key) {
			return f.Numbers(key)
		}
		return otherwise
	}
	channels := func(key string, rows, cols int, otherwise []mat.Matrix) []mat.Matrix {
		if f.Has(key) {
			return f.Matrices(key, rows, cols)
		}
		return otherwise
	}
	s := shared
	s.A, s.Q, s.R = cmp.Or(f.Matrix("A", 0), s.A), cmp.Or(f.Matrix("Q", 0), s.Q), cmp.Or(f.Matrix("R", 0), s.R)
	n, _ := problem.Size(cmp.Or(s.A, s.Q))
	s.B, s.Cross = cmp.Or(f.Matrix("B", n), s.B), cmp.Or(f.Matrix("Cross", n), s.Cross)
	_, m := problem.Size(s.B)
	s.C, s.D = channels("C", n, n, s.C), channels("D", n, m, s.D)
	s.Drift, s.QLinear, s.RLinear, s.Reference = vector("Drift", s.Drift), vector("QLinear", s.QLinear), vector("RLinear", s.RLinear), vector("Reference", s.Reference)
	if offsets := f.Outputs("NoiseOffset", n); offsets != nil {
		s.NoiseOffset = rows(offsets)
	}
	for _, key := range []string{"QGamma", "Gamma", "ABar", "BBar", "E"} {
		f.Refuse(key, "is given, but a plan takes none")
	}
	return s
}

func readPlan(f *problem.File) (p tvlqr.Problem, err error) {
	shared := readStage(f, tvlqr.Stage{})
	if f.Number("Discount") != 0 {
		f.Refuse("Discount", "is given, but a plan takes none: scale the weights of its stages")
	}
	if f.Has("Discrete") && !f.Bool("Discrete") {
		return p, arg.Invalid("Discrete", "is false, but the stages of a plan are steps: sample the plant first")
	}
	p.Terminal, p.X0 = f.Matrix("Terminal", 0), f.Numbers("X0")
	p.TerminalLinear, p.TerminalReference = f.Numbers("TerminalLinear"), f.Numbers("TerminalReference")
	if f.Has("Stages") {
		f.Refuse("Steps", "is given together with Stages")
		f.Each("Stages", func(stage *problem.File) { p.Stages = append(p.Stages, readStage(stage, shared)) })
		return p, nil
	}
	steps := f.Number("Steps")
	if steps != float64(int(steps)) || steps < 1 || steps > maxSteps {
		return p, arg.Invalid("Stages", "is missing: give a list of stages, or Steps from 1 to %d to repeat one", maxSteps)
	}
	p.Stages = slices.Repeat([]tvlqr.Stage{shared}, int(steps))
	return p, nil
}

func setupPlan(*flag.FlagSet) action {
	return func(c *console, operands []string) error {
		var p tvlqr.Problem
		if err := c.readProblem(operands[0], func(f *problem.File) (err error) {
			p, err = readPlan(f)
			return err
		}); err != nil {
			return err
		}
		var s tvlqr.Solution
		if err := new(tvlqr.Solver).SolveToContext(c.ctx, &s, p); err != nil {
			return err
		}
		var o object
		putMatrices(&o, "K", s.K)
		put(&o, "Feedforward", s.Feedforward)
		put(&o, "X", s.X)
		put(&o, "U", s.U)
		put(&o, "Cost", s.Cost)
		return c.print(&o)
	}
}
