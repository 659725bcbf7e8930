package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/matrix/sheet"
)

// Powers is Smith's iteration on a sheet. It holds F, F², F⁴, … for a discrete A = F, or for Cayley's transform
// F = I + 2σ(A − σI)⁻¹ of a continuous one. That they vanish proves A stable.
type Powers struct {
	sheet    *sheet.Sheet
	discrete bool
	// count of the powers are in use.
	count int

	inverse                         sheet.Matrix // (A − σI)⁻¹
	powers                          [maxDoublings]sheet.Matrix
	sizes                           [maxDoublings]sheet.Number // ‖Fᵏ‖²
	inverseSize, least, most        sheet.Number
	minusShift, twiceShift          sheet.Number
	square                          sheet.Program
	beforeSquares, stepsOfOneSquare int
}

// PowersMatrices is the number of matrices that Powers takes from a sheet.
const PowersMatrices = maxDoublings + 1

// Write lays out the powers of a matrix on the sheet.
func (p *Powers) Write(s *sheet.Sheet, a sheet.Matrix, discrete bool) {
	p.sheet, p.discrete = s, discrete
	s.NewMatrices(&p.inverse)
	s.NewNumbers(&p.inverseSize, &p.least, &p.most, &p.minusShift, &p.twiceShift)
	s.Set(p.most, maxSmithGrowth)
	w := s.Write(&p.square)
	for k := range p.powers {
		s.NewMatrices(&p.powers[k])
		s.NewNumbers(&p.sizes[k])
		before := p.square.Len()
		switch {
		case k > 0:
			w.Mul(p.powers[k], p.powers[k-1], p.powers[k-1])
		case discrete:
			w.Copy(p.powers[0], a)
		default:
			w.Combine(p.powers[0], sheet.One, a, p.minusShift, s.Identity)
			w.Invert(p.inverse, p.powers[0])
			w.Combine(p.powers[0], p.twiceShift, p.inverse, sheet.One, s.Identity)
			w.Inner(p.inverseSize, p.inverse, p.inverse)
		}
		w.Inner(p.sizes[k], p.powers[k], p.powers[k])
		w.While(p.least, p.sizes[k], p.most)
		if k == 0 {
			p.beforeSquares = p.square.Len()
		}
		p.stepsOfOneSquare = p.square.Len() - before
	}
}

// Find computes the powers, given ‖A‖², until the series that they sum lacks no more than the
// square of a size. It reports whether they vanish, without growing large on the way.
func (p *Powers) Find(squareSum, size float64) bool {
	s := p.sheet
	if !p.discrete {
		shift := shiftFor(squareSum, s.Order)
		s.Set(p.minusShift, -shift)
		s.Set(p.twiceShift, 2*shift)
	}
	s.Set(p.least, size)
	reached := s.RunFirst(&p.square, p.square.Len())
	p.count = 1 + (reached-p.beforeSquares)/p.stepsOfOneSquare
	return s.Get(p.sizes[p.count-1]) <= size
}

// Growth estimates the norm of the solution for Q = I, as doubling.growth does.
func (p *Powers) Growth() float64 {
	s, series, terms := p.sheet, 1.0, 1.0
	for _, size := range p.sizes[:p.count] {
		series += terms * s.Get(size)
		terms *= 2
	}
	if p.discrete {
		return series
	}
	return series * s.Get(p.twiceShift) * s.Get(p.inverseSize) / math.Sqrt(float64(s.Order))
}

// WriteSum writes the program for Sum, which replaces a Q with the solution X of L(X) + Q = 0.
func (p *Powers) WriteSum(program *sheet.Program, x, scratch sheet.Matrix) {
	w := p.sheet.Write(program)
	if !p.discrete {
		w.Mul(scratch, x, p.inverse)
		w.AddTMul(x, sheet.Zero, p.twiceShift, p.inverse, scratch)
	}
	for _, power := range p.powers {
		w.Mul(scratch, x, power)
		w.AddTMul(x, x, sheet.One, power, scratch)
	}
}

// Sum runs as much of such a program as there are powers.
func (p *Powers) Sum(program *sheet.Program) {
	const stepsOfOnePower = 2
	p.sheet.RunFirst(program, program.Len()-stepsOfOnePower*(maxDoublings-p.count))
}

// SumRoughly is Sum without the powers that add less than a share.
func (p *Powers) SumRoughly(program *sheet.Program, share float64) {
	all := p.count
	for p.count > 1 && p.sheet.Get(p.sizes[p.count-1]) < share {
		p.count--
	}
	p.Sum(program)
	p.count = all
}

// TermsWriter adds up, in a matrix whose columns sum to them, the terms that Equation.AddTerms finds.
type TermsWriter struct {
	sheet.Writer
	Sheet *sheet.Sheet
	// Sum takes the terms of the solution X, and Diagonal the magnitudes of X's diagonal.
	Sum, X, Diagonal, Scratch sheet.Matrix
}

// Begin starts the sum with the diagonal of a weight, and in discrete time that of X.
func (t TermsWriter) Begin(weight sheet.Matrix, discrete, noisy bool) {
	start := sheet.Zero
	if discrete || noisy {
		t.AddAbsProduct(t.Diagonal, sheet.Zero, sheet.One, t.X, t.Sheet.Identity)
	}
	if discrete {
		start = t.Diagonal
	}
	t.AddAbsProduct(t.Sum, start, sheet.One, weight, t.Sheet.Identity)
}

// AddRate adds a share of |A∘X|.
func (t TermsWriter) AddRate(share sheet.Number, a sheet.Matrix) {
	t.AddAbsProduct(t.Sum, t.Sum, share, a, t.X)
}

// AddSquare adds a share of the part of GᵀXG that X's diagonal gives.
func (t TermsWriter) AddSquare(share sheet.Number, g sheet.Matrix) {
	t.Mul(t.Scratch, t.Diagonal, g)
	t.AddAbsProduct(t.Sum, t.Sum, share, g, t.Scratch)
}

// End sets a diagonal matrix to the terms, given a matrix of ones.
func (t TermsWriter) End(terms, ones sheet.Matrix) {
	t.Mul(t.Scratch, ones, t.Sum)
	t.AddAbsProduct(terms, sheet.Zero, sheet.One, t.Scratch, t.Sheet.Identity)
}

// NewOnes returns a matrix of ones for End.
func NewOnes(s *sheet.Sheet) sheet.Matrix {
	ones := s.NewMatrix()
	for i := range s.Order {
		for j := range s.Order {
			s.View(ones, s.Order, s.Order).Set(i, j, 1)
		}
	}
	return ones
}

// DiagonalOf returns the magnitudes on the diagonal of a matrix on a sheet, in the given storage.
func DiagonalOf(s *sheet.Sheet, m sheet.Matrix, storage *[sheet.MaxOrder]float64) []float64 {
	diagonal := storage[:s.Order]
	for i := range diagonal {
		diagonal[i] = math.Abs(s.Diagonal(m, i))
	}
	return diagonal
}
