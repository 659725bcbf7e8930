// Package csvlog reads and writes trajectory logs.
//
// A log has a header and a row for each sample. Its columns, in any order, are
// t (or time), agent, x1…xn and u1…um, and optionally episode and xbar1…xbarn.
// A log of one agent may leave out agent. Other columns are ignored.
//
// The reader takes files as people save them: UTF-8 or UTF-16, any line ending,
// commas, semicolons, tabs, bars or spaces between cells, decimal points or
// commas, quotes, blank rows, # comments, titles above the header, and names in
// any case. Agents and episodes may have names. It never guesses at a value.
package csvlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/text"
)

// ParseError is a fault in a log. It matches stochlq.ErrInput.
type ParseError struct {
	// Line and Column count from 1; Column counts cells, and is 0 for a whole line.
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

// Reader streams the samples of a log. Its memory grows only with the number of
// distinct names of agents and episodes. It must come from NewReader.
type Reader struct {
	rows
	header
	decimal          byte // as first seen
	decimalLine      int
	agents, episodes names
	values           []float64 // t, x, u, x̄, agent, episode, and a place for what is ignored
	slots            []int     // in values, of each column
	number           []byte
}

// NewReader reads the header of the log in r.
func NewReader(r io.Reader) (*Reader, error) {
	if r == nil {
		return nil, &stochlq.InputError{Arg: "the reader", Reason: "is nil"}
	}
	decoded, err := text.Decode(r)
	if err != nil {
		return nil, err
	}
	reader := &Reader{rows: newRows(decoded), agents: names{}, episodes: names{}}
	if err := reader.findHeader(); err != nil {
		return nil, err
	}
	reader.values = make([]float64, len(reader.numeric)+3)
	reader.slots = slices.Repeat([]int{len(reader.values) - 1}, len(reader.titles))
	for slot, column := range append(slices.Clone(reader.numeric), reader.agent, reader.episode) {
		if column >= 0 {
			reader.slots[column] = slot
		}
	}
	return reader, nil
}

// Ignored returns the names of the columns that the reader does not use.
func (r *Reader) Ignored() []string { return append([]string(nil), r.ignored...) }

// Read returns the next sample, or io.EOF after the last. The sample's slices
// are valid until the next call. An agent or episode that is a whole number
// below 2³⁰ keeps it; other names are numbered from there, as they appear.
func (r *Reader) Read() (s stochlq.Sample, err error) {
	if r.values == nil {
		return s, &stochlq.InputError{Arg: "Reader", Reason: "was not made by NewReader"}
	}
	if err := r.fill(); err != nil {
		return s, err
	}
	u, mean, labels := 1+r.n, 1+r.n+r.m, len(r.numeric)
	s.Time, s.X, s.U = r.values[0], r.values[1:u:u], r.values[u:mean:mean]
	if s.Agent, s.Episode = int(r.values[labels]), int(r.values[labels+1]); labels > mean {
		s.XBar = r.values[mean:labels:labels]
	}
	return s, nil
}

// fill sets values from the next row.
func (r *Reader) fill() error {
	for {
		line, err := r.nextLine()
		if err != nil || r.parsePlain(line) {
			return err
		}
		if filled, err := r.cut(line); err != nil {
			return err
		} else if !filled {
			continue
		}
		// Logs may be joined end to end, each with its header.
		if err := r.parse(); err == nil || !r.repeatsHeader() {
			return err
		}
	}
}

// parsePlain reads a line of nothing but plain numbers in one pass, and declines any other.
func (r *Reader) parsePlain(line []byte) bool {
	if r.decimal == 0 || r.decimal == r.separator {
		return false
	}
	for column, slot := range r.slots {
		v, length := plainDecimal(line, r.decimal)
		last := column == len(r.slots)-1
		if length == 0 || last != (length == len(line)) || !last && line[length] != r.separator {
			return false
		}
		r.values[slot], line = v, line[min(length+1, len(line)):]
	}
	labels := r.values[len(r.numeric):]
	return ownNumber(labels[0]) && ownNumber(labels[1])
}

func (r *Reader) parse() (err error) {
	if count := len(r.cells); count < r.width {
		return &ParseError{r.line, count + 1, fmt.Sprintf("the row has %d cells, but the header has %d", count, r.width)}
	}
	for i := len(r.titles); i < len(r.cells); i++ {
		if len(r.cells[i]) > 0 {
			return &ParseError{r.line, i + 1, fmt.Sprintf("the row has more cells than the header's %d; are decimal commas mixed with commas between cells?", len(r.titles))}
		}
	}
	for i, column := range r.numeric {
		if r.values[i], err = r.float(column); err != nil {
			return err
		}
	}
	labels := r.values[len(r.numeric):]
	if labels[0], err = r.label(r.agent, r.agents); err != nil {
		return err
	}
	labels[1], err = r.label(r.episode, r.episodes)
	return err
}

func (r *Reader) cellError(column int, format string, values ...any) error {
	return &ParseError{r.line, column + 1, r.titles[column] + " " + fmt.Sprintf(format, values...)}
}

func (r *Reader) float(column int) (float64, error) {
	cell := r.cells[column]
	if r.decimal != 0 {
		if v, ok := wholeDecimal(cell, r.decimal); ok {
			return v, nil
		}
	}
	if len(cell) == 0 {
		return 0, r.cellError(column, "is empty")
	}
	r.number = r.number[:0]
	if rest, minus := bytes.CutPrefix(cell, []byte("−")); minus {
		r.number, cell = append(r.number, '-'), rest
	}
	var mark byte
	for _, c := range cell {
		if c == ',' || c == '.' {
			mark, c = c, '.'
		}
		r.number = append(r.number, c)
	}
	v, err := strconv.ParseFloat(string(r.number), 64)
	switch {
	case err != nil || math.IsInf(v, 0) || math.IsNaN(v) || bytes.IndexByte(cell, '_') >= 0:
		return 0, r.cellError(column, "is %.40q, which is not a finite number", r.cells[column])
	case r.decimal == 0:
		r.decimal, r.decimalLine = mark, r.line
	case mark != 0 && mark != r.decimal:
		return 0, r.cellError(column, "is %.40q, but line %d has %q as its decimal mark; remove any thousands separators", r.cells[column], r.decimalLine, r.decimal)
	}
	return v, nil
}

// names numbers the labels that are not whole numbers.
type names map[string]float64

const firstName = 1 << 30

// ownNumber reports whether a label keeps its value.
func ownNumber(v float64) bool { return v >= 0 && v < firstName && v == float64(int32(v)) }

func (r *Reader) label(column int, known names) (float64, error) {
	if column < 0 {
		return 0, nil
	}
	cell := r.cells[column]
	if len(cell) == 0 {
		return 0, r.cellError(column, "is empty")
	}
	v, ok := wholeDecimal(cell, max(r.decimal, ','))
	if number, seen := known[string(cell)]; !ok && seen {
		return number, nil
	}
	if !ok && cell[0]-'0' <= 9 { // such as NumPy's 3.000000000000000000e+00
		parsed, err := strconv.ParseFloat(string(cell), 64)
		v, ok = parsed, err == nil
	}
	if ok && ownNumber(v) {
		return v, nil
	}
	if _, seen := known[string(cell)]; !seen {
		known[string(cell)] = firstName + float64(len(known))
	}
	return known[string(cell)], nil
}

// ReadAll adds the remaining samples to log, checks it for duplicates and gaps,
// and returns the warnings of its Check method.
func (r *Reader) ReadAll(log *datadriven.Log) (warnings []string, err error) {
	if log == nil {
		return nil, &stochlq.InputError{Arg: "log", Reason: "is nil"}
	}
	lines := make([]int, log.Samples()) // 0 for samples from elsewhere
	for first := len(lines); ; lines = append(lines, r.line) {
		sample, err := r.Read()
		if err == io.EOF && len(lines) == first {
			return nil, &ParseError{r.line, 0, "the log has a header but no rows"}
		} else if err == io.EOF {
			break
		} else if err != nil {
			return nil, err
		}
		if err := log.Add(sample); err != nil {
			return nil, &ParseError{r.line, 0, err.Error()}
		}
	}
	warnings, err = log.Check()
	var bad *datadriven.SampleError
	if !errors.As(err, &bad) || lines[bad.Index] == 0 {
		return warnings, err
	}
	reason := bad.Reason
	if lines[bad.Previous] > 0 {
		reason += fmt.Sprintf(" (compare line %d)", lines[bad.Previous])
	}
	if r.agent < 0 {
		reason += "; the log has no agent column"
	} else if r.episode < 0 {
		reason += "; the log has no episode column"
	}
	return nil, &ParseError{lines[bad.Index], r.numeric[0] + 1, reason}
}
