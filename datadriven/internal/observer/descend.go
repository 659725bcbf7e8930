package observer

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

const (
	// machineShare is the share of a signal below which a residual is the rounding of float64, or of ten printed digits.
	machineShare = 1e-9
	// ridge keeps a regression solvable in directions that the log does not show. It damps steps, and so adds no bias.
	ridge = 1e-12
	// farthestStart is how many of our units a run's first estimate may be from zero. So weak
	// a prior only holds what the run does not show of it, which would otherwise follow the noise without bound.
	farthestStart = 30
)

// freedom is what a linearization lets move, beside the offsets and the starts.
type freedom int

const (
	noGain freedom = iota
	regulatorGain
	bothGains
)

// A linearization is the regression of a law's residuals on its derivatives, as triangular factors.
type linearization struct {
	// linear, gain and residual are the columns of the factors. Those of M run down its columns.
	linear, gain, residual regress.Block
	free                   freedom
	groups                 [sums.Groups]*dense.Matrix // nil for those without pieces
	// starts has, for each of the runs, the rows that give its start from the rest. Its own columns come first.
	runs      []run
	starts    []*dense.Matrix
	equations int // less those that the starts take
	// leverage is about the number of equations in the groups that the starts are fitted to.
	leverage float64
}

// linearize differentiates the input of a law along some runs. It returns nil unless the observer is stable, since
// the starts would cancel what grows in one that is not, and so let it see the future.
//
// The estimate's error follows G = (I − MH)A. So with the innovation ε, and C = −K, the derivatives of the inputs
// by column j of M, and by the start, are the rows of
//
//	Dⱼ ← DⱼG + εⱼC   from 0,   and   Z ← ZG   from C.
//
// An observer that predicts has C = −KA, and its input follows the D and Z of the row before.
func (f *fitter) linearize(a *law, runs []run, free freedom) *linearization {
	w, n, m, p := &f.w, f.n, f.m, f.p
	defer w.Release(w.Mark())
	if free != bothGains {
		p = 0
	}
	var c regress.ColumnCount
	lin := &linearization{linear: c.Next(m * a.linear.Cols), gain: c.Next(n * p), residual: c.Next(1), free: free, runs: runs}
	size, longest := int(c), 0
	for _, piece := range f.pieces {
		longest = max(longest, piece.end-piece.start)
	}

	// The rows of one input are together in derivatives: Z, and then each Dⱼ.
	step, output := f.errorStep(a), a.onState()
	if !decays(w, step) {
		return nil
	}
	if a.Predicts {
		output = w.Product(output, f.A)
	}
	derivatives, before := dense.New(m*(1+p), n), dense.New(m*(1+p), n)
	block, count := w.Matrix(m*longest, n+size), 0
	begin := func(pieces run) {
		top, prior := dense.New(n, n+size), max(a.misfit/farthestStart, ridge)
		for i, v := range a.starts.Row(pieces[0]) {
			top.Set(i, i, prior)
			top.Set(i, n+lin.residual.First, -prior*v)
		}
		shown, _ := f.equations(pieces)
		if !f.pieces[pieces[0]].settles {
			shown = max(0, shown-n)
		}
		lin.starts, lin.equations = append(lin.starts, top), lin.equations+shown
		derivatives.Zero()
		for j := range m {
			copy(derivatives.Row(j*(1+p)), output.Row(j))
		}
	}
	visit := func(i int, signals, innovation []float64) {
		derivatives, before = before, derivatives
		w.Mul(derivatives, 1, before, step, 0)
		for j := range m {
			gains, rows := output.Row(j), derivatives.Data[(j*(1+p)+1)*n:]
			for k, v := range innovation[:p] {
				row := rows[k*n:][:len(gains)]
				for i, gain := range gains {
					row[i] += v * gain
				}
			}
		}
		own := derivatives
		if a.Predicts {
			own = before
		}
		for j, weight := range f.weights {
			if !f.shows[j][i] {
				continue
			}
			row, values := block.Row(count), own.Data[j*(1+p)*n:][:(1+p)*n]
			rest := row[n:]
			clear(lin.linear.Of(rest))
			sums.Scaled(row, weight, values[:n])
			sums.Scaled(rest[j*len(signals):], weight, signals)
			sums.Scaled(lin.gain.Of(rest), weight, values[n:])
			rest[lin.residual.First] = weight * (f.u.At(i, j) - dense.Dot(a.linear.Row(j), signals))
			count++
		}
	}
	known := make([]float64, n) // how well each element of the start is, before a piece
	end := func(k int) {
		// What has died away would become subnormal, and slow.
		for j, v := range derivatives.Data {
			if math.Abs(v) < dense.Eps*dense.Eps {
				derivatives.Data[j] = 0
			}
		}
		if count == 0 {
			return
		}
		top, rows := lin.starts[len(lin.starts)-1], block.View(0, 0, count, n+size)
		for i := range known {
			known[i] = top.At(i, i)
		}
		// What the start's reflectors leave in the rows is free of the start.
		decomp.Absorb(w, top, rows)
		if count = 0; f.pieces[k].settles {
			return
		}
		for i, before := range known {
			lin.leverage += 1 - regress.Square(before/top.At(i, i))
		}
		group := &lin.groups[f.pieces[k].group]
		if *group == nil {
			*group = dense.New(size, size)
		}
		decomp.Absorb(w, *group, regress.Span(n, size).In(rows))
	}
	if !f.follow(a, runs, visitor{begin, end, visit}) {
		return nil
	}
	return lin
}

// decays reports whether the powers of a matrix do, by squaring it. A pole on the unit circle passes, as of a mode that the observer leaves alone.
func decays(w *dense.Workspace, step *dense.Matrix) bool {
	// After a million steps, a pole 2·10⁻⁵ outside the circle has outgrown any transient.
	const squarings, largest = 20, 1e9
	defer w.Release(w.Mark())
	for range squarings {
		if step = w.Product(step, step); step.Norm() < 1 {
			return true
		}
	}
	return step.Norm() < largest
}

// pooled returns the factor of all groups but one.
func (lin *linearization) pooled(w *dense.Workspace, a *law, without int) *dense.Matrix {
	const rigid = 1e30 // so heavy a ridge holds a coefficient where it is
	factor := dense.New(lin.residual.End(), lin.residual.End())
	for j := range lin.residual.First {
		if factor.Set(j, j, ridge); lin.free == noGain && j%a.linear.Cols < a.gain.Rows {
			factor.Set(j, j, rigid)
		}
	}
	for g, group := range lin.groups {
		if group != nil && g != without {
			regress.Absorb(w, factor, group)
		}
	}
	return factor
}

// misfit returns that which is left once all but M is fitted, from a pooled factor.
func (lin *linearization) misfit(factor *dense.Matrix) float64 {
	left := lin.gain.Through(lin.residual).RowsIn(lin.residual.In(factor)).Norm()
	if !dense.Finite(left) {
		return math.Inf(1)
	}
	return left / math.Sqrt(float64(max(lin.equations, 1)))
}

// stepped returns the law after a step of Levenberg and Marquardt with some damping, which may be 0 or infinite.
func (lin *linearization) stepped(w *dense.Workspace, a *law, factor *dense.Matrix, damping float64) *law {
	defer w.Release(w.Mark())
	b, n := a.clone(), a.gain.Rows
	change := w.ZeroFloats(lin.residual.End())
	change[lin.residual.First] = -1
	// solveFor sets the unknowns of some rows of a factor, whose further columns take the values in rest.
	solveFor := func(unknowns []float64, rows *dense.Matrix, rest []float64) {
		dense.MulVec(unknowns, rows.View(0, len(unknowns), len(unknowns), len(rest)), rest)
		dense.ScaleVec(unknowns, -1, unknowns)
		decomp.SolveUpper(rows.View(0, 0, len(unknowns), len(unknowns)), unknowns)
	}
	if size := lin.gain.Size; size > 0 && !math.IsInf(damping, 1) {
		own, damped := factor.View(lin.gain.First, lin.gain.First, size, size+1), w.Zeros(size, size+1)
		for j, norm := range regress.ColumnNorms(own)[:size] {
			damped.Set(j, j, math.Sqrt(damping)*norm)
		}
		regress.Absorb(w, damped, own)
		solveFor(lin.gain.Of(change), damped, lin.residual.Of(change))
		b.gain.Add(1, w.Transposed(dense.Shape(lin.gain.Of(change), size/n, n)))
	}
	solveFor(lin.linear.Of(change), factor, change[lin.linear.End():])
	b.linear.Add(1, dense.Shape(lin.linear.Of(change), a.linear.Rows, a.linear.Cols))
	move := w.Floats(n)
	for at, pieces := range lin.runs {
		solveFor(move, lin.starts[at], change)
		dense.AddVec(b.starts.Row(pieces[0]), 1, move)
	}
	return b
}

// regress returns a law with all but M fitted to some runs, by one step. Its misfit is infinite if its observer diverges.
func (f *fitter) regress(a *law, runs []run, free freedom) *law {
	lin := f.linearize(a, runs, free)
	if lin == nil {
		b := a.clone()
		b.misfit = math.Inf(1)
		return b
	}
	factor := lin.pooled(&f.w, a, sums.AllGroups)
	b := lin.stepped(&f.w, a, factor, math.Inf(1))
	b.misfit = lin.misfit(factor)
	return b
}

// An effort bounds a descent by its steps, and by the χ² that a step must promise.
type effort struct {
	steps   int
	settled float64
}

// scouting is enough to reach the floor of a valley.
func scouting() effort { return effort{10, 0.5} }

// searching is enough to rank the minima.
func searching() effort { return effort{30, 0.5} }

// polishing ends within a tenth of a standard error of one.
func polishing() effort { return effort{100, 0.01} }

// descend returns the law at the local minimum of the misfit on some runs.
func (f *fitter) descend(a *law, runs []run, e effort) *law {
	const firstDamping, mostDamping = 1e-4, 1e4
	w, steps := &f.w, e.steps
	if a = f.regress(f.regress(a, runs, noGain), runs, regulatorGain); math.IsInf(a.misfit, 1) {
		return a
	}
	lin := f.linearize(a, runs, bothGains)
	if lin == nil {
		return a
	}
	factor, damping := lin.pooled(w, a, sums.AllGroups), firstDamping
	a.misfit = lin.misfit(factor)
	for ; steps > 0 && damping < mostDamping && w.Err() == nil; steps-- {
		promised := lin.gain.RowsIn(lin.residual.In(factor)).SquareSum()
		if !(promised > e.settled*a.misfit*a.misfit) {
			break
		}
		trial := lin.stepped(w, a, factor, damping)
		next := f.linearize(trial, runs, bothGains)
		var nextFactor *dense.Matrix
		if trial.misfit = math.Inf(1); next != nil {
			nextFactor = next.pooled(w, trial, sums.AllGroups)
			trial.misfit = next.misfit(nextFactor)
		}
		switch {
		case trial.misfit < a.misfit:
			a, lin, factor, damping = trial, next, nextFactor, damping/30
		case a.misfit < machineShare/1e3: // It is at the rounding of float64.
			steps = 0
		default:
			damping = max(10*damping, firstDamping/1e4)
		}
	}
	return lin.stepped(w, a, factor, math.Inf(1))
}
