package observer

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// A fitter searches for the laws that explain a record.
type fitter struct {
	*record
	weights []float64 // of the inputs' residuals
	sample  []run     // on which it searches
	// minima are the local minima that it has found, the best first.
	minima   []*law
	leverage float64 // of the starts of the best, once that is known
}

// steadyMisfit is that of an expert whose residual may be all the rounding of the log.
const steadyMisfit = finding.Negligible

func newFitter(r *record) *fitter {
	f := &fitter{record: r, weights: slices.Repeat([]float64{1}, r.m)}
	f.resample()
	return f
}

func (f *fitter) unknowns() int { return f.n*f.p + f.m*(f.n+1+f.r.Cols) }

func (f *fitter) resample() {
	const fewest, perUnknown = 1500, 40
	f.sample = f.excerpt(max(fewest, perUnknown*f.unknowns()))
}

func (f *fitter) forms() []Form {
	forms := []Form{{}, {Predicts: true}}
	if f.r.Cols > 0 {
		forms = append(forms, Form{SeesSensors: true}, Form{Predicts: true, SeesSensors: true})
	}
	return forms
}

// kalmanGain returns the gain M of a start, by its number. The first have equal noises on all states, and a range
// of speeds. The later ones have random noises, from a fixed seed.
func (f *fitter) kalmanGain(number int) (*dense.Matrix, error) {
	decades := []float64{-2, 0, -4} // of the process noise, beside the sensors'
	const spread = 1.5              // decades, as a standard deviation
	random := rand.New(rand.NewPCG(uint64(number), 0))
	variances := func(count int, decade float64) *mat.DiagDense {
		values := make([]float64, count)
		for i := range values {
			if values[i] = math.Pow(10, decade); number >= len(decades) {
				values[i] *= math.Pow(10, spread*random.NormFloat64())
			}
		}
		return mat.NewDiagDense(count, values)
	}
	filter, err := riccati.Kalman(riccati.KalmanProblem{A: arg.Dense(nil, f.A), H: arg.Dense(nil, f.H),
		W: variances(f.n, decades[number%len(decades)]), V: variances(f.p, 0), Discrete: true})
	if err != nil {
		return nil, err
	}
	return arg.FromMatrix(filter.M), nil
}

// search descends from a realization and from Kalman filters, until it has a law that leaves no pattern, or has tried enough of them.
func (f *fitter) search() error {
	const fewestStarts, mostStarts = 2, 18
	for _, a := range f.realize() {
		f.explore(a)
	}
	found := func(starts int) bool {
		return len(f.minima) > 0 && (starts >= fewestStarts || f.minima[0].misfit < machineShare) && !f.pattern(f.minima[0], f.sample).Fails()
	}
	var first error
	for number := 0; number < mostStarts && f.w.Err() == nil && !found(number); number++ {
		gain, err := f.kalmanGain(number)
		if first = cmp.Or(first, err); err != nil {
			continue
		}
		for _, form := range f.forms() {
			f.explore(f.regress(f.newLaw(form, gain), f.sample, regulatorGain))
		}
	}
	if len(f.minima) == 0 {
		return cmp.Or(f.w.Err(), first, errDiverges)
	}
	// A law of one form is a good start for the others.
	for _, form := range f.forms() {
		if other := f.minima[0].clone(); form != other.Form {
			other.Form = form
			f.explore(other)
		}
	}
	return f.w.Err()
}

// explore descends from a law. The other splits of a minimum's poles lie near other minima, so if it is
// the best of its form, and not far behind the others, it goes on from the best of those.
func (f *fitter) explore(a *law) {
	const (
		mostHops, tried, mostSplits = 4, 3, 300
		farBehind                   = 30
	)
	a = f.descend(a, f.sample, searching())
	for hop := 0; f.keep(a) && hop < mostHops && a.misfit <= farBehind*f.minima[0].misfit && !f.splitsAlike(a); hop++ {
		splits, _ := f.splits(a, mostSplits)
		splits = f.ranked(splits)
		var best *law
		for _, b := range splits[:min(tried, len(splits))] {
			if b = f.descend(b, f.sample, searching()); best == nil || b.misfit < best.misfit {
				b, best = best, b
			}
			if b != nil {
				f.keep(b)
			}
		}
		if best == nil {
			return
		}
		a = best
	}
}

// ranked fits all but M of some laws to the sample, and sorts them by their misfit.
func (f *fitter) ranked(laws []*law) []*law {
	for k, a := range laws {
		laws[k] = f.regress(a, f.sample, regulatorGain)
	}
	slices.SortStableFunc(laws, byMisfit)
	return laws
}

func byMisfit(a, b *law) int { return cmp.Compare(a.misfit, b.misfit) }

// splitsAlike reports whether every split of a law's poles must fit as well as it does: the input is always the law's own.
func (f *fitter) splitsAlike(a *law) bool {
	_, hidden := f.equations(f.all...)
	return a.misfit < steadyMisfit && hidden == 0 && f.r.Cols == 0
}

// keep adds a minimum, and reports whether it is clearly the best of its form.
func (f *fitter) keep(a *law) (leads bool) {
	const clearly = 0.999
	if !dense.Finite(a.misfit) {
		return false
	}
	leads = !slices.ContainsFunc(f.minima, func(b *law) bool { return b.Form == a.Form && clearly*b.misfit <= a.misfit })
	f.minima = append(f.minima, a)
	slices.SortStableFunc(f.minima, byMisfit)
	return leads
}

// sameMinimum is how far apart two descents to one minimum may end, relative to its gains.
const sameMinimum = 1e-3

func same(a, b *law) bool { return within(sameMinimum, a, b) }

// within reports whether two laws have one form, and gains that differ by at most a share.
func within(share float64, a, b *law) bool {
	return a.Form == b.Form && alike(a.gain, b.gain, share) && alike(a.onState(), b.onState(), share)
}

func alike(x, y *dense.Matrix, share float64) bool {
	difference := x.Clone()
	difference.Add(-1, y)
	return difference.Norm() <= share*x.Norm()
}
