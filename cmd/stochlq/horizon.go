package main

import (
	"errors"
	"flag"
	"strconv"

	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
)

// finiteHorizon is what the flags of solve say of a horizon.
type finiteHorizon struct {
	riccati.Horizon
	solver riccati.HorizonSolver
	given  bool
}

func horizonFlags(flags *flag.FlagSet) *finiteHorizon {
	h := new(finiteHorizon)
	flags.Func("horizon", "end the cost at this `time`, or after this many steps, with the weight Terminal", func(word string) (err error) {
		h.Length, err = strconv.ParseFloat(word, 64)
		h.given = true
		if err != nil {
			return errors.New("want a number")
		}
		return nil
	})
	flags.Func("times", "with -horizon, print only these `times`, such as 0,0.5,1 (default every step, or 101 times)", func(list string) (err error) {
		h.Times, err = parseNumbers(list)
		return err
	})
	flags.Float64Var(&h.solver.Tolerance, "tolerance", 0, "with -horizon, the relative error of the answer in continuous time (default 1e-10)")
	return h
}

// check refuses flags that would have no effect.
func (h *finiteHorizon) check(steady *riccati.Solver) error {
	switch {
	case h.given && steady.Analyze:
		return errors.New("-analyze is for the infinite horizon")
	case !h.given && (h.Times != nil || h.solver.Tolerance != 0):
		return errors.New("-times and -tolerance need -horizon")
	}
	return nil
}

func (h *finiteHorizon) run(c *console, file string) error {
	var p riccati.Problem
	if err := c.readProblem(file, func(f *problem.File) (err error) {
		h.Terminal, h.TerminalGamma = f.Matrix("Terminal", 0), f.Matrix("TerminalGamma", 0)
		if h.Times == nil {
			h.Times = f.Numbers("Times")
		}
		p, err = readRegulator(f)
		return err
	}); err != nil {
		return err
	}
	var s riccati.Schedule
	if err := h.solver.SolveToContext(c.ctx, &s, p, h.Horizon); err != nil {
		return err
	}
	c.noteSaddle(s.Minimizer)
	var o object
	put(&o, "Times", s.Times)
	putMatrices(&o, "P", s.P)
	putMatrices(&o, "K", s.K)
	if len(s.S) > 0 {
		putMatrices(&o, "S", s.S)
		putMatrices(&o, "KBar", s.KBar)
	}
	put(&o, "Minimizer", s.Minimizer)
	put(&o, "Steps", s.Steps)
	put(&o, "ErrorEstimate", s.ErrorEstimate)
	return c.print(&o)
}
