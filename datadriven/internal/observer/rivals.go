package observer

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Where each split must be fitted to the log, the search has come to the best already, and its rivals exchange few poles.
const mostFitted, mostPolished = 1000, 8

// rivals returns the best law on the whole log, and the other minima and splits that fit as well. It reports whether it saw every split.
func (f *fitter) rivals() (laws []*law, exhaustive bool) {
	const mostSplits = 1 << 14
	isKnown := func(a *law) bool { return slices.ContainsFunc(laws, func(b *law) bool { return same(a, b) }) }
	admit := func(a *law) {
		if dense.Finite(a.misfit) && !isKnown(a) {
			laws = append(laws, a)
			slices.SortStableFunc(laws, byMisfit)
		}
	}
	inSample := f.minima[0].misfit
	polish := func(a *law) {
		if !isKnown(a) && f.mayRival(a.misfit, inSample, f.sample) {
			admit(f.descend(a, f.all, searching()))
		}
	}
	for _, a := range leading(distinct(f.minima), mostPolished) {
		if !f.splitsAlike(a) || laws == nil || a.Form != laws[0].Form {
			polish(a)
		}
	}
	if laws == nil {
		return nil, false
	}

	var splits []*law // those that need no fit
	best := f.descend(laws[0], f.all, polishing())
	if lin := f.linearize(best, f.all, noGain); lin != nil {
		f.leverage = lin.leverage
	}
	switch laws[0] = best; {
	case f.splitsAlike(best):
		splits, exhaustive = f.splits(best, mostSplits)
	case best.misfit < steadyMisfit:
		var near []*law
		near, exhaustive = f.splits(best, mostFitted)
		for _, a := range f.ranked(near) {
			if f.mayRival(a.misfit, inSample, f.sample) {
				admit(f.regress(a, f.all, regulatorGain))
			}
		}
	default:
		for _, a := range f.searchWidely(best) {
			admit(f.descend(a, f.all, searching()))
		}
		exhaustive = true
	}
	least := laws[0].misfit
	laws = append(slices.DeleteFunc(laws, func(a *law) bool { return !f.rivalOf(a.misfit, least, f.all) }), splits...)
	return laws, exhaustive || len(laws) == 1
}

// searchWidely returns other minima that may rival the best. An unsteady expert's misfit has long and shallow valleys, whose dents on
// the sample are not those on the log. So it descends on a wider excerpt, from Kalman filters and from the splits of the best.
// A pair of poles cannot be split, but may be two real ones. So it also parts such pairs, and takes the splits of the best minimum of another split.
func (f *fitter) searchWidely(best *law) []*law {
	const (
		wider, filters, secondSplits    = 4, 4, 3
		partingsOfPair, scoutedPartings = 40, 4
	)
	inSample, _ := f.equations(f.sample...)
	wide := f.excerpt(wider * inSample)
	least := f.regress(best, wide, regulatorGain).misfit
	var found []*law
	scout := func(a *law) {
		if a = f.descend(a, wide, scouting()); f.mayRival(a.misfit, least, wide) {
			found = append(found, a)
		}
	}
	scoutBest := func(laws []*law, count int) {
		for _, b := range f.ranked(laws)[:min(len(laws), count)] {
			scout(b)
		}
	}
	scoutSplits := func(a *law, count int) {
		splits, _ := f.splits(a, mostFitted)
		scoutBest(splits, count)
	}

	scoutSplits(best, mostPolished)
	scoutBest(f.partings(best, partingsOfPair), scoutedPartings)
	for number := range filters {
		gain, err := f.kalmanGain(number)
		for _, form := range f.forms() {
			if err == nil {
				scout(f.newLaw(form, gain))
			}
		}
	}
	slices.SortStableFunc(found, byMisfit)
	const otherSplit = 0.3 // K differs by more than a dent would make it
	if at := slices.IndexFunc(found, func(a *law) bool { return !alike(best.onState(), a.onState(), otherSplit) }); at >= 0 {
		scoutSplits(found[at], secondSplits)
	}
	return distinct(slices.Insert(found, 0, best))[1:]
}

// distinct returns a list without the laws that lie so near an earlier one that they would descend to the same minimum.
func distinct(laws []*law) (kept []*law) {
	for _, a := range laws {
		near := 0.03
		if a.misfit < steadyMisfit {
			near = sameMinimum
		}
		if !slices.ContainsFunc(kept, func(b *law) bool { return within(near, b, a) }) {
			kept = append(kept, a)
		}
	}
	return kept
}

// leading returns the first few laws of each form.
func leading(laws []*law, most int) (kept []*law) {
	counts := map[Form]int{}
	for _, a := range laws {
		if counts[a.Form]++; counts[a.Form] <= most {
			kept = append(kept, a)
		}
	}
	return kept
}

// rivalOf reports whether a law with some misfit on some runs could be the true one, beside the least misfit.
func (f *fitter) rivalOf(misfit, least float64, runs []run) bool {
	const (
		// Splits filter the rounding of a file differently, so it does not rank them within this factor.
		decisive = 30
		// The eigenvectors of a split leave it this far from its minimum.
		splitShare = 1e-6
	)
	if least < steadyMisfit {
		return misfit <= max(decisive*least, splitShare)
	}
	// The true law falls behind another by t in χ² with at most the chance of a normal beyond √t, and by what the starts take.
	shown, _ := f.equations(runs...)
	return 2*float64(shown)*math.Log(misfit/least) <= regress.Square(finding.Normal(f.unknowns()))+f.leverage
}

// mayRival is rivalOf with room for a law that is not yet at its minimum.
func (f *fitter) mayRival(misfit, least float64, runs []run) bool {
	const room = 1.02
	return f.rivalOf(misfit/room, least, runs)
}
