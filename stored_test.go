package stochlq_test

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/encoding/wire"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// The files in testdata were written by released formats. They must open in
// every later release, so add to them but never replace one.

func TestStoredSummaryOpens(t *testing.T) {
	var s sde.Summary
	data := o.Must(os.ReadFile("testdata/summary-v1.bin"))
	o.OK(t, s.UnmarshalBinary(data))
	o.Near(t, "the summary", o.Rows(1, float64(s.Agents), s.Times[1], s.Mean[0][1], s.Mean[1][0], s.Cost, s.CostError), o.Rows(1, 3, 0.5, 2, 3, 9, 0.25), 0)
	o.Near(t, "its covariance", s.Cov[1], o.Rows(2, 5, 6, 6, 8), 0)
	o.Fails(t, s.UnmarshalBinary(data[:len(data)-1]), stochlq.ErrInput, "checksum")
	o.Fails(t, s.UnmarshalBinary(wire.NewWriter("stochlq summary", 99).Bytes()), stochlq.ErrInput, "version 99")
	o.Fails(t, new(datadriven.Accumulator).UnmarshalBinary(data), stochlq.ErrInput, "not a stochlq accumulator")
}

// shard simulates a range of the population of summary-v2.bin, which has agents 0 to 2 and 5 to 6.
func shard(first, count int) *sde.Summary {
	p := sde.Population{
		System: stochlq.System{A: o.Rows(2, 0, 1, -2, -1), B: o.Rows(2, 0, 1), C: []mat.Matrix{o.Diag(0.25, 0.5)}},
		Policy: stochlq.Policy{K: o.Rows(1, 1, 0.5)}, Additive: o.Rows(2, 0, 0.125), Agents: 10, X0: stochlq.Distribution{Mean: []float64{1, 2}},
	}
	s := sde.Settings{Dt: 0.5, Steps: 1, Seed: 7, First: first, Count: count, Cost: &stochlq.Cost{Q: o.Eye(2), R: o.Eye(1)}}
	return o.Must(sde.Simulate(context.Background(), p, s))
}

func TestStoredSummariesMerge(t *testing.T) {
	var s, old sde.Summary
	o.OK(t, s.UnmarshalBinary(o.Must(os.ReadFile("testdata/summary-v2.bin"))))
	o.Fails(t, s.Merge(shard(2, 2)), stochlq.ErrInput, "repeats agents 2 to 2")
	o.OK(t, s.Merge(shard(3, 2)))
	o.Near(t, "the covariance", s.Cov[1], shard(0, 7).Cov[1], 1e-13)

	o.OK(t, old.UnmarshalBinary(o.Must(os.ReadFile("testdata/summary-v1.bin"))))
	if s.Unchecked() || !old.Unchecked() {
		t.Error("only version 1 is unchecked")
	}
	o.OK(t, old.Merge(&s))
	if old.Agents != 10 || !old.Unchecked() {
		t.Errorf("%d agents, unchecked %t", old.Agents, old.Unchecked())
	}
	o.Fails(t, old.Merge(&s), stochlq.ErrInput, "repeats")
}

func TestStoredAccumulatorOpens(t *testing.T) {
	var a datadriven.Accumulator
	o.OK(t, a.UnmarshalBinary(o.Must(os.ReadFile("testdata/accumulator-v1.bin"))))
	model, feedback := o.Must(datadriven.Identify(t.Context(), &a)), o.Must(datadriven.Gains(&a))
	o.Near(t, "A, B and K", o.Rows(1, model.A.At(0, 0), model.B.At(0, 0), feedback.K.At(0, 0)), o.Rows(1, 0.6162802679739932, 0.9992909584651903, 1.9725474040278494), 1e-10)
	o.Near(t, "C²", o.Mul(model.C[0], model.C[0]), o.Diag(0.039889), 1e-3)
	// Its four agents stopped at t = 20, and can go on from there.
	next := stochlq.Sample{Agent: 3, Time: 20, X: []float64{1}, U: []float64{1}}
	o.Fails(t, a.Add(next), stochlq.ErrInput, "must increase")
	if next.Time = 20.05; a.Add(next) != nil || a.Samples() != 4*401+1 {
		t.Errorf("%d samples after one more", a.Samples())
	}
}

func stored(t *testing.T, name string) *datadriven.Accumulator {
	a := new(datadriven.Accumulator)
	o.OK(t, a.UnmarshalBinary(o.Must(os.ReadFile("testdata/"+name))))
	return a
}

func TestStoredAccumulatorOfVersion2Opens(t *testing.T) {
	a := stored(t, "accumulator-v2.bin")
	model, feedback := o.Must(datadriven.Identify(t.Context(), a)), o.Must(datadriven.Gains(a))
	got := o.Rows(1, model.A.At(0, 0), model.B.At(0, 0), feedback.K.At(0, 0), feedback.Offset.At(0, 0), model.SensorNoise.At(0, 0))
	o.Near(t, "A, B, K, the offset and the sensor noise", got, o.Rows(1, 0.504496186112259, 1.0021244184658697, 1.9334420751748396, 4.883905806807045, 0.0004267266837043464), 1e-8)
	if a.Step != 0.05 || a.Samples() != 4796 || len(model.LeftOut) != 2 || model.LeftOut[0].Samples != 13 {
		t.Errorf("step %v, %d samples, and %v left out", a.Step, a.Samples(), model.LeftOut)
	}
	o.Fails(t, a.Merge(stored(t, "accumulator-v2.bin")), stochlq.ErrInput, "overlaps")
}

// The log is of x⁺ = 0.9x + 0.5u under u = −0.8x, with an offset that steps once, a limit on u, and one spike.
func TestStoredAccumulatorOfVersion3Opens(t *testing.T) {
	model := &datadriven.Model{System: stochlq.System{A: o.Diag(0.9), B: o.Diag(0.5)}, Discrete: true}
	r := o.Must(datadriven.Learn(t.Context(), stored(t, "accumulator-v3.bin"), nil, datadriven.Settings{Model: model}))
	o.Near(t, "K", r.Expert.K, o.Diag(0.8), 1e-12)
	var kinds []datadriven.Kind
	for _, f := range r.Findings {
		kinds = append(kinds, f.Kind)
	}
	if !slices.Equal(kinds, []datadriven.Kind{"spike", "saturation", "reference"}) || r.Verdict != datadriven.Sound || len(r.Stretches) != 2 || r.Names[0] != "level" {
		t.Errorf("got %+v", r)
	}
}

// The log is of four agents with dx = (−x + u + 0.5x̄ − 0.25ū)dt, who also share a noise.
func TestStoredAccumulatorOfVersion4Opens(t *testing.T) {
	model := o.Must(datadriven.Identify(t.Context(), stored(t, "accumulator-v4.bin")))
	o.Near(t, "the drift", o.Diag(model.A.At(0, 0), model.B.At(0, 0), model.ABar.At(0, 0), model.BBar.At(0, 0)), o.Diag(-1, 1, 0.5, -0.25), 0.03)
	if model.Verdict != datadriven.Sound || !strings.Contains(model.Warnings[0], "share some of the noise") {
		t.Errorf("got %+v", model)
	}
}

// Version 1 merges both ways with new sums of the same system, dx = (0.6x + u)dt + (0.2x + 0.1u)dw, and is stored again.
func TestStoredAccumulatorMerges(t *testing.T) {
	system := stochlq.System{A: o.Diag(0.6), B: o.Diag(1), C: []mat.Matrix{o.Diag(0.2)}, D: []mat.Matrix{o.Diag(0.1)}}
	var log datadriven.Log
	for _, s := range (recording.Experiment{System: system, Policy: stochlq.Policy{K: o.Diag(2)}, Agents: 1, Steps: 20_000, Step: 0.05, White: 1}).Run(o.Rand(1)) {
		o.OK(t, log.Add(s))
	}
	var models []*datadriven.Model
	for first := range 2 {
		pair := [2]*datadriven.Accumulator{stored(t, "accumulator-v1.bin"), o.Must(log.Accumulate(t.Context()))}
		o.OK(t, pair[first].Merge(pair[1-first]))
		var again datadriven.Accumulator
		o.OK(t, again.UnmarshalBinary(o.Must(pair[first].MarshalBinary())))
		model := o.Must(datadriven.Identify(t.Context(), &again))
		if models = append(models, model); len(model.Warnings) != 1 || !strings.Contains(model.Warnings[0], "could not be checked") {
			t.Errorf("warnings %q", model.Warnings)
		}
	}
	o.Near(t, "A, merged the other way", models[0].A, models[1].A, 1e-9)
	o.Near(t, "A", models[0].A, system.A, 0.05)
	o.Near(t, "C²", o.Mul(models[0].C[0], models[0].C[0]), o.Diag(0.04), 0.05)
}

func TestStoredSummaryOfVersion3Opens(t *testing.T) {
	var s sde.Summary
	o.OK(t, s.UnmarshalBinary(o.Must(os.ReadFile("testdata/summary-v3.bin"))))
	o.OK(t, s.Merge(shard(3, 4)))
	if o.Near(t, "the covariance", s.Cov[1], shard(0, 7).Cov[1], 1e-13); !slices.Equal(s.Warnings, []string{"a warning"}) {
		t.Errorf("the warnings are %q", s.Warnings)
	}
}
