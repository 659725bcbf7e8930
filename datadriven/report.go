package datadriven

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// WriteReport writes a page that shows the fit of a result to the logs that it
// came from, of which probe may be nil. The page has the verdict and the findings, the weights with
// their intervals, any Observer and Validation, the logged input over the policy's, the one-step prediction of each
// state, and the residuals over time, with the findings marked. It is one HTML file under 2 MB, with no
// scripts, in which the logs' Names stay text.
func (r *Result) WriteReport(ctx context.Context, w io.Writer, expert, probe *Log) error {
	if w == nil {
		return arg.Invalid("the writer", "is nil")
	}
	if err := cmp.Or(r.checkLog("expert", expert), r.checkLog("probe", cmp.Or(probe, expert))); err != nil {
		return err
	}
	p := newReportPage(r, expert)
	p.summary()
	p.weights()
	p.observer()
	p.stretches()
	p.validation()
	compare := p.compareStates
	if r.Observer != nil {
		compare = p.compareOutputs
	}
	if err := compare(arg.Context(ctx), expert, probe); err != nil {
		return exported(err)
	}
	p.account()
	_, err := io.WriteString(w, p.String())
	return err
}

// checkLog refuses a log with a name that has other columns than the result's.
func (r *Result) checkLog(name string, log *Log) error {
	switch {
	case log == nil:
		return arg.Invalid(name, "is nil")
	case r == nil || r.Expert.Offset == nil:
		return arg.Invalid("Result", "was not made by Learn")
	}
	m, n := r.K.Dims()
	signals := "states"
	if r.Observer != nil {
		n, signals = len(r.Observer.Outputs), "outputs"
	}
	if log.shape.States != n || log.shape.Inputs != m {
		return arg.Invalid(name, "has %d %s and %d inputs, but the result has %d and %d", log.shape.States, signals, log.shape.Inputs, n, m)
	}
	return nil
}

// WriteRefusalReport writes a page like that of Result.WriteReport for an error of Learn: the error, the
// findings, and the logged input over a policy's, where the expert's log shows one.
func WriteRefusalReport(ctx context.Context, w io.Writer, refusal error, expert *Log) error {
	if w == nil || refusal == nil || expert == nil {
		return arg.Invalid("the writer, the refusal or the log", "is nil")
	}
	shown, err := expert.inspect(ctx)
	if err != nil {
		return err
	}
	r := &Result{Findings: exportFindings("expert", shown.Findings.Within(finding.AnyUse, finding.OfPolicy)), LeftOut: omissions("expert", shown.Account)}
	var warned *WarnedError
	if errors.As(refusal, &warned) && warned.Findings != nil {
		refusal, r.Findings = warned.Err, warned.Findings
	}
	p := newReportPage(r, expert)
	p.Lead("Refused: the logs give no weights", false)
	p.Paragraph(refusal.Error())
	p.listFindings()
	if policy, err := estimate.FitPolicy(feed(arg.Context(ctx), shown).Sums); err == nil {
		r.Expert.Policy = exportGains(policy.Gains)
	} else {
		r.Expert.K = mat.NewDense(shown.Inputs, shown.States, nil)
	}
	p.policy(shown, shown.CompareInputs(jointGains(r.Expert.Policy)))
	if err := shown.Err(); err != nil {
		return err
	}
	p.account()
	_, err = io.WriteString(w, p.String())
	return err
}
