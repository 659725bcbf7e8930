package algebraic

import (
	"errors"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// units is an exact change of variables by powers of two: x = diag(state)·x′,
// u = diag(input)·u′, and time slowed by rate. Nil slices mean no change.
type units struct {
	state, input []float64
	rate         float64
}

const (
	// tolerated is the factor by which the unit of an input may be off, and twice it the
	// ratio of a state's row and column. Rescaling for less would cost more than it gains.
	tolerated = 8
	// maxUnit keeps the product of two units, and of those with the data, in range.
	maxUnit = 0x1p200
)

// balance replaces the matrices of eq with ones in units that suit the
// arithmetic: inputs of unit weight, and states that give the rows and columns
// of the Hamiltonian like sizes.
func (s *Solver) balance(eq *lq.Equation) units {
	w, n, m := s.w, eq.B.Rows, eq.B.Cols
	u := units{w.Floats(n), w.Floats(m), 1}
	changed := false
	for j := range m {
		u.input[j] = dense.PowerOfTwo(1 / math.Sqrt(inputWeight(eq, j)))
		changed = changed || u.input[j] > tolerated || u.input[j] < 1.0/tolerated
	}
	// The block BR⁻¹Bᵀ is about reach·reachᵀ.
	reach, largest := w.Floats(n), 0.0
	for i := range reach {
		sum := 0.0
		for j, v := range eq.B.Row(i) {
			sum += math.Abs(v) * u.input[j]
		}
		reach[i] = sum / math.Sqrt(float64(m))
		largest = max(largest, reach[i])
	}

	// Extreme overall scales go first, so that the sums below stay in range.
	cost, common := math.Sqrt(eq.Q.AbsSum()), 1.0
	if eq.HasRates() {
		u.rate = dense.Normalizer(max(eq.A.AbsSum(), cost*largest))
	}
	root := math.Sqrt(u.rate)
	switch {
	case cost > 0 && largest > 0:
		common = dense.Normalizer(math.Sqrt(cost) / math.Sqrt(largest))
	case cost > 0:
		common = dense.Normalizer(cost * root)
	case largest > 0:
		common = 1 / dense.Normalizer(largest*root)
	}
	for i := range u.state {
		u.state[i] = 1
		reach[i] *= root / common
	}
	if u.rate != 1 || common != 1 {
		changed = true
		s.rescale(eq, u.rate, common)
	}
	if !balanceStates(w, eq, u.state, reach) && !changed {
		return units{rate: 1}
	}

	if u.rate == 1 && common == 1 {
		s.rescale(eq, 1, 1)
	}
	inverse := w.Reciprocals(u.state)
	eq.A.ScaleRowsCols(inverse, u.state)
	eq.B.ScaleRowsCols(inverse, u.input)
	for i, c := range eq.C {
		c.ScaleRowsCols(inverse, u.state)
		eq.D[i].ScaleRowsCols(inverse, u.input)
	}
	eq.Q.ScaleRowsCols(u.state, u.state)
	eq.R.ScaleRowsCols(u.input, u.input)
	if eq.Cross != nil {
		eq.Cross.ScaleRowsCols(u.state, u.input)
	}
	dense.ScaleVec(u.state, common, u.state)
	dense.ScaleVec(u.input, 1/root, u.input)
	return u
}

// rescale replaces the matrices of eq with copies, for time slowed by rate, all
// states in units of common, and inputs in the units that leave R as it is.
func (s *Solver) rescale(eq *lq.Equation, rate, common float64) {
	w, root := s.w, math.Sqrt(rate)
	eq.A, eq.B, eq.R = w.Scaled(rate, eq.A), w.Scaled(root/common, eq.B), w.Clone(eq.R)
	eq.C, eq.D = w.ScaledList(root, eq.C), w.ScaledList(1/common, eq.D)
	eq.Q = w.Scaled(root*common, eq.Q)
	eq.Q.Scale(root*common, eq.Q)
	if eq.Cross != nil {
		eq.Cross = w.Scaled(root*common, eq.Cross)
	}
}

// inputWeight guesses the size of Λ for input j, taking Q for P.
func inputWeight(eq *lq.Equation, j int) float64 {
	weight := math.Abs(eq.R.At(j, j))
	through := func(d *dense.Matrix) {
		for i := range d.Rows {
			weight += d.At(i, j) * math.Abs(eq.Q.At(i, i)) * d.At(i, j)
		}
	}
	if !eq.HasRates() {
		through(eq.B)
	}
	if weight == 0 {
		for _, d := range eq.D {
			through(d)
		}
	}
	if weight == 0 {
		weight = dense.RowOf(eq.R.Row(j)).AbsSum()
	}
	return weight
}

// balanceStates runs Osborne's iteration on the Hamiltonian, restricted to
// changes of the state's units d. It reports whether it changed any.
func balanceStates(w *dense.Workspace, eq *lq.Equation, d, reach []float64) (changed bool) {
	const maxSweeps = 100
	defer w.Release(w.Mark())
	if hasBalancedStates(w, eq, reach) {
		return false
	}
	a, inverse := eq.A, w.Reciprocals(d)
	for range maxSweeps {
		settled := true
		for i := range d {
			// What grows with d[i], and what shrinks. A's diagonal counts in both.
			var grows, shrinks, widest float64
			qRow := eq.Q.Row(i)
			for k, v := range a.Row(i) {
				grows += math.Abs(a.Data[k*a.Stride+i])*inverse[k] + math.Abs(qRow[k])*d[k]
				shrinks += math.Abs(v) * d[k]
				if r := reach[k] * inverse[k]; r > widest {
					widest = r
				}
			}
			grows, shrinks = grows*d[i], (shrinks+reach[i]*widest)*inverse[i]
			if isBalanced(grows, shrinks) {
				continue
			}
			// The diagonals of Q and BR⁻¹Bᵀ change with the square of the factor.
			f := dense.PowerOfTwo(math.Sqrt(math.Sqrt(shrinks) / math.Sqrt(grows)))
			if f != 1 && d[i]*f > 1/maxUnit && d[i]*f < maxUnit {
				d[i] *= f
				inverse[i] /= f
				settled, changed = false, true
			}
		}
		if settled || a.Rows > smallOrder && w.Err() != nil {
			break
		}
	}
	return changed
}

func isBalanced(grows, shrinks float64) bool {
	return grows <= 2*tolerated*shrinks && shrinks <= 2*tolerated*grows
}

// hasBalancedStates is the first sweep of balanceStates in vector kernels. It reports whether that would change nothing.
func hasBalancedStates(w *dense.Workspace, eq *lq.Equation, reach []float64) bool {
	shrinks, grows := w.Floats(len(reach)), w.ZeroFloats(len(reach))
	dense.AbsMargins(shrinks, grows, eq.Q)
	dense.AbsMargins(shrinks, grows, eq.A)
	widest := 0.0
	for _, r := range reach {
		if r > widest {
			widest = r
		}
	}
	for i, r := range reach {
		if !isBalanced(grows[i], shrinks[i]+r*widest) {
			return false
		}
	}
	return true
}

// enter converts a P to the balanced units.
func (u units) enter(p *dense.Matrix) {
	if u.state != nil {
		p.ScaleApart(u.state, u.state)
	}
}

// enlargement returns the factor by which the relative error of a P with a negative element on its diagonal can grow in the caller's units.
// The certificate measures a state of such a P against its whole row, and those units may make much of a row whose elements have cancelled.
func (u units) enlargement(w *dense.Workspace, p *dense.Matrix) float64 {
	indefinite := false
	for i := range u.state {
		indefinite = indefinite || p.At(i, i) < 0
	}
	if !indefinite {
		return 1
	}
	defer w.Release(w.Mark())
	inverse, callers := w.Reciprocals(u.state), w.Clone(p)
	callers.ScaleApart(inverse, inverse)
	largest := 0.0
	for i, factor := range inverse {
		typical := dense.Norm(p.Row(i)) / math.Sqrt(float64(p.Rows))
		largest = max(largest, factor*typical*factor)
	}
	return dense.Ratio(largest, callers.Norm())
}

// leave converts an answer back to the caller's units.
func (u units) leave(w *dense.Workspace, a *Answer) error {
	if u.state == nil {
		return nil
	}
	state, input := w.Reciprocals(u.state), w.Reciprocals(u.input)
	dense.ScaleVec(input, 1/math.Sqrt(u.rate), input)
	nonzero := a.P.AbsSum() != 0
	a.P.ScaleApart(state, state)
	a.Lambda.ScaleApart(input, input)
	a.K.ScaleApart(u.input, state)
	if !a.P.Finite() || !a.K.Finite() || !a.Lambda.Finite() || nonzero && a.P.AbsSum() < lyapunov.Smallest {
		return ErrRange
	}
	a.P.Mirror()
	a.Lambda.Mirror()
	return nil
}

// ErrRange is the error for a solution that float64 cannot hold.
var ErrRange = fmt.Errorf("%w: the solution is outside the range of float64", stochlq.ErrOverflow)

// explain converts the modes that err names back to the caller's unit of time.
func (u units) explain(err error) error {
	var named *stochlq.ModeError
	if errors.As(err, &named) {
		for i := range named.Modes {
			named.Modes[i] *= complex(1/u.rate, 0)
		}
	}
	return err
}
