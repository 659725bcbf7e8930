package main

import (
	"errors"
	"flag"
	"io"
	"strings"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/csvlog"
	"github.com/stochlq/stochlq/riccati/inverse"
)

func setupLearn(flags *flag.FlagSet) action {
	expertName := flags.String("expert", "", "`log` of the optimal policy")
	probeName := flags.String("probe", "", "`log` of any policy with excitation added")
	weightsName := flags.String("weights", "", "JSON `file` with R, priors, known entries or starting weights")
	var blank datadriven.Log
	flags.BoolVar(&blank.Smooth, "smooth", false, "the inputs are samples of a smooth signal, not held")
	flags.BoolVar(&blank.Irregular, "irregular", false, "long steps are real, not gaps")
	flags.BoolVar(&blank.NoMeanField, "no-mean-field", false, "the agents do not react to each other")
	var settings datadriven.Settings
	flags.BoolVar(&settings.ProbeOnly, "probe-only", false, "estimate the system without the expert's transitions")
	flags.Float64Var(&settings.Confidence, "confidence", 0.95, "level of the intervals")
	window := flags.Int("window", 10, "steps in each interval of algorithm2")
	k := knowledgeFlags(flags, "direct", "algorithm1", "algorithm2")

	return func(c *console, _ []string) error {
		if *expertName == "" || *probeName == "" || *expertName == "-" && *probeName == "-" {
			return errors.New("usage: stochlq learn -expert LOG -probe LOG [flags], with at most one log from standard input")
		}
		if *weightsName != "" {
			if err := c.readProblem(*weightsName, k.read); err != nil {
				return err
			}
		}
		loops, err := k.loops()
		if err != nil {
			return err
		}
		expertLog, probeLog := blank, blank
		probeLog.NoMeanField = true // only the dynamics matter there
		expert, warnings, err := c.readLog(*expertName, &expertLog)
		if err != nil {
			return err
		}
		probe, _, err := c.readLog(*probeName, &probeLog)
		if err != nil {
			return err
		}
		if *k.method == algorithm2 {
			result, err := c.runAlgorithm2(expert, &probeLog, *window, *loops)
			if err != nil {
				return err
			}
			return c.printWarned(k.describe(c, *result), append(warnings, "algorithm2 magnifies sampling errors, and its GainError does not show them"))
		}

		progress, erase := c.bar("learning")
		k.Progress = progress
		settings.Settings, settings.Iteration = k.Settings, loops
		result, err := datadriven.Learn(c.ctx, expert, probe, settings)
		if erase(); err != nil {
			return err
		}
		o := k.describe(c, result.Result)
		o.matrix("KRadius", result.KRadius)
		if o.matrix("KBarRadius", result.KBarRadius); result.KRadius != nil {
			put(o, "StandardError", result.StandardError)
		}
		o.matrix("ExpertK", result.Expert.K)
		o.matrix("ExpertKBar", result.Expert.KBar)
		put(o, "ExpertResidual", result.Expert.Residual)
		o.matrix("A", result.System.A)
		o.matrix("B", result.System.B)
		putMatrices(o, "C", result.System.C)
		putMatrices(o, "D", result.System.D)
		return c.printWarned(o, append(warnings, result.Warnings...))
	}
}

func (c *console) readLog(name string, log *datadriven.Log) (a *datadriven.Accumulator, warnings []string, err error) {
	err = c.open(name, func(in io.Reader) error {
		r, err := csvlog.NewReader(in)
		if err != nil {
			return err
		}
		if ignored := r.Ignored(); len(ignored) > 0 {
			c.note("%s: ignoring the columns %s", name, strings.Join(ignored, ", "))
		}
		if warnings, err = r.ReadAll(log); err == nil {
			a, err = log.Accumulate(c.ctx)
		}
		return err
	})
	return a, warnings, err
}

func (c *console) runAlgorithm2(expert *datadriven.Accumulator, probe *datadriven.Log, window int, s inverse.Iteration) (*inverse.Result, error) {
	feedback, err := datadriven.Gains(expert)
	if err != nil {
		return nil, err
	}
	moments, err := probe.Moments(window)
	if err != nil {
		return nil, err
	}
	return datadriven.Algorithm2(c.ctx, moments, feedback.Policy, s)
}

func (c *console) printWarned(o *object, warnings []string) error {
	for _, warning := range warnings {
		c.note("warning: %s", warning)
	}
	put(o, "Warnings", append([]string{}, warnings...))
	return c.print(o)
}
