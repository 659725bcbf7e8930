package datadriven

import (
	"context"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Log holds samples in memory, in any order. The zero value is ready for use.
//
// Where the samples have no XBar, the mean field is the average over the episode's
// agents at that time, with a hole in one agent's path filled by an estimate. If
// no episode has two agents, there is none.
//
// Accumulate screens the samples, and needs no telling which faults they have.
// Missing values and rows split a path. Spikes are left out, and so, of its gains, are the
// rows in which an input saturates. Jitter in the stamps of a regular clock, an angle that wraps,
// a delay, a smoothed command and a reference that steps or ramps are corrected. The results
// of Learn and Identify count what is left out, and have a Finding for each fault.
type Log struct {
	// Smooth is as for an Accumulator.
	Smooth bool
	// Irregular takes the time stamps as they are, and steps of any length as real.
	// Otherwise one that is over 1.75 times the usual step is a gap.
	Irregular bool
	// NoMeanField says that the agents' inputs do not follow their mean. Whether their dynamics feel it is for the detector KindCoupling to find.
	NoMeanField bool
	// Derivatives is as for an Accumulator.
	Derivatives []int
	// Names, if not nil, are those of the states and then the inputs, for findings and reports.
	Names []string

	// Integrals lists the states, counting from 0, that are a controller's integrators. The samples hold what is
	// integrated, and the Log sums that over the earlier rows. The sum's start is unknown, on each path and after each hole.
	Integrals []int
	// Parts describes the Parts of the samples. After the first, a sample may lack them.
	Parts []Part
	// References describes further Parts of the samples, which follow those. Only LearnFromOutputs reads them.
	References []Reference
	// NoScreen turns off some of the Detectors, here and in what is learnt from the log.
	NoScreen []Kind

	shape     sums.Shape
	parts     int // in each sample
	recording table.Recording
	omitted   finding.Account
	noted     finding.List
}

// Part is a signal within an input that may saturate on its own, such as the command in "torque − friction".
type Part struct {
	Name string
	// It enters the input of this number, counting from 0, times Factor.
	Input  int
	Factor float64
	// Limit, if not zero, says that it saturates at ±Limit. Otherwise any limits are found.
	Limit float64
}

// Reference is a signal that was taken from a sensor to make an output, such as the goal in "position − goal".
type Reference struct {
	Name string
	// It enters the output of this number, counting from 0, times Factor.
	Output int
	Factor float64
}

// MaxLogNumbers bounds the numbers in a Log, where each sample counts five more than it has. Accumulate
// takes up to 16 bytes for each, the Log's own included. Stream more through an Accumulator.
const MaxLogNumbers = 1 << 30

// Source says where a sample came from.
type Source struct {
	// Line is its line in a file, counting from 1.
	Line int
	// TimeRest is the part of its time that Sample.Time is too coarse to hold, as with seconds since 1970.
	TimeRest float64
}

// Samples returns the number of samples added.
func (l *Log) Samples() int { return l.recording.Rows() }

// NextEpisode returns a number above that of every episode in the log, and 0 for an empty one.
func (l *Log) NextEpisode() int { return l.recording.LastEpisode() + 1 }

// Add copies one sample into the log. Either all samples have XBar, or none has.
func (l *Log) Add(s stochlq.Sample) error { return l.AddFrom(s, Source{}) }

// AddFrom is Add for a sample from a file.
func (l *Log) AddFrom(s stochlq.Sample, from Source) error {
	const (
		keyNumbers = 5   // for a sample's time, line and marks, here and in its table
		largeTime  = 1e6 // beyond which a float64 no longer holds nanoseconds
	)
	r := &l.recording
	if r.Rows() == 0 {
		l.shape, l.parts, r.Epoch = shapeOf(s), len(s.Parts), 0
		if math.Abs(s.Time) > largeTime {
			r.Epoch = s.Time
		}
	}
	if err := checkSample(&l.shape, &s); err != nil {
		return err
	}
	width := len(s.X) + len(s.U) + len(s.XBar) + l.parts
	switch {
	case s.Parts != nil && len(s.Parts) != l.parts:
		return arg.Invalid("Parts", "has %d elements, but the first sample had %d", len(s.Parts), l.parts)
	case !(math.Abs(from.TimeRest) <= sums.Largest) || from.Line < 0:
		return arg.Invalid("Source", "is %+v, want a line of at least 0 and a finite time", from)
	case r.Rows() >= MaxLogNumbers/(width+keyNumbers):
		return arg.Invalid("Log", "is full at %d samples: stream the rest through an Accumulator", r.Rows())
	}

	key := table.Key{Episode: s.Episode, Agent: s.Agent, Time: s.Time - r.Epoch + from.TimeRest, Line: from.Line}
	if s.Missing {
		key.Mark |= table.Missing
	}
	if s.Saturated {
		key.Mark |= table.Saturated
	}
	row := r.Add(key, width)
	for _, values := range [...][]float64{s.X, s.U, s.XBar, s.Parts} {
		row = row[copy(row, values):]
	}
	for j := range row { // The sample has no parts.
		row[j] = math.NaN()
	}
	return nil
}

// Omit counts samples that the caller left out, for the account in the results.
// Their first line in a file may be 0, if it is not known.
func (l *Log) Omit(reason string, samples, firstLine int) {
	if samples > 0 {
		l.omitted.Add(reason, min(samples, math.MaxInt32), max(firstLine, 0))
	}
}

// Note adds a finding of the caller's own, such as of a reader that has corrected the samples, to the results. Its Log is not read.
func (l *Log) Note(f Finding) {
	l.noted.Add(finding.Finding{Kind: finding.Kind(f.Kind), Column: f.Column, Times: slices.Clone(f.Times[:min(len(f.Times), finding.MaxTimes)]),
		Test: finding.Test{Statistic: f.Statistic, Threshold: f.Threshold}, Action: finding.Action(f.Action), Text: f.Text})
}

// description checks the fields of l.
func (l *Log) description() (d screen.Description, err error) {
	d = screen.Description{Shape: l.shape, NoMeanField: l.NoMeanField}
	if l.Samples() == 0 {
		return d, arg.Invalid("Log", "has no samples")
	}
	for _, kind := range l.NoScreen {
		if !slices.Contains(Detectors(), kind) {
			return d, arg.Invalid("NoScreen", "has %.40q, want some of %v", kind, Detectors())
		}
		d.Off = append(d.Off, finding.Kind(kind))
	}
	switch {
	case slices.ContainsFunc(l.Integrals, func(j int) bool { return j < 0 || j >= d.States }):
		return d, arg.Invalid("Integrals", "is %v, but the states count from 0 to %d", l.Integrals, d.States-1)
	case len(l.Parts)+len(l.References) != l.parts:
		return d, arg.Invalid("Parts", "describes %d signals, with any References, but the samples have %d", len(l.Parts)+len(l.References), l.parts)
	}
	for _, r := range l.References {
		if r.Output < 0 || r.Output >= d.States || !dense.Finite(r.Factor) {
			return d, arg.Invalid("References", "has %+v, want one of the outputs and a finite factor", r)
		}
	}
	for _, p := range l.Parts {
		if p.Input < 0 || p.Input >= d.Inputs || !dense.Finite(p.Factor) || p.Factor == 0 || !(p.Limit >= 0) {
			return d, arg.Invalid("Parts", "has %+v, want one of the inputs, a factor other than 0, and a limit of at least 0", p)
		}
	}
	return d, describe(&d.Shape, l.Smooth, l.Derivatives)
}

// columns returns those of the recording.
func (l *Log) columns() (list []table.Column) {
	sh := l.shape
	for j := range sh.Width() {
		c := table.Column{Name: sh.NameAmong(l.Names, j%sh.Variables()), Role: table.State, Integral: slices.Contains(l.Integrals, j)}
		if j >= sh.Variables() {
			c.Role = table.Mean
		} else if j >= sh.States {
			c.Role = table.Input
		}
		list = append(list, c)
	}
	for _, p := range l.Parts {
		list = append(list, table.Column{Name: p.Name, Role: table.Part, Input: p.Input, Factor: p.Factor, Limit: p.Limit})
	}
	for _, r := range l.References {
		list = append(list, table.Column{Name: r.Name, Role: table.Reference, Input: r.Output, Factor: r.Factor})
	}
	return list
}

// arrange puts the samples in order, with some of their columns.
func (l *Log) arrange(ctx context.Context, columns []table.Column) (*table.Table, screen.Description, error) {
	d, err := l.description()
	if err != nil {
		return nil, d, err
	}
	t, err := l.recording.Arrange(ctx, columns, table.StampsFor(l.Irregular, !slices.Contains(l.NoScreen, KindClock)))
	if err != nil {
		return nil, d, exported(err)
	}
	t.Account.Merge(l.omitted)
	t.Findings.Add(l.noted...)
	return t, d, nil
}

// Check returns a *SampleError for the first pair of different samples of one agent
// at one time. It warns if the agents that make the mean field come and go.
func (l *Log) Check() (warnings []string, err error) {
	d, err := l.description()
	if err != nil {
		return nil, err
	}
	if d.MeanField || d.NoMeanField || !l.recording.Populous() {
		return nil, exported(l.recording.Check(context.Background()))
	}
	t, _, err := l.arrange(context.Background(), nil)
	if err != nil {
		return nil, err
	}
	return warningsOf(exportFindings("", screen.Turnover(t).Without(d.Off))), nil
}

func (l *Log) inspect(ctx context.Context) (*screen.Log, error) {
	ctx = arg.Context(ctx)
	t, d, err := l.arrange(ctx, l.columns())
	if err != nil {
		return nil, err
	}
	return screen.Inspect(ctx, t, d)
}

// Accumulate screens the samples of l, and returns a new accumulator with the sound
// ones. Its weights come from a first fit, and do not depend on the origin or the units.
func (l *Log) Accumulate(ctx context.Context) (*Accumulator, error) {
	screened, err := l.inspect(ctx)
	if err != nil {
		return nil, err
	}
	a := l.accumulate(arg.Context(ctx), screened)
	if err := screened.Err(); err != nil {
		return nil, err
	}
	return a, nil
}

// accumulate returns the sums of l once it is screened. They are of no use if the context is done.
func (l *Log) accumulate(ctx context.Context, screened *screen.Log) *Accumulator {
	a := &Accumulator{samples: l.Samples(), stream: feed(ctx, screened), account: screened.Account, findings: screened.Findings,
		off: screened.Off, stretches: screened.Stretches(), integrands: screened.Integrands}
	a.stream.Names = slices.Clone(l.Names[:min(len(l.Names), l.shape.Variables())])
	a.adoptShape()
	return a
}
