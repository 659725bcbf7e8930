package riccati

import (
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/riccati/internal/horizon"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// newTimetable checks the length and the times of h, and makes room for a solution at those times.
func newTimetable(l *arg.Loader, h *Horizon, eq *lq.Equation, meanField bool) horizon.Table {
	n, m, parts := eq.B.Rows, eq.B.Cols, 1
	if meanField {
		parts = 2
	}
	l.NonNegative("the horizon", h.Length)
	if eq.Discrete && (h.Length != math.Trunc(h.Length) || h.Length > maxDiscreteLength) {
		l.Fail("the horizon", "is %v, want a whole number of steps up to %g", h.Length, maxDiscreteLength)
	}
	count := float64(len(h.Times))
	switch {
	case count > 0:
		checkTimes(l, h, eq.Discrete)
	case eq.Discrete || h.Length == 0:
		count = h.Length + 1
	default:
		count = defaultIntervals + 1
	}
	each := horizon.NumbersPerTime(parts, n, m)
	if most := min(maxTimes, arg.MaxElements/each); count > float64(most) {
		l.Fail("Times", "would hold %.0f times, above the limit of %d for this size: list only those that are needed", count, most)
	}
	if l.Err != nil {
		return horizon.Table{}
	}

	t := horizon.NewTable(l.W, int(count), parts, n, m)
	for i := range t.Times {
		switch {
		case len(h.Times) > 0:
			t.Times[i] = min(h.Times[i], h.Length)
		case eq.Discrete:
			t.Times[i] = float64(i)
		default:
			t.Times[i] = h.Length * (float64(i) / defaultIntervals)
		}
	}
	return t
}

// timeRounding is the share of the length by which a time may pass it, as a sum of thousands of steps does. It is then the end.
const timeRounding = 1e-12

func checkTimes(l *arg.Loader, h *Horizon, discrete bool) {
	for i, time := range h.Times {
		switch {
		case !(time >= 0 && time <= (1+timeRounding)*h.Length):
			l.Fail("Times", "has %v in element %d, want a time from 0 to %v", time, i+1, h.Length)
		case i > 0 && min(time, h.Length) <= h.Times[i-1]:
			l.Fail("Times", "has %v after %v, want a rising order", time, h.Times[i-1])
		case discrete && time != math.Trunc(time):
			l.Fail("Times", "has %v in element %d, want whole steps", time, i+1)
		}
	}
}

func (dst *Schedule) store(t *horizon.Table) {
	count, meanCount := len(t.Times), len(t.Times)*(t.Parts-1)
	dst.Times = append(dst.Times[:0], t.Times...)
	dst.P, dst.K = resized(dst.P, count), resized(dst.K, count)
	dst.S, dst.KBar = resized(dst.S, meanCount), resized(dst.KBar, meanCount)
	for i := range count {
		dst.P[i], dst.K[i] = arg.Sym(dst.P[i], t.Value(i, horizon.Own)), arg.Dense(dst.K[i], t.Gain(i, horizon.Own))
	}
	for i := range meanCount {
		dst.S[i], dst.KBar[i] = arg.Sym(dst.S[i], t.Value(i, horizon.Total)), arg.Dense(dst.KBar[i], t.Gain(i, horizon.Total))
	}
}
