package observer

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// realize returns laws of each form that need no search, if the expert is steady. Away from its limits it is then a linear
// filter from y to u, of order n. A regression on the recent rows gives that filter's impulse response, Ho and Kalman's
// method a controller with that response, and any split of its poles an observer and a gain.
func (f *fitter) realize() (laws []*law) {
	const tried = 8 // splits, of which the first few may not exist
	defer f.w.Release(f.w.Mark())
	response := f.impulseResponse(12 * f.n)
	if response == nil {
		return nil
	}
	c, ok := f.controllerOf(response)
	if !ok {
		return nil
	}
	for _, form := range []Form{{}, {Predicts: true}} {
		blank := f.newLaw(form, nil)
		blank.misfit = machineShare
		splits, _ := f.splitsOf(blank, c, 0, tried)
		if splits = f.ranked(splits); len(splits) > 0 {
			laws = append(laws, splits[0])
		}
	}
	return laws
}

// impulseResponse returns so many terms of the input's response to the outputs, or nil if the log is too short or the expert not steady.
func (f *fitter) impulseResponse(terms int) []*dense.Matrix {
	w, m, p, q := &f.w, f.m, f.p, f.r.Cols
	h := f.newHistory(f.sample, p+q+m)
	for _, pieces := range f.sample {
		free := 0 // rows in which no input saturates
		for i := f.pieces[pieces[0]].start; i < f.pieces[pieces[len(pieces)-1]].end; i++ {
			if free++; slices.ContainsFunc(f.shows, func(shows []bool) bool { return !shows[i] }) {
				free = 0
			}
			if free > h.lags {
				_ = append(append(append(h.add(f.record, i)[:0], f.y.Row(i)...), f.r.Row(i)...), f.u.Row(i)...)
			}
		}
	}
	fit := h.solve(w, m)
	if h.rows < 2*fit.coefficients.Rows || slices.Max(fit.left) > steadyMisfit*steadyMisfit*float64(h.rows) {
		return nil
	}

	// The rows of the coefficients are 1, then (y, u, r) for each lag, and then the present (y, r).
	on := func(first, count int) *dense.Matrix {
		return w.Transposed(regress.Span(first, count).RowsIn(fit.coefficients))
	}
	width := p + m + q
	response := []*dense.Matrix{on(1+h.lags*width, p)}
	for k := 1; k < terms; k++ {
		term := w.Zeros(m, p)
		if k <= h.lags {
			term.Copy(on(1+(k-1)*width, p))
		}
		for back := 1; back <= min(k, h.lags); back++ {
			w.Mul(term, 1, on(1+(back-1)*width+p, m), response[k-back], 1)
		}
		response = append(response, term)
	}
	return response
}

// controllerOf factorizes the Hankel matrix of an impulse response D, CL, CFL, …, by its n largest singular values.
func (f *fitter) controllerOf(response []*dense.Matrix) (c controller, ok bool) {
	w, n, m, p := &f.w, f.n, f.m, f.p
	// A controller may be unstable on its own. Its response is then scaled so that it does not grow.
	blocks, last := (len(response)-2)/2, len(response)-1
	growth := max(1, math.Pow(response[last].Norm()/response[1].Norm(), 1/float64(last-1)))
	hankel := func(shift int) *dense.Matrix {
		all := w.Zeros(blocks*m, blocks*p)
		for i := range blocks {
			for j := range blocks {
				all.View(i*m, j*p, m, p).Scale(math.Pow(growth, -float64(i+j+shift)), response[1+i+j+shift])
			}
		}
		return all
	}
	var svd mat.SVD
	if first := hankel(0); !first.Finite() || !svd.Factorize(arg.Dense(nil, first), mat.SVDThin) {
		return c, false
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	roots := svd.Values(nil)[:n]
	for i, value := range roots {
		roots[i] = math.Sqrt(value)
	}
	left, right := regress.Span(0, n).In(arg.FromMatrix(&u)), regress.Span(0, n).In(arg.FromMatrix(&v))
	c = controller{direct: response[0], output: w.Clone(left.View(0, 0, m, n)), input: w.Transposed(right.View(0, 0, p, n))}
	c.output.ScaleRowsCols(nil, roots)
	c.input.ScaleRowsCols(roots, nil)
	c.step = w.Scaled(growth, w.TProduct(left, w.Product(hankel(1), right)))
	c.step.ScaleRowsCols(w.Reciprocals(roots), w.Reciprocals(roots))
	return c, true
}
