// Package observer fits a regulator that sees only its sensors to a log of those sensors and its input.
//
// The plant x⁺ = Ax + Bu, y = Hx is known. The expert is an observer and a gain,
//
//	x̂ = x̌ + M(y − Hx̌),   u = c − Kx̂,   x̌⁺ = Ax̂ + Bu,
//
// or the same with x̌ in place of x̂ in the input, if its observer only predicts. The observer is told the input that was logged.
// Given M the estimate follows from the log, and the rest is a regression. So M is found by Gauss–Newton steps with that
// regression inside, which is Golub and Pereyra's variable projection. docs/methods.md has the search and the tests.
package observer

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/screen"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/stat"
)

// Plant is the map over one step of the log, and its sensors.
type Plant struct{ A, B, H *dense.Matrix }

// A record is a log and its plant, in units in which every signal has the mean 0 and the deviation 1.
type record struct {
	*screen.Log
	Plant
	n, m, p int
	// y, u and r have a row for each of the log's. The references r are those that vary.
	y, u, r *dense.Matrix
	// toSensors turns r into what y lacks of the sensors themselves.
	toSensors *dense.Matrix
	// The log's own signals are centre + unit·ours, for the outputs and then the inputs. Its states are stateUnits·ours.
	centre, units, stateUnits []float64

	// shows[j][i] says whether row i shows the law of input j.
	shows [][]bool
	// restarts marks the rows at which the observer's state is not known to follow from the row before.
	restarts []bool
	// settling is the number of steps after a start that serve only to find it.
	settling int
	pieces   []piece
	all      []run
	w        dense.Workspace
}

// A piece is the rows after start, and before end, which have no hole. It may continue the piece before, whose last row is then its start.
type piece struct {
	start, end, group int
	continues         bool
	// settles says that it serves only to find the observer's start.
	settles bool
}

// A run is some pieces that continue each other. The observer's estimate at its start is unknown.
type run []int

// runs joins those of some pieces that continue each other.
func (r *record) runs(pieces []int) (list []run) {
	for at, k := range pieces {
		if at == 0 || pieces[at-1] != k-1 || !r.pieces[k].continues {
			list = append(list, nil)
		}
		list[len(list)-1] = append(list[len(list)-1], k)
	}
	return list
}

func newRecord(l *screen.Log, plant Plant) *record {
	r := &record{Log: l, n: plant.A.Rows, m: l.Inputs, p: l.States, restarts: make([]bool, l.Rows())}
	r.w.Context = l.Context()
	r.y, r.u = r.standardized(l.With(table.State)), r.standardized(l.With(table.Input))
	r.takeReferences()
	r.scalePlant(plant)
	for j := range r.m {
		shows := make([]bool, l.Rows())
		for i := range l.All() {
			shows[i] = l.Usable(i) && !l.Saturated(j, i)
		}
		r.shows = append(r.shows, shows)
	}
	r.cut()
	return r
}

// moments returns the mean and the standard deviation of a column, over the rows that can be used.
func (r *record) moments(c *table.Column) (mean, deviation float64) {
	var values []float64
	for i := range r.All() {
		if r.Usable(i) {
			values = append(values, c.Values[i])
		}
	}
	return stat.PopMeanStdDev(values, nil)
}

// standardized returns some columns in our units, which it appends to those of the record.
func (r *record) standardized(columns []*table.Column) *dense.Matrix {
	x := dense.New(r.Rows(), len(columns))
	for j, c := range columns {
		centre, unit := r.moments(c)
		if !(unit > 1/sums.Largest) {
			unit = 1
		}
		for i := range r.All() {
			x.Set(i, j, (c.Values[i]-centre)/unit)
		}
		r.centre, r.units = append(r.centre, centre), append(r.units, unit)
	}
	return x
}

func (r *record) takeReferences() {
	references := slices.DeleteFunc(r.With(table.Reference), func(c *table.Column) bool {
		centre, deviation := r.moments(c)
		return !(deviation > machineShare*math.Abs(centre))
	})
	r.r, r.toSensors = r.standardized(references), dense.New(len(references), r.p)
	for k, c := range references {
		r.toSensors.Set(k, c.Input, -c.Factor*r.units[r.p+r.m+k]/r.units[c.Input])
	}
}

// scalePlant gives each state the unit in which it moves the outputs by about 1, over a time in which an observer might settle.
func (r *record) scalePlant(plant Plant) {
	w, steps := &r.w, 64+r.n
	defer w.Release(w.Mark())
	r.Plant = Plant{plant.A.Clone(), plant.B.Clone(), plant.H.Clone()}
	r.H.ScaleRowsCols(w.Reciprocals(r.units[:r.p]), nil)
	shrink := 1 / max(1, spectralRadius(r.A))
	squares, response := make([]float64, r.n), r.H
	for range steps {
		for i := range squares {
			squares[i] += regress.Span(i, 1).In(response).SquareSum() / float64(steps)
		}
		response = w.Scaled(shrink, w.Product(response, r.A))
	}
	for _, square := range squares {
		unit := 1 / math.Sqrt(square)
		if !(unit > 1/sums.Largest && unit < sums.Largest) {
			unit = 1
		}
		r.stateUnits = append(r.stateUnits, unit)
	}
	perState := w.Reciprocals(r.stateUnits)
	r.A.ScaleRowsCols(perState, r.stateUnits)
	r.B.ScaleRowsCols(perState, r.units[r.p:r.p+r.m])
	r.H.ScaleRowsCols(nil, r.stateUnits)
}

// cut divides the log into runs at every hole and restart, and those into pieces, enough for a jackknife.
func (r *record) cut() {
	const shortest, longest = 16, 512 // The longest keeps a piece's Jacobian in cache.
	share := max(shortest, min(longest, r.Rows()/sums.Groups))
	var sizes [sums.Groups]int
	var numbers []int
	r.pieces = nil
	addRun := func(start, end int) {
		if steps := end - start - 1; steps*r.m <= r.n || steps <= r.settling {
			return
		}
		if r.settling > 0 {
			numbers, r.pieces = append(numbers, len(r.pieces)), append(r.pieces, piece{start: start, end: start + r.settling + 1, settles: true})
			start += r.settling
		}
		steps := end - start - 1
		parts := max(1, (steps+share/2)/share)
		for k := range parts {
			group := slices.Index(sizes[:], slices.Min(sizes[:]))
			numbers = append(numbers, len(r.pieces))
			r.pieces = append(r.pieces, piece{start: start + k*steps/parts, end: start + (k+1)*steps/parts + 1, group: group, continues: k > 0 || r.settling > 0})
			sizes[group] += steps / parts
		}
	}
	start := 0
	for i := range r.All() {
		if whole := r.Usable(i) && dense.Finite(dense.Norm(r.r.Row(i))); !whole {
			addRun(start, i)
			start = i + 1
		} else if !r.Follows(i) || r.restarts[i] {
			addRun(start, i)
			start = i
		}
	}
	addRun(start, r.Rows())
	r.all = r.runs(numbers)
}

// equations counts the inputs that some runs show, and those that they do not.
func (r *record) equations(runs ...run) (shown, hidden int) {
	for _, k := range slices.Concat(runs...) {
		for j := 0; j < r.m && !r.pieces[k].settles; j++ {
			for _, isShown := range r.shows[j][r.pieces[k].start+1 : r.pieces[k].end] {
				if isShown {
					shown++
				} else {
					hidden++
				}
			}
		}
	}
	return shown, hidden
}

// excerpt returns runs with about so many equations. Those in which an input sometimes saturates come first, as they say the most.
func (r *record) excerpt(equations int) []run {
	const longest = 2 // pieces, of a run that is picked
	type pick struct {
		run
		shown int
		worth float64
	}
	var picks []pick
	for _, whole := range r.all {
		for part := range slices.Chunk(whole, longest) {
			shown, hidden := r.equations(part)
			_, scatter := math.Modf(float64(part[0]) * math.Phi) // spreads the rest over the log
			picks = append(picks, pick{part, shown, float64(min(shown, hidden)) + scatter})
		}
	}
	slices.SortFunc(picks, func(a, b pick) int { return cmp.Compare(b.worth, a.worth) })
	var numbers []int
	for k := 0; k < len(picks) && equations > 0; k++ {
		numbers, equations = append(numbers, picks[k].run...), equations-(picks[k].shown-r.n)
	}
	slices.Sort(numbers)
	return r.runs(numbers)
}
