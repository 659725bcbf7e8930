package horizon

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// model is a problem and its solution so far, in the precision of an arithmetic and without E or a discount.
// All steppers but the implicit one are built on it.
type model struct {
	progress
	a      multifold.Arithmetic
	parts  int
	stages [maxParts]recursion.Stage
	// The values are those of the state itself, EᵀPE. inverse is E⁻¹, or nil.
	values, gains [maxParts]multifold.Matrix
	inverse       multifold.Matrix
	leastWeight   float64
}

// load begins at the end of the horizon.
func (m *model) load(s *Solver, limbs int, d recursion.Direction) error {
	p := &s.problem
	n, inputs := p.B.Rows, p.B.Cols
	*m = model{a: recursion.NewArithmetic(s.w, limbs, n, d), parts: s.table.Parts}
	m.leastWeight = recursion.LeastWeight(0, &p.Equation, p.Terminal)
	a := &m.a
	m.stages[Own], m.values[Own] = recursion.Load(a, &p.Equation), a.From(p.Terminal)
	m.inverse = m.stages[Own].RemoveMass(a, p.Mass.E)
	m.stages[Own].RemoveDiscount(a, p.Discount)
	if m.parts > 1 {
		m.stages[Total], m.values[Total] = m.stages[Own].Mean(a, &p.Field), recursion.Less(a, m.values[Own], p.TerminalGamma)
	}
	for part := range m.parts {
		m.gains[part] = a.Zeros(inputs, n)
		for range nudges(p, part) {
			a.Perturb(m.stages[part].Q)
			a.Perturb(m.stages[part].R)
			a.Perturb(m.values[part])
		}
	}
	return m.fixInertia()
}

// nudges returns how often the weights of a part are nudged. Equal nudges cancel in S and K̄, as the rounding of the two parts does not, so
// Total gets two. An S near zero then asks for up to four limbs, which the series cannot afford. It is left with the rounding of K̄ alone.
func nudges(p *Problem, part int) int {
	if part == Total && (p.Discrete || !p.Noisy()) {
		return 2
	}
	return 1
}

// fixInertia notes how many negative eigenvalues each Λ is to have. An indefinite R may make a game, or with a
// definite Λ a minimum. But a direction that only the terminal weight makes negative is an escape.
func (m *model) fixInertia() error {
	w := m.a.W
	defer w.Release(w.Mark())
	for part := range m.parts {
		stage := &m.stages[part]
		gain, err := stage.Gain(&m.a, m.value(part))
		if err != nil {
			return m.fail(err, part)
		}
		if gain.Negatives > 0 {
			m.negatives[part] = min(gain.Negatives, countNegatives(w, stage.R.Rounded()))
		}
		if !stage.Discrete && gain.Negatives != m.negatives[part] {
			return m.fail(stochlq.ErrEscape, part)
		}
		if !stage.Discrete {
			m.gains[part].Copy(gain.K)
		}
	}
	return nil
}

func (m *model) value(part int) recursion.Value {
	return recursion.Value{P: m.values[part], Scatter: m.values[Own]}
}

// gain returns that of a part at a value, or an error if Λ has lost its inertia.
func (m *model) gain(part int, v recursion.Value) (recursion.Gain, error) {
	gain, err := m.stages[part].Gain(&m.a, v)
	if err == nil && gain.Negatives != m.negatives[part] {
		err = stochlq.ErrEscape
	}
	if err != nil {
		return gain, m.fail(err, part)
	}
	return gain, nil
}

func (m *model) solution(part int) (p, k *dense.Matrix) {
	a := &m.a
	value, gain := m.values[part], a.Clone(m.gains[part])
	if part == Total {
		value = a.Clone(value)
		a.Add(value, -1, m.values[Own])
		a.Add(gain, -1, m.gains[Own])
	}
	return a.Congruent(m.inverse, value).Rounded(), gain.Rounded()
}

func (m *model) standard() accuracy {
	return accuracy{floor: recursion.ValueFloor(&m.a, m.leastWeight), differenceShare: math.Sqrt(m.a.Eps())}
}

// countNegatives counts the eigenvalues of a symmetric matrix that are negative by more than rounding.
func countNegatives(w *dense.Workspace, a *dense.Matrix) (count int) {
	if decomp.PositiveDefinite(w, a) {
		return 0
	}
	defer w.Release(w.Mark())
	// A congruence keeps the count, and this one takes out the units of the inputs.
	scaled, units := w.Clone(a), w.Floats(a.Rows)
	for i := range units {
		units[i] = dense.PowerOfTwo(1 / math.Sqrt(math.Abs(a.At(i, i))))
	}
	scaled.ScaleApart(units, units)
	form, err := schur.New(w, scaled)
	if err != nil {
		return -1
	}
	rounding := dense.Eps * scaled.Norm()
	for i := range a.Rows {
		if form.T.At(i, i) < -rounding {
			count++
		}
	}
	return count
}
