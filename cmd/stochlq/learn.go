package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati/inverse"
)

// lesson is what the flags of learn ask for.
type lesson struct {
	expert, probe, unseen  []string // files
	model, weights, report string
	format                 *logFormat
	noMeanField            bool
	settings               datadriven.Settings
	window                 int
	knowledge              *knowledge
}

func setupLearn(flags *flag.FlagSet) action {
	l := &lesson{format: logFlags(flags, true), knowledge: knowledgeFlags(flags, "direct", "algorithm1", "algorithm2")}
	files := func(dst *[]string) func(string) error {
		return func(name string) error {
			if name != "" {
				*dst = append(*dst, name)
			}
			return nil
		}
	}
	flags.Func("expert", "`log` of the optimal policy; may be repeated, for further episodes", files(&l.expert))
	flags.Func("probe", "`log` of any policy with excitation added; may be repeated", files(&l.probe))
	flags.Func("validate", "also score the result on this `log` of the expert, to which it is not fitted; may be repeated", files(&l.unseen))
	flags.StringVar(&l.model, "model", "", "`file` with the known system, in place of a probe log: A B [C D ABar BBar H Discrete Step]")
	flags.StringVar(&l.weights, "weights", "", "`file` with R, priors, known entries or starting weights")
	flags.StringVar(&l.report, "report", "", "also write a page that shows the fit to this HTML `file`")
	flags.BoolVar(&l.settings.Discrete, "discrete", false, "the expert is a discrete-time regulator at the log's step")
	flags.BoolVar(&l.noMeanField, "no-mean-field", false, "the agents do not react to each other")
	flags.BoolVar(&l.settings.ProbeOnly, "probe-only", false, "estimate the system without the expert's transitions")
	flags.Float64Var(&l.settings.Confidence, "confidence", 0.95, "level of the intervals")
	flags.IntVar(&l.window, "window", 10, "steps in each interval of algorithm2")
	return func(c *console, _ []string) error { return l.run(c) }
}

func (l *lesson) check(c *console) error {
	inputs := slices.Concat(l.expert, l.probe, l.unseen, []string{l.model, l.weights})
	fromStdin := slices.DeleteFunc(slices.Clone(inputs), func(name string) bool { return name != "-" })
	switch {
	case l.expert == nil || l.probe != nil && l.model != "" || len(fromStdin) > 1:
		return errors.New("usage: stochlq learn -expert LOG [-probe LOG | -model FILE] [flags], with at most one file from standard input")
	case *l.knowledge.method == algorithm2 && (l.probe == nil || l.settings.Discrete || l.report != "" || l.unseen != nil):
		return errors.New("algorithm2 needs -probe, is for continuous time, and has neither a report nor a validation")
	case l.fromOutputs() && l.model == "":
		return errors.New("-outputs needs -model, with H")
	}
	return cmp.Or(checkDistinct("-expert", l.expert), checkDistinct("-validate, with -expert,", slices.Concat(l.expert, l.unseen)), checkDistinct("-probe", l.probe), c.checkOutput("-report", l.report, inputs))
}

func (l *lesson) fromOutputs() bool { return l.format.columns.Outputs != nil }

// readFiles reads all but the logs.
func (l *lesson) readFiles(c *console) (err error) {
	if l.weights != "" {
		err = c.readProblem(l.weights, func(f *problem.File) error {
			f.Refuse("Discrete", "does not belong with the weights: use -discrete, or give it in the model")
			return l.knowledge.read(f)
		})
	}
	if err == nil && l.model != "" {
		err = c.readProblem(l.model, func(f *problem.File) error {
			model := &datadriven.Model{Discrete: f.Bool("Discrete"), Step: f.Number("Step")}
			model.System, _, _ = f.System()
			if l.fromOutputs() {
				model.H = f.Matrix("H", 0)
			}
			l.knowledge.readSystemKeys(f)
			l.settings.Model = model
			return nil
		})
	}
	l.settings.Discount = l.knowledge.discount
	if err == nil && l.settings.Discount != 0 && *l.knowledge.method == algorithm2 {
		err = errors.New("algorithm2 takes no discount")
	}
	if err == nil {
		l.settings.Iteration, err = l.knowledge.loops()
	}
	return err
}

func (l *lesson) run(c *console) error {
	if err := l.check(c); err != nil {
		return err
	}
	if err := l.readFiles(c); err != nil {
		return err
	}
	if l.noMeanField {
		l.format.blank.NoScreen = append(l.format.blank.NoScreen, datadriven.KindCoupling)
	}
	var expert, probe loadedLog
	var unseen *datadriven.Log
	var err error
	if l.fromOutputs() {
		expert.log, err = c.readSamples(l.expert, l.format, true)
	} else {
		expert, err = c.readLog(l.expert, l.format, l.noMeanField)
	}
	if err == nil && l.unseen != nil {
		unseen, err = c.readSamples(l.unseen, l.format, l.noMeanField)
	}
	if err != nil {
		return err
	}
	if l.probe != nil {
		// Only the dynamics matter there.
		if probe, err = c.readLog(l.probe, l.format, true); err != nil {
			return err
		}
	}
	if *l.knowledge.method == algorithm2 {
		return l.runAlgorithm2(c, expert.sums, probe.log)
	}

	result, refusal := l.learn(c, expert, probe)
	if refusal == nil && unseen != nil {
		if result.Validation, err = result.Validate(c.ctx, unseen); err != nil {
			return fmt.Errorf("%s: %w", strings.Join(l.unseen, ", "), err)
		}
	}
	if l.report != "" {
		err = replaceFile(l.report, func(w io.Writer) error {
			if refusal != nil {
				return datadriven.WriteRefusalReport(c.ctx, w, refusal, expert.log)
			}
			return result.WriteReport(c.ctx, w, expert.log, probe.log)
		})
	}
	switch {
	case refusal != nil && err != nil:
		c.note("%v", err)
		return refusal
	case refusal != nil || err != nil:
		return cmp.Or(refusal, err)
	}
	if err := c.print(l.describe(c, result)); err != nil {
		return err
	}
	if c.terminal {
		summarize(c.err, result)
	}
	return nil
}

func (l *lesson) learn(c *console, expert, probe loadedLog) (*datadriven.Result, error) {
	progress, erase := c.bar("learning")
	defer erase()
	l.settings.Settings = l.knowledge.Settings
	l.settings.Progress = progress
	if l.fromOutputs() {
		return datadriven.LearnFromOutputs(c.ctx, expert.log, l.settings)
	}
	return datadriven.Learn(c.ctx, expert.sums, probe.sums, l.settings)
}

// alternative is a datadriven.Alternative as it is printed.
type alternative struct {
	Q, R, K, M [][]float64
	Predicts   bool
}

// observer puts that of a result from outputs, and the alternatives.
func (o *object) observer(r *datadriven.Result) {
	o.matrix("H", r.Observer.H)
	o.matrix("M", r.Observer.M)
	o.matrix("MRadius", r.Observer.MRadius)
	put(o, "Predicts", r.Observer.Predicts)
	put(o, "SeesSensors", r.Observer.SeesSensors)
	o.matrix("W", r.Observer.W)
	o.matrix("V", r.Observer.V)
	others := []alternative{}
	for _, a := range r.Alternatives {
		others = append(others, alternative{rows(a.Q), rows(a.R), rows(a.K), rows(a.M), a.Predicts})
	}
	put(o, "Alternatives", others)
}

func (l *lesson) describe(c *console, r *datadriven.Result) *object {
	o := l.knowledge.describe(c, r.Result)
	o.matrix("QRadius", r.QRadius)
	o.matrix("RRadius", r.RRadius)
	if r.QGamma == nil && r.QRadius != nil {
		o.matrix("QGammaRadius", zerosLike(r.Q))
	}
	o.matrix("QGammaRadius", r.QGammaRadius)
	o.matrix("KRadius", r.KRadius)
	o.matrix("KBarRadius", r.KBarRadius)
	if r.KRadius != nil {
		put(o, "StandardError", r.StandardError)
	}
	o.matrix("ExpertK", r.Expert.K)
	o.matrix("ExpertKBar", r.Expert.KBar)
	put(o, "ExpertResidual", r.Expert.Residual)
	put(o, "SetPoint", r.SetPoint)
	put(o, "SetInput", r.SetInput)
	if r.SetPointRadius != nil {
		put(o, "SetPointRadius", r.SetPointRadius)
		put(o, "SetInputRadius", r.SetInputRadius)
	}
	if r.Stretches != nil {
		put(o, "Stretches", r.Stretches)
	}
	o.model(&datadriven.Model{System: r.System, Discrete: r.Discrete, Step: r.Step, AdditiveNoise: r.AdditiveNoise, SensorNoise: r.SensorNoise})
	if r.Observer != nil {
		o.observer(r)
	}
	if r.Validation != nil {
		c.tell(r.Validation.Findings)
		put(o, "Validation", *r.Validation)
	}
	c.putFindings(o, r.Verdict, r.Findings, r.Warnings, r.LeftOut)
	return o
}

func (l *lesson) runAlgorithm2(c *console, expert *datadriven.Accumulator, probe *datadriven.Log) error {
	feedback, err := datadriven.Gains(expert)
	if err != nil {
		return err
	}
	moments, err := probe.Moments(l.window)
	var result *inverse.Result
	if err == nil {
		result, err = datadriven.Algorithm2(c.ctx, moments, feedback.Policy, *l.settings.Iteration)
	}
	if err != nil {
		return &datadriven.WarnedError{Err: err, Warnings: feedback.Warnings(), Findings: feedback.Findings()}
	}
	doubt := datadriven.Finding{Kind: datadriven.KindPrecision, Times: [][2]float64{}, Action: datadriven.ActionDoubted,
		Text: "algorithm2 magnifies sampling errors, and its GainError does not show them"}
	o := l.knowledge.describe(c, *result)
	c.putFindings(o, datadriven.Doubtful, append(feedback.Findings(), doubt), append(feedback.Warnings(), doubt.Text), nil)
	return c.print(o)
}
