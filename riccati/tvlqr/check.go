package tvlqr

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
)

// check returns the error of the first bad argument, if there is one.
func (s *Solver) check(p *Problem) error {
	for t := range p.Stages {
		if err := s.checkStage(p, t, s.n); err != nil {
			return err
		}
	}
	defer s.w.Release(s.w.Mark())
	l := arg.Loader{W: &s.w}
	l.OptionalSymmetric("Terminal", p.Terminal, s.n)
	checkVector(&l, "TerminalLinear", p.TerminalLinear, s.n)
	checkVector(&l, "TerminalReference", p.TerminalReference, s.n)
	checkVector(&l, "X0", p.X0, s.n)
	return l.Result()
}

func checkVector(l *arg.Loader, name string, x []float64, n int) {
	if len(x) > 0 {
		l.Vector(name, x, n)
	}
}

func (s *Solver) checkStage(p *Problem, t, n int) error {
	w, stage := &s.w, &p.Stages[t]
	defer w.Release(w.Mark())
	l, channels := arg.Loader{W: w}, channelsOf(stage)
	if t == 0 {
		n = l.Order("A", stage.A)
	}
	l.Matrix("A", stage.A, n, n)
	_, m := l.Dims("B", stage.B, n, arg.Any)
	l.Matrix("B", stage.B, n, m)
	l.Channels(w.List(min(channels, stochlq.MaxChannels)), "C", stage.C, channels, n, n)
	l.Channels(w.List(min(channels, stochlq.MaxChannels)), "D", stage.D, channels, n, m)
	l.Symmetric("Q", stage.Q, n)
	l.Symmetric("R", stage.R, m)
	l.Optional("Cross", stage.Cross, n, m)
	checkVector(&l, "Drift", stage.Drift, n)
	checkVector(&l, "QLinear", stage.QLinear, n)
	checkVector(&l, "RLinear", stage.RLinear, m)
	checkVector(&l, "Reference", stage.Reference, n)
	if count := len(stage.NoiseOffset); count != 0 && count != channels {
		l.Fail("NoiseOffset", "has %d noise channels, want %d", count, channels)
	}
	for _, offset := range stage.NoiseOffset {
		checkVector(&l, "NoiseOffset", offset, n)
	}
	if stage.hasMeanField() {
		l.Fail("QGamma", "or ABar or BBar is given, but a plan has no mean field")
	}
	if bad, ok := l.Err.(*stochlq.InputError); ok {
		bad.Arg = fmt.Sprintf("Stages[%d].%s", t, bad.Arg)
	}
	return l.Result()
}
