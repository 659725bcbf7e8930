package fuzz

import (
	"io"
	"math"
	"testing"

	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
)

// scar puts arbitrary numbers and holes into some samples of a log.
func (s *source) scar(samples recording.Samples) *datadriven.Log {
	for range s.choose(4) {
		at := &samples[s.IntN(len(samples))]
		at.X[0], at.Missing = s.wild(1, 1).At(0, 0), s.flip()
	}
	log := new(datadriven.Log)
	for _, sample := range samples {
		_ = log.Add(sample) // What it refuses is a hole.
	}
	return log
}

// validate scores a result and writes its report, which must end in finite numbers or named errors.
func validate(t *testing.T, r *datadriven.Result, log *datadriven.Log) {
	finite(t, r.Q, r.R, r.K)
	v, err := r.Validate(t.Context(), log)
	if r.Validation = v; !excused(t, err, true) && math.IsNaN(v.LearnerCost+v.ExpertCost+v.InputExplained[0]) {
		t.Errorf("got %+v", v)
	}
	excused(t, r.WriteReport(t.Context(), io.Discard, log, nil), true)
}

// FuzzOutputs learns from short and scarred logs of sensors, with a model that may be anything.
func FuzzOutputs(f *testing.F) {
	o.Long(f)
	target(f, func(t *testing.T, s *source) {
		e := recording.RandomObserved(s.Rand, 1+s.choose(3), 1+s.choose(2), 1+s.choose(2))
		e.Steps, e.Episodes, e.Predicts, e.Dither, e.Limit = 2+s.choose(100), 1+s.choose(2), s.flip(), 0.1*float64(s.choose(2)), float64(s.choose(3))
		log, model := s.scar(e.Run(s.Rand)), &datadriven.Model{System: e.System, H: e.H, Discrete: true}
		s.spoil(&model.A, &model.B, &model.H)
		if r, err := datadriven.LearnFromOutputs(t.Context(), log, datadriven.Settings{Model: model}); !excused(t, err, true) {
			finite(t, r.Observer.M)
			validate(t, r, log)
		}
	})
}

// FuzzPopulation learns from small and scarred populations that may feel their mean.
func FuzzPopulation(f *testing.F) {
	o.Long(f)
	target(f, func(t *testing.T, s *source) {
		n := 1 + s.choose(2)
		e := recording.Experiment{Agents: 2 + s.choose(3), Steps: 20 + s.choose(60), Episodes: 1 + s.choose(3), Step: 0.1, Balanced: s.flip(), WithMeans: s.flip(),
			White: float64(s.choose(2)), SharedWhite: float64(s.choose(2)), Additive: 0.1 * s.small(), Common: 0.1 * float64(s.choose(2))}
		e.A, e.B, e.KBar = o.Square(s.Rand, n, 0.5, -1), o.Normal(s.Rand, n, 1, 1), o.Normal(s.Rand, 1, n, 0.1)
		e.ABar, e.BBar, e.K = o.Normal(s.Rand, n, n, 0.2), o.Normal(s.Rand, n, 1, 0.2), o.Scale(0.5, e.B.T())
		log := s.scar(e.Run(s.Rand).With(s.Rand, recording.Holes(0, 0.05*float64(s.choose(3)))))
		a, err := log.Accumulate(t.Context())
		if excused(t, err, true) {
			return
		}
		learnFrom(t, a)
		if r, err := datadriven.Learn(t.Context(), a, nil, datadriven.Settings{Model: &datadriven.Model{System: e.System}}); !excused(t, err, true) {
			validate(t, r, log)
		}
	})
}
