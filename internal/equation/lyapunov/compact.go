package lyapunov

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/sheet"
)

// Compact solves and certifies the equation of a small, stable A without noise, in a few programs on a sheet.
// It neither balances nor pivots, so it only ever succeeds or gives way to a Solver. The zero value is ready for use.
type Compact struct {
	sheet    sheet.Sheet
	powers   Powers
	discrete bool

	a, q, ones, sum, x, residual, terms, comparison sheet.Matrix
	squaresOfX, squaresOfQ, squaresOfResidual       sheet.Number
	squaresOfA                                      float64
	solve, evaluate, measure, compare               sheet.Program
	termStorage, comparisonStorage                  [sheet.MaxOrder]float64
}

// SuitsCompact reports whether eq is of the kind that Compact takes. Two states have a closed form.
func (eq *Equation) SuitsCompact() bool {
	return len(eq.C) == 0 && eq.A.Rows > 2 && eq.A.Rows <= sheet.MaxOrder
}

// Reserve allocates in advance for equations of an order, in either time domain.
func (c *Compact) Reserve(n int) {
	c.write(n, true)
	c.write(n, false)
}

func (c *Compact) write(n int, discrete bool) {
	const matrices = 11
	s := &c.sheet
	s.Reset(n, matrices+PowersMatrices)
	c.discrete, c.ones = discrete, NewOnes(s)
	var scratch, diagonal, image sheet.Matrix
	s.NewMatrices(&c.a, &c.q, &c.sum, &c.x, &c.residual, &c.terms, &c.comparison, &scratch, &diagonal, &image)
	s.NewNumbers(&c.squaresOfX, &c.squaresOfQ, &c.squaresOfResidual)
	c.powers.Write(s, c.a, discrete)
	c.powers.WriteSum(&c.solve, c.sum, scratch)
	c.powers.WriteSum(&c.compare, c.comparison, scratch)

	w := s.Write(&c.evaluate)
	w.Symmetrize(c.x, c.sum)
	if discrete {
		w.Mul(scratch, c.x, c.a)
		w.Combine(image, sheet.One, c.q, sheet.MinusOne, c.x)
		w.AddTMul(c.residual, image, sheet.One, c.a, scratch)
	} else {
		w.AddMul(image, c.q, sheet.One, c.x, c.a)
		w.AddTMul(c.residual, image, sheet.One, c.a, c.x)
	}
	w.Inner(c.squaresOfQ, c.q, c.q)
	w.Inner(c.squaresOfX, c.x, c.x)
	w.Inner(c.squaresOfResidual, c.residual, c.residual)

	terms := TermsWriter{s.Write(&c.measure), s, image, c.x, diagonal, scratch}
	terms.Begin(c.q, discrete, false)
	if discrete {
		terms.AddSquare(sheet.One, c.a)
	} else {
		terms.AddRate(sheet.Two, c.a)
	}
	terms.End(c.terms, c.ones)
	terms.Copy(c.comparison, c.terms)
}

// Factorize prepares for an equation that SuitsCompact, and reports whether it has proved A stable.
func (c *Compact) Factorize(eq *Equation) bool {
	// The powers end where their square is below rounding.
	const lastPower = 1.4e-8
	if c.sheet.Order != eq.A.Rows || c.discrete != eq.Discrete {
		c.write(eq.A.Rows, eq.Discrete)
	}
	c.sheet.Load(c.a, eq.A)
	c.squaresOfA = eq.A.SquareSum()
	if inSquareRange(c.squaresOfA) && c.powers.Find(c.squaresOfA, lastPower) {
		return true
	}
	c.sheet.Scrub(c.a)
	return false
}

// inSquareRange reports whether a sum of squares is so near 1 that no product of a few such has lost digits to the range of float64.
func inSquareRange(squares float64) bool { return squares > 1e-60 && squares < 1e60 }

// Solve sets X to the solution for Q, and reports whether the certificate accepts it.
// If not, the equation must be factorized again.
func (c *Compact) Solve(w *dense.Workspace, x, q *dense.Matrix) bool {
	s := &c.sheet
	s.Load(c.q, q)
	s.Load(c.sum, q)
	c.powers.Sum(&c.solve)
	s.Run(&c.evaluate)
	s.Store(x, c.x)
	if inSquareRange(s.Get(c.squaresOfQ)) && inSquareRange(s.Get(c.squaresOfX)) && (c.acceptedInNorm() || c.acceptedByComparison(w, x)) {
		return true
	}
	s.Scrub(c.a)
	return false
}

// acceptedInNorm is the quickest test. It multiplies the residual, with its own rounding, by the growth of L⁻¹, and
// measures that against the least element on the diagonal of X.
func (c *Compact) acceptedInNorm() bool {
	s := &c.sheet
	meanSquare := c.squaresOfA / float64(s.Order)
	rowSize := 1 + meanSquare
	if !c.discrete {
		rowSize = 2 * math.Sqrt(meanSquare)
	}
	rounding := dense.Eps * (rowSize*math.Sqrt(s.Get(c.squaresOfX)) + math.Sqrt(s.Get(c.squaresOfQ)))
	residual, least := math.Sqrt(s.Get(c.squaresOfResidual)), math.Inf(1)
	for i := range s.Order {
		if size := math.Abs(s.Diagonal(c.x, i)); size < least {
			least = size
		}
	}
	return certificate.AtRoundingLevel(certificate.Residual{Size: dense.Eps * residual / rounding}, s.Order) &&
		certificate.Accepts(c.powers.Growth()*(residual+rounding)/least)
}

func (c *Compact) acceptedByComparison(w *dense.Workspace, x *dense.Matrix) bool {
	// H is needed only to within a factor of ten.
	const roughShare = 0.1
	s := &c.sheet
	s.Run(&c.measure)
	c.powers.SumRoughly(&c.compare, roughShare)
	residual := certificate.Measure(w, s.View(c.residual, s.Order, s.Order), DiagonalOf(s, c.terms, &c.termStorage))
	return certificate.AtRoundingLevel(residual, s.Order) &&
		certificate.Accepts(residual.BoundByComparison(w, DiagonalOf(s, c.comparison, &c.comparisonStorage), x))
}
