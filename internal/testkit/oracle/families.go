package oracle

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
)

// Family is a kind of plant whose structure random dense matrices do not have.
type Family int

const (
	Triangular Family = iota // with repeated modes, some of them slow
	Cascade                  // of like resonances
	Chain                    // of integrators, or if it must be stable of like lags
	Graded                   // dense, in units that span six decades
	Families
)

func (f Family) String() string { return [...]string{"triangular", "cascade", "chain", "graded"}[f] }

func pick(rng *rand.Rand, values ...float64) float64 { return values[rng.IntN(len(values))] }

// drift returns the A of n states. In discrete time it is that of a step of about a tenth of its time scale.
func (f Family) drift(rng *rand.Rand, n int, stable, discrete bool) *mat.Dense {
	const step = 0.125
	a, damping := mat.NewDense(n, n, nil), pick(rng, 1, 0.1, 0.01, 1e-3)
	if !stable && (f == Chain || rng.IntN(3) == 0) {
		damping *= pick(rng, 0, 0, -1)
	}
	for i := range n {
		a.Set(i, i, -damping)
		switch {
		case f == Triangular:
			a.Set(i, i, -damping*pick(rng, 1, 1, 2))
			for j := range i {
				a.Set(i, j, rng.NormFloat64())
			}
		case f == Cascade && i%2 == 1:
			a.Set(i, i-1, -1)
			a.Set(i-1, i, 1)
		case i > 0:
			a.Set(i, i-1, 1)
		}
	}
	if f == Graded {
		a = Square(rng, n, 0.5, -2)
	}
	if !discrete {
		return a
	}
	if f == Cascade {
		var flow mat.Dense
		flow.Exp(Scale(step, a))
		flow.Apply(func(i, j int, v float64) float64 { return v * float64(min(1, max(0, i/2-j/2+1))) }, &flow)
		return &flow
	}
	return Sum(Eye(n), Scale(step, a))
}

// A Range is a set of problems within each family.
type Range int

const (
	// Narrow has up to 5 states and 2 inputs, diagonal weights on the states, and a dense E.
	Narrow Range = iota
	// Wide has up to 8 states and 3 inputs. It weighs combinations of the states and the inputs, and its E has a structure too.
	Wide
	Ranges
)

func (r Range) String() string { return [...]string{"narrow", "wide"}[r] }

// Draw returns a regulator with a convex cost, whose first input drives the first state of the series.
// Its weights may be heavy or tiny, and of low rank. It may have noise, E, a discount, and a mean field that the agents may feel.
func (f Family) Draw(rng *rand.Rand, within Range, stable bool) Regulator {
	n, m := 2+rng.IntN(4), 1+rng.IntN(2)
	if within == Wide {
		n, m = 1+rng.IntN(8), 1+rng.IntN(3)
	}
	r := Regulator{Discrete: rng.IntN(2) == 0}
	b := mat.NewDense(n, m, nil)
	for j := range m {
		b.Set(min(j, 1)*rng.IntN(n), j, 1)
	}
	r.A, r.B = f.drift(rng, n, stable, r.Discrete), b
	weight := func(sizes ...float64) *mat.Dense {
		w := mat.NewDense(n, n, nil)
		for i := range n {
			w.Set(i, i, pick(rng, sizes...))
		}
		w.Set(n-1, n-1, max(w.At(n-1, n-1), pick(rng, sizes[1:]...)))
		return w
	}
	r.Q, r.R = weight(0, 1, 1, pick(rng, 1e-8, 1, 1e8)), Scale(pick(rng, 1e-8, 1, 1, 1e6), Definite(rng, m))
	r.Terminal = weight(0, pick(rng, 1, 1e6, 1e12, 1e20, 1e30))
	if rng.IntN(3) == 0 {
		r.QGamma = Scale(pick(rng, 0.75, 1e-6, -3), r.Q)
	}
	if within == Wide {
		r.weighCombinations(rng)
	}
	if rng.IntN(3) == 0 && !stable {
		r.C, r.D = []mat.Matrix{Scale(0.03, Sub(r.A, Scale(float64(rng.IntN(2)), Eye(n))))}, []mat.Matrix{Scale(0.03, b)}
	}
	if rng.IntN(4) == 0 {
		r.Discount = pick(rng, 0.01, 0.5)
	}
	if rng.IntN(4) == 0 {
		r.E = Mass(rng, n, pick(rng, 1, 4))
		if within == Wide {
			r.E = structuredMass(rng, n)
		}
		// Parts of little inertia keep their forces, and so are fast. With a diagonal E they stay as stable as they were.
		if isStiff := within == Wide && !r.Discrete && r.C == nil && mat.Equal(r.E, Diag(Diagonal(r.E)...)); !isStiff {
			r.A, r.B = Mul(r.E, r.A), Mul(r.E, r.B)
		}
		for i := range r.C {
			r.C[i], r.D[i] = Mul(r.E, r.C[i]), Mul(r.E, r.D[i])
		}
	}
	if r.QGamma != nil && !stable && rng.IntN(2) == 0 {
		r.ABar, r.BBar = Scale(0.01, r.A), Scale(-0.25, r.B)
	}
	r.Start, r.Goal = ramp(n, 1, -0.375), ramp(n, -0.5, 0.25)
	if f == Graded {
		r = r.InStates(Units(rng, n, 10))
	}
	return r
}

// Diagonal returns that of a square matrix.
func Diagonal(a mat.Matrix) []float64 {
	n, _ := a.Dims()
	values := make([]float64, n)
	for i := range values {
		values[i] = a.At(i, i)
	}
	return values
}

// ramp returns a column that rises in equal steps.
func ramp(n int, first, step float64) *mat.Dense {
	column := mat.NewDense(n, 1, nil)
	for i := range n {
		column.Set(i, 0, first+step*float64(i))
	}
	return column
}

// weighCombinations may add the square of an output that the inputs feed through, and may make the target a combination of the states.
// Small whole numbers keep those weights exactly semidefinite.
func (r *Regulator) weighCombinations(rng *rand.Rand) {
	n, m := r.B.Dims()
	wholeNumbers := func(count int) *mat.Dense {
		row := mat.NewDense(1, count, nil)
		row.Apply(func(_, _ int, _ float64) float64 { return pick(rng, -2, -1, 1, 3) }, row)
		return row
	}
	if rng.IntN(2) == 0 {
		output, through := wholeNumbers(n), Scale(pick(rng, 0, 1), wholeNumbers(m))
		r.Q, r.R, r.Cross = Sum(r.Q, Mul(output.T(), output)), Sum(r.R, Mul(through.T(), through)), Mul(output.T(), through)
	}
	if rng.IntN(2) == 0 {
		target := wholeNumbers(n)
		r.Terminal = Scale(pick(rng, 1, 0x1p20, 0x1p40, 0x1p66), Mul(target.T(), target))
	}
}

// structuredMass returns that of parts whose inertias span eight decades. They may be apart, in a cascade, or coupled to their neighbours.
func structuredMass(rng *rand.Rand, n int) *mat.Dense {
	e := mat.NewDense(n, n, nil)
	below, above := pick(rng, 0, 0.25, 0.25), pick(rng, 0, 1)
	for i := range n {
		e.Set(i, i, pick(rng, 1, 1, 3e-4, 7e-8))
		if i > 0 {
			coupling := below * min(e.At(i, i), e.At(i-1, i-1))
			e.Set(i, i-1, coupling)
			e.Set(i-1, i, above*coupling)
		}
	}
	return e
}

// Units returns a T that reorders n states, and rescales each by a power of two up to the given one.
func Units(rng *rand.Rand, n, power int) *mat.Dense {
	t := mat.NewDense(n, n, nil)
	for i, j := range rng.Perm(n) {
		t.Set(i, j, math.Ldexp(1, rng.IntN(2*power+1)-power))
	}
	return t
}

// InverseUnits returns the exact inverse of a result of Units.
func InverseUnits(t mat.Matrix) *mat.Dense {
	var inverse mat.Dense
	inverse.Apply(func(_, _ int, v float64) float64 {
		if v == 0 {
			return 0
		}
		return 1 / v
	}, t.T())
	return &inverse
}

// each returns r with f applied to each matrix that it has, and told which of A, B, K, Q, R and the cross weight N that is shaped like.
func (r Regulator) each(f func(a mat.Matrix, kind rune) *mat.Dense) Regulator {
	change := func(a mat.Matrix, kind rune) mat.Matrix {
		if a == nil {
			return nil
		}
		return f(a, kind)
	}
	changed := r
	changed.A, changed.E, changed.B, changed.R = change(r.A, 'A'), change(r.E, 'A'), change(r.B, 'B'), change(r.R, 'R')
	changed.Q, changed.QGamma, changed.Terminal = change(r.Q, 'Q'), change(r.QGamma, 'Q'), change(r.Terminal, 'Q')
	changed.ABar, changed.BBar = change(r.ABar, 'A'), change(r.BBar, 'B')
	changed.Cross, changed.Gamma = change(r.Cross, 'N'), change(r.Gamma, 'A')
	changed.Start, changed.Goal = change(r.Start, 'B'), change(r.Goal, 'B')
	changed.Gain, changed.Sensor = change(r.Gain, 'K'), change(r.Sensor, 'K')
	changed.C, changed.D = nil, nil
	for i, c := range r.C {
		changed.C, changed.D = append(changed.C, change(c, 'A')), append(changed.D, change(r.D[i], 'B'))
	}
	return changed
}

// InStates returns the same problem in the states z of x = Tz, for a T from Units.
func (r Regulator) InStates(t mat.Matrix) Regulator {
	inverse := InverseUnits(t)
	return r.each(func(a mat.Matrix, kind rune) *mat.Dense {
		switch kind {
		case 'A':
			return Mul(inverse, a, t)
		case 'B':
			return Mul(inverse, a)
		case 'K':
			return Mul(a, t)
		case 'Q':
			return Mul(t.T(), a, t)
		case 'N':
			return Mul(t.T(), a)
		}
		return mat.DenseCopyOf(a)
	})
}

// Rounded returns r with each element moved by about its rounding.
func (r Regulator) Rounded(rng *rand.Rand) Regulator {
	return r.each(func(a mat.Matrix, kind rune) *mat.Dense {
		var moved mat.Dense
		moved.Apply(func(_, _ int, v float64) float64 { return v * (1 + pick(rng, -0x1p-52, 0x1p-52)) }, a)
		if kind == 'Q' || kind == 'R' {
			return Symmetric(&moved)
		}
		return &moved
	})
}
