package datadriven

import (
	"context"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// population returns the sums of the deviations and of the mean. If the agents
// feel their mean or share a noise, it deals their rows by time, and notes the coupling that is to be taken out of their steps.
func (f *feeding) population(ctx context.Context) *sums.Population {
	groups := dealInstants(f.Population)
	byAgent := f.groups
	f.groups = make([]uint8, f.Rows())
	for i, k := range f.Population.InstantOf {
		if f.groups[i] = byAgent[i]; k >= 0 {
			f.groups[i] = groups[k]
		}
	}
	fresh := func() *sums.Population {
		agents := f.newSums()
		agents.Rounding = f.Rounding
		return sums.NewPopulation(agents)
	}
	p := &sums.Population{SharesNoise: f.Population.SharesNoise}
	p.Deviations = f.withPilot(func(pilot *sums.Pilot, passes func(int) bool) *sums.Sums {
		return f.steps(fresh().Deviations, sums.Deviations, pilot, passes)
	})
	p.Mean = f.meanSteps(fresh().Mean, groups, nil)
	if pilot := estimate.FitPilot(p.Mean); pilot != nil {
		p.Mean = f.meanSteps(fresh().Mean, groups, pilot)
	}

	fit := estimate.ExaminePopulation(ctx, estimate.Task{Discrete: true}, p)
	if f.coupling = fit.CouplingRates(); !p.SharesNoise && !fit.Coupling.Fails() {
		f.groups = byAgent
	}
	return p
}

// dealInstants gives each instant its group, in blocks of time that go round the groups, so that each has some of any transient.
func dealInstants(p *screen.Population) []uint8 {
	const (
		rounds = 4
		// Sensor noise cancels only within a block, so a long log keeps its blocks long.
		longEnough = 256
	)
	instants := len(p.Times)
	blocks := sums.Groups * min(rounds, max(1, instants/(sums.Groups*longEnough)))
	groups := make([]uint8, instants)
	for k := range groups {
		groups[k] = uint8(int64(k) * int64(blocks) / int64(instants) % sums.Groups)
	}
	return groups
}

// meanSteps adds the path of the mean to some sums, and returns those. The pilot may be nil.
func (f *feeding) meanSteps(total *sums.Sums, groups []uint8, pilot *sums.Pilot) *sums.Sums {
	p, feeder := f.Population, sums.NewStepFeeder(total, f.Distance, pilot)
	feeder.Part = sums.DriftOnly
	for k := range f.Between(0, len(p.Times)) {
		if !p.Continues[k] {
			feeder.EndPath()
		}
		feeder.Add(int(groups[k]), p.Times[k], p.Means.Row(k), nil)
	}
	feeder.EndPath()
	return total
}

// besideMean sets mean to z̄ for row i, and reports whether it has one. The sums of the deviations have their centre at zero, so for those it moves both rows there.
func (f *feeding) besideMean(row, mean []float64, part sums.Part, i int) bool {
	k := int(f.Population.InstantOf[i])
	if k < 0 {
		return false
	}
	copy(mean, f.Population.Means.Row(k))
	if part == sums.Deviations {
		dense.AddVec(row, -1, f.Centre)
		dense.AddVec(mean, -1, f.Centre)
	}
	return true
}
