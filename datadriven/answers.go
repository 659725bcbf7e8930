package datadriven

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven/internal/estimate"
	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/observer"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// exactGains is the error of gains that a log without noise gives, with room for the eigenvectors of a split.
const exactGains = 1e-6

// A contender is one of the answers that fit a log of outputs equally well, with what speaks for it.
type contender struct {
	*observer.Answer
	weights *inverse.Result
	// plausible says that a semidefinite Q makes its K optimal, within the errors of the log, and kalman that its M is a Kalman gain.
	plausible, kalman bool
}

// rank is least for the contender that is to be preferred.
func (c contender) rank() int {
	switch {
	case c.plausible && c.kalman:
		return 0
	case c.plausible:
		return 1
	}
	return 2
}

// chooseAnswer returns the answer that is to be the result, and sets the units and the alternatives.
func (l *learning) chooseAnswer(fit *observer.Fit) (*observer.Estimator, error) {
	const mostListed = 100
	adopt := func(answer *observer.Answer) (*observer.Estimator, error) {
		e, err := fit.Estimator(answer)
		if err == nil {
			l.units = units{e.Scales[:e.K.Cols], e.Scales[e.K.Cols:]}
		}
		return e, err
	}
	best, err := adopt(fit.Answers[0])
	if err != nil || len(fit.Answers) == 1 && fit.Exhaustive {
		return best, err
	}

	knife := estimate.NewJackknife(func(int) {}, best)
	tolerance := max(exactGains, finding.Normal(1)*l.units.gainError(knife, best.K))
	contenders, preferred, examined := l.examine(fit.Answers, best, knife, tolerance)
	if preferred != fit.Answers[0] {
		if best, err = adopt(preferred); err != nil {
			return nil, err
		}
	}
	// An answer within a few of the chosen one's intervals is no other split, but a dent in one valley, which the intervals must span.
	const fewIntervals, farthestDent = 3, 0.3
	near := func(a *observer.Answer) bool {
		return a.Form == best.Form && l.units.distance(a.K, best.K) <= min(fewIntervals*tolerance, farthestDent)
	}
	var rivals []contender
	for _, c := range contenders[min(1, len(contenders)):] {
		if near(c.Answer) {
			l.dents = append(l.dents, c)
		} else {
			rivals = append(rivals, c)
		}
	}
	for _, c := range rivals[:min(len(rivals), mostListed)] {
		l.result.Alternatives = append(l.result.Alternatives,
			Alternative{Q: c.weights.Q, R: c.weights.R, K: arg.Dense(nil, c.K), M: arg.Dense(nil, c.M), Predicts: c.Predicts})
	}
	others := slices.DeleteFunc(slices.Clone(fit.Answers), near)
	if len(others) > 0 || !fit.Exhaustive {
		l.note(judgeChoice(contenders, rivals, 1+len(others), fit.Exhaustive && examined, fit.Steady))
	}
	return best, l.ctx.Err()
}

// widenIntervals makes those of a result from outputs hold the answers near it that fit as well, and allow for the extremes of its likelihood.
func (l *learning) widenIntervals(chosen *observer.Estimator) {
	r := &l.result
	if r.QRadius == nil || r.Observer.MRadius == nil {
		return
	}
	for _, c := range l.dents {
		r.span(1, c.Answer, c.weights)
	}
	s := l.settingsOfReplicates()
	for _, extreme := range chosen.Extremes() {
		weights, _ := l.recoverWeights(l.problem(l.model.System, stochlq.Policy{K: arg.Dense(nil, extreme.K)}), s)
		r.span(l.radii([]float64{1 / extreme.Deviations})[0], extreme.Answer, weights)
	}
}

// span widens each interval to a share of the distance from an answer. Its weights may be nil.
func (r *Result) span(share float64, answer *observer.Answer, weights *inverse.Result) {
	widen := func(set func(i, j int, radius float64), radii, centre, other mat.Matrix) {
		rows, cols := radii.Dims()
		for i := range rows {
			for j := range cols {
				set(i, j, max(radii.At(i, j), share*math.Abs(other.At(i, j)-centre.At(i, j))))
			}
		}
	}
	widen(r.KRadius.Set, r.KRadius, r.K, arg.Dense(nil, answer.K))
	widen(r.Observer.MRadius.Set, r.Observer.MRadius, r.Observer.M, arg.Dense(nil, answer.M))
	if weights != nil {
		widen(r.QRadius.SetSym, r.QRadius, r.Q, weights.Q)
		widen(r.RRadius.SetSym, r.RRadius, r.R, weights.R)
	}
}

// judgeChoice says whether the first of the contenders stands out among so many answers, of which rivals are the others with weights.
func judgeChoice(contenders, rivals []contender, answers int, exhaustive, steady bool) Finding {
	const settle = "To settle it, log the loop while its input saturates, or with a small random signal added to the input that the observer is told"
	f := Finding{Kind: KindAmbiguity, Log: "expert", Statistic: float64(answers), Threshold: 1, Action: ActionDoubted}
	var why string
	switch {
	case len(contenders) == 0 || !contenders[0].plausible:
		why = "none that was examined has a semidefinite Q"
	case slices.ContainsFunc(rivals, func(c contender) bool { return c.plausible }):
		why = "several have a semidefinite Q"
	case !steady:
		why = "under an unsteady hand their weights are too uncertain to rule one out"
	case !exhaustive:
		why = "there are too many to examine them all"
	case !contenders[0].kalman && slices.ContainsFunc(rivals, func(c contender) bool { return c.kalman }):
		why = "the one with a semidefinite Q has no Kalman filter, while another has"
	default:
		why, f.Action = "only this one has a semidefinite Q", ActionNoted
	}
	f.Text = fmt.Sprintf("%d ways to split the poles between the regulator and the observer fit the log equally well, and %s. %s", answers, why, settle)
	return f
}

// examine returns the answers whose K has weights within a tolerance, the preferred first, and reports whether it has looked at all.
// If there are none, it prefers the one that comes nearest. The best of the answers and its jackknife give the units and the errors.
func (l *learning) examine(answers []*observer.Answer, best *observer.Estimator, knife *estimate.Jackknife, tolerance float64) (contenders []contender, preferred *observer.Answer, all bool) {
	// With so many plausible answers, the choice is doubtful whatever the rest are.
	const enough = 32
	s := l.Settings.Settings
	s.Tolerance, s.Progress, s.Ensemble = tolerance, nil, nil
	// One fit misses inexact gains by more than the nearest does, but seldom by this factor.
	const coarse = 100
	sieve, semidefinite := s, s
	sieve.Quick, sieve.Tolerance = true, math.Inf(1)
	semidefinite.SemidefiniteQ, semidefinite.Quick = true, tolerance == exactGains
	plausible, preferred, nearest := 0, answers[0], math.Inf(1)
	for _, answer := range answers {
		if plausible == enough || l.ctx.Err() != nil {
			break
		}
		all = answer == answers[len(answers)-1]
		p := l.problem(l.model.System, stochlq.Policy{K: arg.Dense(nil, answer.K)})
		weights, err := l.recoverWeights(p, sieve)
		miss := math.Inf(1)
		if err == nil {
			miss = weights.GainError
		}
		if miss < nearest {
			preferred, nearest = answer, miss
		}
		if miss > coarse*tolerance && len(answers) > enough {
			continue
		}
		if miss > tolerance {
			weights, err = l.recoverWeights(p, s)
		}
		if err != nil {
			continue
		}
		c := contender{Answer: answer, weights: weights}
		switch negative := l.units.negativeShare(weights.Q); {
		case negative <= tolerance:
			c.plausible = true
		case !weights.Unique || negative <= tolerance*weights.Sensitivity:
			if other, err := l.recoverWeights(p, semidefinite); err == nil {
				c.plausible, c.weights = true, other
			}
		}
		if c.plausible {
			plausible++
		}
		contenders = append(contenders, c)
	}
	slices.SortStableFunc(contenders, func(a, b contender) int { return cmp.Compare(a.rank(), b.rank()) })
	for k := range contenders[:min(len(contenders), 3*enough)] {
		noise, _ := l.believedNoises(contenders[k].M, best, knife)
		contenders[k].kalman = noise != nil
	}
	slices.SortStableFunc(contenders, func(a, b contender) int { return cmp.Compare(a.rank(), b.rank()) })
	if len(contenders) > 0 {
		preferred = contenders[0].Answer
	}
	return contenders, preferred, all
}

// negativeShare returns how far below zero the least eigenvalue of a Q lies, beside the largest in size, in these units.
func (u units) negativeShare(q mat.Matrix) float64 {
	values, _ := decomp.Eigen(arg.FromMatrix(scaled(q, u.states, u.states)))
	least, most := values[0], values[len(values)-1]
	return dense.Ratio(max(0, -least), max(most, -least))
}

// believedNoises returns diagonal W and V for which a gain M is Kalman's, within the errors of a fit, or nil. A filter is the
// regulator of the dual plant (Aᵀ, Hᵀ), with the gain (AM)ᵀ and the weights W and V, so this is an inverse problem too.
func (l *learning) believedNoises(gain *dense.Matrix, fit *observer.Estimator, knife *estimate.Jackknife) (w, v *mat.SymDense) {
	ws, a := new(dense.Workspace), arg.FromMatrix(l.model.A)
	dualGain := func(m *dense.Matrix) *dense.Matrix { return ws.Transposed(ws.Product(a, m)).Clone() }
	// The dual's states and inputs are in the reciprocal units of the estimates and the innovations.
	dual := units{ws.Reciprocals(fit.Scales[:gain.Rows]), make([]float64, gain.Cols)}
	for j := range dual.inputs {
		dual.inputs[j] = 1 / math.Sqrt(fit.Innovation.At(j, j))
	}
	errors := knife.StandardErrors(func(e *estimate.Estimate) []float64 { return dualGain(e.Observer).Data })
	tolerance := exactGains
	if errors != nil {
		tolerance = max(tolerance, finding.Normal(1)*dual.gainSize(dense.Shape(errors, gain.Cols, gain.Rows))/dual.gainSize(dualGain(fit.M)))
	}
	const useless = 0.25 // Within a wider tolerance, any observer would pass for a Kalman filter.
	if !(tolerance < useless) {
		return nil, nil
	}

	p := inverse.Problem{System: stochlq.System{A: l.model.A.T(), B: l.model.H.T()}, Policy: stochlq.Policy{K: arg.Dense(nil, dualGain(gain))}, Discrete: true}
	noises, err := dual.recover(l.ctx, p, inverse.Settings{Diagonal: []inverse.Weight{inverse.Q, inverse.R}, SemidefiniteQ: true, Tolerance: tolerance, Quick: tolerance == exactGains})
	if err != nil {
		return nil, nil
	}
	w, v = noises.Q, noises.R
	for _, covariance := range []*mat.SymDense{w, v} {
		for i := range covariance.SymmetricDim() {
			covariance.SetSym(i, i, max(0, covariance.At(i, i)))
		}
	}
	filter, err := riccati.Kalman(riccati.KalmanProblem{A: l.model.A, H: l.model.H, W: w, V: v, Discrete: true})
	if err != nil || dual.distance(dualGain(arg.FromMatrix(filter.M)), dualGain(gain)) > 2*tolerance {
		return nil, nil
	}
	factor := dense.Inner(decomp.Inverse(ws, arg.FromMatrix(filter.Innovation)), fit.Innovation) / float64(gain.Cols)
	w.ScaleSym(factor, w)
	v.ScaleSym(factor, v)
	if !dense.Finite(mat.Trace(w) + mat.Trace(v)) {
		return nil, nil
	}
	return w, v
}
