package main

import (
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func (c *console) solveGame(file string) error {
	var p riccati.Problem
	var gamma mat.Matrix
	if err := c.readProblem(file, func(f *problem.File) (err error) {
		f.Refuse("QGamma", "does not determine a game: give Gamma")
		p, err = readRegulator(f)
		p.QGamma, gamma = nil, f.Matrix("Gamma", 0)
		return err
	}); err != nil {
		return err
	}
	e, err := riccati.SolveGame(c.ctx, p, gamma)
	if err != nil {
		return err
	}
	var o object
	o.matrix("P", e.P)
	o.matrix("K", e.K)
	o.matrix("S", e.S)
	o.matrix("KBar", e.KBar)
	put(&o, "ErrorEstimate", e.ErrorEstimate)
	return c.print(&o)
}
