package main

import (
	"cmp"
	"errors"
	"flag"
	"io"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/csvlog"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/sde"
)

// simulation is a population with the mean initial state of each episode.
type simulation struct {
	sde.Population
	sde.Settings
	episodes [][]float64
}

func setupSimulate(flags *flag.FlagSet) action {
	var s simulation
	flags.IntVar(&s.Agents, "agents", 0, "number of agents (default 40, or the rows of X0)")
	flags.Float64Var(&s.Dt, "dt", 0.001, "length of a step; in discrete time it only labels the times, and the default is 1")
	flags.IntVar(&s.Hold, "hold", 1, "steps for which each input is held")
	flags.IntVar(&s.Steps, "steps", 1000, "number of steps")
	flags.IntVar(&s.Every, "every", 1, "steps between recorded times")
	flags.Uint64Var(&s.Seed, "seed", 1, "seed of the random numbers")
	flags.IntVar(&s.Episode, "episode", 0, "number of the first episode")
	flags.IntVar(&s.First, "first", 0, "first agent of a range to run alone")
	flags.IntVar(&s.Count, "count", 0, "number of agents in that range; 0 runs to the last")
	flags.Float64Var(&s.Probe.Amplitude, "probe", 0, "`amplitude` of a probing signal")
	flags.Float64Var(&s.Probe.Decay, "probe-decay", 0, "`rate` at which the probe decays")
	flags.IntVar(&s.Probe.Sines, "probe-sines", 100, "number of sines in the probe")
	flags.Float64Var(&s.Probe.Bandwidth, "probe-bandwidth", 0, "their largest angular `frequency` (default 0.5/dt)")
	flags.BoolVar(&s.Probe.PerAgent, "probe-per-agent", false, "give each agent its own probe")
	kind := choice(flags, "probe-kind", "the probe's shape", "multisine", "uniform")
	scheme := choice(flags, "scheme", "the scheme", "exponential", "euler", "milstein")
	meanField := choice(flags, "mean-field", "the source of x̄", "expected", "average")
	summarize := flags.Bool("summary", false, "print the mean and covariance instead of the paths")
	save := flags.String("save", "", "also write the summary to this `file`, for merge")
	workers := workersFlag(flags)

	return func(c *console, operands []string) error {
		s.Probe.Kind, s.Scheme, s.MeanField, s.Workers = sde.ProbeKind(*kind), sde.Scheme(*scheme), sde.MeanField(*meanField), *workers
		if err := c.checkOutput("-save", *save, operands); err != nil {
			return err
		}
		summarized, chosen := *summarize || *save != "", false
		hasDt := false
		flags.Visit(func(f *flag.Flag) { chosen, hasDt = chosen || f.Name == "agents", hasDt || f.Name == "dt" })
		if err := c.readProblem(operands[0], func(f *problem.File) error { return s.read(f, summarized, chosen) }); err != nil {
			return err
		}
		if s.Discrete && !hasDt {
			s.Dt = 1
		}
		log := csvlog.NewWriter(c.out)
		if !*summarize {
			s.Record = func(sample stochlq.Sample) error {
				if s.KBar == nil && !arg.Coupled(&s.System) {
					sample.XBar = nil
				}
				return log.Write(sample)
			}
		}
		summary, err := s.run(c)
		if err := cmp.Or(err, log.Flush()); err != nil {
			return err
		}
		if *save != "" {
			err := replaceFile(*save, func(w io.Writer) error {
				data, err := summary.MarshalBinary()
				if err == nil {
					_, err = w.Write(data)
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		if !*summarize {
			return nil
		}
		return c.printSummary(summary, s.Cost != nil)
	}
}

func (s *simulation) read(f *problem.File, summarized, agentsChosen bool) error {
	s.Discrete = f.Bool("Discrete")
	f.Refuse("E", "is not supported: the simulator has no mass matrix; divide A, B, C and D by it")
	var n, m int
	s.System, n, m = f.System()
	s.Policy, s.Additive, s.X0.Cov = f.Policy(m), f.Matrix("Additive", n), f.Matrix("X0Cov", 0)
	s.Common = f.Matrix("Common", n)
	if summarized && f.Has("Q") {
		s.Discount, s.CrossGamma, s.RGamma = f.Number("Discount"), f.Matrix("CrossGamma", n), f.Matrix("RGamma", 0)
		cost, err := readCost(f, n)
		s.Cost = &cost
		if err != nil {
			return err
		}
	}
	if !agentsChosen {
		s.Agents = 40
	}
	if episodes := f.Matrix("Episodes", 0); episodes != nil {
		f.Refuse("X0", "is given together with Episodes")
		s.episodes = rows(episodes)
		if summarized && len(s.episodes) > 1 {
			return errors.New("a summary describes one episode: give X0 instead of Episodes")
		}
		return nil
	}
	x0 := f.Matrix("X0", 0)
	switch count, length := problem.Size(x0); {
	case s.K == nil && s.B != nil:
		return arg.Invalid("K", "is missing; give zeros for no feedback")
	case x0 == nil:
		return arg.Invalid("X0", "is missing")
	case count == 1 || length == 1 && count == n:
		s.episodes = [][]float64{slices.Concat(rows(x0)...)}
	default:
		if s.Starts, s.episodes = x0, [][]float64{nil}; !agentsChosen {
			s.Agents = count
		}
	}
	return nil
}

// run simulates every episode, and returns the summary of the last.
func (s *simulation) run(c *console) (summary *sde.Summary, err error) {
	progress, erase := c.bar("simulating")
	defer erase()
	for i, mean := range s.episodes {
		s.X0.Mean, s.Progress = mean, func(done, total int) { progress(i*total+done, len(s.episodes)*total) }
		if summary, err = sde.Simulate(c.ctx, s.Population, s.Settings); err != nil {
			return nil, err
		}
		s.Episode++
	}
	return summary, nil
}

func (c *console) printSummary(s *sde.Summary, withCost bool) error {
	c.warn(s.Warnings)
	var o object
	put(&o, "Agents", s.Agents)
	put(&o, "Times", s.Times)
	put(&o, "Mean", s.Mean)
	putMatrices(&o, "Cov", s.Cov)
	if withCost {
		put(&o, "Cost", s.Cost)
		put(&o, "CostError", s.CostError)
	}
	return c.print(&o)
}

func setupMerge(*flag.FlagSet) action {
	return func(c *console, names []string) error {
		var total sde.Summary
		for _, name := range names {
			if err := c.open(name, func(r io.Reader) error {
				var part sde.Summary
				data, err := io.ReadAll(io.LimitReader(r, problem.MaxBytes))
				if err := cmp.Or(err, part.UnmarshalBinary(data)); err != nil {
					return err
				}
				if part.Unchecked() && len(names) > 1 {
					c.note("%s is from format version 1, which does not say what it is of: it could not be checked against the others", name)
				}
				return total.Merge(&part)
			}); err != nil {
				return err
			}
		}
		return c.printSummary(&total, total.Cost != 0 || total.CostError != 0)
	}
}
