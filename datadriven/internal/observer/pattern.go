package observer

import (
	"math"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// history is a regression on the recent rows of a log, which assumes no plant: the benchmark for the law, and for the plant itself.
type history struct {
	lags   int
	factor *dense.Matrix
	block  *dense.Matrix
	rows   int
}

// newHistory returns one with so many further columns, the last of which are responses.
func (r *record) newHistory(runs []run, further int) *history {
	const (
		batch         = 256
		rowsPerColumn = 8
	)
	shown, _ := r.equations(runs...)
	rows, width := shown/r.m, r.p+r.m+r.r.Cols
	// A filter of order n with k outputs needs n/k lags. A few more make up for an unsteady hand.
	const spare = 3
	fewest := min(r.m, r.p)
	lags := min((r.n+fewest-1)/fewest+spare, rows/len(runs)/2, rows/rowsPerColumn/width)
	cols := 1 + max(lags, 1)*width + further
	return &history{lags: max(lags, 1), factor: dense.New(cols, cols), block: dense.New(batch, cols)}
}

// add takes the rows before row i, and returns the further columns for the caller to fill.
func (h *history) add(r *record, i int) []float64 {
	if h.rows > 0 && h.rows%h.block.Rows == 0 {
		decomp.Absorb(&r.w, h.factor, h.block)
	}
	row := h.block.Row(h.rows % h.block.Rows)
	h.rows++
	row[0], row = 1, row[1:]
	for back := 1; back <= h.lags; back++ {
		for _, x := range [...]*dense.Matrix{r.y, r.u, r.r} {
			row = row[copy(row, x.Row(i-back)):]
		}
	}
	return row
}

// A historyFit has the coefficients of some responses, their sums of squares, and what is left of those.
type historyFit struct {
	coefficients *dense.Matrix
	whole, left  []float64
}

// solve fits so many responses.
func (h *history) solve(w *dense.Workspace, responses int) (fit historyFit) {
	defer w.Release(w.Mark())
	if h.rows > 0 {
		decomp.Absorb(w, h.factor, h.block.View(0, 0, (h.rows-1)%h.block.Rows+1, h.block.Cols))
	}
	size := h.factor.Cols - responses
	regressors, own := regress.Span(0, size).In(h.factor), regress.Span(size, responses).In(h.factor)
	fit.coefficients = regress.NewRegression(w, regressors, ridge).Solve(w, own).Clone()
	rest := w.Clone(own)
	w.Mul(rest, -1, regressors, fit.coefficients, 1)
	for j := range responses {
		fit.whole = append(fit.whole, regress.Span(j, 1).In(own).SquareSum())
		fit.left = append(fit.left, regress.Span(j, 1).In(rest).SquareSum())
	}
	return fit
}

// A pattern is what can be predicted of the residual of one input.
type pattern struct {
	finding.Test
	input int
	// share is the residual, relative to the input.
	share float64
}

// pattern tests whether a law's residuals on some runs are white. It regresses them on the recent rows, the present sensors, their
// own running means, the command, and its products with itself and the time. With N rows, N·log of the ratio of the sums of squares is χ².
//
// The rounding of a file goes through the observer too, and so is not white. A steady expert's residual may be predictable up to a factor.
func (f *fitter) pattern(a *law, runs []run) (worst pattern) {
	const roundingFactor = 4
	memories := [...]float64{16, 128}
	for j := range f.m {
		h := f.newHistory(runs, f.p+f.r.Cols+len(memories)+5)
		var means [len(memories)]float64
		first := 0
		begin := func(pieces run) { first, means = f.pieces[pieces[0]].start+h.lags, [len(memories)]float64{} }
		f.follow(a, runs, visitor{beginRun: begin, row: func(i int, signals, _ []float64) {
			if !f.shows[j][i] {
				return
			}
			command := dense.Dot(a.linear.Row(j), signals)
			residual := f.u.At(i, j) - command
			if i >= first {
				row := append(append(append(h.add(f.record, i)[:0], f.y.Row(i)...), f.r.Row(i)...), means[:]...)
				_ = append(row, command, command*command, command*command*command, command*float64(i)/float64(f.Rows()), residual)
			}
			for k, memory := range memories {
				means[k] += (residual - means[k]) / memory
			}
		}})
		fit := h.solve(&f.w, 1)
		whole, left, freedom := fit.whole, fit.left, fit.coefficients.Rows
		if h.rows <= freedom {
			continue
		}
		rows := float64(h.rows)
		found := pattern{input: j, share: math.Sqrt(whole[0] / rows)}
		floor := rows * machineShare * machineShare
		found.Statistic = (rows - float64(freedom)/2) * math.Log(max(whole[0], floor)/max(left[0], floor))
		if found.Threshold = finding.ChiSquare(freedom, f.m); found.share < steadyMisfit {
			found.Threshold = max(found.Threshold, 2*rows*math.Log(roundingFactor))
		}
		if !(found.Statistic*worst.Threshold <= worst.Statistic*found.Threshold) || worst.Threshold == 0 {
			worst = found
		}
	}
	return worst
}

// stepErrors returns, for each output, the share of its steps that a law's observer misses, and the share that a regression on the recent rows misses.
func (r *record) stepErrors(a *law) (misses, least []float64) {
	h, first := r.newHistory(r.all, r.r.Cols+r.p), 0
	sum, squares := make([]float64, r.p), make([]float64, r.p)
	begin := func(pieces run) { first = r.pieces[pieces[0]].start + h.lags }
	r.follow(a, r.all, visitor{beginRun: begin, row: func(i int, _, innovation []float64) {
		if i < first {
			return
		}
		row := h.add(r, i)
		steps := row[copy(row, r.r.Row(i)):]
		for j, v := range innovation {
			steps[j] = r.y.At(i, j) - r.y.At(i-1, j)
			sum[j], squares[j] = sum[j]+v, squares[j]+v*v
		}
	}})
	fit := h.solve(&r.w, r.p)
	whole, left := fit.whole, fit.left
	for j := range whole {
		missed := max(0, squares[j]-sum[j]*sum[j]/float64(max(h.rows, 1)))
		misses, least = append(misses, math.Sqrt(dense.Ratio(missed, whole[j]))), append(least, math.Sqrt(dense.Ratio(left[j], whole[j])))
	}
	return misses, least
}
