package csvlog

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxPreamble is the number of lines that may stand above the header.
const maxPreamble = 1000

// header says which cell holds what.
type header struct {
	titles         []string
	width          int   // up to the last title that is not blank
	numeric        []int // the columns of t, x, u and x̄
	agent, episode int   // −1 if absent
	n, m           int
	ignored        []string
}

// canonical reduces a title such as "# Time (s)" or "X_bar 1" to "t" or "xbar1".
func canonical(title []byte) string {
	if i := bytes.IndexAny(title, "(["); i > 0 {
		if _, err := strconv.Atoi(strings.Trim(string(title[i:]), "([]) ")); err != nil {
			title = title[:i] // a unit, rather than an index
		}
	}
	name := strings.Map(func(c rune) rune {
		if unicode.IsSpace(c) || strings.ContainsRune("#_-()[]'", c) {
			return -1
		}
		return unicode.ToLower(c)
	}, string(title))
	switch name {
	case "time":
		return "t"
	case "agentid", "episodeid":
		return strings.TrimSuffix(name, "id")
	}
	return name
}

// findHeader takes the first line that makes a whole header with some
// separator. Failing that, it explains what the most likely line lacks.
func (r *Reader) findHeader() error {
	var nearest error = &ParseError{1, 0, "there is no header with the columns t, agent, x1… and u1…"}
	for best := 1; r.line < maxPreamble; {
		line, err := r.nextLine()
		if err == io.EOF {
			break
		} else if err != nil {
			return err
		}
		for _, r.separator = range []byte(",;\t| ") {
			if r.separator == ' ' {
				line = bytes.TrimLeft(line, "# ")
			}
			if !r.split(line) {
				continue
			}
			recognized, err := r.readHeader()
			if err == nil {
				return nil
			}
			if recognized > best {
				nearest, best = err, recognized
			}
		}
	}
	return nearest
}

// readHeader returns the number of titles that it recognized.
func (r *Reader) readHeader() (recognized int, err error) {
	h := header{}
	fail := func(column int, format string, values ...any) {
		err = cmp.Or(err, error(&ParseError{r.line, column, fmt.Sprintf(format, values...)}))
	}
	columns, counts := map[string]int{}, map[string]int{}
	for i, cell := range r.cells {
		name := canonical(cell)
		if h.titles = append(h.titles, string(cell)); name == "" {
			continue
		}
		h.width = i + 1
		stem := strings.TrimRight(name, "0123456789")
		index, bad := strconv.Atoi(cmp.Or(name[len(stem):], "1"))
		switch {
		case (stem == "x" || stem == "u" || stem == "xbar") && bad == nil:
			if name, counts[stem] = stem+strconv.Itoa(index), counts[stem]+1; index == 0 {
				fail(i+1, "the header has %q, but columns count from 1", cell)
			}
		case name != "t" && name != "agent" && name != "episode":
			h.ignored = append(h.ignored, string(cell))
			continue
		}
		if earlier, twice := columns[name]; twice {
			fail(i+1, "the header has %s here and in column %d", name, earlier+1)
		}
		columns[name] = i
	}

	need := func(name string) {
		column, ok := columns[name]
		if h.numeric = append(h.numeric, column); !ok {
			fail(0, "the header has no column %s", name)
		}
	}
	need("t")
	h.n, h.m = max(1, counts["x"]), max(1, counts["u"])
	if counts["xbar"] > h.n {
		fail(0, "the header has %d xbar columns, but only %d x columns", counts["xbar"], h.n)
	}
	for part, count := range [...]int{h.n, h.m, h.n * min(1, counts["xbar"])} {
		for i := range count {
			need([...]string{"x", "u", "xbar"}[part] + strconv.Itoa(i+1))
		}
	}
	optional := func(name string) int {
		if column, ok := columns[name]; ok {
			return column
		}
		return -1
	}
	h.agent, h.episode = optional("agent"), optional("episode")
	r.header = h
	return len(columns), err
}

func (r *Reader) repeatsHeader() bool {
	return slices.EqualFunc(r.cells, r.titles, func(cell []byte, title string) bool { return canonical(cell) == canonical([]byte(title)) })
}
