package datadriven_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

func logOf(samples recording.Samples) *datadriven.Log {
	log := new(datadriven.Log)
	for _, s := range samples {
		o.Must(0, log.Add(s))
	}
	return log
}

func outputSettings(e recording.Observed) datadriven.Settings {
	return datadriven.Settings{Model: &datadriven.Model{System: e.System, H: e.H, Discrete: true},
		Settings: inverse.Settings{R: e.R, Diagonal: []inverse.Weight{inverse.Q}}}
}

func fromOutputs(e recording.Observed, samples recording.Samples) *datadriven.Result {
	return o.Must(datadriven.LearnFromOutputs(context.Background(), logOf(samples), outputSettings(e)))
}

// saturating returns a random expert whose input sometimes meets its limit.
func saturating(seed uint64, n, m, p int) recording.Observed {
	e := recording.RandomObserved(o.Rand(seed), n, m, p)
	e.Steps, e.Limit = 1500, 2.2
	return e
}

func TestOutputsGiveWeightsObserverAndNoises(t *testing.T) {
	for seed, size := range [][3]int{{2, 1, 1}, {3, 1, 2}, {4, 1, 2}, {4, 2, 2}, {5, 2, 3}} {
		e := saturating(uint64(seed), size[0], size[1], size[2])
		e.Predicts = seed%2 == 1
		r := fromOutputs(e, e.Run(o.Rand(1)))
		wantSound(t, "Q", r, e.Q, 1e-7)
		o.Near(t, "M", r.Observer.M, e.M, 1e-7)
		if r.Observer.Predicts != e.Predicts || len(r.Alternatives) > 0 || r.Observer.W == nil {
			t.Fatalf("%v: got %+v, and %d alternatives", size, r.Observer, len(r.Alternatives))
		}
		// Their common factor comes from the innovations of a finite log.
		o.Near(t, "V", r.Observer.V, e.V, 0.15)
		o.Near(t, "W beside V", o.Scale(e.V.At(0, 0)/r.Observer.V.At(0, 0), r.Observer.W), e.W, 1e-5)
	}
}

func TestObserverThatIsNoKalmanFilter(t *testing.T) {
	e := saturating(2, 4, 1, 2)
	e.M.Set(0, 1, e.M.At(0, 1)+0.02)
	r := fromOutputs(e, e.Run(o.Rand(1)))
	if wantSound(t, "Q", r, e.Q, 1e-7); r.Observer.W != nil {
		t.Errorf("got the noises %v", r.Observer.W)
	}
}

func TestOutputsWithFaults(t *testing.T) {
	o.Long(t)
	e := saturating(2, 4, 1, 2)
	episodes := e
	episodes.Steps, episodes.Episodes = 100, 15
	spiked := e.Run(o.Rand(1))
	spiked[400].X[0] += 3
	spiked[900].U[0] -= 0.3
	for name, samples := range map[string]recording.Samples{
		"episodes": episodes.Run(o.Rand(1)),
		"holes":    e.Run(o.Rand(1)).With(o.Rand(2), recording.Holes(0.01, 0.01)),
		"spikes":   spiked,
	} {
		wantSound(t, name, fromOutputs(e, samples), e.Q, 1e-6)
	}

	// Neither the origin nor the units of the columns, nor those of the model's states, change the answer.
	moved, states, sensors := e.Run(o.Rand(1)), o.Diag(1e3, 1, 1e-4, 10), o.Diag(1e-3, 1e4)
	for _, s := range moved {
		s.X[0], s.X[1], s.U[0] = 1e-3*(s.X[0]+20), 1e4*(s.X[1]-3), s.U[0]+5
	}
	scaled, per := e, o.InverseUnits(states)
	scaled.A, scaled.B, scaled.H = o.Mul(states, e.A, per), o.Mul(states, e.B), o.Mul(sensors, e.H, per)
	r := fromOutputs(scaled, moved)
	o.Near(t, "Q in other units", o.Mul(states, r.Q, states), e.Q, 1e-6)
	if rest := slices.Concat(r.SetPoint, r.SetInput); o.Coverage(o.Diag(0.02, -3e4, 5), o.Diag(rest...), o.Scale(2, o.Diag(slices.Concat(r.SetPointRadius, r.SetInputRadius)...))) < 1 {
		t.Errorf("the loop rests at %v ± %v", rest, r.SetPointRadius)
	}
}

func TestOutputsWithALoggedReference(t *testing.T) {
	o.Long(t)
	e := saturating(2, 4, 1, 2)
	goal := func(k int) float64 { return math.Sin(float64(k)/40) + float64(k/500) }
	e.Goal = func(k int) []float64 { return []float64{goal(k), 0, 0, 0} }
	log := &datadriven.Log{References: []datadriven.Reference{{Name: "goal", Output: 0, Factor: -1}}}
	for k, s := range e.Run(o.Rand(1)) {
		s.X[0], s.Parts = s.X[0]-goal(k), []float64{goal(k)}
		o.OK(t, log.Add(s))
	}
	r := o.Must(datadriven.LearnFromOutputs(t.Context(), log, outputSettings(e)))
	if wantSound(t, "Q", r, e.Q, 1e-6); !r.Observer.SeesSensors {
		t.Error("the observer is taken to see the errors")
	}
}

func TestSteadyExpertHasAlternatives(t *testing.T) {
	o.Long(t)
	verdicts := map[datadriven.Verdict]int{}
	for seed := range uint64(8) {
		e := recording.RandomObserved(o.Rand(seed), 4, 1, 2)
		e.Steps, e.Predicts = 800, seed%2 == 1
		r := fromOutputs(e, e.Run(o.Rand(1)))
		verdicts[r.Verdict]++
		listed := slices.ContainsFunc(r.Alternatives, func(a datadriven.Alternative) bool { return o.Distance(a.Q, e.Q)+o.Distance(a.M, e.M) < 1e-5 })
		if right := o.Distance(r.Q, e.Q) < 1e-5; !right && (!listed || r.Verdict == datadriven.Sound) || o.MinEigenvalue(r.Q) < 0 || !mentions(r.Warnings, "To settle it") {
			t.Errorf("seed %d: %s, Q is off by %.1g, and the truth is listed: %v", seed, r.Verdict, o.Distance(r.Q, e.Q), listed)
		}
	}
	if len(verdicts) != 2 {
		t.Errorf("the verdicts are %v, want some of each", verdicts)
	}
}

func TestUnsteadyExpertsAreNeverWrongAndSound(t *testing.T) {
	o.Long(t)
	const runs = 24
	sound, covered := 0, 0.0
	for seed := range uint64(runs) {
		e := recording.RandomObserved(o.Rand(seed), 2+int(seed%2), 1, 2)
		e.Steps, e.Dither, e.Predicts = 2000, 0.1, seed%4 > 1
		switch seed % 3 {
		case 1:
			e.Limit = 1.5
		case 2:
			e.Steps, e.Episodes = 200, 10
		}
		r, err := datadriven.LearnFromOutputs(t.Context(), logOf(e.Run(o.Rand(seed))), outputSettings(e))
		if err != nil || r.Verdict != datadriven.Sound {
			continue
		}
		sound++
		covered += o.Coverage(e.K, r.K, r.KRadius)
		if o.Coverage(e.Q, r.Q, o.Scale(3, r.QRadius)) < 1 || r.Observer.Predicts != e.Predicts {
			t.Errorf("seed %d is sound, but Q is off by %.2g", seed, o.Distance(r.Q, e.Q))
		}
	}
	if sound < 2*runs/3 || covered < 0.85*float64(sound) {
		t.Errorf("%d of %d are sound, and the intervals cover %.1f of them", sound, runs, covered)
	}
}

// Each of these logs has a misleading minimum, with narrow intervals, far from the expert's law.
func TestFalseMinimaAreNotSound(t *testing.T) {
	o.Long(t)
	for _, c := range []struct {
		trap                 string
		seed                 uint64
		dither, limit, holes float64
	}{
		{"the true split is not the best on the sample", 315, 0.05, 0, 0},
		{"the true split parts a pair of poles", 5107, 0.05, 0, 0},
		{"a pole at zero mimics a predictor", 2099, 0.1, 2.2, 0},
		{"a slow pole follows the noise", 2030, 0.1, 2.2, 0},
		{"many starts tilt a shallow valley", 5134, 0.1, 0, 0.01},
		{"the valley bends where two of the regulator's poles meet", 12223, 0.4, 0, 0},
		{"it flattens there", 12242, 0.1, 2.2, 0},
		{"a pair of poles is one of each's", 13301, 0.1, 2.2, 0},
	} {
		rng := o.Rand(c.seed)
		e := recording.RandomObserved(rng, 4, 1, 2)
		e.Dither, e.Limit, e.Predicts = c.dither, c.limit, c.seed%2 == 1
		var kept recording.Samples
		for _, sample := range e.Run(rng) {
			if rng.Float64() >= c.holes {
				kept = append(kept, sample)
			}
		}
		if r := fromOutputs(e, kept); r.Verdict == datadriven.Sound && o.Coverage(e.K, r.K, o.Scale(2, r.KRadius)) < 1 {
			t.Errorf("where %s, K is sound but off by %.2g", c.trap, o.Distance(r.K, e.K))
		}
	}
}

// With as many sensors as states, an observer that waits for the latest sample can imitate one that predicts.
func TestFormsThatFitAlikeAreListed(t *testing.T) {
	o.Long(t)
	rng := o.Rand(57)
	e := recording.RandomObserved(rng, 3, 1, 3)
	e.Dither, e.Limit, e.Predicts = 0.1, 2.2, true
	r := fromOutputs(e, e.Run(rng))
	listed := slices.ContainsFunc(r.Alternatives, func(a datadriven.Alternative) bool { return a.Predicts })
	if !r.Observer.Predicts && (r.Verdict == datadriven.Sound || !listed) {
		t.Errorf("the other form is %s, and the predictor is listed: %v", r.Verdict, listed)
	}
}

func TestUnsureGainsAreDoubtedAndNotRefused(t *testing.T) {
	o.Long(t)
	rng := o.Rand(2)
	e := recording.RandomObserved(rng, 5, 2, 2)
	e.Dither, e.Steps = 0.4, 1000
	log, s := logOf(e.Run(rng)), outputSettings(e)
	if r := o.Must(datadriven.LearnFromOutputs(t.Context(), log, s)); r.Verdict == datadriven.Sound && r.GainError > 0.25 {
		t.Errorf("weights that miss the gains by %.2g are sound", r.GainError)
	}
	s.Tolerance = 0.01
	_, err := datadriven.LearnFromOutputs(t.Context(), log, s)
	o.Fails(t, err, stochlq.ErrInfeasible)
}

func TestPoorFitToOutputsIsDoubted(t *testing.T) {
	o.Long(t)
	e := saturating(2, 3, 1, 2)
	e.Steps = 800
	late, bent, other := e.Run(o.Rand(1)), e.Run(o.Rand(1)), e
	for k := len(late) - 1; k >= 3; k-- {
		late[k].U = late[k-3].U
	}
	for _, s := range bent {
		s.U[0] += 0.1 * s.U[0] * math.Abs(s.U[0])
	}
	other.A = o.Scale(0.9, e.A)
	for name, c := range map[string]struct {
		model   recording.Observed
		samples recording.Samples
	}{
		"noise of the logger": {e, e.Run(o.Rand(1)).With(o.Rand(2), recording.SensorNoise(0.03))},
		"a delay":             {e, late}, "a bend": {e, bent}, "another model": {other, e.Run(o.Rand(1))},
	} {
		if r, err := datadriven.LearnFromOutputs(t.Context(), logOf(c.samples), outputSettings(c.model)); err == nil && r.Verdict == datadriven.Sound {
			t.Errorf("%s is sound, with Q off by %.2g", name, o.Distance(r.Q, e.Q))
		}
	}
}

func TestOutputsReportAndValidation(t *testing.T) {
	e := saturating(2, 4, 1, 2)
	samples := e.Run(o.Rand(1))
	r := fromOutputs(e, samples)
	r.Validation = o.Must(r.Validate(t.Context(), logOf(e.Run(o.Rand(2)))))
	o.Near(t, "the share explained", o.Diag(r.Validation.InputExplained...), o.Diag(1), 1e-9)
	o.Near(t, "the error of a step", o.Diag(r.Validation.StepError...), o.Diag(r.Validation.LeastStepError...), 0.05)
	var page strings.Builder
	o.OK(t, r.WriteReport(t.Context(), &page, logOf(samples), nil))
	if counts, text := elements(t, page.String()); !strings.Contains(text, "is Kalman's") || counts["svg"] < 3 {
		t.Errorf("the report has %v", counts)
	}
}

func TestOutputsRefusals(t *testing.T) {
	e := saturating(2, 4, 1, 2)
	samples := e.Run(o.Rand(1))
	for words, change := range map[string]func(*datadriven.Log, *datadriven.Model){
		"with H":       func(_ *datadriven.Log, m *datadriven.Model) { m.H = nil },
		"2 outputs":    func(_ *datadriven.Log, m *datadriven.Model) { m.H = mat.NewDense(3, 4, nil) },
		"every step":   func(_ *datadriven.Log, m *datadriven.Model) { m.Step = 0.05 },
		"ABar":         func(_ *datadriven.Log, m *datadriven.Model) { m.ABar = o.Eye(4) },
		"integrals":    func(l *datadriven.Log, _ *datadriven.Model) { l.Integrals = []int{0} },
		"regular step": func(l *datadriven.Log, _ *datadriven.Model) { l.Smooth = true },
	} {
		log, s := logOf(samples), outputSettings(e)
		change(log, s.Model)
		_, err := datadriven.LearnFromOutputs(t.Context(), log, s)
		o.Fails(t, err, stochlq.ErrInput, words)
	}
	_, err := datadriven.LearnFromOutputs(t.Context(), logOf(samples[:30]), outputSettings(e))
	o.Fails(t, err, stochlq.ErrExcitation, "log for longer")
	_, err = datadriven.Learn(t.Context(), screened(samples), nil, outputSettings(e))
	o.Fails(t, err, stochlq.ErrInput, "LearnFromOutputs")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = datadriven.LearnFromOutputs(ctx, logOf(samples), outputSettings(e))
	o.Fails(t, err, context.Canceled)
}

func TestMemoryPointsToOutputs(t *testing.T) {
	o.Long(t)
	for _, seed := range []uint64{9, 10, 13} {
		n := 2 + int(seed%3)
		e := recording.RandomObserved(o.Rand(seed), n, 1, n)
		e.H, e.V, e.Steps, e.Dither = o.Eye(n), o.Scale(0.2, e.V), 4000, 0.05
		e.Design()
		if warnings := o.Must(datadriven.Gains(screened(e.Run(o.Rand(1))))).Warnings(); !mentions(warnings, "-outputs") {
			t.Errorf("got %q", warnings)
		}
	}
}

// On a log of the whole state, each of these has the terms of a lag, whose gain at rest would be far from the expert's.
func TestFastObserverDoesNotPassForALag(t *testing.T) {
	o.Long(t)
	for name, seed := range map[string]uint64{"a negative pole": 47, "a delay and sensor noise": 17, "a delay": 84, "a latency": 73,
		"an uneven latency and a filter": 214, "a delay and a filter": 1090, "a latency of nearly a step": 128} {
		rng := o.Rand(seed)
		n, m := 2+rng.IntN(4), 1+rng.IntN(2)
		e := recording.RandomObserved(rng, n, m, n)
		e.H, e.V = o.Eye(n), o.Scale(math.Pow(10, -3*rng.Float64()), e.V)
		e.Steps, e.Dither = []int{1500, 4000}[rng.IntN(2)], []float64{0, 0.02, 0.05, 0.1, 0.4}[rng.IntN(5)]
		e.Predicts = rng.IntN(3) == 0
		e.Design()
		if warnings := o.Must(datadriven.Gains(screened(e.Run(rng)))).Warnings(); !mentions(warnings, "-outputs") {
			t.Errorf("with %s, got %q", name, warnings)
		}
	}
}

// The slowest poles of these two observers lie about 1.3 and 0.5 standard errors inside the unit circle.
func TestUnsurePoleIsDoubtedOnlyAtTheBoundary(t *testing.T) {
	o.Long(t)
	learn := func(seed uint64, dither float64) (recording.Observed, *datadriven.Result) {
		rng := o.Rand(seed)
		e := recording.RandomObserved(rng, 4, 1, 2)
		e.Dither = dither
		return e, fromOutputs(e, e.Run(rng))
	}
	if e, r := learn(30122, 0.4); r.Verdict != datadriven.Sound || o.Coverage(e.K, r.K, r.KRadius) < 1 {
		t.Errorf("K is off by %.2g, and %v: %v", o.Distance(r.K, e.K), r.Verdict, r.Warnings)
	}
	if _, r := learn(30586, 0.4); r.Verdict == datadriven.Sound || !strings.Contains(fmt.Sprint(r.Warnings), "slowest pole") {
		t.Errorf("a pole that may be unstable is %v: %v", r.Verdict, r.Warnings)
	}
}
