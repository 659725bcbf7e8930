package main

import (
	"errors"
	"flag"

	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

func setupSample(flags *flag.FlagSet) action {
	step := flags.Float64("step", 0, "the `time` for which each input is held")
	workers := workersFlag(flags)
	return func(c *console, operands []string) error {
		if *step == 0 {
			return errors.New("usage: stochlq sample -step H FILE, for a time H above 0")
		}
		var p riccati.Problem
		var terminal, terminalGamma mat.Matrix // which sampling leaves as they are
		var filter riccati.KalmanProblem
		hasRegulator := true
		if err := c.readProblem(operands[0], func(f *problem.File) (err error) {
			if f.Has("H") && (f.Has("W") || f.Has("V")) {
				// Without a cost, Cross is the filter's.
				crossKey := "NoiseCross"
				if hasRegulator = f.Has("B"); !hasRegulator && !f.Has(crossKey) {
					crossKey = "Cross"
				}
				if filter = readFilter(f, crossKey); !hasRegulator {
					return nil
				}
			}
			terminal, terminalGamma = f.Matrix("Terminal", 0), f.Matrix("TerminalGamma", 0)
			p, err = readRegulator(f)
			return err
		}); err != nil {
			return err
		}
		var o object
		if filter.H != nil {
			if err := sampleFilter(&o, filter, *step, hasRegulator); err != nil {
				return err
			}
		}
		if !hasRegulator {
			return c.print(&o)
		}
		var s riccati.Sampled
		sampler := riccati.Sampler{Workers: *workers}
		if err := sampler.SampleToContext(c.ctx, &s, p, *step); err != nil {
			return err
		}
		o.matrix("A", s.A)
		o.matrix("B", s.B)
		o.matrix("ABar", s.ABar)
		o.matrix("BBar", s.BBar)
		if len(s.C) > 0 {
			putMatrices(&o, "C", s.C)
			putMatrices(&o, "D", s.D)
		}
		put(&o, "Discrete", true)
		o.matrix("Q", s.Q)
		o.matrix("R", s.R)
		o.matrix("Cross", s.Cross)
		o.matrix("QGamma", s.QGamma)
		o.matrix("RGamma", s.RGamma)
		o.matrix("CrossGamma", s.CrossGamma)
		o.discount(s.Discount)
		o.matrix("Terminal", terminal)
		o.matrix("TerminalGamma", terminalGamma)
		return c.print(&o)
	}
}

// sampleFilter puts the keys that kalman reads, but for those that a regulator will put.
func sampleFilter(o *object, p riccati.KalmanProblem, step float64, hasRegulator bool) error {
	sampled, err := riccati.SampleFilter(p, step)
	if err != nil {
		return err
	}
	if !hasRegulator {
		o.matrix("A", sampled.A)
		put(o, "Discrete", true)
	} else if sampled.Cross == nil {
		// That tells kalman that Cross is the cost's.
		sampled.Cross = zerosLike(sampled.H.T())
	}
	o.matrix("H", sampled.H)
	o.matrix("W", sampled.W)
	o.matrix("V", sampled.V)
	o.matrix("NoiseCross", sampled.Cross)
	return nil
}
