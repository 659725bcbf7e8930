package datadriven

import (
	"context"
	"fmt"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// units are the sizes of the states and the inputs, x = Sx̃ and u = Uũ. They change with those
// of a log's columns, so what is chosen or measured in them does not.
type units struct{ states, inputs []float64 }

// scaled returns diag(rows)·a·diag(cols), or a itself if that is absent or has another size, which its reader will refuse.
func scaled(a mat.Matrix, rows, cols []float64) mat.Matrix {
	if arg.Absent(a) {
		return a
	}
	if r, c := a.Dims(); r != len(rows) || c != len(cols) {
		return a
	}
	b := mat.DenseCopyOf(a)
	b.Apply(func(i, j int, v float64) float64 { return v * (rows[i] * cols[j]) }, b)
	return b
}

func (u units) inverse() units {
	w := new(dense.Workspace)
	return units{w.Reciprocals(u.states), w.Reciprocals(u.inputs)}
}

func (u units) system(s stochlq.System) stochlq.System {
	per := u.inverse().states
	t := stochlq.System{A: scaled(s.A, per, u.states), B: scaled(s.B, per, u.inputs)}
	t.ABar, t.BBar = scaled(s.ABar, per, u.states), scaled(s.BBar, per, u.inputs)
	for _, c := range s.C {
		t.C = append(t.C, scaled(c, per, u.states))
	}
	for _, d := range s.D {
		t.D = append(t.D, scaled(d, per, u.inputs))
	}
	return t
}

func (u units) cost(c stochlq.Cost) stochlq.Cost {
	return stochlq.Cost{Q: scaled(c.Q, u.states, u.states), R: scaled(c.R, u.inputs, u.inputs), QGamma: scaled(c.QGamma, u.states, u.states)}
}

func (u units) settings(s inverse.Settings) inverse.Settings {
	s.R, s.Known, s.Ensemble = scaled(s.R, u.inputs, u.inputs), slices.Clone(s.Known), slices.Clone(s.Ensemble)
	for k, e := range s.Known {
		sizes := u.states
		if e.Weight == inverse.R {
			sizes = u.inputs
		}
		if min(e.Row, e.Col) >= 0 && max(e.Row, e.Col) < len(sizes) {
			s.Known[k].Value *= sizes[e.Row] * sizes[e.Col]
		}
	}
	for k, system := range s.Ensemble {
		s.Ensemble[k] = u.system(system)
	}
	if s.Prior != nil {
		prior := u.cost(*s.Prior)
		s.Prior = &prior
	}
	return s
}

// recover is inverse.Recover, with every choice and every measure in these units. The weights and the gains are in the caller's.
func (u units) recover(ctx context.Context, given inverse.Problem, s inverse.Settings) (*inverse.Result, error) {
	p, per := given, u.inverse()
	p.System, p.K, p.KBar = u.system(p.System), scaled(p.K, per.inputs, u.states), scaled(p.KBar, per.inputs, u.states)
	r, err := inverse.Recover(ctx, p, u.settings(s))
	if err != nil {
		return nil, err
	}
	rescale := func(factor float64, sizes []float64, weights ...*mat.SymDense) {
		for _, weight := range weights {
			for i := 0; weight != nil && i < len(sizes); i++ {
				for j := i; j < len(sizes); j++ {
					weight.SetSym(i, j, factor*weight.At(i, j)*(sizes[i]*sizes[j]))
				}
			}
		}
	}
	factor, err := u.commonFactor(ctx, p, s, r)
	if err != nil {
		return nil, err
	}
	rescale(factor, per.states, r.Q, r.QGamma, r.P, r.S)
	rescale(factor, per.inputs, r.R)
	r.K.Copy(scaled(r.K, u.inputs, per.states))
	if r.KBar != nil {
		r.KBar.Copy(scaled(r.KBar, u.inputs, per.states))
	}
	restoreGiven(r, s)
	for _, a := range []mat.Matrix{r.Q, r.R, r.QGamma, r.P, r.S, r.K, r.KBar} {
		if !arg.Absent(a) && !dense.Finite(mat.Norm(a, 1)) {
			return nil, fmt.Errorf("%w in the weights: the units of the columns are too far apart", stochlq.ErrOverflow)
		}
	}
	return r, nil
}

// commonFactor returns the one on weights in these units for which trace Λ is the number of inputs in the
// caller's, as Recover has it. It is 1 if the settings fix the scale.
func (u units) commonFactor(ctx context.Context, p inverse.Problem, s inverse.Settings, r *inverse.Result) (float64, error) {
	givenR := !arg.Absent(s.R) && mat.Norm(s.R, 1) != 0
	if givenR || s.Prior != nil || slices.ContainsFunc(s.Known, func(e inverse.Entry) bool { return e.Value != 0 }) {
		return 1, nil
	}
	var solution riccati.Solution
	if err := new(riccati.Solver).SolveToContext(ctx, &solution, riccati.Problem{System: p.System, Cost: r.Cost(), Discrete: p.Discrete, Discount: p.Discount}); err != nil {
		return 0, err
	}
	trace := 0.0
	for j, size := range u.inputs {
		trace += solution.Lambda.At(j, j) / size / size
	}
	return float64(len(u.inputs)) / trace, nil
}

// restoreGiven undoes the rounding that two changes of units leave in the entries that the settings fix.
func restoreGiven(r *inverse.Result, s inverse.Settings) {
	for i := 0; !arg.Absent(s.R) && i < r.R.SymmetricDim(); i++ {
		for j := range i + 1 {
			r.R.SetSym(i, j, (s.R.At(i, j)+s.R.At(j, i))/2)
		}
	}
	for _, e := range s.Known {
		[...]*mat.SymDense{inverse.Q: r.Q, inverse.R: r.R, inverse.QGamma: r.QGamma}[e.Weight].SetSym(e.Row, e.Col, e.Value)
	}
}

// gainSize returns the norm of a gain in these units.
func (u units) gainSize(k *dense.Matrix) float64 {
	own := k.Clone()
	own.ScaleRowsCols(u.inverse().inputs, u.states)
	return own.Norm()
}

// distance returns that of a gain from another, relative to the other's size.
func (u units) distance(k, other *dense.Matrix) float64 {
	difference := k.Clone()
	difference.Add(-1, other)
	return dense.Ratio(u.gainSize(difference), u.gainSize(other))
}

// gainError returns the standard error of a jackknife's gain k, relative to its size, or 0 if it has none.
func (u units) gainError(knife *estimate.Jackknife, k *dense.Matrix) float64 {
	errors := knife.StandardErrors(func(e *estimate.Estimate) []float64 { return e.Gains.K.Data })
	if errors == nil {
		return 0
	}
	return dense.Ratio(u.gainSize(dense.Shape(errors, k.Rows, k.Cols)), u.gainSize(k))
}
