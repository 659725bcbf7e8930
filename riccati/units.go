package riccati

import (
	"errors"
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/dense"
)

// units is an exact change of variables by powers of two: x = diag(state)·x′,
// u = diag(input)·u′, and time slowed by rate. Nil slices mean no change.
type units struct {
	state, input []float64
	rate         float64
}

// balance replaces the matrices of eq with ones in units that suit the
// arithmetic: inputs of unit weight, and states that give the rows and columns
// of the Hamiltonian like sizes.
func (s *Solver) balance(eq *equation) units {
	w, n, m := &s.w, eq.B.Rows, eq.B.Cols
	u := units{w.Floats(n), w.Floats(m), 1}
	changed := false
	for j := range m {
		u.input[j] = dense.PowerOfTwo(1 / math.Sqrt(eq.inputWeight(j)))
		changed = changed || u.input[j] > 8 || u.input[j] < 1.0/8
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
	cost, common := math.Sqrt(eq.q.AbsSum()), 1.0
	if !eq.discrete {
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
	if !eq.balanceStates(w, u.state, reach) && !changed {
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
	eq.q.ScaleRowsCols(u.state, u.state)
	eq.r.ScaleRowsCols(u.input, u.input)
	if eq.cross != nil {
		eq.cross.ScaleRowsCols(u.state, u.input)
	}
	dense.ScaleVec(u.state, common, u.state)
	dense.ScaleVec(u.input, 1/root, u.input)
	return u
}

// rescale replaces the matrices of eq with copies, for time slowed by rate, all
// states in units of common, and inputs in the units that leave R as it is.
func (s *Solver) rescale(eq *equation, rate, common float64) {
	w, root := &s.w, math.Sqrt(rate)
	eq.A, eq.B, eq.r = w.Scaled(rate, eq.A), w.Scaled(root/common, eq.B), w.Clone(eq.r)
	eq.C, eq.D = s.scaledChannels(root, eq.C), s.scaledChannels(1/common, eq.D)
	eq.q = w.Scaled(root*common, eq.q)
	eq.q.Scale(root*common, eq.q)
	if eq.cross != nil {
		eq.cross = w.Scaled(root*common, eq.cross)
	}
}

// inputWeight guesses the size of Λ for input j, taking Q for P.
func (eq *equation) inputWeight(j int) float64 {
	weight := math.Abs(eq.r.At(j, j))
	through := func(d *dense.Matrix) {
		for i := range d.Rows {
			weight += d.At(i, j) * math.Abs(eq.q.At(i, i)) * d.At(i, j)
		}
	}
	if eq.discrete {
		through(eq.B)
	}
	if weight == 0 {
		for _, d := range eq.D {
			through(d)
		}
	}
	if weight == 0 {
		weight = dense.RowOf(eq.r.Row(j)).AbsSum()
	}
	return weight
}

// balanceStates runs Osborne's iteration on the Hamiltonian, restricted to
// changes of the state's units d. It reports whether it changed any.
func (eq *equation) balanceStates(w *dense.Workspace, d, reach []float64) (changed bool) {
	const maxSweeps = 100
	defer w.Release(w.Mark())
	a, inverse := eq.A, w.Reciprocals(d)
	for range maxSweeps {
		settled := true
		for i := range d {
			// What grows with d[i], and what shrinks. A's diagonal counts in both.
			var grows, shrinks, widest float64
			qRow := eq.q.Row(i)
			for k, v := range a.Row(i) {
				grows += math.Abs(a.Data[k*a.Stride+i])*inverse[k] + math.Abs(qRow[k])*d[k]
				shrinks += math.Abs(v) * d[k]
				if r := reach[k] * inverse[k]; r > widest {
					widest = r
				}
			}
			grows, shrinks = grows*d[i], (shrinks+reach[i]*widest)*inverse[i]
			if grows <= 16*shrinks && shrinks <= 16*grows {
				continue
			}
			// The diagonals of Q and BR⁻¹Bᵀ change with the square of the factor.
			f := dense.PowerOfTwo(math.Sqrt(math.Sqrt(shrinks) / math.Sqrt(grows)))
			if f != 1 && d[i]*f > 0x1p-200 && d[i]*f < 0x1p200 {
				d[i], inverse[i], settled, changed = d[i]*f, inverse[i]/f, false, true
			}
		}
		if settled {
			break
		}
	}
	return changed
}

// enter converts a P to the balanced units.
func (u units) enter(p *dense.Matrix) {
	if u.state != nil {
		scaleTwice(p, u.state, u.state)
	}
}

// leave converts an answer back to the caller's units.
func (u units) leave(w *dense.Workspace, a *answer) error {
	if u.state == nil {
		return nil
	}
	state, input := w.Reciprocals(u.state), w.Reciprocals(u.input)
	dense.ScaleVec(input, 1/math.Sqrt(u.rate), input)
	nonzero := a.p.AbsSum() != 0
	scaleTwice(a.p, state, state)
	scaleTwice(a.lambda, input, input)
	scaleTwice(a.k, u.input, state)
	if !a.p.Finite() || !a.k.Finite() || !a.lambda.Finite() || nonzero && a.p.AbsSum() < 0x1p-1010 {
		return errRange
	}
	a.p.Mirror()
	a.lambda.Mirror()
	return nil
}

var errRange = fmt.Errorf("%w: the solution is outside the range of float64", stochlq.ErrOverflow)

// scaleTwice scales rows and then columns, whose factors' products may be out of range.
func scaleTwice(a *dense.Matrix, rows, cols []float64) {
	a.ScaleRowsCols(rows, nil)
	a.ScaleRowsCols(nil, cols)
}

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
