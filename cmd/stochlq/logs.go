package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/csvlog"
	"github.com/stochlq/stochlq/internal/encoding/text"
)

// logFormat is what the flags say of the logs.
type logFormat struct {
	columns csvlog.Columns
	blank   datadriven.Log
}

func logFlags(flags *flag.FlagSet, withOutputs bool) *logFormat {
	f := new(logFormat)
	c := &f.columns
	flags.StringVar(&c.Time, "time", "", "the time, as a column or an `expression` such as Frame/25 (default t)")
	flags.StringVar(&c.Agent, "agent", "", "the `column` of the agent (default agent, if there is one)")
	flags.StringVar(&c.Episode, "episode", "", "the `column` of the episode (default episode, if there is one)")
	list := func(dst *[]string) func(string) error {
		return func(text string) error {
			// A flag that is given again adds to its list, but replaces one with which it shares a column.
			items := splitList(text)
			if slices.ContainsFunc(items, func(item string) bool { return slices.Contains(*dst, item) }) {
				*dst = nil
			}
			*dst = append(*dst, items...)
			return nil
		}
	}
	flags.Func("states", "the states, as `expressions` such as pos,d(pos),i(pos-goal) or Gap#,Speed# (default x1,x2,…)", list(&c.States))
	if withOutputs {
		flags.Func("outputs", "in place of -states, the sensors y = Hx of an expert with an observer, as `expressions` such as pos-goal,angle", list(&c.Outputs))
	}
	flags.Func("inputs", "the inputs, as `expressions` such as tau-friction (default u1,u2,…)", list(&c.Inputs))
	flags.Func("limit", "a column that saturates at ±MAX, as `COLUMN=MAX`; may be repeated", func(text string) error {
		for _, item := range splitList(text) {
			at := strings.LastIndexByte(item, '=')
			limit, err := strconv.ParseFloat(strings.TrimSpace(item[at+1:]), 64)
			if at < 1 || err != nil {
				return errors.New("want COLUMN=MAX, such as torque=5")
			}
			c.Limits = append(c.Limits, csvlog.Limit{Column: item[:at], Max: limit})
		}
		return nil
	})
	flags.StringVar(&c.From, "from", "", "the first `time` to use")
	flags.StringVar(&c.To, "to", "", "the last `time` to use")
	flags.StringVar(&c.Stamps, "stamps", "", "how to read ambiguous times: `hh:mm|mm:ss|ymd|dmy|mdy|number`")
	flags.Func("no-screen", fmt.Sprintf("turns off the detectors of these `kinds`, or all: %s", strings.Trim(fmt.Sprint(datadriven.Detectors()), "[]")), func(text string) error {
		for _, word := range splitList(strings.ToLower(text)) {
			switch kind := datadriven.Kind(word); {
			case word == "all":
				f.blank.NoScreen = datadriven.Detectors()
			case slices.Contains(datadriven.Detectors(), kind):
				f.blank.NoScreen = append(f.blank.NoScreen, kind)
			default:
				return fmt.Errorf("want all, or some of %v", datadriven.Detectors())
			}
		}
		return nil
	})
	flags.BoolVar(&f.blank.Smooth, "smooth", false, "the inputs are samples of a smooth signal, not held")
	flags.BoolVar(&f.blank.Irregular, "irregular", false, "the time stamps are exact, and long steps are real, not gaps")
	return f
}

// splitList cuts at the commas that stand outside brackets and double quotes, and drops those quotes.
func splitList(text string) (items []string) {
	var item strings.Builder
	depth, quoted := 0, false
	for _, c := range text {
		switch {
		case c == '"':
			quoted = !quoted
			continue
		case quoted:
		case c == ',' && depth == 0:
			items = append(items, strings.TrimSpace(item.String()))
			item.Reset()
			continue
		case c == '(' || c == '[' || c == '{':
			depth++
		case c == ')' || c == ']' || c == '}':
			depth = max(0, depth-1)
		}
		item.WriteRune(c)
	}
	return append(items, strings.TrimSpace(item.String()))
}

// loadedLog is a log from some files, with its sums.
type loadedLog struct {
	log  *datadriven.Log
	sums *datadriven.Accumulator
}

// readLog reads files whose episodes follow each other's, and accumulates them.
func (c *console) readLog(names []string, format *logFormat, noMeanField bool) (l loadedLog, err error) {
	if l.log, err = c.readSamples(names, format, noMeanField); err != nil {
		return l, err
	}
	if l.sums, err = l.log.Accumulate(c.ctx); err != nil {
		err = fmt.Errorf("%s: %w", strings.Join(names, ", "), err)
	}
	return l, err
}

func (c *console) readSamples(names []string, format *logFormat, noMeanField bool) (*datadriven.Log, error) {
	log := format.blank
	log.NoMeanField = noMeanField
	for _, name := range names {
		err := c.open(name, func(in io.Reader) error {
			r, err := format.columns.NewReader(in)
			if err != nil {
				return err
			}
			// Whoever names the columns knows that there are others.
			if ignored := r.Ignored(); len(ignored) > 0 && format.columns.States == nil && format.columns.Outputs == nil {
				for i, title := range ignored {
					ignored[i] = text.Printable(title)
				}
				c.note("%s: ignoring the columns %s", name, strings.Join(ignored, ", "))
			}
			_, err = r.ReadFurther(&log) // Its warnings come again, among the findings.
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return &log, nil
}

// putFindings prints the verdict, the findings, and the account of the samples that were not used.
func (c *console) putFindings(o *object, verdict datadriven.Verdict, findings []datadriven.Finding, warnings []string, account []datadriven.Omission) {
	for _, left := range account {
		where := ""
		if left.FirstLine > 0 {
			where = ", first at line " + strconv.Itoa(left.FirstLine)
		}
		c.note("left out %d of the %s log's samples%s: %s", left.Samples, left.Log, where, left.Reason)
	}
	c.tell(findings)
	put(o, "LeftOut", append([]datadriven.Omission{}, account...))
	put(o, "Warnings", append([]string{}, warnings...))
	put(o, "Findings", append([]datadriven.Finding{}, findings...))
	put(o, "Verdict", verdict)
}

// tell prints the findings that are reasons for doubt as warnings, and the corrections as notes.
func (c *console) tell(findings []datadriven.Finding) {
	for _, f := range findings {
		where := ""
		if f.Log == "probe" || f.Log == "validation" {
			where = f.Log + " log: "
		}
		switch f.Action {
		case datadriven.ActionDoubted:
			c.note("warning: %s%s", where, f.Text)
		case datadriven.ActionCorrected, datadriven.ActionNoted:
			c.note("note: %s%s", where, f.Text)
		}
	}
}
