package finding

import (
	"math"

	"github.com/stochlq/stochlq/internal/encoding/wire"
)

// Write encodes a.
func (a Account) Write(w *wire.Writer) {
	w.Int(len(a))
	for _, o := range a {
		w.Text(o.Reason)
		w.Int(o.Samples)
		w.Int(o.FirstLine)
	}
}

// ReadAccount decodes one.
func ReadAccount(r *wire.Reader) (a Account) {
	for range r.List() {
		a = append(a, Omission{Reason: r.Text(), Samples: r.Int(0, MaxCount), FirstLine: r.Int(0, math.MaxInt)})
	}
	return a
}

// Finite returns the nearest finite number to v, and 0 for NaN.
func Finite(v float64) float64 {
	if math.IsNaN(v) {
		return 0
	}
	return max(min(v, math.MaxFloat64), -math.MaxFloat64)
}

// Write encodes l.
func (l List) Write(w *wire.Writer) {
	w.Int(len(l))
	for _, f := range l {
		w.Text(string(f.Kind))
		w.Int(int(f.Scope))
		w.Text(f.Column)
		w.Floats(Finite(f.Statistic), Finite(f.Threshold))
		w.Text(string(f.Action))
		w.Text(f.Text)
		w.Int(len(f.Times))
		for _, span := range f.Times {
			w.Floats(Finite(span[0]), Finite(span[1]))
		}
	}
}

// ReadList decodes one.
func ReadList(r *wire.Reader) (l List) {
	for range r.List() {
		f := Finding{Kind: Kind(r.Text()), Scope: Scope(r.Int(0, int(OfCoupledSystem))), Column: r.Text(),
			Test: Test{r.Float(), r.Float()}, Action: Action(r.Text()), Text: r.Text()}
		for range r.List() {
			f.Times = append(f.Times, [2]float64{r.Float(), r.Float()})
		}
		l = append(l, f)
	}
	return l
}

// ReadWarnings decodes the three lists of sentences that version 2 of the format has in place
// of findings. They do not say whether their faults were corrected, so each is a reason for doubt.
func ReadWarnings(r *wire.Reader) (l List) {
	for _, scope := range []Scope{AnyUse, OfPolicy, OfSystem} {
		for range r.List() {
			l = append(l, Finding{Kind: Stored, Scope: scope, Action: Doubted, Text: r.Text()})
		}
	}
	return l
}
