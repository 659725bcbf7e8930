package sums

import (
	"slices"

	"github.com/stochlq/stochlq/internal/encoding/wire"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Population has the drift's sums of a log whose agents step together, in two parts. With z̄ the mean of z = (x, u) over them,
//
//	z − z̄ obeys (A, B), and z̄ obeys (A + ABar, B + BBar).
//
// The groups of both are blocks of time, since the mean has only one path in an episode. Neither has the regression of the noise.
type Population struct {
	Deviations, Mean *Sums
	// SharesNoise says that the agents' noises are correlated.
	SharesNoise bool
}

// NewPopulation returns an empty one for the agents of some sums.
func NewPopulation(agents *Sums) *Population {
	sh := agents.Shape
	sh.MeanField = false
	// The noise of the mean follows the size of the agents, of which z̄ says nothing.
	even := dense.New(1, 1+sh.Variables())
	even.Set(0, 0, 1)
	p := &Population{
		Deviations: NewSums(sh, make([]float64, sh.Variables()), agents.Weighting),
		Mean:       NewSums(sh, agents.Centre(), Weighting{Root: even, Units: agents.Weighting.Units}),
	}
	p.Deviations.Names, p.Mean.Names = agents.Names, agents.Names
	p.Deviations.Rounding = slices.Clone(agents.Rounding)
	return p
}

// Merge adds another population's steps, with its groups turned by rotation.
func (p *Population) Merge(other *Population, rotation int) {
	p.Deviations.Merge(other.Deviations, rotation)
	p.Mean.Merge(other.Mean, rotation)
	p.SharesNoise = p.SharesNoise || other.SharesNoise
}

// Write encodes p.
func (p *Population) Write(w *wire.Writer) {
	w.Bool(p.SharesNoise)
	w.Floats(p.Mean.Centre()...)
	for _, s := range []*Sums{p.Deviations, p.Mean} {
		for g := range s.Groups {
			s.Groups[g].writeRoughness(w)
		}
		s.writeBuckets(w)
	}
}

// ReadPopulation decodes one, for the agents of some sums of so many samples.
func ReadPopulation(r *wire.Reader, agents *Sums, samples int) *Population {
	p := NewPopulation(agents)
	p.SharesNoise = r.Bool()
	r.Floats(p.Mean.Centre())
	for _, s := range []*Sums{p.Deviations, p.Mean} {
		for g := range s.Groups {
			s.Groups[g].readRoughness(r)
		}
		s.readBuckets(r, samples)
	}
	return p
}

// Part is what a StepFeeder takes of the rows of a population.
type Part int

// The parts.
const (
	// Whole is each row as it stands.
	Whole Part = iota
	// DriftOnly is the same, for the regressions of the drift alone.
	DriftOnly
	// Deviations is z − z̄, for the regressions of the drift alone. The weights follow z.
	Deviations
	// Uncoupled is each row, with its rate less z̄·Coupling.
	Uncoupled
)

// beside turns an agent's transition into the feeder's part of it, given the mean's.
func (f *StepFeeder) beside(t, mean *transition) {
	if f.Part == Uncoupled {
		dense.VecMul(t.rate, -1, mean.z, f.Coupling, 1)
		return
	}
	dense.AddVec(t.values, -1, mean.values)
}
