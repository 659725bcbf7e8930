package csvlog

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/arrays"
)

// maxStoredRows bounds the length of a log in a file of arrays. A small compressed file could otherwise fill the memory.
const maxStoredRows = 1 << 24

// storedColumns are those of a file of arrays.
type storedColumns struct {
	file    *arrays.File
	rows    int             // the length of the time, once that is found
	signals []arrays.Signal // of the columns that have been found
	found   map[string]*arrays.Array
}

// selectionPattern matches a name and an index or a range after it, as MATLAB or NumPy write those, with or without a colon for the rows.
var selectionPattern = regexp.MustCompile(`^(.+?)(?:\((?::, ?)?(\d{1,6})(?::(\d{1,6}))?\)|\[(?::, ?)?(\d{1,6})(?::(\d{1,6}))?\])$`)

// selection is some columns of an array, from first up to end.
type selection struct {
	name             string // of the array
	array            *arrays.Array
	axis, first, end int
}

func (s *storedColumns) lookup(name string) (a *arrays.Array, err error) {
	if a = s.found[name]; a != nil {
		return a, nil
	}
	if a, err = s.file.Lookup(name, false); a == nil && err == nil {
		a, err = s.file.Lookup(name, true)
	}
	s.found[name] = a
	return a, err
}

// choose returns the columns that a name stands for. Their array is nil if there is none.
func (s *storedColumns) choose(name string) (c selection, err error) {
	c.name = name
	if c.array, err = s.lookup(name); err != nil {
		return c, fmt.Errorf("%w. The file has %v", err, s.file)
	}
	g := selectionPattern.FindStringSubmatch(name)
	if c.array == nil && g != nil {
		c.name = g[1]
		c.array, err = s.lookup(c.name)
	} else {
		g = nil
	}
	if c.array == nil {
		return c, err
	}
	if c.axis, err = s.timeAxis(c); err != nil {
		return c, err
	}
	width := c.array.Size() / c.array.Shape[c.axis]
	switch c.end = width; {
	case g == nil:
	case g[2] != "":
		c.first, c.end = whole(g[2])-1, whole(cmp.Or(g[3], g[2]))
	case g[5] != "":
		c.first, c.end = whole(g[4]), whole(g[5])
	default:
		c.first, c.end = whole(g[4]), whole(g[4])+1
	}
	switch {
	case c.first < 0 || c.end > width || c.first >= c.end:
		return c, fmt.Errorf("%[1]s is %[2]s, so its columns are %[1]s(1) to %[1]s(%[3]d), or %[1]s[0] to %[1]s[%[4]d]", printable(c.name), c.array.Dimensions(), width, width-1)
	case c.end-c.first > sums.MaxVariables:
		return c, fmt.Errorf("%s is %s, with more columns than the limit of %d", printable(c.name), c.array.Dimensions(), sums.MaxVariables)
	}
	return c, nil
}

// timeAxis returns the first axis of an array that is as long as the time. For the time itself, it is the longest.
func (s *storedColumns) timeAxis(c selection) (int, error) {
	name, shape := printable(c.name), c.array.Shape
	if len(shape) == 0 || c.array.Size() == 0 {
		return 0, fmt.Errorf("%s is %s, and no series in time", name, c.array.Dimensions())
	}
	if s.rows == 0 {
		s.rows = slices.Max(shape)
	}
	axis := slices.Index(shape, s.rows)
	switch {
	case s.rows > maxStoredRows:
		return 0, fmt.Errorf("%s is longer than the limit of %d rows for a file of arrays: write the log as CSV", name, maxStoredRows)
	case axis < 0:
		return 0, fmt.Errorf("%s is %s, with no axis as long as the time's %d: give every signal a value at each time", name, c.array.Dimensions(), s.rows)
	}
	return axis, nil
}

// find returns the number of the column with a name, or of the first of several, or −1.
func (s *storedColumns) find(t *titles, name string) (int, error) {
	c, err := s.choose(name)
	if err != nil || c.array == nil {
		return -1, err
	}
	title := s.titleOf(c, c.first)
	if column := slices.Index(t.list, title); column >= 0 {
		return column, nil
	}
	t.list, s.signals = append(t.list, title), append(s.signals, c.array.Signal(c.axis, c.first, s.file.MATLAB && !c.array.Gathered))
	return len(t.list) - 1, nil
}

// titleOf returns the name of one column of an array, in the manner of the program that saved it.
func (s *storedColumns) titleOf(c selection, column int) string {
	switch {
	case c.array.Size() == s.rows:
		return c.name
	case s.file.MATLAB:
		return fmt.Sprintf("%s(%d)", c.name, column+1)
	}
	return fmt.Sprintf("%s[%d]", c.name, column)
}

// expand returns an expression for each column of the arrays in one. An array of one column serves with
// each. What cannot be read is returned as it is, for bind to explain.
func (s *storedColumns) expand(t *titles, flag, text string) ([]string, error) {
	p := parser{titles: t}
	text = strings.TrimSpace(text)
	if _, err := p.parse(text); err != nil {
		return []string{text}, nil
	}
	list := []string{""}
	done := 0
	for _, name := range p.names {
		start, end := len(text)-name.start, len(text)-name.end
		c, _ := s.choose(strings.TrimSpace(text[start:end]))
		width := c.end - c.first
		if len(list) == 1 {
			list = slices.Repeat(list, width)
		} else if width != 1 && width != len(list) {
			return nil, arg.Invalid("-"+flag, "has %.60q, whose arrays have %d and %d columns", text, len(list), width)
		}
		for k := range list {
			list[k] += text[done:start] + s.titleOf(c, c.first+k%width)
		}
		done = end
	}
	for k := range list {
		list[k] += text[done:]
	}
	return list, nil
}

// defaults returns the first of some names that the file has. Failing that, with numbered, it returns those of the first with the numbers from 1.
func (s *storedColumns) defaults(numbered bool, names ...string) (list []string) {
	for _, name := range names {
		if s.file.Has(name, true) {
			return []string{name}
		}
	}
	for numbered && len(list) <= sums.MaxVariables && s.file.Has(names[0]+strconv.Itoa(len(list)+1), true) {
		list = append(list, names[0]+strconv.Itoa(len(list)+1))
	}
	return list
}

// openStored reads a file of arrays, and finds the columns in it.
func (r *Reader) openStored(in io.Reader, c Columns) error {
	file, err := arrays.Read(in)
	if err != nil {
		return err
	}
	s := &storedColumns{file: file, found: map[string]*arrays.Array{}}
	t := &titles{stored: s}
	var means []string
	time, agent, episode := []string{c.Time}, []string{c.Agent}, []string{c.Episode}
	if c.States == nil {
		means = s.defaults(true, "xbar")
	}
	// The time comes first, since it says along which axis the others run.
	for _, part := range []struct {
		flag            string
		list            *[]string
		defaults        []string
		several, needed bool
	}{
		{"time", &time, []string{"t", "time", "timestamp", "tout"}, false, true},
		{c.stateFlag(), &c.States, []string{"x"}, true, true}, {"inputs", &c.Inputs, []string{"u"}, true, true}, {"states", &means, nil, true, false},
		{"agent", &agent, []string{"agent"}, false, false}, {"episode", &episode, []string{"episode"}, false, false},
	} {
		given := slices.DeleteFunc(slices.Clone(*part.list), func(text string) bool { return text == "" && !part.several })
		if len(given) == 0 && part.defaults != nil {
			given = s.defaults(part.several, part.defaults...)
		}
		if len(given) == 0 && part.needed {
			return arg.Invalid("the file", "has no array %s: say which to use with -%s. It has %v", part.defaults[0], part.flag, file)
		}
		*part.list = nil
		for _, text := range given {
			columns, err := s.expand(t, part.flag, text)
			if err != nil {
				return err
			}
			if len(columns) > 1 && !part.several {
				return arg.Invalid("-"+part.flag, "has %.60q, which has %d columns: name one, such as %s", text, len(columns), printable(columns[0]))
			}
			*part.list = append(*part.list, columns...)
		}
	}
	c.Time, c.Agent, c.Episode = time[0], strings.Join(agent, ""), strings.Join(episode, "")
	if c.Limits, err = s.expandLimits(t, c.Limits); err != nil {
		return err
	}
	if means != nil && len(means) != len(c.States) {
		return arg.Invalid("the file", "has %d columns of xbar, but %d of x", len(means), len(c.States))
	}

	t.list, s.signals = nil, nil // Those that bind finds again are in use.
	bound, fault := c.bind(t, means)
	if fault != nil {
		return arg.Invalid("the file", "does not fit the columns: %s", fault.reason)
	}
	r.limits = c.Limits
	r.adopt(bound, len(t.list))
	return nil
}

func (s *storedColumns) expandLimits(t *titles, limits []Limit) (list []Limit, err error) {
	for _, limit := range limits {
		columns, err := s.expand(t, "limit", limit.Column)
		if err != nil {
			return nil, err
		}
		for _, column := range columns {
			list = append(list, Limit{column, limit.Max})
		}
	}
	return list, nil
}

// nextStoredRow is nextRow for a file of arrays, whose rows count as its lines.
func (r *Reader) nextStoredRow() error {
	s := r.titles.stored
	if r.line == s.rows {
		return io.EOF
	}
	r.line++
	for column := range r.uses {
		r.values[column], r.rests[column] = s.signals[column].At(r.line - 1)
		if math.IsInf(r.values[column], 0) {
			return r.cellError(column, "is %v, which is not a finite number", r.values[column])
		}
	}
	label := func(column int, known names) float64 {
		v := r.values[column]
		if ownNumber(v) || math.IsNaN(v) {
			return v
		}
		return r.label(fmt.Appendf(nil, "#%v%+v", v, r.rests[column]), known)
	}
	if r.agent >= 0 {
		r.agentNumber = label(r.agent, r.agents)
	}
	if r.episode >= 0 {
		r.episodeNumber = label(r.episode, r.episodes)
	}
	// A date may be stored as the number that its digits spell.
	if column := r.time.terms[0].column; r.mayBeCompact() || r.calendar.used {
		if v := r.values[column]; !math.IsNaN(v) {
			return r.stampFrom(column, strconv.AppendFloat(nil, v, 'f', -1, 64), func() error { return nil })
		}
	}
	return nil
}
