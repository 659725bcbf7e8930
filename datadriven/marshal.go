package datadriven

import (
	"maps"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/encoding/wire"
)

const (
	accumulatorFormat  = "stochlq accumulator"
	accumulatorVersion = 4
)

// MarshalBinary encodes a in a versioned form that later releases will read. It
// keeps the open paths and the metric in use, so that adding can go on from there.
func (a *Accumulator) MarshalBinary() ([]byte, error) {
	w := wire.NewWriter(accumulatorFormat, accumulatorVersion)
	w.Bool(a.Smooth)
	w.Int(a.samples)
	if a.samples == 0 {
		return w.Bytes(), nil
	}
	a.stream.Write(w)
	a.account.Write(w)
	a.findings.Write(w)
	w.Int(len(a.off))
	for _, kind := range a.off {
		w.Text(string(kind))
	}
	w.Int(len(a.stretches))
	for _, s := range a.stretches {
		w.Int(s.Episode)
		w.Int(s.Agent)
		w.Floats(s.From, s.To)
		w.Floats(slices.Concat(s.Anchor, s.Rate, s.Error)...)
	}
	w.Int(len(a.integrands))
	for _, state := range slices.Sorted(maps.Keys(a.integrands)) {
		w.Int(state)
		w.Bool(a.integrands[state] != nil)
		w.Floats(a.integrands[state]...)
	}
	w.Bool(a.stream.Population != nil)
	if a.stream.Population != nil {
		a.stream.Population.Write(w)
	}
	return w.Bytes(), nil
}

// UnmarshalBinary replaces a with the accumulator in data. After an error, a is unchanged.
//
// Format version 1 holds no terms for a set point, for sensor noise, or for the error of the gains. Such an
// accumulator gives the estimates about the origin that it always gave, with a doubtful verdict. Versions 1 to 3 cannot show agents that feel their mean.
func (a *Accumulator) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data, accumulatorFormat, accumulatorVersion)
	read := Accumulator{Smooth: r.Bool(), samples: r.Int(0, math.MaxInt/2)}
	holdsVersion1 := false
	switch {
	case read.samples == 0:
	case r.Version == 1:
		read.stream, holdsVersion1 = sums.ReadStreamVersion1(r, read.samples, read.Smooth), true
	default:
		read.stream, holdsVersion1 = sums.ReadStream(r, read.samples)
		read.Step = read.stream.Period
		read.adoptShape()
		read.account = finding.ReadAccount(r)
		if r.Version == 2 {
			read.findings = finding.ReadWarnings(r)
		} else {
			read.findings = finding.ReadList(r)
			read.readScreening(r)
		}
		if r.Version >= 4 && r.Bool() {
			read.stream.Population = sums.ReadPopulation(r, read.stream.Sums, read.samples)
		}
	}
	if holdsVersion1 {
		read.findings.Add(finding.Finding{Kind: finding.Stored, Action: finding.Doubted,
			Text: "an accumulator of format version 1 shows neither a set point nor the error of the gains, and could not be checked for samples that count twice: accumulate its log again"})
	}
	if err := r.Close(); err != nil {
		return err
	}
	*a = read
	return nil
}

// readScreening reads what only a Log gives.
func (a *Accumulator) readScreening(r *wire.Reader) {
	sh := a.stream.Shape
	floats := func(count int) []float64 {
		values := make([]float64, count)
		r.Floats(values)
		return values
	}
	for range r.List() {
		a.off = append(a.off, finding.Kind(r.Text()))
	}
	for range r.List() {
		a.stretches = append(a.stretches, screen.Stretch{Episode: r.Int(math.MinInt, math.MaxInt), Agent: r.Int(math.MinInt, math.MaxInt),
			From: r.Float(), To: r.Float(), Anchor: floats(sh.Width()), Rate: floats(sh.Inputs), Error: floats(sh.Inputs)})
	}
	for range r.List() {
		if a.integrands == nil {
			a.integrands = map[int][]float64{}
		}
		state := r.Int(0, sh.States-1)
		if a.integrands[state] = nil; r.Bool() {
			a.integrands[state] = floats(sh.States)
		}
	}
}
