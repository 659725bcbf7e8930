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

// linearize differentiates the input of a law along some runs. It returns nil unless the observer is stable, since the starts would cancel what grows
// in one that is not, and so let it see the future. It notes the estimate at the start of each piece in the law, so that the law serves for other runs too.
func (f *fitter) linearize(a *law, runs []run, free freedom) *linearization {
	w, n, sensors := &f.w, f.n, f.p
	defer w.Release(w.Mark())
	if free != bothGains {
		sensors = 0
	}
	var c regress.ColumnCount
	lin := &linearization{linear: c.Next(f.m * a.linear.Cols), gain: c.Next(n * sensors), residual: c.Next(1), free: free, runs: runs}
	step := f.errorStep(a)
	if !decays(w, step) {
		return nil
	}
	jacobian := f.newJacobian(a, step, lin)
	for _, pieces := range runs {
		lin.beginRun(a.starts.Row(pieces[0]), max(a.misfit/farthestStart, ridge))
		jacobian.begin(a.starts.Row(pieces[0]))
		equations := 0
		for _, k := range pieces {
			mark := w.Mark()
			copy(a.starts.Row(k), jacobian.estimate())
			rows, shown := jacobian.rows(f.pieces[k])
			if !dense.Finite(dense.Norm(jacobian.estimate())) || w.Err() != nil {
				return nil
			}
			if a.misfit >= steadyMisfit {
				rows = condensed(w, rows)
			}
			if shown > 0 {
				lin.absorb(w, rows, f.pieces[k])
			}
			if !f.pieces[k].settles {
				equations += shown
			}
			w.Release(mark)
		}
		if !f.pieces[pieces[0]].settles {
			equations = max(0, equations-n)
		}
		lin.equations += equations
	}
	return lin
}

// condensed returns a few rows with the same sums of products as many. It loses
// the directions that they show below 10⁻⁷, which an unsteady hand hides anyway.
func condensed(w *dense.Workspace, rows *dense.Matrix) *dense.Matrix {
	const resolution = 1e-14 // of a sum of squares
	if rows.Rows < 2*rows.Cols {
		return rows
	}
	products := w.Matrix(rows.Cols, rows.Cols)
	if w.SymTMul(products, 1, rows, rows, 0); !products.Finite() {
		return rows
	}
	return decomp.SemidefiniteFactor(w, products, resolution)
}

// beginRun adds the factor of a start, which holds a prior of some weight on its being zero.
func (lin *linearization) beginRun(start []float64, prior float64) {
	n := len(start)
	top := dense.New(n, n+lin.residual.End())
	for i, v := range start {
		top.Set(i, i, prior)
		top.Set(i, n+lin.residual.First, -prior*v)
	}
	lin.starts = append(lin.starts, top)
}

// absorb takes the rows of a piece of the latest run, which it destroys.
func (lin *linearization) absorb(w *dense.Workspace, rows *dense.Matrix, of piece) {
	top, size := lin.starts[len(lin.starts)-1], lin.residual.End()
	known := w.Floats(top.Rows) // how well each element of the start is, before the piece
	for i := range known {
		known[i] = top.At(i, i)
	}
	// What the start's reflectors leave in the rows is free of the start.
	if decomp.Absorb(w, top, rows); of.settles {
		return
	}
	for i, before := range known {
		lin.leverage += 1 - regress.Square(before/top.At(i, i))
	}
	if lin.groups[of.group] == nil {
		lin.groups[of.group] = dense.New(size, size)
	}
	decomp.Absorb(w, lin.groups[of.group], regress.Span(top.Rows, size).In(rows))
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
