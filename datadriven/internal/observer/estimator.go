package observer

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/sums"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Estimator is one Answer at its minimum. Without a group it takes one Gauss–Newton step from there.
type Estimator struct {
	*Answer
	// Scales are the standard deviations of the estimates and then of the inputs, and Innovation the covariance of y − Hx̌.
	Scales     []float64
	Innovation *dense.Matrix
	// Residual is the largest, over the inputs, of the share that the law leaves.
	Residual float64

	fitter *fitter
	lin    *linearization
	// totals has, for each group, the number of rows and the sums of the innovations and of the inputs less their commands.
	totals *dense.Matrix
}

// Estimator polishes an answer on the whole log. If that does not determine its K, the error is a *regress.RankError.
func (fit *Fit) Estimator(answer *Answer) (*Estimator, error) {
	f := fit.fitter
	all := f.all
	a := f.descend(answer.law, all, polishing())
	e := &Estimator{Answer: f.export(a), fitter: f, lin: f.linearize(a, all, bothGains)}
	if e.lin == nil {
		return nil, cmp.Or(f.w.Err(), errDiverges)
	}
	e.summarize(f.trace(a))
	return e, e.needRank()
}

func (e *Estimator) summarize(t trace) {
	f, w := e.fitter, &e.fitter.w
	defer w.Release(w.Mark())
	e.totals = dense.New(sums.Groups, 1+f.p+f.m)
	for _, piece := range f.pieces {
		total := e.totals.Row(piece.group)
		for i := piece.start + 1; i < piece.end && !piece.settles; i++ {
			total[0]++
			dense.AddVec(total[1:1+f.p], 1, t.innovations.Row(i))
			dense.AddVec(total[1+f.p:], 1, f.u.Row(i))
			dense.AddVec(total[1+f.p:], -1, t.commands.Row(i))
		}
	}
	estimates := covariance(t.estimates)
	for i, unit := range f.stateUnits {
		e.Scales = append(e.Scales, unit*max(math.Sqrt(estimates.At(i, i)), machineShare))
	}
	e.Scales = append(e.Scales, f.units[f.p:f.p+f.m]...)
	e.Innovation = covariance(t.innovations)
	e.Innovation.ScaleRowsCols(f.units[:f.p], f.units[:f.p])
	for j := range f.m {
		residuals, _ := f.residuals(t, j)
		e.Residual = max(e.Residual, regress.RootMeanSquare(residuals))
	}
}

// covariance returns that of the rows of x that are not NaN.
func covariance(x *dense.Matrix) *dense.Matrix {
	moments := regress.NewMoments(x.Cols)
	for i := range x.Rows {
		if !math.IsNaN(x.At(i, 0)) {
			moments.Add(x.Row(i))
		}
	}
	return moments.Covariance()
}

// needRank refuses a law whose K the mere rounding of the log could move.
func (e *Estimator) needRank() error {
	const tolerable = 1e-3 // of the input, for an estimate of its usual size
	f, w, size := e.fitter, &e.fitter.w, e.lin.residual.First
	defer w.Release(w.Mark())
	inverse := regress.BackSubstitute(w, e.lin.pooled(w, e.law, sums.AllGroups).View(0, 0, size, size), w.Identity(size))
	rank := 0
	for j := range f.m {
		for i := range f.n {
			if machineShare*dense.Norm(inverse.Row(j*e.law.linear.Cols+i))*e.Scales[i]/f.stateUnits[i] < tolerable {
				rank++
			}
		}
	}
	if rank < f.m*f.n {
		return regress.Shortfall("the observer's estimates in the expert log", rank, f.m*f.n, "log the loop under a disturbance that reaches every state, or leave out of the model the states that the expert does not use")
	}
	return nil
}

// Fit sets the gains, the observer's gain, and where the loop rests.
func (e *Estimator) Fit(dst *estimate.Estimate, without int) error {
	f, a := e.fitter, e.law
	if without != sums.AllGroups {
		light := *e.lin
		light.runs = nil // The starts are of no further use.
		a = light.stepped(&f.w, a, light.pooled(&f.w, a, without), 0)
	}
	answer := f.export(a)
	dst.Gains, dst.Observer, dst.Rest = estimate.Gains{K: answer.K}, answer.M, e.rest(without)
	if !answer.K.Finite() || !answer.M.Finite() {
		return errDiverges
	}
	return f.w.Err()
}

// rest returns the outputs and the inputs at which the loop rests, while any reference is at its mean, or nil. With the mean innovation ε̄, they solve
//
//	x̌ = A(x̌ + Mε̄) + Bu,   u = c − Kx̂,   y = Hx̌ + ε̄.
func (e *Estimator) rest(without int) []float64 {
	f, a, w := e.fitter, e.law, &e.fitter.w
	defer w.Release(w.Mark())
	means := w.ZeroFloats(e.totals.Cols)
	for g := range sums.Groups {
		if g != without {
			dense.AddVec(means, 1, e.totals.Row(g))
		}
	}
	dense.ScaleVec(means, 1/means[0], means)
	rest := slices.Clone(means[1:])
	column := func(values []float64) *dense.Matrix { return dense.Shape(values, len(values), 1) }
	y, u := column(rest[:f.p]), column(rest[f.p:])
	correction := w.Product(a.gain, y)
	u.Add(1, a.linear.View(0, f.n, f.m, 1))
	if !a.Predicts {
		w.Mul(u, 1, a.onState(), correction, 1)
	}
	push, loop := w.Product(f.A, correction), w.Identity(f.n)
	w.Mul(push, 1, f.B, u, 1)
	loop.Add(-1, f.A)
	w.Mul(loop, -1, f.B, a.onState(), 1)
	state := w.Product(decomp.Inverse(w, loop), push)
	w.Mul(y, 1, f.H, state, 1)
	w.Mul(u, 1, a.onState(), state, 1)
	for j := range rest {
		rest[j] = f.centre[j] + f.units[j]*rest[j]
	}
	if !dense.Finite(dense.Norm(rest)) {
		return nil
	}
	return rest
}

// Support returns the groups that have runs.
func (e *Estimator) Support() (groups [sums.Groups]bool, independent int) {
	for g, factor := range e.lin.groups {
		if groups[g] = factor != nil; groups[g] {
			independent++
		}
	}
	return groups, independent
}
