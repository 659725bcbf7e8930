package datadriven

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Accumulator reduces a stream of samples to the sums of a few regressions. Its
// memory grows with the number of agents, but not with the log.
//
// A stream allows for a set point, for sensor noise in the drift and the gains, for
// derivatives, for samples marked as Missing or Saturated and, given the Step, for
// missing rows and jitter. The rest needs the whole recording, and so a Log:
//
//   - finding spikes, saturation, delays, wrapped angles, moving references, integral action and changes of policy;
//   - most tests of the model, so that a stream's verdict says less;
//   - working out x̄ from the agents, and finding that they feel their mean or share a noise;
//   - finding multiplicative noise beneath sensor noise that outweighs it;
//   - weights that suit a set point far from the origin, which only add accuracy.
//
// The zero value is ready for use. Set the fields before the first sample.
// It must not be copied, or used by two goroutines at once.
type Accumulator struct {
	// Smooth says that the inputs are samples of a smooth signal, rather than
	// held until the agent's next sample.
	Smooth bool
	// Metric, if not nil, is a positive definite W for which the variance of the
	// noise grows about like zᵀWz, where z = (x, u). It weights the samples: a poor
	// one costs accuracy, but adds no bias. Nil is the identity, which suits
	// variables of like size; Model.Metric from a short run is better.
	Metric mat.Matrix
	// Step, if not zero, is the period of the clock that took the samples. The time
	// between two is then rounded to whole periods, and more than one is a gap.
	Step float64
	// Derivatives, if not nil, says for each state and then each input how many
	// times it was differenced backward in time from a measurement, up to 3. Such a
	// value lags, and shares noise with its neighbours; the estimator allows for both.
	Derivatives []int

	samples  int
	stream   *sums.Stream // nil before the first sample
	account  finding.Account
	findings finding.List
	// The rest comes only from a Log.
	off        []finding.Kind // the detectors that are turned off
	stretches  []screen.Stretch
	integrands map[int][]float64 // see screen.Log
}

// Samples returns the number of samples added or merged.
func (a *Accumulator) Samples() int { return a.samples }

// Add takes one sample. Agents may be interleaved, but each agent's samples must
// come in order of episode and then time. Either all samples have XBar, or none
// has, and there is no mean field. After an error, a is unchanged.
func (a *Accumulator) Add(s stochlq.Sample) error {
	stream := a.stream
	if stream == nil {
		sh := shapeOf(s)
		if err := checkSample(&sh, &s); err != nil {
			return err
		}
		if err := describe(&sh, a.Smooth, a.Derivatives); err != nil {
			return err
		}
		stream = sums.NewStream(sums.NewSums(sh, make([]float64, sh.Variables()), sums.Weighting{}))
	}
	if err := a.check(stream, &s); err != nil {
		return err
	}
	if stream.Weighting.Root == nil {
		root, err := metricRoot(a.Metric, stream.Centre())
		if err != nil {
			return err
		}
		stream.Weighting.Root = root
	}

	a.stream, stream.Period = stream, a.Step
	a.samples++
	if missed := stream.Add(s); missed > 0 {
		a.account.Add(finding.ReasonGap, missed, 0)
	}
	switch {
	case s.Missing:
		a.account.Add(finding.ReasonMissing, 1, 0)
	case s.Saturated:
		a.account.Add(finding.ReasonSaturated, 1, 0)
	}
	return nil
}

func (a *Accumulator) check(stream *sums.Stream, s *stochlq.Sample) error {
	if err := checkSample(&stream.Shape, s); err != nil {
		return err
	}
	episode, time, known := stream.Latest(s.Agent)
	switch {
	case stream.Smooth != a.Smooth:
		return arg.Invalid("Smooth", "was changed after the first sample")
	case a.Step != 0 && !(a.Step >= 1/sums.Largest && a.Step <= sums.Largest):
		return arg.Invalid("Step", "is %v, want zero or a positive time", a.Step)
	case !known || s.Episode > episode:
	case s.Episode < episode:
		return arg.Invalid("Episode", "of agent %d goes back from %d to %d", s.Agent, episode, s.Episode)
	case !(s.Time-time >= 1/sums.Largest):
		return arg.Invalid("Time", "of agent %d goes from %v to %v, but must increase", s.Agent, time, s.Time)
	}
	return nil
}

// metricRoot returns the weighting's root for a metric about the origin, on (1, z − centre).
func metricRoot(metric mat.Matrix, centre []float64) (*dense.Matrix, error) {
	size, l := len(centre), arg.Loader{W: new(dense.Workspace)}
	factor := l.OptionalSymmetric("Metric", metric, size)
	switch {
	case l.Err != nil:
		return nil, l.Err
	case factor == nil:
		factor = l.W.Identity(size)
	case !decomp.Cholesky(l.W, factor) || factor.AbsSum() > 4*MaxVariables*sums.Largest*sums.Largest:
		return nil, arg.Invalid("Metric", "is not positive definite, or is too large")
	}
	root := dense.New(size, 1+size)
	for i := range size {
		copy(root.Row(i)[1+i:], factor.Row(i)[i:])
		root.Set(i, 0, dense.Dot(centre, root.Row(i)[1:]))
	}
	return root, nil
}

// Merge adds the samples of other, which must be other agents or other episodes
// of the same system. Its paths count as ended, and it is left as it was.
//
// Each accumulator keeps a small random sample of its steps. From those, Merge refuses
// one that shares more than a few percent of them, such as the same shard again. That
// both are of the same system it cannot know, beyond their sizes.
//
// One that was stored in format version 1 cannot be checked so, of which the results
// then warn. It also has no terms for a set point, so it counts as a log of a loop that rests at zero.
func (a *Accumulator) Merge(other *Accumulator) error {
	// Coarse sensors make a few steps of different machines agree by chance.
	const coincidence = 0.03
	switch {
	case other == nil || other == a:
		return arg.Invalid("other", "is nil, or the accumulator itself")
	case other.samples == 0:
		return nil
	case a.samples == 0:
		a.stream = sums.NewStream(sums.NewSums(other.stream.Shape, other.stream.Centre(), sums.Weighting{}))
		a.adoptShape()
		a.off, a.integrands = other.off, other.integrands
	case a.stream.Shape != other.stream.Shape:
		return arg.Invalid("other", "differs in its states, inputs, mean field, Smooth or Derivatives")
	case a.integrands != nil || other.integrands != nil:
		return arg.Invalid("other", "cannot be merged where states are integrals, whose starts differ: add both to one Log, as episodes")
	case a.samples > math.MaxInt/2-other.samples:
		return arg.Invalid("other", "has too many samples to count")
	case a.stream.Sketch.Shared(&other.stream.Sketch) > coincidence:
		return arg.Invalid("other", "overlaps: about %s of the steps of the smaller accumulator are in both", finding.Percent(a.stream.Sketch.Shared(&other.stream.Sketch)))
	}
	a.samples += other.samples
	a.stream.Merge(other.stream)
	a.account.Merge(other.account)
	a.findings.Add(other.findings...)
	a.stretches = append(a.stretches, other.stretches...)
	return nil
}

// adoptShape sets the fields that describe the samples from the stream.
func (a *Accumulator) adoptShape() {
	a.Smooth, a.Derivatives = a.stream.Smooth, nil
	for j := 0; j < a.stream.Variables() && a.stream.Overlap > 0; j++ {
		a.Derivatives = append(a.Derivatives, int(a.stream.Derivatives[j]))
	}
}

func needSamples(name string, a *Accumulator) error {
	if a == nil || a.samples == 0 {
		return arg.Invalid(name, "has no samples")
	}
	return nil
}
