package stochlq_test

import (
	"os"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/oracle"
	"github.com/stochlq/stochlq/internal/wire"
	"github.com/stochlq/stochlq/sde"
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
