package sde

import (
	"cmp"
	"context"
	"math"

	"github.com/stochlq/stochlq/internal/equation/plant"
	"gonum.org/v1/gonum/mat"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// model is a checked Population with its Settings.
type model struct {
	setup
	MeanField MeanField
	Probe     Probe

	// The drift and each noise channel are n×(n+m+1) matrices that act on (x, u, 1).
	drift    *dense.Matrix
	channels []*dense.Matrix
	// meanDrift is the drift with ABar and BBar added, or nil if there are none.
	meanDrift *dense.Matrix
	// additive is E, or nil. Its channels follow the others in the order of the random numbers.
	additive, common *dense.Matrix
	// k and kBar are the constant policy. They are zero if there are laws, which each hold from a step on.
	k, kBar *dense.Matrix
	laws    []law

	frequencies *dense.Matrix // of a multi-sine, a row for each input
}

// law is an element of a Schedule.
type law struct {
	from        int
	k, kBar     *dense.Matrix
	feedforward []float64
}

func newModel(ctx context.Context, p Population, s Settings) (*model, error) {
	md := &model{MeanField: p.MeanField, Probe: p.Probe}
	if p.Discrete && s.Dt == 0 {
		s.Dt = 1
	}
	l := md.begin(ctx, s, p.Agents)
	md.discrete, md.averaged = p.Discrete, p.MeanField == Average
	system := md.loadSystem(&l, &p)
	n, m := md.n, md.m
	md.k, md.kBar = l.OrZero("K", p.K, m, n), l.OrZero("KBar", p.KBar, m, n)
	md.additive, md.common = l.Optional("Additive", p.Additive, n, arg.Any), l.Optional("Common", p.Common, n, arg.Any)
	md.checkSettings(&l, "Agents")
	md.checkChoices(&l, &system)
	md.loadStart(&l, p.X0, p.Starts)
	md.loadProbe(&l)
	md.loadDigital(&l, p.Digital, p.Control)
	md.loadSchedule(&l, &p)
	md.checkSize(&l, len(system.C))
	if err := cmp.Or(l.Err, md.w.Err()); err != nil {
		return nil, err
	}

	affine := func(a, b *dense.Matrix) *dense.Matrix {
		joined := dense.New(n, n+m+1)
		joined.View(0, 0, n, n).Copy(a)
		joined.View(0, n, n, m).Copy(b)
		return joined
	}
	md.drift = affine(system.A, system.B)
	if system.Coupled() {
		md.meanDrift = affine(system.OfMean(&md.w))
	}
	for i, c := range system.C {
		md.channels = append(md.channels, affine(c, system.D[i]))
	}
	if md.Scheme == Milstein && md.additive != nil {
		// This scheme pairs every channel with every other, so they must all have one form.
		for j := range md.additive.Cols {
			channel := dense.New(n, n+m+1)
			channel.View(0, n+m, n, 1).Copy(md.additive.View(0, j, n, 1))
			md.channels = append(md.channels, channel)
		}
		md.additive = nil
	}
	return md, nil
}

func (md *model) loadSystem(l *arg.Loader, p *Population) (system plant.System) {
	given, hasInputs := p.System, !arg.Absent(p.B)
	if !hasInputs {
		if n := l.Order("A", p.A); l.Err == nil {
			given.B = mat.NewDense(n, 1, nil)
		}
		usesInputs := !arg.Absent(p.K) || !arg.Absent(p.KBar) || !arg.Absent(p.BBar) || len(p.D) > 0 || p.Schedule != nil
		if usesInputs || p.Probe.Amplitude != 0 || p.Probe.Func != nil || p.NewController != nil {
			l.Fail("B", "is missing")
		}
	}
	md.n, md.m = l.System(&system, given)
	if hasInputs {
		md.inputs = md.m
	}
	return system
}

func (md *model) checkChoices(l *arg.Loader, system *plant.System) {
	switch {
	case md.MeanField != Expected && md.MeanField != Average:
		l.Fail("MeanField", "is %d, want %d to %d", md.MeanField, Expected, Average)
	case md.Scheme == RungeKutta:
		l.Fail("Scheme", "is RungeKutta, which is for Integrate: a held input leaves no scheme an order above 1")
	case md.Scheme == Milstein && md.discrete:
		l.Fail("Scheme", "is Milstein, but a discrete system has its own steps")
	case md.Scheme == Milstein && md.common != nil && len(system.C) > 0:
		l.Fail("Scheme", "is Milstein, but Common does not commute with the noise of C and D: use Exponential or Euler")
	}
}

func (md *model) loadSchedule(l *arg.Loader, p *Population) {
	// A time that lies within this share of a step after one is that step's.
	const timeRounding = 1e-6
	s := p.Schedule
	if s == nil || l.Err != nil {
		return
	}
	count, ticks := len(s.K), (md.Steps+md.hold-1)/md.hold
	switch fits := func(length int) bool { return length == 0 || length == count }; {
	case !arg.Absent(p.K) || !arg.Absent(p.KBar):
		l.Fail("Schedule", "is given together with K")
	case count == 0 || !fits(len(s.Times)) || !fits(len(s.KBar)) || !fits(len(s.Feedforward)):
		l.Fail("Schedule", "must have gains K, and as many of its Times, KBar and Feedforward, or none")
	case len(s.Times) == 0 && count < ticks:
		l.Fail("Schedule", "has %d gains for %d ticks", count, ticks)
	case len(s.Times) > 0 && s.Times[0] != 0:
		l.Fail("Schedule.Times", "starts at %v, want 0", s.Times[0])
	}
	for i := 0; i < count && l.Err == nil; i++ {
		next := law{from: i * md.hold, k: l.Matrix("Schedule.K", s.K[i], md.m, md.n), kBar: md.kBar, feedforward: make([]float64, md.m)}
		if len(s.Times) > 0 {
			if i > 0 && !(s.Times[i] > s.Times[i-1]) {
				l.Fail("Schedule.Times", "has %v after %v, want a rising order", s.Times[i], s.Times[i-1])
			}
			next.from = int(min(math.Ceil(s.Times[i]/md.Dt-timeRounding), math.MaxInt32))
		}
		if len(s.KBar) > 0 {
			next.kBar = l.Matrix("Schedule.KBar", s.KBar[i], md.m, md.n)
		}
		if len(s.Feedforward) > 0 {
			l.Vector("Schedule.Feedforward", s.Feedforward[i], md.m)
			copy(next.feedforward, s.Feedforward[i])
		}
		md.laws = append(md.laws, next)
	}
}

// randomChannels returns the number of normal numbers in a step of one agent.
func (md *model) randomChannels() int {
	if md.additive == nil {
		return len(md.channels)
	}
	return len(md.channels) + md.additive.Cols
}

// checkSize refuses a step whose matrices would be too many to hold.
func (md *model) checkSize(l *arg.Loader, channels int) {
	const maxMilsteinChannels = 64
	if l.Err != nil {
		return
	}
	terms := channels
	if md.Scheme == Milstein {
		if md.additive != nil {
			channels += md.additive.Cols
		}
		if channels > maxMilsteinChannels {
			l.Fail("Scheme", "is Milstein, which takes at most %d noise channels", maxMilsteinChannels)
		}
		terms = channels + dense.Triangle(channels)
	}
	if float64(terms)*float64(md.n)*float64(md.n+md.m) > arg.MaxChannelElements {
		l.Fail("C", "gives a step of %d noise terms, each %d×%d, above the limit of %d elements in all", terms, md.n, md.n+md.m, arg.MaxChannelElements)
	}
}

// closed returns the part of an affine map that acts on x once u = −Kx.
func (md *model) closed(a *dense.Matrix) *dense.Matrix {
	return plant.Feedback(&md.w, a.View(0, 0, a.Rows, md.n), a.View(0, md.n, a.Rows, md.m), md.k)
}
