package datadriven

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/report"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

type reportPage struct {
	report.Page
	*Result
	// names are those of the log's columns: the states or the outputs, which are the logged, and then the inputs.
	names, logged, states, inputs []string
}

func newReportPage(r *Result, expert *Log) *reportPage {
	p := &reportPage{Result: r}
	for j := range expert.shape.Variables() {
		p.names = append(p.names, expert.shape.NameAmong(expert.Names, j))
	}
	p.logged, p.inputs = p.names[:expert.shape.States], p.names[expert.shape.States:]
	if p.states = p.logged; r.Observer != nil {
		p.states = r.Names[:len(r.Names)-len(p.inputs)]
	}
	return p
}

func (p *reportPage) summary() {
	domain := "Continuous time"
	if p.Discrete {
		domain = "Discrete time"
	}
	if p.Discount != 0 {
		domain += " with a discount of " + report.Number(p.Discount, 4)
	}
	text := fmt.Sprintf("%s, logged at steps of %s. The gains of these weights miss the expert's by %s", domain, report.Number(p.Step, 4), finding.Percent(p.GainError))
	if p.KRadius != nil {
		text += ", and have a standard error of " + finding.Percent(p.StandardError)
	}
	if p.Sensitivity > 0 {
		text += fmt.Sprintf(". An error in the gains can grow %s times in the weights", report.Number(p.Sensitivity, 2))
	}
	if p.Verdict == Doubtful {
		p.Lead("Doubtful: the weights may lie outside their intervals", false)
	} else {
		p.Lead("Sound: the intervals can be believed", true)
	}
	p.Paragraph(text + ".")
	p.listFindings()
}

// listFindings adds them, with those that are reasons for doubt first and apart.
func (p *reportPage) listFindings() {
	var doubts, others []string
	for _, f := range p.Findings {
		text := f.Text
		if f.Log == "probe" {
			text = "in the probe log, " + text
		}
		if f.Action == ActionDoubted {
			doubts = append(doubts, text)
		} else {
			others = append(others, text)
		}
	}
	p.List(doubts, true)
	p.List(others, false)
	if len(p.Findings) == 0 {
		p.Paragraph("No fault was found.")
	}
}

func (p *reportPage) matrix(caption string, rows, cols []string, values, radii mat.Matrix) {
	if arg.Absent(radii) {
		radii = nil
	}
	if !arg.Absent(values) {
		p.Matrix(caption, rows, cols, values, radii)
	}
}

func (p *reportPage) weights() {
	p.Heading(2, "Weights and gains")
	if p.Unique {
		p.Paragraph("No other weights have the structure that was asked for. The ± gives each one's confidence interval.")
	} else {
		p.Paragraph("Other weights make the same gains optimal, so these entries mean little on their own. The ± gives each one's confidence interval.")
	}
	p.Row(func() {
		p.matrix("Q", p.states, p.states, p.Q, p.QRadius)
		p.matrix("R", p.inputs, p.inputs, p.R, p.RRadius)
		p.matrix("QGamma", p.states, p.states, p.QGamma, p.QGammaRadius)
	})
	p.Row(func() {
		p.matrix("K", p.inputs, p.states, p.K, p.KRadius)
		p.matrix("KBar", p.inputs, p.states, p.KBar, p.KBarRadius)
		p.matrix("ABar", p.states, p.states, p.System.ABar, nil)
		p.matrix("BBar", p.states, p.inputs, p.System.BBar, nil)
		if rest := slices.Concat(p.SetPoint, p.SetInput); len(rest) == len(p.names) {
			var radii *mat.Dense
			if both := slices.Concat(p.SetPointRadius, p.SetInputRadius); len(both) == len(rest) {
				radii = mat.NewDense(1, len(both), both)
			}
			p.matrix("Set point", []string{""}, p.names, mat.NewDense(1, len(rest), rest), radii)
		}
	})
}

func (p *reportPage) stretches() {
	if len(p.Stretches) == 0 {
		return
	}
	p.Heading(2, "Set points")
	rows := [][]string{append([]string{"episode", "from", "to"}, p.states...)}
	for _, s := range p.Stretches {
		row := []string{strconv.Itoa(s.Episode), report.Number(s.From, 10), report.Number(s.To, 10)}
		for i, v := range s.SetPoint {
			cell := report.Number(v, 3)
			if s.SetPointRadius != nil {
				cell += " ± " + report.Number(s.SetPointRadius[i], 2)
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	p.Table(rows)
}

// policy draws a comparison of a log's inputs.
func (p *reportPage) policy(log *screen.Log, inputs screen.Comparison) {
	p.Heading(2, "The expert's input")
	p.Paragraph("The policy, with any lag and moving reference that were found, should follow the log, and leave a residual without a pattern.")
	p.Legend("logged", "the fitted policy's")
	p.charts("expert", log, p.inputs, inputs)
}

// predictions draws a comparison of the steps of the log with a name.
func (p *reportPage) predictions(name string, log *screen.Log, steps screen.Comparison) {
	p.Heading(2, "One-step predictions, in the "+name+" log")
	p.Paragraph("Each signal's change over a step. Sensor noise shows as a negative autocorrelation at the first lag or two; a lasting one holds something that the system lacks.")
	p.Legend("logged", "predicted")
	p.charts(name, log, p.logged, steps)
}

func (p *reportPage) compareOutputs(ctx context.Context, expert, probe *Log) error {
	if probe != nil {
		return arg.Invalid("probe", "is given, but the result is of outputs and a model")
	}
	log, replay, err := p.replay(ctx, expert, p.Expert.K)
	if err != nil {
		return err
	}
	p.policy(log, replay.Inputs)
	p.predictions("expert", log, replay.Steps)
	return ctx.Err()
}

func (p *reportPage) compareStates(ctx context.Context, expert, probe *Log) error {
	log, err := expert.inspect(ctx)
	if err != nil {
		return err
	}
	p.policy(log, log.CompareInputs(jointGains(p.Expert.Policy)))
	if probe == nil {
		return p.system(ctx, "expert", log)
	}
	if log, err = probe.inspect(ctx); err != nil {
		return err
	}
	return p.system(ctx, "probe", log)
}

func (p *reportPage) observer() {
	o := p.Observer
	if o == nil {
		return
	}
	p.Heading(2, "The observer")
	text := "The expert acts on an estimate that has the latest sample."
	if o.Predicts {
		text = "The expert acts on a prediction, without the latest sample."
	}
	if o.W != nil {
		text += " Its gain M is Kalman's for the noises W and V."
	}
	p.Paragraph(text)
	p.Row(func() {
		p.matrix("M", p.states, p.logged, o.M, o.MRadius)
		p.matrix("W", p.states, p.states, o.W, nil)
		p.matrix("V", p.logged, p.logged, o.V, nil)
	})
	const mostShown = 4
	for k, other := range p.Alternatives[:min(len(p.Alternatives), mostShown)] {
		p.Heading(3, fmt.Sprintf("Alternative %d of %d", k+1, len(p.Alternatives)))
		p.Row(func() {
			p.matrix("Q", p.states, p.states, other.Q, nil)
			p.matrix("K", p.inputs, p.states, other.K, nil)
			p.matrix("M", p.states, p.logged, other.M, nil)
		})
	}
}

func (p *reportPage) validation() {
	v := p.Validation
	if v == nil {
		return
	}
	p.Heading(2, "On a log that it has not seen")
	p.Paragraph(fmt.Sprintf("From the states of its %d samples, the learner's expected cost is %s, and the expert's %s.", v.Samples, report.Number(v.LearnerCost, 6), report.Number(v.ExpertCost, 6)))
	inputs := [][]string{{"input", "variance that the learner's policy explains"}}
	for j, share := range v.InputExplained[:min(len(v.InputExplained), len(p.inputs))] {
		inputs = append(inputs, []string{p.inputs[j], report.Number(100*share, 6) + "%"})
	}
	p.Table(inputs)
	steps := [][]string{{"signal", "its steps that the system misses", "that a fit to that log misses"}}
	for j, share := range v.StepError[:min(len(v.StepError), len(v.LeastStepError), len(p.logged))] {
		steps = append(steps, []string{p.logged[j], finding.Percent(share), finding.Percent(v.LeastStepError[j])})
	}
	p.Table(steps)
	p.List(warningsOf(v.Findings), verdictOf(v.Findings) == Doubtful)
}

func (p *reportPage) system(ctx context.Context, name string, log *screen.Log) error {
	loader, held := arg.Loader{W: new(dense.Workspace)}, new(plant.System)
	if loader.System(held, stochlq.System{A: p.System.A, B: p.System.B, ABar: p.System.ABar, BBar: p.System.BBar}); loader.Err != nil {
		return loader.Err
	}
	step := cmp.Or(p.Step, 1)
	if !p.Discrete {
		var err error
		if held, err = sample(ctx, held, step); err != nil {
			return ctx.Err() // A system that overflows within a step has no predictions to show.
		}
	}
	w := loader.W
	change := w.Transposed(regress.SideBySide(w, held.A, held.B))
	change.Shift(-1)
	var coupling *dense.Matrix
	if held.Coupled() {
		coupling = w.Transposed(regress.SideBySide(w, held.ABar, held.BBar))
	}
	p.predictions(name, log, log.CompareSteps(change, coupling, step))
	return ctx.Err()
}

// charts draws each signal of a comparison, against time for the longest path of the log with a name.
func (p *reportPage) charts(name string, log *screen.Log, signals []string, c screen.Comparison) {
	longest := slices.MaxFunc(log.Paths, func(a, b table.Path) int { return (a.End - a.Start) - (b.End - b.Start) })
	excerpt, start := report.Excerpt{First: longest.Start, Label: "time"}, log.Times[longest.Start]
	// Times that are long numbers would crowd the axis.
	origin := -log.Epoch
	if duration := log.Times[longest.End-1] - start; log.Epoch+start > 100*duration {
		origin, excerpt.Label = start, "time after "+strconv.FormatFloat(log.Epoch+start, 'g', 14, 64)
	}
	for _, time := range log.Times[longest.Start:longest.End] {
		excerpt.Times = append(excerpt.Times, time-origin)
	}
	if len(log.Paths) > 1 {
		excerpt.Label += fmt.Sprintf(", on one of %d paths", len(log.Paths))
	}
	for j, signal := range signals {
		excerpt.Marks = p.marks(name, signal, log.Epoch+origin)
		p.Heading(3, signal)
		p.Charts(report.Fit{Logged: c.Logged.Row(j), Fitted: c.Fitted.Row(j), LeftOut: c.LeftOut[j], Follows: log.Follows}, excerpt, report.PointsPerCurve(len(p.names)))
	}
}

// marks returns the times, from an origin, of the findings on one signal of a log. The gravest come first.
func (p *reportPage) marks(log, signal string, origin float64) (marks []report.Mark) {
	for _, action := range []Action{ActionDoubted, ActionCorrected, ActionNoted, ActionLeftOut} {
		for _, f := range p.Findings {
			// A finding on a part of an input, or on no column, is marked on the inputs.
			elsewhere := slices.Contains(p.names, f.Column) || slices.Contains(p.logged, signal)
			if f.Action != action || f.Log != log || f.Column != signal && elsewhere {
				continue
			}
			for _, span := range f.Times {
				marks = append(marks, report.Mark{From: span[0] - origin, To: span[1] - origin, Label: string(f.Kind)})
			}
		}
	}
	return marks
}

func (p *reportPage) account() {
	p.Heading(2, "Samples left out")
	if len(p.LeftOut) == 0 {
		p.Paragraph("None.")
		return
	}
	rows := [][]string{{"log", "samples", "first line", "reason"}}
	for _, o := range p.LeftOut {
		line := ""
		if o.FirstLine > 0 {
			line = strconv.Itoa(o.FirstLine)
		}
		rows = append(rows, []string{o.Log, strconv.Itoa(o.Samples), line, o.Reason})
	}
	p.Table(rows)
}
