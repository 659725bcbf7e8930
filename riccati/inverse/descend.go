package inverse

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// The conditions are linear in the weights only for the expert's own gains, so a relaxed fit minimizes the gain error
// only to first order. Levenberg and Marquardt's method takes it from there to a local minimum. The conditions at the
// gains that the present weights produce are the derivative of those gains, and each step is a fit within the cones.
const (
	// The descent ends when a step gains less than this share of the gain error, for the second time in a row.
	settledGain = 1e-4
	// maxDescentSteps counts those that are rejected too. Only weights that tend to the edge of Λ > 0 use them up.
	maxDescentSteps = 200
	// The slack, as a share of the gain error, begins at firstSlack and stays between the others.
	firstSlack, leastSlack, mostSlack = 0.5, 1e-4, 1e3
)

// descend returns the local minimum of the gain error that lies below a candidate, or nil if it finds none within the cones.
func (s *selection) descend(from *candidate) *candidate {
	w := &s.w
	defer w.Release(w.Mark())
	at, admissible := from, s.inStrictCone(from.packed)
	var local *selection
	slack, slight := firstSlack, 0
	for step, mark := 0, w.Mark(); step < maxDescentSteps && slack <= mostSlack && slight < 2 && w.Err() == nil; step++ {
		if admissible && at.GainError <= exactTolerance {
			break
		}
		if local == nil {
			w.Release(mark)
			if local = s.around(at); local == nil {
				break
			}
		}
		next := s.rate(local.stepFrom(at, s.gainMiss(at), slack))
		if next == nil || admissible && next.GainError >= at.GainError {
			if next != nil && next.GainError <= (1+settledGain)*at.GainError {
				slight++
			}
			slack *= 3
			continue
		}
		slight++
		if !admissible || next.GainError < (1-settledGain)*at.GainError {
			slight = 0
		}
		at, admissible, local = next, s.inStrictCone(next.packed), nil
		slack = max(slack/2, leastSlack)
	}
	if !admissible {
		return nil
	}
	return at
}

// inStrictCone reports whether Q is semidefinite by its own size, if that is asked for. An exact fit only needs it to be by the size of all weights.
func (s *selection) inStrictCone(v []float64) bool {
	if !s.semidefinite {
		return true
	}
	defer s.w.Release(s.w.Mark())
	q := s.matrix(&s.w, v, Q)
	q.ScaleRowsCols(s.stateScale, s.stateScale)
	const allowance = 10 * padding // Q may have shrunk since it was padded.
	size := q.Norm()
	q.Shift(allowance * size)
	return size == 0 || decomp.PositiveDefinite(&s.w, q)
}

// around returns the selection for the gains that a candidate produces, with that candidate for its origin.
// It shares the memory of s, and is nil if those gains are too near instability for their conditions.
func (s *selection) around(c *candidate) *selection {
	f := s.family
	expertK, expertKBar, report := f.k, f.kBar, f.solved
	f.k, f.solved = arg.FromMatrix(c.K), nil
	if f.kBar != nil {
		f.kBar = arg.FromMatrix(c.KBar)
	}
	conditions, err := f.newConditions()
	f.k, f.kBar, f.solved = expertK, expertKBar, report
	if err != nil {
		return nil
	}
	chart := *s.chart
	chart.origin = c.packed
	return &selection{family: f, conditions: conditions, chart: &chart, strict: true}
}

// gainMiss returns how far a candidate's gains are from the expert's, relative to those, in the order of the conditions.
func (s *selection) gainMiss(c *candidate) []float64 {
	miss := dense.New(s.m, s.columns)
	miss.View(0, 0, s.m, s.n).Combine(1, arg.FromMatrix(c.K), -1, s.k)
	if s.kBar != nil {
		miss.View(0, s.n, s.m, s.n).Combine(1, arg.FromMatrix(c.KBar), -1, s.kBar)
	}
	miss.Scale(1/cmp.Or(s.gainNorm(), 1), miss)
	return miss.Data
}

// stepFrom minimizes (gain error / slack)² + (length of the step / size of the weights)², to first order. It returns the weights, or nil.
func (s *selection) stepFrom(c *candidate, miss []float64, slack float64) []float64 {
	w := &s.w
	defer w.Release(w.Mark())
	size := cmp.Or(s.chart.length(c.packed), 1)
	ft := s.newFit(s.chart, s.gainSlopes(c.packed, size), slack*max(c.GainError, exactTolerance), false)
	dense.ScaleVec(ft.rhs[:len(miss)], -size, miss)
	return s.solve(ft)
}

// gainSlopes returns a factor times the derivative of the relative gains in the weights, where those are v and produce the gains of the conditions.
func (s *selection) gainSlopes(v []float64, factor float64) *dense.Matrix {
	slopes := s.gainRows(s.gap, s.lambdaAt(&s.w, v), factor)
	if s.meanLambda == nil {
		return slopes
	}
	// The total gain moves by Λ̄⁻¹(E + Ē), and K̄ by what is left of that after K's move.
	total := s.gainRows(s.gap, s.meanLambdaAt(&s.w, v), factor)
	for top := 0; top < slopes.Rows; top += s.columns {
		mean := slopes.View(top+s.n, 0, s.n, slopes.Cols)
		mean.Combine(1, total.View(top, 0, s.n, slopes.Cols), 1, total.View(top+s.n, 0, s.n, slopes.Cols))
		mean.Add(-1, slopes.View(top, 0, s.n, slopes.Cols))
	}
	return slopes
}

// nearestBelow descends from the best relaxed fit, and where that is far off from the tamest too, which may lie in another valley.
// With an ensemble a descent must lower the risk, since it could also be fitting the errors of the model.
func (s *selection) nearestBelow(best, tamest *candidate, byRisk bool) *candidate {
	// Below this gain error the first order is so nearly right that there is one valley.
	const oneValley = 1e-3
	nearest := s.descend(best)
	if tamest != nil && tamest != best && (nearest == nil || nearest.GainError > oneValley) {
		if other := s.descend(tamest); other.beats(nearest, byRisk) {
			nearest = other
		}
	}
	if nearest == nil || s.inStrictCone(best.packed) && best.beats(nearest, byRisk) {
		return best
	}
	return nearest
}
