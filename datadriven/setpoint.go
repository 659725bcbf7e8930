package datadriven

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Stretch is some time of the expert's log in which its reference rests or ramps.
type Stretch struct {
	// Episode and Agent are those of its first sample.
	Episode, Agent int
	From, To       float64
	// SetPoint and SetInput are where the closed loop would rest under the reference of its middle,
	// and Rate how fast that set point moves. All are nil if it has no single such point.
	SetPoint, SetInput, Rate []float64
	// SetPointRadius is the half width of the set point's interval, or nil if it has none.
	SetPointRadius []float64
}

// findSetPoints sets where the closed loop rests.
func (l *learning) findSetPoints() {
	r, n := &l.result, l.shown.States
	whole := estimate.Estimate{Gains: l.policy.Gains, Balance: l.balance}
	l.setRest(&whole, n, func(e *estimate.Estimate) []float64 { return e.Balance.Rest(e.Gains) })
	for _, s := range l.expert.stretches {
		if l.ctx.Err() == nil {
			r.Stretches = append(r.Stretches, l.placeStretch(s, &whole))
		}
	}

	// A loop that is mostly saturated never rests, and circles a point at which its linear policy would not.
	const mostly = 0.5
	if share := float64(l.expert.account.Samples(finding.ReasonSaturated)) / float64(l.expert.samples); share > mostly {
		l.note(Finding{Kind: KindSaturation, Log: "expert", Statistic: share, Threshold: mostly, Action: ActionNoted,
			Text: fmt.Sprintf("an actuator is on its limit in %s of the expert's samples, so the set point is only the mean around which the plant moved", finding.Percent(share))})
		mean := l.shown.Mean()
		r.SetPoint, r.SetInput, r.SetPointRadius, r.SetInputRadius = mean[:n:n], mean[n:], nil, nil
	}
}

// setRest sets the set point, of n elements, and the set input, from a function that gives both for an estimate, or nil.
func (l *learning) setRest(whole *estimate.Estimate, n int, rest func(e *estimate.Estimate) []float64) {
	r, z := &l.result, rest(whole)
	if z == nil {
		return
	}
	r.SetPoint, r.SetInput = z[:n:n], z[n:]
	if errors := l.knife.StandardErrors(rest); errors != nil {
		radii := l.radii(errors)
		r.SetPointRadius, r.SetInputRadius = radii[:n:n], radii[n:]
	}
}

// placeStretch finds the set point of a stretch. Its error is that of the gains and the system, and that of the stretch's own offset.
func (l *learning) placeStretch(s screen.Stretch, whole *estimate.Estimate) Stretch {
	n, m := l.shown.States, l.shown.Inputs
	// restWith returns where the loop rests if each input of the anchor is more by so much.
	restWith := func(e *estimate.Estimate, more []float64) []float64 {
		gains := e.Gains
		gains.Offset = slices.Clone(s.Anchor[n : n+m])
		for j := range gains.Offset {
			gains.Offset[j] += more[j] + dense.Dot(gains.K.Row(j), s.Anchor)
			if gains.KBar != nil {
				gains.Offset[j] += dense.Dot(gains.KBar.Row(j), s.Anchor[n+m:])
			}
		}
		return e.Balance.Rest(gains)
	}
	placed, none := Stretch{Episode: s.Episode, Agent: s.Agent, From: s.From, To: s.To}, make([]float64, m)
	z := restWith(whole, none)
	moveBy := func(more []float64) []float64 {
		move := make([]float64, n)
		for i, v := range restWith(whole, more) {
			if i < n {
				move[i] = v - z[i]
			}
		}
		return move
	}
	if z == nil {
		return placed
	}
	placed.SetPoint, placed.SetInput, placed.Rate = z[:n:n], z[n:], moveBy(s.Rate)

	errors := l.knife.StandardErrors(func(e *estimate.Estimate) []float64 { return restWith(e, none) })
	if errors == nil {
		return placed
	}
	for j, offsetError := range s.Error {
		more := make([]float64, m)
		more[j] = offsetError
		for i, move := range moveBy(more) {
			errors[i] = math.Hypot(errors[i], move)
		}
	}
	placed.SetPointRadius = l.radii(errors[:n])
	return placed
}
