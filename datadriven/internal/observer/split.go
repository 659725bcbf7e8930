package observer

import (
	"cmp"
	"iter"
	"math"
	"math/cmplx"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// A mode is a real pole of the closed loop or a pair of them, with one or two real eigenvectors (x, x̌).
type mode struct {
	pole    complex128
	vectors [][]float64
}

// splits returns other laws that answer the sensors exactly as one does, while its input is its own. It
// returns up to most, those that exchange fewest poles first, and reports whether they are all.
//
// The closed loop of the plant and the controller
//
//	x̌⁺ = Fx̌ + Ly,   u = Cx̌ + Dy
//
// has 2n poles, of which any n may be the regulator's (Bender and Fowell; Alazard and Apkarian). If their eigenvectors
// span the states with x̌ = Tx, then K = −CT − DH. The observer has AM = T⁻¹L if it predicts, and otherwise (A − BK)M = T⁻¹L.
func (r *record) splits(a *law, most int) (list []*law, all bool) {
	defer r.w.Release(r.w.Mark())
	return r.splitsOf(a, r.controller(a), 1, most)
}

// splitsOf is splits for any controller, in the form of a law. They exchange at least so many poles.
func (r *record) splitsOf(a *law, c controller, fewest, most int) (list []*law, all bool) {
	w, n := &r.w, r.n
	own, others := modesOf(r.closedLoop(c))
	if own == nil {
		return nil, false
	}

	for exchanged := fewest; exchanged <= n; exchanged++ {
		for kept := range subsets(own, n-exchanged) {
			for taken := range subsets(others, exchanged) {
				if len(list) == most || w.Err() != nil {
					return list, false
				}
				if b := r.withRegulatorModes(a, c, slices.Concat(kept, taken)); b != nil {
					list = append(list, b)
				}
			}
		}
	}
	return list, true
}

// partings returns, for each nearly real pair of poles, up to most laws that give one of the two to the regulator and one to the observer.
// Such a pair may be two real poles that the errors of a fit have joined. These laws only come near the first, and so are starts for a descent.
func (r *record) partings(a *law, most int) (list []*law) {
	const nearlyReal = 0.5 // the imaginary part, over the distance from 1
	defer r.w.Release(r.w.Mark())
	c := r.controller(a)
	own, others := modesOf(r.closedLoop(c))
	modes := slices.Concat(own, others)
	for k, pair := range modes {
		if len(pair.vectors) == 1 || imag(pair.pole) > nearlyReal*cmplx.Abs(1-pair.pole) {
			continue
		}
		tried, shared := 0, [][]float64{longAxis(pair.vectors[0], pair.vectors[1])}
		for rest := range subsets(slices.Concat(modes[:k], modes[k+1:]), r.n-1) {
			if tried++; tried > most || r.w.Err() != nil {
				break
			}
			if b := r.withRegulatorModes(a, c, slices.Concat(shared, rest)); b != nil {
				list = append(list, b)
			}
		}
	}
	return list
}

// longAxis returns that of the ellipse re·cos θ + im·sin θ. As a pair of poles meets, it becomes their one real eigenvector.
func longAxis(re, im []float64) []float64 {
	sin, cos := math.Sincos(math.Atan2(2*dense.Dot(re, im), dense.Dot(re, re)-dense.Dot(im, im)) / 2)
	axis := make([]float64, len(re))
	dense.RowOf(axis).Combine(cos, dense.RowOf(re), sin, dense.RowOf(im))
	return axis
}

// closedLoop returns the map of (x, x̌) under a controller.
func (r *record) closedLoop(c controller) *dense.Matrix {
	w, n := &r.w, r.n
	loop := w.Zeros(2*n, 2*n)
	loop.View(0, 0, n, n).Copy(r.A)
	w.Mul(loop.View(0, 0, n, n), 1, r.B, w.Product(c.direct, r.H), 1)
	loop.View(0, n, n, n).Copy(w.Product(r.B, c.output))
	loop.View(n, 0, n, n).Copy(w.Product(c.input, r.H))
	loop.View(n, n, n, n).Copy(c.step)
	return loop
}

// controller is F, L, C and D.
type controller struct{ step, input, output, direct *dense.Matrix }

func (r *record) controller(a *law) controller {
	w := &r.w
	regulated, uncorrected := r.regulatedStep(a), w.Identity(r.n)
	w.Mul(uncorrected, -1, a.gain, r.H, 1)
	if !a.Predicts {
		return controller{w.Product(regulated, uncorrected), w.Product(regulated, a.gain), w.Product(a.onState(), uncorrected), w.Product(a.onState(), a.gain)}
	}
	input := w.Product(r.A, a.gain)
	w.Mul(regulated, -1, input, r.H, 1)
	return controller{regulated, input, a.onState(), w.Zeros(r.m, r.p)}
}

// modesOf returns the regulator's modes, in which x̌ = x, and the observer's. Both are nil if they cannot be found.
func modesOf(loop *dense.Matrix) (own, others []mode) {
	var eigen mat.Eigen
	if !loop.Finite() || !eigen.Factorize(arg.Dense(nil, loop), mat.EigenRight) {
		return nil, nil
	}
	var vectors mat.CDense
	eigen.VectorsTo(&vectors)
	n := loop.Rows / 2
	var modes []mode
	for j, pole := range eigen.Values(nil) {
		re, im := make([]float64, 2*n), make([]float64, 2*n)
		for i := range re {
			re[i], im[i] = real(vectors.At(i, j)), imag(vectors.At(i, j))
		}
		if imag(pole) == 0 {
			modes = append(modes, mode{pole, [][]float64{re}})
		} else if imag(pole) > 0 {
			modes = append(modes, mode{pole, [][]float64{re, im}})
		}
	}
	estimateError := func(m mode) (size float64) {
		for _, v := range m.vectors {
			for i := range n {
				size = math.Hypot(size, v[i]-v[n+i])
			}
		}
		return size
	}
	slices.SortFunc(modes, func(a, b mode) int { return cmp.Compare(estimateError(a), estimateError(b)) })
	lacking := n
	for _, m := range modes {
		if len(m.vectors) <= lacking {
			own, lacking = append(own, m), lacking-len(m.vectors)
		} else {
			others = append(others, m)
		}
	}
	if lacking > 0 {
		return nil, nil
	}
	return own, others
}

// subsets yields the vectors of each choice of modes that has so many poles.
func subsets(modes []mode, poles int) iter.Seq[[][]float64] {
	return func(yield func([][]float64) bool) {
		var extend func(chosen [][]float64, rest []mode) bool
		extend = func(chosen [][]float64, rest []mode) bool {
			if len(chosen) == poles {
				return yield(chosen)
			}
			for k, m := range rest {
				if len(chosen)+len(m.vectors) <= poles && !extend(slices.Concat(chosen, m.vectors), rest[k+1:]) {
					return false
				}
			}
			return true
		}
		extend(nil, modes)
	}
}

// withRegulatorModes returns the law whose regulator has some eigenvectors, or nil if there is none.
func (r *record) withRegulatorModes(a *law, c controller, vectors [][]float64) *law {
	// A larger T, or inverse, marks a pole that the input cannot move or the sensors cannot see.
	const largest = 1e9
	w, n := &r.w, r.n
	defer w.Release(w.Mark())
	states, estimates := w.Matrix(n, n), w.Matrix(n, n)
	for k, v := range vectors {
		copy(states.Row(k), v[:n])
		copy(estimates.Row(k), v[n:])
	}
	t := w.Transposed(w.Product(decomp.Inverse(w, states), estimates))
	inverse := decomp.Inverse(w, t)
	if !(t.Norm() < largest && inverse.Norm() < largest) {
		return nil
	}
	b := r.newLaw(a.Form, nil)
	onState, first := b.linear.View(0, 0, r.m, n), w.Clone(r.A)
	w.Mul(onState, 1, c.output, t, 0)
	w.Mul(onState, 1, c.direct, r.H, 1)
	if !a.Predicts {
		w.Mul(first, 1, r.B, onState, 1)
	}
	b.gain, b.misfit = regress.NewRegression(w, first, ridge).Solve(w, w.Product(inverse, c.input)).Clone(), a.misfit
	return b
}

// spectralRadius returns that of a, or infinity if it cannot be found.
func spectralRadius(a *dense.Matrix) (radius float64) {
	var eigen mat.Eigen
	if !a.Finite() || !eigen.Factorize(arg.Dense(nil, a), mat.EigenNone) {
		return math.Inf(1)
	}
	for _, pole := range eigen.Values(nil) {
		radius = max(radius, cmplx.Abs(pole))
	}
	return radius
}
