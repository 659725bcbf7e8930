package main

import (
	"flag"

	"github.com/stochlq/stochlq/datadriven"
)

func setupIdentify(flags *flag.FlagSet) action {
	format := logFlags(flags, false)
	discrete := flags.Bool("discrete", false, "find the map over one step")
	return func(c *console, operands []string) error {
		if err := checkDistinct("identify", operands); err != nil {
			return err
		}
		probe, err := c.readLog(operands, format, true)
		if err != nil {
			return err
		}
		identify := datadriven.Identify
		if *discrete {
			identify = datadriven.IdentifyDiscrete
		}
		model, err := identify(c.ctx, probe.sums)
		if err != nil {
			return err
		}
		o := new(object)
		o.model(model)
		o.matrix("ARadius", model.ARadius)
		o.matrix("BRadius", model.BRadius)
		o.matrix("ABarRadius", model.ABarRadius)
		o.matrix("BBarRadius", model.BBarRadius)
		c.putFindings(o, model.Verdict, model.Findings, model.Warnings, model.LeftOut)
		return c.print(o)
	}
}

// model puts a system, so that the output can serve as a model file.
func (o *object) model(m *datadriven.Model) {
	o.matrix("A", m.A)
	o.matrix("B", m.B)
	o.matrix("ABar", m.ABar)
	o.matrix("BBar", m.BBar)
	putMatrices(o, "C", m.C)
	putMatrices(o, "D", m.D)
	put(o, "Discrete", m.Discrete)
	put(o, "Step", m.Step)
	o.matrix("AdditiveNoise", m.AdditiveNoise)
	o.matrix("SensorNoise", m.SensorNoise)
}
