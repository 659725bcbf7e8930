package inverse

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// The conditions are linear in the weights only for the expert's own gains, so a relaxed fit minimizes the gain error
// only to first order. Levenberg and Marquardt's method takes it from there to a local minimum of
//
//	½(gain error)² + β·(the barriers of the cones),
//
// for a β that falls until it no longer matters. The conditions at the gains that the present weights produce are the derivative of those gains.
const (
	// β is a share of the squared gain error. It falls from the first to the last, each time that the descent has settled.
	firstBarrier, lastBarrier, barrierFall = 1e-3, 1e-7, 10
	// The descent has settled when a step gains less than β, or than this share of the squared gain error. At the end it must do so twice in a row.
	settledGain = 1e-5
	// maxDescentSteps counts those that are rejected too. Only weights that run off to infinity use them up.
	maxDescentSteps = 300
	// The slack, as a share of the gain error, begins at firstSlack and stays between the others.
	firstSlack, leastSlack, mostSlack = 0.5, 1e-4, 1e3
)

// descent is the state of one.
type descent struct {
	*selection
	at    *candidate
	floor []float64 // on Q's diagonal, for its wall
	// local is the selection around at, and walls are its own.
	local *selection
	walls []wall
	// barrier is β as a share. The step after it has fallen keeps the old one's curvature, as stiffness, and so does not overshoot.
	barrier, stiffness float64
}

// descend returns the local minimum of the gain error that lies below some weights, or nil if it finds none within the cones.
func (s *selection) descend(from []float64) (nearest *candidate) {
	w := &s.w
	defer w.Release(w.Mark())
	d := descent{selection: s, floor: s.floorOfQ(from), barrier: lastBarrier}
	if d.at = s.enter(from, d.floor); d.at == nil {
		return nil
	}
	// Λ is seldom near its wall, so alone it gets a strong barrier only once a step has met it.
	hasMetWall := s.semidefinite
	if hasMetWall {
		d.barrier = firstBarrier
	}
	d.stiffness, nearest = d.barrier, d.at
	slack, slight := firstSlack, 0
	for step, mark := 0, w.Mark(); step < maxDescentSteps && slight < 2 && nearest.GainError > exactTolerance && w.Err() == nil; step++ {
		if d.local == nil {
			if w.Release(mark); !d.linearize() {
				break
			}
		}
		v, whole := d.step(slack)
		if !whole && !hasMetWall {
			hasMetWall, d.barrier, d.stiffness = true, firstBarrier, firstBarrier
			continue
		}
		next := s.rate(v)
		gained := d.gainOf(next, v)
		d.stiffness = d.barrier
		if gained > 0 {
			d.at, d.local, slack = next, nil, max(slack/2, leastSlack)
			if next.beats(nearest, false) {
				nearest = next
			}
		} else {
			slack *= 3
		}

		switch settled := math.Abs(gained) < max(d.barrier, settledGain) && whole || slack > mostSlack; {
		case !settled:
			slight = 0
		case d.barrier > lastBarrier:
			d.barrier, slack = max(d.barrier/barrierFall, lastBarrier), min(slack, firstSlack)
		default:
			slight++
		}
	}
	return nearest
}

// linearize sets what belongs to the present weights, and reports whether it could.
func (d *descent) linearize() bool {
	if d.local = d.around(d.at); d.local == nil {
		return false
	}
	d.walls = d.local.walls(d.floor)
	return dense.Finite(barrierAt(&d.w, d.walls, d.at.packed))
}

// gainOf returns by how much the candidate for some weights lowers the objective, as a share of the squared gain error. For none it is −Inf.
func (d *descent) gainOf(next *candidate, v []float64) float64 {
	if next == nil {
		return math.Inf(-1)
	}
	ratio := next.GainError / d.at.GainError
	return (1-ratio*ratio)/2 + d.barrier*(barrierAt(&d.w, d.walls, d.at.packed)-barrierAt(&d.w, d.walls, v))
}

// step minimizes the objective's model, plus (slack × the length of the step / the size of the weights)².
// It returns the weights, or nil, and reports whether it went the whole way, with no wall to stop it.
func (d *descent) step(slack float64) (v []float64, whole bool) {
	const mostHalvings = 40
	w, from := &d.w, d.at.packed
	defer w.Release(w.Mark())
	size := cmp.Or(d.local.chart.length(from), 1)
	slopes, goal := d.local.gainSlopes(from, size/d.at.GainError), d.gainMiss(d.at)
	dense.ScaleVec(goal, -size/d.at.GainError, goal)
	count := slopes.Rows
	for _, b := range d.walls {
		count += b.slopes.Rows
	}
	rows := w.Matrix(count, slopes.Cols)
	rows.View(0, 0, slopes.Rows, rows.Cols).Copy(slopes)
	for _, b := range d.walls {
		own, pull := b.model(w, from)
		weight := size * math.Sqrt(d.stiffness)
		rows.View(len(goal), 0, own.Rows, rows.Cols).Scale(weight, own)
		dense.ScaleVec(pull, weight*d.barrier/d.stiffness, pull)
		goal = append(goal, pull...)
	}
	ft := d.newFit(d.local.chart, rows, slack, false)
	copy(ft.rhs, goal)
	v, _ = d.local.shortest(ft)
	for halvings := range mostHalvings {
		if keepsClear(w, d.walls, from, v) {
			return v, halvings == 0
		}
		dense.RowOf(v).Combine(0.5, dense.RowOf(v), 0.5, dense.RowOf(from))
	}
	return nil, false
}

// floorOfQ returns what Q's wall adds to its diagonal, in balanced units. Known entries may leave Q no way to be definite, so those get a little.
func (s *selection) floorOfQ(v []float64) []float64 {
	defer s.w.Release(s.w.Mark())
	q, floor := s.matrix(&s.w, v, Q), make([]float64, s.n)
	q.ScaleRowsCols(s.stateScale, s.stateScale)
	for i := range floor {
		if s.fixed[dense.PackIndex(s.n, i, i)] {
			floor[i] = padding * cmp.Or(q.Norm(), 1)
		}
	}
	return floor
}

// enter returns a candidate near some weights that has a round trip, and whose Q is well inside its wall if it has one. It may be nil.
func (s *selection) enter(v, floor []float64) *candidate {
	if !s.semidefinite {
		return s.rate(v)
	}
	w := &s.w
	defer w.Release(w.Mark())
	walls := s.walls(floor)
	ofQ := walls[len(walls)-1:]
	size := cmp.Or(ofQ[0].at(w, v).Norm(), padding*walls[0].at(w, v).Norm())
	for _, share := range [...]float64{1e-3, 0.1, 1, 0} {
		moved := slices.Clone(v)
		for i := range s.n {
			for j := i; j < s.n; j++ {
				switch at := dense.PackIndex(s.n, i, j); {
				case s.fixed[at]:
				case i == j:
					moved[at] += share * size / s.stateScale[i] / s.stateScale[i]
				default:
					moved[at] *= 1 - share
				}
			}
		}
		if !dense.Finite(barrierAt(w, ofQ, moved)) {
			continue
		}
		if inside := s.rate(moved); inside != nil {
			return inside
		}
	}
	return nil
}

// plainWeights returns those that know nothing of the gains: the known entries, and elsewhere multiples of the identity in balanced units.
func (s *selection) plainWeights() []float64 {
	v, size := make([]float64, s.size()), 0.0
	scales := [...][]float64{Q: s.stateScale, R: s.inputScale}
	for at, fixed := range s.fixed {
		if fixed {
			v[at] = s.values[at]
		}
	}
	eachDiagonal := func(visit func(at int, scale float64)) {
		for weight, scale := range scales {
			for i, d := range scale {
				visit(s.starts[weight]+dense.PackIndex(len(scale), i, i), d*d)
			}
		}
	}
	eachDiagonal(func(at int, scale float64) { size = max(size, scale*math.Abs(v[at])) })
	eachDiagonal(func(at int, scale float64) {
		if !s.fixed[at] {
			v[at] = cmp.Or(size, 1) / scale
		}
	})
	return v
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
	return &selection{family: f, conditions: conditions, chart: &chart}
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

// nearestBelow descends from the best relaxed fit. Where that ends far off, it also descends from the tamest and from plain weights, which may lie in other
// valleys. With an ensemble a descent must lower the risk, since it could also be fitting the errors of the model. Either fit may be nil.
func (s *selection) nearestBelow(best, tamest *candidate, byRisk bool) (nearest *candidate) {
	// Below the first gain error the first order is so nearly right that there is one valley. Below the second, the relaxed fits are near enough to find it.
	const oneValley, nearEnough = 1e-3, 0.03
	try := func(from []float64, ifAbove float64) {
		if nearest == nil || nearest.GainError > ifAbove {
			if other := s.descend(from); other.beats(nearest, byRisk) {
				nearest = other
			}
		}
	}
	if best != nil {
		try(best.packed, 0)
	}
	if tamest != nil && tamest != best {
		try(tamest.packed, oneValley)
	}
	try(s.plainWeights(), nearEnough)
	if nearest == nil || best != nil && s.inStrictCone(best.packed) && best.beats(nearest, byRisk) {
		return best
	}
	return nearest
}
