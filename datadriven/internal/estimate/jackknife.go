package estimate

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is what some logs say of a closed loop.
type Estimate struct {
	Gains   Gains
	System  stochlq.System
	Balance Balance
	// For a log of outputs, Observer is the gain M, and Rest the outputs and inputs at which the loop rests, in place of a Balance.
	Observer *dense.Matrix
	Rest     []float64
}

// An Estimator fits its part of an Estimate.
type Estimator interface {
	// Fit sets that part from all groups of the logs but one, which may be sums.AllGroups.
	// It fails if those do not determine it.
	Fit(dst *Estimate, without int) error
	// Support returns the groups that it draws on, and the number of those from which its error can be judged.
	Support() (groups [sums.Groups]bool, independent int)
}

// Jackknife holds an estimate as made without each group in turn, after Quenouille and Tukey. A group
// is left out of all logs at once; their errors are independent, so its scatter is the sum of theirs.
type Jackknife struct {
	// Replicates is nil if a log has too few groups, or one of them is indispensable.
	Replicates []Estimate
	freedom    int
}

// NewJackknife refits the estimators. It calls done after each of so many replicates.
func NewJackknife(done func(replicates int), estimators ...Estimator) *Jackknife {
	var groups []int
	parts := sums.Groups
	for _, e := range estimators {
		used, independent := e.Support()
		parts = min(parts, independent)
		for g := range used {
			if used[g] && !slices.Contains(groups, g) {
				groups = append(groups, g)
			}
		}
	}
	if parts = min(parts, len(groups)); parts < sums.MinGroups {
		return new(Jackknife)
	}
	replicates := make([]Estimate, len(groups))
	for i, g := range groups {
		for _, e := range estimators {
			if e.Fit(&replicates[i], g) != nil {
				return new(Jackknife)
			}
		}
		done(len(groups))
	}
	return &Jackknife{replicates, parts - 1}
}

// StandardErrors returns those of some figures, from their values in each of the g replicates:
//
//	√((g − 1)/g · Σ (value − mean)²).
//
// It returns nil if there are none, or if figures returns nil for one.
func (k *Jackknife) StandardErrors(figures func(e *Estimate) []float64) []float64 {
	var rows [][]float64
	for i := range k.Replicates {
		row := figures(&k.Replicates[i])
		if row == nil {
			return nil
		}
		rows = append(rows, row)
	}
	if rows == nil {
		return nil
	}
	return jackknifeErrors(rows)
}

// jackknifeErrors is StandardErrors for the figures of at least one replicate.
func jackknifeErrors(rows [][]float64) []float64 {
	count, errors := float64(len(rows)), make([]float64, len(rows[0]))
	for j := range errors {
		mean := 0.0
		for _, row := range rows {
			mean += (row[j] - rows[0][j]) / count
		}
		for _, row := range rows {
			errors[j] = math.Hypot(errors[j], row[j]-rows[0][j]-mean)
		}
		errors[j] *= math.Sqrt((count - 1) / count)
	}
	return errors
}

// Radii returns the half widths of the intervals for some standard errors, by Student's distribution.
func (k *Jackknife) Radii(errors []float64, confidence float64) []float64 {
	radii := make([]float64, len(errors))
	dense.ScaleVec(radii, distuv.StudentsT{Sigma: 1, Nu: float64(k.freedom)}.Quantile((1+confidence)/2), errors)
	return radii
}

// Ensemble moves the replicates' systems away from the whole fit, until they scatter as far as its error.
func (k *Jackknife) Ensemble(centre stochlq.System) (ensemble []stochlq.System) {
	stretch := math.Sqrt(float64(len(k.Replicates) - 1))
	away := func(a, from mat.Matrix) mat.Matrix {
		moved := arg.FromMatrix(a)
		moved.Combine(stretch, moved, 1-stretch, arg.FromMatrix(from))
		return arg.Dense(nil, moved)
	}
	for _, replicate := range k.Replicates {
		s := replicate.System
		moved := stochlq.System{A: away(s.A, centre.A), B: away(s.B, centre.B)}
		if s.ABar != nil {
			moved.ABar, moved.BBar = away(s.ABar, centre.ABar), away(s.BBar, centre.BBar)
		}
		for i := range s.C {
			moved.C, moved.D = append(moved.C, away(s.C[i], centre.C[i])), append(moved.D, away(s.D[i], centre.D[i]))
		}
		ensemble = append(ensemble, moved)
	}
	return ensemble
}

// supportOf lists and counts the groups that pass a test.
func supportOf(has func(group int) bool) (groups [sums.Groups]bool, count int) {
	for g := range groups {
		if groups[g] = has(g); groups[g] {
			count++
		}
	}
	return groups, count
}
