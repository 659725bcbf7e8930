package datadriven_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

var roomsCost = stochlq.Cost{Q: o.Diag(4, 1), R: o.Diag(1), QGamma: o.Diag(2.56, 0.64)}

// rooms returns an optimal population whose coupling has some strength.
func rooms(strength float64) recording.Experiment {
	system := stochlq.System{A: o.Rows(2, -1, 0.5, 0.3, -0.6), B: o.Rows(2, 1, 0.2), C: []mat.Matrix{o.Diag(0.1, 0.1)}, D: []mat.Matrix{o.Rows(2, 0, 0)}}
	if strength != 0 {
		system.ABar, system.BBar = o.Scale(strength, o.Diag(0.5, 0.2)), o.Rows(2, -0.4*strength, 0)
	}
	policy := o.Must(riccati.Solve(riccati.Problem{System: system, Cost: roomsCost})).Policy()
	return recording.Experiment{System: system, Policy: policy, Agents: 12, Steps: 150, Episodes: 5, Step: 0.02, Additive: 0.02}
}

func probing(e recording.Experiment) recording.Experiment {
	e.White, e.SharedWhite = 3, 3
	return e
}

func roomsSettings(model *datadriven.Model) datadriven.Settings {
	return datadriven.Settings{Model: model, Settings: inverse.Settings{R: o.Diag(1), Diagonal: []inverse.Weight{inverse.Q, inverse.QGamma}}}
}

func identified(t *testing.T, samples recording.Samples) *datadriven.Model {
	return o.Must(datadriven.Identify(t.Context(), screened(samples)))
}

func TestCouplingIsLearntWithHonestIntervals(t *testing.T) {
	o.Long(t)
	for name, c := range map[string]struct {
		strength, common float64
		faults           []recording.Fault
	}{
		"coupled":           {strength: 1},
		"with weather":      {strength: 1, common: 0.1},
		"weather alone":     {common: 0.1},
		"with holes":        {strength: 1, faults: []recording.Fault{recording.Holes(0.01, 0.01)}},
		"with poor sensors": {strength: 1, faults: []recording.Fault{recording.SensorNoise(0.01)}},
	} {
		const runs = 8
		e, covered, sound := rooms(c.strength), 0.0, 0
		e.Common = c.common
		for seed := range uint64(runs) {
			rng := o.Rand(seed)
			r := learn(screened(e.Run(rng).With(rng, c.faults...)), screened(probing(e).Run(rng).With(rng, c.faults...)), roomsSettings(nil))
			o.Near(t, name+": Q", r.Q, roomsCost.Q, 0.15)
			if (r.System.ABar != nil) != (c.strength != 0) {
				t.Errorf("%s: ABar is %v", name, r.System.ABar)
			}
			// The entries off the diagonal are always covered.
			covered += (o.Coverage(roomsCost.Q, r.Q, r.QRadius) + o.Coverage(roomsCost.QGamma, r.QGamma, r.QGammaRadius) - 1) / runs
			if r.Verdict == datadriven.Sound {
				sound++
			}
		}
		if covered < 0.8 || sound < runs-1 {
			t.Errorf("%s: the intervals cover %.2f, and %d of %d runs are sound", name, covered, sound, runs)
		}
	}
}

func TestCouplingHasFewFalseAlarmsAndSomePower(t *testing.T) {
	o.Long(t)
	const runs = 30
	count := func(e recording.Experiment, faults ...recording.Fault) (alarms int) {
		e.Episodes = 2
		for seed := range uint64(runs) {
			rng := o.Rand(seed)
			if found(identified(t, probing(e).Run(rng).With(rng, faults...)).Findings, datadriven.KindCoupling, datadriven.ActionCorrected) {
				alarms++
			}
		}
		return alarms
	}
	pair, shared := rooms(0), rooms(0)
	pair.Agents, shared.Common = 2, 0.04
	if alarms := count(rooms(0)) + count(pair) + count(rooms(0), recording.SensorNoise(0.05)); alarms > 1 {
		t.Errorf("%d false alarms in %d runs", alarms, 3*runs)
	}
	if weak, noise := count(rooms(0.2)), count(shared); min(weak, noise) < runs-2 {
		t.Errorf("of %d runs, %d show a weak coupling and %d a shared noise", runs, weak, noise)
	}
}

func TestIdentifiedCoupling(t *testing.T) {
	o.Long(t)
	e := probing(rooms(1))
	a := screened(e.Run(o.Rand(1)))
	model := o.Must(datadriven.Identify(t.Context(), a))
	for _, c := range []struct {
		name              string
		got, want, radius mat.Matrix
	}{{"A", model.A, e.A, model.ARadius}, {"B", model.B, e.B, model.BRadius}, {"ABar", model.ABar, e.ABar, model.ABarRadius}, {"BBar", model.BBar, e.BBar, model.BBarRadius}} {
		if o.Near(t, c.name, c.got, c.want, 0.1); o.Coverage(c.want, c.got, o.Scale(2, c.radius)) < 1 {
			t.Errorf("%s is beyond twice its interval", c.name)
		}
	}
	// The mean's drive must not pass for noise.
	o.Near(t, "the noise", o.NoiseMap(model.System, o.Eye(2)), o.NoiseMap(e.System, o.Eye(2)), 0.2)
	o.Near(t, "ABar, once stored", o.Must(datadriven.Identify(t.Context(), reloaded(t, a))).ABar, model.ABar, 1e-9)

	var merged datadriven.Accumulator
	o.OK(t, merged.Merge(a))
	o.OK(t, merged.Merge(screened(e.Run(o.Rand(2)))))
	both := o.Must(datadriven.Identify(t.Context(), &merged))
	if o.Near(t, "ABar of two logs", both.ABar, e.ABar, 0.1); !(o.Norm(both.ABarRadius) < o.Norm(model.ABarRadius)) {
		t.Errorf("two logs give the radius %v, and one %v", o.Norm(both.ABarRadius), o.Norm(model.ABarRadius))
	}
}

// With little noise, what the mean's drive or a hole adds to the residuals stands out.
func TestQuietCoupledAgents(t *testing.T) {
	o.Long(t)
	e := probing(rooms(2))
	e.C, e.D, e.Additive = nil, nil, 0.01
	samples := e.Run(o.Rand(1))
	o.Near(t, "the additive noise", identified(t, samples).AdditiveNoise, o.Diag(1e-4, 1e-4), 0.1)
	holed := identified(t, samples.With(o.Rand(2), recording.Holes(0, 0.02)))
	o.Near(t, "ABar, with holes", holed.ABar, e.ABar, 0.02)
}

func TestProbeThatCannotTellBBarFromB(t *testing.T) {
	o.Long(t)
	e := rooms(1)
	e.SharedWhite = 3
	model := identified(t, e.Run(o.Rand(1)))
	if model.Verdict != datadriven.Doubtful || !mentions(model.Warnings, "differs from agent to agent") {
		t.Errorf("under a shared probe: %s, %q", model.Verdict, model.Warnings)
	}
	o.Near(t, "B + BBar", model.B, o.Sum(e.B, e.BBar), 0.05)

	// Probes that cancel leave the mean's input a function of its state.
	e.SharedWhite, e.White, e.Balanced = 0, 3, true
	model = identified(t, e.Run(o.Rand(1)))
	if model.Verdict != datadriven.Doubtful || !mentions(model.Warnings, "that all agents share") {
		t.Errorf("under probes that cancel: %s, %q", model.Verdict, model.Warnings)
	}
	o.Near(t, "B", model.B, e.B, 0.05)
}

func TestGivenModelAndCoupling(t *testing.T) {
	e := rooms(1)
	expert := screened(e.Run(o.Rand(1)))
	r := learn(expert, nil, roomsSettings(&datadriven.Model{System: e.System}))
	wantSound(t, "with the coupling", r, roomsCost.Q, 1e-8)
	o.Near(t, "QGamma", r.QGamma, roomsCost.QGamma, 1e-8)
	for name, system := range map[string]stochlq.System{"no ABar or BBar": rooms(0).System, "not the log's": rooms(0.5).System} {
		if r := learn(expert, nil, roomsSettings(&datadriven.Model{System: system})); r.Verdict != datadriven.Doubtful || !mentions(r.Warnings, name) {
			t.Errorf("%s: %s, %q", name, r.Verdict, r.Warnings)
		}
	}
}

func TestSampleOfAFleetIsDoubted(t *testing.T) {
	o.Long(t)
	e := probing(rooms(1))
	e.Agents, e.Episodes, e.Additive, e.WithMeans = 100, 1, 1, true
	e.Steps = 1500
	few := slices.DeleteFunc(e.Run(o.Rand(1)), func(s stochlq.Sample) bool { return s.Agent >= 6 })
	if model := identified(t, few); !mentions(model.Warnings, "only some of the agents") || model.Verdict != datadriven.Doubtful {
		t.Errorf("%s, %q", model.Verdict, model.Warnings)
	}
}

// meanValue returns the mean over some samples of an optimal agent's cost to go, with x measured from its mean.
func meanValue(e recording.Experiment, samples recording.Samples) (value float64) {
	s := o.Must(riccati.Solve(riccati.Problem{System: e.System, Cost: roomsCost}))
	average := func(samples recording.Samples) *mat.Dense {
		sum := o.Rows(2, 0, 0)
		for _, s := range samples {
			sum = o.Sum(sum, o.Rows(2, s.X...))
		}
		return o.Scale(1/float64(len(samples)), sum)
	}
	centre := average(samples)
	for instant := range slices.Chunk(samples, e.Agents) {
		mean := o.Sub(average(instant), centre)
		for _, sample := range instant {
			x := o.Sub(o.Rows(2, sample.X...), centre)
			value += o.Sum(o.Mul(x.T(), s.P, x), o.Mul(mean.T(), s.S, mean)).At(0, 0) / float64(len(samples))
		}
	}
	return value
}

func TestValidation(t *testing.T) {
	e := rooms(1)
	logOf := func(e recording.Experiment, seed uint64) *datadriven.Log { return logOf(e.Run(o.Rand(seed))) }
	r := learn(screened(e.Run(o.Rand(1))), nil, roomsSettings(&datadriven.Model{System: e.System}))
	same := o.Must(r.Validate(t.Context(), logOf(e, 2)))
	o.Near(t, "the share explained", o.Diag(same.InputExplained...), o.Diag(1), 1e-12)
	o.Near(t, "the learner's cost", o.Diag(same.LearnerCost), o.Diag(same.ExpertCost), 1e-12)
	o.Near(t, "the expert's cost", o.Diag(same.ExpertCost), o.Diag(meanValue(e, e.Run(o.Rand(2)))), 1e-9)
	o.Near(t, "the error of a step", o.Diag(same.StepError...), o.Diag(same.LeastStepError...), 0.01)

	// An expert with half the gain leaves exactly its own input unexplained.
	timid := e
	timid.K, timid.KBar = o.Scale(0.5, e.K), o.Scale(0.5, e.KBar)
	other := o.Must(r.Validate(t.Context(), logOf(timid, 2)))
	if share := other.InputExplained[0]; share < -1e-9 || share > 1e-9 || !(other.ExpertCost > 1.02*other.LearnerCost) {
		t.Errorf("with half the gain: %+v", other)
	}
	wrong := e
	wrong.A = o.Scale(8, e.A)
	if v := o.Must(r.Validate(t.Context(), logOf(wrong, 2))); !found(v.Findings, datadriven.KindModel, datadriven.ActionDoubted) || v.StepError[0] < 1.5*v.LeastStepError[0] {
		t.Errorf("on another plant: %+v", v)
	}

	r.Validation = other
	var page strings.Builder
	o.OK(t, r.WriteReport(t.Context(), &page, logOf(e, 1), nil))
	if _, text := elements(t, page.String()); !strings.Contains(text, "On a log that it has not seen") || !strings.Contains(text, "ABar") {
		t.Error("the report lacks the validation or the coupling")
	}
	alone := e
	alone.Agents = 1
	_, err := r.Validate(t.Context(), logOf(alone, 1))
	o.Fails(t, err, stochlq.ErrInput, "no mean field")
}
