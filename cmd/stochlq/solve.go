package main

import (
	"errors"
	"flag"
	"runtime"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func workersFlag(flags *flag.FlagSet) *int {
	return flags.Int("workers", runtime.GOMAXPROCS(0), "number of threads")
}

// meanFieldWeight reads a Q_Γ, or makes it from the Γ that stands in for it.
func meanFieldWeight(f *problem.File, q mat.Matrix, key, gammaKey string) (mat.Matrix, error) {
	if f.Has(key) {
		f.Refuse(gammaKey, "is given together with "+key)
	}
	if gamma := f.Matrix(gammaKey, 0); gamma != nil {
		return riccati.QGamma(q, gamma)
	}
	return f.Matrix(key, 0), nil
}

func readCost(f *problem.File, n int) (cost stochlq.Cost, err error) {
	cost.Q, cost.R, cost.Cross = f.Matrix("Q", 0), f.Matrix("R", 0), f.Matrix("Cross", n)
	cost.QGamma, err = meanFieldWeight(f, cost.Q, "QGamma", "Gamma")
	return cost, err
}

// readRegulator reads a forward problem.
func readRegulator(f *problem.File) (p riccati.Problem, err error) {
	var n int
	p.System, n, _ = f.System()
	p.Discrete, p.E, p.Discount = f.Bool("Discrete"), f.Matrix("E", 0), f.Number("Discount")
	p.CrossGamma, p.RGamma = f.Matrix("CrossGamma", n), f.Matrix("RGamma", 0)
	p.Cost, err = readCost(f, n)
	return p, err
}

func (c *console) noteSaddle(minimizer bool) {
	if !minimizer {
		c.note("Λ is not positive definite: this policy is stationary, but does not minimize the cost")
	}
}

func setupSolve(flags *flag.FlagSet) action {
	var solver riccati.Solver
	flags.BoolVar(&solver.Analyze, "analyze", false, "also print Margin, Condition and Poles")
	flags.IntVar(&solver.MaxIterations, "iterations", 0, "cap on the iterations, or on the steps of a continuous horizon; 0 means 1000, or 100000")
	workers := workersFlag(flags)
	finite := horizonFlags(flags)
	game := flags.Bool("game", false, "find the Nash equilibrium of selfish agents, from Gamma")
	return func(c *console, operands []string) error {
		if err := finite.check(&solver); err != nil {
			return err
		}
		if *game && (finite.given || solver.Analyze || solver.MaxIterations != 0) {
			return errors.New("-game takes none of -horizon, -analyze and -iterations")
		}
		if *game {
			return c.solveGame(operands[0])
		}
		if finite.given {
			finite.solver.MaxSteps, finite.solver.Workers = solver.MaxIterations, *workers
			return finite.run(c, operands[0])
		}
		var p riccati.Problem
		var additive mat.Matrix
		if err := c.readProblem(operands[0], func(f *problem.File) (err error) {
			p, err = readRegulator(f)
			// A discounted cost has no average, so its file's Additive is only for simulate.
			if n, _ := problem.Size(p.A); p.Discount == 0 {
				additive = f.Matrix("Additive", n)
			}
			return err
		}); err != nil {
			return err
		}
		var s riccati.Solution
		solver.Workers = *workers
		if err := solver.SolveToContext(c.ctx, &s, p); err != nil {
			return err
		}
		c.noteSaddle(s.Minimizer)
		var o object
		o.matrix("P", s.P)
		o.matrix("K", s.K)
		o.matrix("Lambda", s.Lambda)
		o.matrix("S", s.S)
		o.matrix("KBar", s.KBar)
		put(&o, "Minimizer", s.Minimizer)
		put(&o, "Residual", s.Residual)
		put(&o, "ErrorEstimate", s.ErrorEstimate)
		put(&o, "Iterations", s.Iterations)
		if additive != nil {
			cost, err := riccati.AverageCost(p, &s, additive)
			if err != nil {
				return err
			}
			put(&o, "AverageCost", cost)
		}
		if solver.Analyze {
			poles, err := riccati.Poles(p, s.K)
			if err != nil {
				return err
			}
			put(&o, "Poles", pairs(poles))
			put(&o, "Margin", s.Margin)
			put(&o, "Condition", s.Condition)
		}
		return c.print(&o)
	}
}
