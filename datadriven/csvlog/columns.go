package csvlog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Columns says where in a file the samples are. What it leaves empty has the package's default.
//
// Time, States, Inputs and a Limit's Column are expressions: a column, or a sum or
// difference of terms. A term is a column, one multiplied or divided by a number, or
// d(X), the rate of change of an expression X. Examples are "tau-friction", "Frame/25",
// "0.01745*angle" and "d(d(Y))". A column's exact name wins over any other reading;
// failing that, case and a unit in brackets do not matter. An expression may be 500
// bytes long and 16 levels deep, with d three deep.
//
// A state may be i(X), the running integral of X, as a controller's integrator keeps it: see datadriven.Log.Integrals.
//
// In a file of arrays, a name stands for all the columns of its array, along whose other axis the time runs. So
// "x" or "x-goal" may be several states. "x(1)" and "x[0]" are the first column, as MATLAB and NumPy count,
// "x(1:2)" and "x[0:2]" the first two, and "run.signals.values" is a field of a struct. The array of a .npy file is "data".
//
// In a table with columns for each agent, # stands for the agent's number, as in
// "Gap#". The agents are the numbers for which all such columns exist.
type Columns struct {
	Time string
	// Agent and Episode name columns of numbers or names.
	Agent, Episode string
	States, Inputs []string
	// Outputs stand in place of States, for datadriven.LearnFromOutputs. The first term of each is a sensor, and any others are its references.
	Outputs []string
	// Limits mark samples as saturated. A Log finds those of the inputs, and of the columns within them, by itself.
	Limits []Limit
	// From and To bound the time, inclusively. Each is a number in the unit of Time. For
	// a log of dates or clock times, it is such a stamp, or seconds after the first row.
	// A stamp without a zone is in the log's own.
	From, To string
	// Stamps settles times that could be read in two ways. It is "hh:mm" or "mm:ss" for a clock with two
	// fields, "ymd", "dmy" or "mdy" for the order of a date, or "number" for times such as 20240305 that are no dates.
	Stamps string
}

// stateFlag returns the flag that gave the states, once any outputs have taken their place.
func (c *Columns) stateFlag() string {
	if len(c.Outputs) > 0 {
		return "outputs"
	}
	return "states"
}

// Limit says that a column saturates at ±Max.
type Limit struct {
	Column string
	Max    float64
}

// binding is Columns as they apply to one header.
type binding struct {
	titles         *titles
	time           expression
	agent, episode int // columns, or −1
	n, m           int
	// members has one element, or in a table with columns for each agent, one for each.
	members []member
	wide    bool
	outputs bool     // stand for the states
	names   []string // of the states and inputs, if they are not the default
}

// member is where one agent's values stand in a row.
type member struct {
	number    int
	variables []expression // x, u and perhaps x̄
	limited   []expression
	own       []int // the columns that are this agent's alone
}

// headerError says why a line is not the header that was asked for.
type headerError struct {
	column int // from 1, or 0
	reason string
	// found counts the columns that were there, to tell the true header from other lines.
	found int
}

// binder holds the first fault, and goes on counting what it finds.
type binder struct {
	*titles
	standard map[string][]int // the columns, by their canonical names
	fault    *headerError
	found    int
}

func (b *binder) fail(column int, format string, values ...any) {
	b.fault = cmp.Or(b.fault, &headerError{column: column, reason: fmt.Sprintf(format, values...)})
}

// lacks fails for a name that is not there, with the flag that would say where it is.
func (b *binder) lacks(name, flag string) {
	b.fail(0, "%s: say which to use with -%s. It has %v", b.titles.lacks(name), flag, b.titles)
}

// bind finds the columns. The means, if any, stand for xbar1…xbarn.
func (c *Columns) bind(t *titles, meanNames []string) (*binding, *headerError) {
	b := binder{titles: t, standard: map[string][]int{}}
	for i, title := range t.list {
		name := canonical(title)
		if stem := strings.TrimRight(name, "0123456789"); stem == "x" || stem == "u" || stem == "xbar" {
			if index, err := strconv.Atoi(cmp.Or(name[len(stem):], "1")); err == nil {
				name = stem + strconv.Itoa(index)
				b.standard[stem] = append(b.standard[stem], i)
			}
		}
		b.standard[name] = append(b.standard[name], i)
	}

	bound := &binding{titles: t, outputs: len(c.Outputs) > 0, time: b.timeOf(c.Time), agent: b.label(c.Agent, "agent"), episode: b.label(c.Episode, "episode")}
	var states, inputs, means []expression
	if c.States == nil {
		states = b.numbered("x", "states", max(1, len(b.standard["x"])))
		if count := len(b.standard["xbar"]); count > len(states) {
			b.fail(0, "the header has %d xbar columns, but only %d x columns", count, len(states))
		}
	}
	if c.Inputs == nil {
		inputs = b.numbered("u", "inputs", max(1, len(b.standard["u"])))
	}
	if c.States == nil && b.standard["xbar"] != nil {
		means = b.numbered("xbar", "states", len(states))
	}
	for _, name := range meanNames {
		e, err := parseExpression(name, t)
		b.report(err, "states", name)
		means = append(means, e)
	}
	bound.n, bound.m = len(states)+len(c.States), len(inputs)+len(c.Inputs)
	b.findMembers(bound, c, states, inputs, means)
	if b.fault != nil {
		b.fault.found = b.found
		return nil, b.fault
	}
	if c.States != nil || c.Inputs != nil {
		bound.names = slices.Concat(b.namesOf(states), c.States, b.namesOf(inputs), c.Inputs)
	}
	return bound, nil
}

func (b *binder) namesOf(list []expression) (names []string) {
	for _, e := range list {
		names = append(names, b.list[e.terms[0].column])
	}
	return names
}

// standardColumn returns the column with a canonical name, or −1.
func (b *binder) standardColumn(name string) int {
	columns := b.standard[name]
	if columns == nil {
		return -1
	}
	if len(columns) > 1 {
		b.fail(columns[1]+1, "the header has %s here and in column %d", name, columns[0]+1)
	}
	b.found++
	return columns[0]
}

func plain(column int) expression { return expression{terms: []term{{column: column, factor: 1}}} }

// numbered returns the columns stem1, stem2 and so on.
func (b *binder) numbered(stem, flag string, count int) (list []expression) {
	if zero := b.standard[stem+"0"]; zero != nil {
		b.fail(zero[0]+1, "the header has %q, but columns count from 1; or name them with -%s", b.list[zero[0]], flag)
	}
	for i := range count {
		name := stem + strconv.Itoa(i+1)
		column := b.standardColumn(name)
		if column < 0 {
			b.lacks(name, flag)
		}
		list = append(list, plain(column))
	}
	return list
}

func (b *binder) timeOf(text string) expression {
	if text != "" {
		e, err := parseExpression(text, b.titles)
		if err == nil && (e.order() > 0 || e.integral) {
			err = errors.New("a time cannot be a rate of change or an integral")
		}
		b.report(err, "time", text)
		return e
	}
	for _, name := range []string{"t", "timestamp", "datetime"} {
		if column := b.standardColumn(name); column >= 0 {
			return plain(column)
		}
	}
	b.lacks("t", "time")
	return expression{}
}

// report counts an expression of a flag that was read, or fails for one that was not.
func (b *binder) report(err error, flag, text string) {
	var unknown unknownColumn
	switch {
	case err == nil:
		b.found++
	case errors.As(err, &unknown):
		b.fail(0, "%s, which -%s names. It has %v", b.titles.lacks(string(unknown)), flag, b.titles)
	default:
		b.fail(0, "-%s has %.60q, but %v", flag, text, err)
	}
}

func (b *binder) label(text, standard string) int {
	if text == "" {
		return b.standardColumn(standard)
	}
	column, err := b.find(strings.TrimSpace(text))
	if err == nil && column < 0 {
		err = unknownColumn(text)
	}
	b.report(err, standard, text)
	return column
}

// request is an expression, and the flag that gave it.
type request struct {
	flag, text string
	template   bool // its # is the agent's number
	expression
}

// findMembers reads the expressions of c, for each agent if they have a #. The others are the defaults that c leaves.
func (b *binder) findMembers(bound *binding, c *Columns, states, inputs, means []expression) {
	var requests []request
	ask := func(flag string, texts ...string) {
		for _, text := range texts {
			e, err := parseExpression(text, b.titles)
			r := request{flag, text, err != nil && strings.Contains(text, "#"), e}
			if !r.template {
				b.report(err, flag, text)
			}
			requests, bound.wide = append(requests, r), bound.wide || r.template
		}
	}
	ask(c.stateFlag(), c.States...)
	ask("inputs", c.Inputs...)
	for _, limit := range c.Limits {
		ask("limit", limit.Column)
	}

	numbers := []string{"0"}
	if bound.wide {
		numbers = b.numbers()
	}
	for _, number := range numbers {
		m, filled, ok := b.fillIn(requests, number)
		if !ok {
			continue
		}
		givenStates, givenInputs := filled[:len(c.States)], filled[len(c.States):][:len(c.Inputs)]
		m.variables, m.limited = slices.Concat(states, givenStates, inputs, givenInputs, means), filled[len(c.States)+len(c.Inputs):]
		bound.members = append(bound.members, m)
	}
	if b.fault == nil || bound.wide {
		b.checkMembers(bound, requests)
	} else {
		b.found++
	}
}

// fillIn returns the expressions for one agent's number, and whether all their columns exist.
func (b *binder) fillIn(requests []request, number string) (m member, filled []expression, ok bool) {
	whole, err := strconv.ParseInt(number, 10, 31)
	m.number = int(whole)
	for _, r := range requests {
		if r.template && err == nil {
			r.expression, err = parseExpression(strings.ReplaceAll(r.text, "#", number), b.titles)
			for _, t := range r.terms {
				if strings.Contains(b.list[t.column], number) {
					m.own = append(m.own, t.column)
				}
			}
		}
		filled = append(filled, r.expression)
	}
	return m, filled, err == nil
}

func (b *binder) checkMembers(bound *binding, requests []request) {
	if len(bound.members) == 0 {
		var templates []string
		for _, r := range requests {
			if r.template {
				templates = append(templates, fmt.Sprintf("-%s %.60q", r.flag, r.text))
			}
		}
		b.fail(0, "no number for # gives the header all the columns of %s. It has %v", strings.Join(templates, " and "), b.titles)
		return
	}
	b.found++
	sameOrder := func(s, t term) bool { return s.order == t.order }
	sameForm := func(e, f expression) bool {
		return e.integral == f.integral && slices.EqualFunc(e.terms, f.terms, sameOrder)
	}
	seen := map[int]bool{}
	for _, m := range bound.members {
		switch {
		case seen[m.number]:
			b.fail(0, "the header writes the number of agent %d in two ways", m.number)
		case !slices.EqualFunc(m.variables, bound.members[0].variables, sameForm):
			b.fail(0, "the columns of agent %d do not have the form of agent %d's", m.number, bound.members[0].number)
		case slices.ContainsFunc(slices.Concat(m.variables[bound.n:], m.limited), func(e expression) bool { return e.integral }):
			b.fail(0, "only a state can be an integral i(…)")
		case slices.ContainsFunc(m.limited, func(e expression) bool { return e.order() > 0 }):
			b.fail(0, "-limit names a rate of change, but needs a column")
		}
		seen[m.number] = true
	}
	if bound.wide && bound.agent >= 0 {
		b.fail(bound.agent+1, "the header has a column of agents, but # asks for columns for each agent")
	}
}
