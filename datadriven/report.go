package datadriven

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// WriteReport writes a page that shows the fit of a result of Learn to the logs that it
// came from, of which probe may be nil. The page has the verdict and the findings, the weights with
// their intervals, the logged input over the policy's, the one-step prediction of each
// state, and the residuals over time, with the findings marked. It is one HTML file under 2 MB, with no
// scripts, in which the logs' Names stay text.
func (r *Result) WriteReport(ctx context.Context, w io.Writer, expert, probe *Log) error {
	switch {
	case w == nil:
		return arg.Invalid("the writer", "is nil")
	case expert == nil:
		return arg.Invalid("expert", "is nil")
	case r == nil || r.Expert.Offset == nil:
		return arg.Invalid("Result", "was not made by Learn")
	}
	shown, err := r.inspectMatching(ctx, "expert", expert)
	probed := shown
	if err == nil && probe != nil {
		probed, err = r.inspectMatching(ctx, "probe", probe)
	}
	if err != nil {
		return err
	}

	p := newReportPage(r, expert)
	p.summary()
	p.weights()
	p.stretches()
	p.policy(shown)
	if probe == nil {
		err = p.system(ctx, "expert", probed)
	} else {
		err = p.system(ctx, "probe", probed)
	}
	if err := cmp.Or(err, shown.Err()); err != nil {
		return err
	}
	p.account()
	_, err = io.WriteString(w, p.String())
	return err
}

func (r *Result) inspectMatching(ctx context.Context, name string, log *Log) (*screen.Log, error) {
	if m, n := r.K.Dims(); log.shape.States != n || log.shape.Inputs != m {
		return nil, arg.Invalid(name, "has %d states and %d inputs, but the result has %d and %d", log.shape.States, log.shape.Inputs, n, m)
	}
	return log.inspect(ctx)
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
	p.policy(shown)
	if err := shown.Err(); err != nil {
		return err
	}
	p.account()
	_, err = io.WriteString(w, p.String())
	return err
}
