package csvlog

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/arrays"
	"github.com/stochlq/stochlq/internal/encoding/text"
)

// ParseError is a fault in a log. It matches stochlq.ErrInput.
type ParseError struct {
	// Line and Column count from 1; Column counts cells, and is 0 for a whole line.
	// In a file of arrays, Line counts the rows.
	Line, Column int
	Reason       string
}

func (e *ParseError) Error() string {
	if e.Column == 0 {
		return fmt.Sprintf("line %d: %s", e.Line, e.Reason)
	}
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
}

func (e *ParseError) Unwrap() error { return stochlq.ErrInput }

// The reasons for which the reader itself leaves samples out.
const (
	reasonOutside  = "outside the stretch of time"
	reasonUnplaced = "the time, agent or episode is missing"
	reasonCutShort = "the last line is cut short"
	reasonNoRate   = "a rate of change needs earlier rows"
)

// Reader streams the samples of a log. Its memory grows only with the number of
// agents and episodes, but a file of arrays is held whole. It must come from NewReader or Columns.NewReader.
type Reader struct {
	rows
	*binding
	uses     []use // of each column
	width    int   // up to the last title that is not blank
	started  bool  // a row of numbers has followed the header
	unitRows int
	rowNames bool // each row has a cell before those of the header
	counted  bool // the times are numbers

	notation         notation
	calendar         calendar
	agents, episodes names
	hidden           hiddenRows
	window           window
	limits           []Limit
	delegated        []int // the limits that a Log applies, to single inputs
	omitted          finding.Account

	// The present row: its cells as numbers, their rounding, and the members yet to be delivered.
	values, rests              []float64
	agentNumber, episodeNumber float64
	rowAt, rowRest             float64
	waiting                    []member
	member                     *member // the last to be delivered

	recipe         recipe
	histories      map[int]*recent // by agent, if there are derivatives
	raw, variables []float64
}

// NewReader reads the header of the log in r, whose columns have the default names.
func NewReader(r io.Reader) (*Reader, error) { return Columns{}.NewReader(r) }

// NewReader reads the header of the log in r, which must have these columns.
func (c Columns) NewReader(r io.Reader) (*Reader, error) {
	if r == nil {
		return nil, arg.Invalid("the reader", "is nil")
	}
	switch {
	case len(c.Outputs) > 0 && len(c.States) > 0:
		return nil, arg.Invalid("Outputs", "and States are both given, but a log has one or the other")
	case len(c.Outputs) > 0:
		c.States = c.Outputs
	case len(c.States) == 0:
		c.States = nil
	}
	if len(c.Inputs) == 0 {
		c.Inputs = nil
	}
	for _, limit := range c.Limits {
		if !(limit.Max > 0) {
			return nil, arg.Invalid("Limits", "has %v for %.60q, want a positive number", limit.Max, limit.Column)
		}
	}
	reader := &Reader{agents: names{}, episodes: names{}, window: window{from: c.From, to: c.To}, limits: slices.Clone(c.Limits), histories: map[int]*recent{}}
	spellings := append(orderNames(), spelledWithHours, spelledWithSeconds, spelledAsNumber)
	if reader.calendar.spelling = strings.ToLower(c.Stamps); c.Stamps != "" && !slices.Contains(spellings, reader.calendar.spelling) {
		return nil, arg.Invalid("Stamps", "is %.40q, want one of %s", c.Stamps, strings.Join(spellings, ", "))
	}
	if err := reader.window.check(); err != nil {
		return nil, err
	}
	if err := reader.open(r, c); err != nil {
		return nil, err
	}
	reader.calendar.split = len(reader.time.terms) > 1
	reader.recipe = newRecipe(reader.members[0].variables)
	reader.raw, reader.variables = make([]float64, reader.recipe.terms), make([]float64, len(reader.recipe.variables))
	return reader, nil
}

// open finds the columns in a table of text, or in a file of arrays.
func (r *Reader) open(in io.Reader, c Columns) error {
	in, isArrays, err := arrays.Recognize(in)
	if err != nil {
		return err
	}
	if isArrays {
		return r.openStored(in, c)
	}
	if in, err = text.Decode(in); err != nil {
		return err
	}
	r.rows = newRows(in)
	return r.findHeader(&c)
}

// Derivatives returns how many times each state, and then each input, is differenced,
// or nil if none is. An Accumulator that takes the samples of Read needs it.
func (r *Reader) Derivatives() (orders []int) {
	for j := 0; r.recipe.reach > 0 && j < r.n+r.m; j++ {
		orders = append(orders, r.recipe.variables[j].order())
	}
	return orders
}

// Read returns the next sample, or io.EOF after the last. The sample's slices
// are valid until the next call. An agent or episode that is a whole number
// below 2³⁰ keeps it; other names are numbered from there, as they appear.
//
// A sample with a missing value is marked Missing, and has NaN for it. A row without
// a time, an agent or an episode is skipped. A date becomes seconds since 1970. A
// rate of change is a backward difference, so each agent's rows must then come in
// order of time, and its first ones are skipped. An ambiguity that only the whole file
// can settle is an error in place of io.EOF. An integral i(X) is an error too, since only a Log can allow for its unknown start: use ReadAll.
func (r *Reader) Read() (stochlq.Sample, error) {
	for j := range r.recipe.variables {
		if r.recipe.variables[j].integral {
			return stochlq.Sample{}, arg.Invalid("States", "has an integral i(…), which needs ReadAll")
		}
	}
	return r.read()
}

// read is Read, with what is integrated in place of each integral.
func (r *Reader) read() (stochlq.Sample, error) {
	for {
		s, m, err := r.next()
		if err != nil {
			return stochlq.Sample{}, err
		}
		if r.recipe.reach == 0 {
			for j := range m.variables {
				r.variables[j] = m.variables[j].value(r.values)
			}
			r.fill(&s)
			return s, nil
		}

		h := r.histories[s.Agent]
		if h == nil || h.episode != s.Episode {
			h = &recent{episode: s.Episode}
			r.histories[s.Agent] = h
		}
		if h.count > 0 && !(s.Time > h.times[0]) {
			return stochlq.Sample{}, &ParseError{r.line, r.timeColumn(), fmt.Sprintf("the time goes from %v to %v, but must increase for a rate of change", h.times[0], s.Time)}
		}
		h.push(s.Time, r.rawRow(m))
		if h.count > r.recipe.reach {
			r.recipe.evaluate(r.variables, h)
			r.fill(&s)
			return s, nil
		}
	}
}

func (r *Reader) timeColumn() int { return r.time.terms[0].column + 1 }

// next returns a sample without its values, and the member of the present row that has them.
func (r *Reader) next() (s stochlq.Sample, m *member, err error) {
	if r.binding == nil {
		return s, nil, arg.Invalid("Reader", "was not made by NewReader")
	}
	for m == nil || r.wide && r.absent(m) {
		if len(r.waiting) == 0 {
			if err := r.nextPlacedRow(); err != nil {
				return s, nil, err
			}
		}
		m, r.waiting = &r.waiting[0], r.waiting[1:]
	}
	r.member = m
	s.Time, s.Agent, s.Episode = r.rowAt, int(r.agentNumber)+m.number, int(r.episodeNumber)
	for i := range m.limited {
		const rounding = 1e-6 // of a limit that was saved in single precision
		reached := !(math.Abs(m.limited[i].value(r.values)) < (1-rounding)*r.limits[i].Max)
		s.Saturated = s.Saturated || reached && !slices.Contains(r.delegated, i)
	}
	return s, m, nil
}

// nextPlacedRow goes on to a row that has its labels, and a time within the window.
func (r *Reader) nextPlacedRow() error {
	for {
		if err := r.nextRow(); err != nil {
			return err
		}
		r.rowAt, r.rowRest = r.rowTime()
		if math.IsNaN(r.rowAt + r.agentNumber + r.episodeNumber) {
			r.omitted.Add(reasonUnplaced, len(r.members), r.line)
			continue
		}
		within, err := r.window.holds(r.rowAt, &r.calendar)
		if err != nil || within {
			r.waiting = r.members
			return err
		}
		r.omitted.Add(reasonOutside, len(r.members), r.line)
	}
}

// absent reports whether all of an agent's own cells are missing.
func (r *Reader) absent(m *member) bool {
	return len(m.own) > 0 && !slices.ContainsFunc(m.own, func(column int) bool { return !math.IsNaN(r.values[column]) })
}

// rawRow returns the value of each term of a member.
func (r *Reader) rawRow(m *member) []float64 {
	r.raw = r.raw[:0]
	for _, e := range m.variables {
		for _, t := range e.terms {
			r.raw = append(r.raw, r.values[t.column])
		}
	}
	return r.raw
}

// fill gives a sample the present variables.
func (r *Reader) fill(s *stochlq.Sample) {
	n, d := r.n, r.n+r.m
	s.X, s.U = r.variables[:n:n], r.variables[n:d:d]
	if len(r.variables) > d {
		s.XBar = slices.Clip(r.variables[d:])
	}
	s.Missing = slices.ContainsFunc(r.variables, math.IsNaN)
}
