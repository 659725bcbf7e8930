package csvlog

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/arg"
)

// ReadAll adds the remaining samples to log, with their lines. It tells it their names, derivatives,
// integrals and parts, what was corrected and what was left out. It returns the warnings of those corrections and
// of the log's Check method, and an error for two different rows of one agent at one time.
//
// Unlike Read, it takes rows in any order even for a rate of change. It first removes
// jitter from the stamps and unwraps angles, and takes no rate across a gap.
func (r *Reader) ReadAll(log *datadriven.Log) (warnings []string, err error) {
	return (&intake{Reader: r, log: log}).run()
}

// ReadFurther is ReadAll for one of several files. If the log has samples already, the file's episodes are numbered on from its last.
func (r *Reader) ReadFurther(log *datadriven.Log) (warnings []string, err error) {
	in := intake{Reader: r, log: log}
	if log != nil && log.Samples() > 0 {
		in.renumbered, in.firstEpisode = map[int]int{}, log.NextEpisode()
	}
	return in.run()
}

// intake moves the samples of a reader into a log.
type intake struct {
	*Reader
	log *datadriven.Log
	// renumbered, if not nil, has the log's number for each episode of the file.
	renumbered   map[int]int
	firstEpisode int
	partsAt      []int // the positions of the log's Parts in a raw row
	parts        []float64
	added, whole int
	lacking      *ParseError // the first missing value
}

func (in *intake) run() (warnings []string, err error) {
	if err := in.prepare(); err != nil {
		return nil, err
	}
	log, before := in.log, in.log.Samples()
	if in.recipe.reach > 0 {
		warnings, err = in.addWithRates()
	} else {
		err = in.addAsRead()
	}
	if err == nil {
		err = in.checkYield()
	}
	if err != nil {
		return nil, err
	}
	if in.names != nil {
		log.Names = slices.Clone(in.names)
	}
	for _, o := range in.omitted {
		log.Omit(o.Reason, o.Samples, o.FirstLine)
	}
	in.omitted = nil

	more, err := log.Check()
	var bad *datadriven.SampleError
	if errors.As(err, &bad) && bad.Index >= before {
		if bad.Previous < before {
			bad.PreviousLine = 0 // It is of another file.
		}
		return nil, in.duplicate(bad.Reason, bad.Line, bad.PreviousLine)
	}
	return append(warnings, more...), err
}

// prepare tells the log what the columns are, or checks that it has such.
func (in *intake) prepare() error {
	log := in.log
	switch {
	case log == nil:
		return arg.Invalid("log", "is nil")
	case in.binding == nil:
		return arg.Invalid("Reader", "was not made by NewReader")
	case log.Samples() > 0 && in.recipe.reach > 0 && !slices.Equal(log.Derivatives, in.Derivatives()):
		return arg.Invalid("log", "already holds samples with other Derivatives")
	case log.Samples() > 0 && in.integrals() != nil && !slices.Equal(log.Integrals, in.integrals()):
		return arg.Invalid("log", "already holds samples with other Integrals")
	}
	if in.integrals() != nil {
		log.Integrals = in.integrals()
	}
	parts, positions := in.findParts()
	references, further := in.findReferences()
	if log.Samples() == 0 {
		log.Parts, log.References = parts, references
	}
	if len(references) != len(log.References) {
		return arg.Invalid("log", "already holds samples with other References")
	}
	alike := func(p, q datadriven.Part) bool {
		return p.Input == q.Input && p.Factor == q.Factor && p.Limit == q.Limit
	}
	if slices.EqualFunc(log.Parts, parts, alike) {
		in.partsAt = append(positions, further...)
	} else {
		in.delegated = nil
	}
	return nil
}

// add takes a sample, and the raw row that it was made from if the log has parts.
func (in *intake) add(s *stochlq.Sample, raw []float64, from datadriven.Source) error {
	if in.partsAt != nil {
		in.parts = in.parts[:0]
		for _, position := range in.partsAt {
			in.parts = append(in.parts, raw[position])
		}
		s.Parts = in.parts
	}
	if in.renumbered != nil {
		if _, known := in.renumbered[s.Episode]; !known {
			in.renumbered[s.Episode] = in.firstEpisode + len(in.renumbered)
		}
		s.Episode = in.renumbered[s.Episode]
	}
	if err := in.log.AddFrom(*s, from); err != nil {
		return &ParseError{from.Line, 0, err.Error()}
	}
	in.added++
	if !s.Missing {
		in.whole++
	}
	return nil
}

// noteMissing remembers the first cell that the present row lacks.
func (in *intake) noteMissing() {
	for column, u := range in.uses {
		if in.lacking == nil && u == asNumber && math.IsNaN(in.values[column]) {
			in.lacking = &ParseError{in.line, column + 1, printable(in.titles.list[column]) + " is missing, and no row has all its values"}
		}
	}
}

func (in *intake) addAsRead() error {
	for {
		s, err := in.read()
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		if s.Missing {
			in.noteMissing()
		}
		var raw []float64
		if in.partsAt != nil {
			raw = in.rawRow(in.member)
		}
		if err := in.add(&s, raw, datadriven.Source{Line: in.line, TimeRest: in.rowRest}); err != nil {
			return err
		}
	}
}

// checkYield returns an error that says why, if the file gave no sample to use or lost most of its rows.
func (in *intake) checkYield() error {
	lost := func(reason string) finding.Omission {
		if i := slices.IndexFunc(in.omitted, func(o finding.Omission) bool { return o.Reason == reason }); i >= 0 {
			return in.omitted[i]
		}
		return finding.Omission{}
	}
	switch unplaced, outside := lost(reasonUnplaced), lost(reasonOutside); {
	case unplaced.Samples-outside.Samples > in.added:
		return &ParseError{unplaced.FirstLine, 0, reasonUnplaced + " here and in most other rows: fill it in on every row"}
	case in.whole > 0:
		return nil
	case in.lacking != nil:
		return in.lacking
	case lost(reasonNoRate).Samples > 0:
		return &ParseError{lost(reasonNoRate).FirstLine, 0, "no agent has enough rows in a run for a rate of change"}
	case outside.Samples > 0:
		return &ParseError{in.line, 0, fmt.Sprintf("no row lies between -from and -to: the times run from %.12g to %.12g", in.window.first, in.window.last)}
	}
	return &ParseError{in.line, 0, "the log has a header but no rows"}
}

// duplicate returns the error for two rows of one agent at one time. The other's line may be 0.
func (r *Reader) duplicate(reason string, line, other int) error {
	if other > 0 {
		reason += fmt.Sprintf(" (compare line %d)", other)
	}
	if r.agent < 0 && !r.wide {
		reason += "; the log has no agent column"
	} else if r.episode < 0 {
		reason += "; the log has no episode column"
	}
	return &ParseError{line, r.timeColumn(), reason}
}
