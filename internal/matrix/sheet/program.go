package sheet

import "github.com/stochlq/stochlq/internal/matrix/kernel"

// Program is a list of steps on a sheet.
type Program struct{ code kernel.Program }

// Len returns the number of instructions so far.
func (p *Program) Len() int { return p.code.Len() }

// Writer adds steps to a program. Its products have so many rows, and sum over so many terms.
// The result of a product may be its addend, but neither of its factors.
type Writer struct {
	program     *Program
	sheet       *Sheet
	rows, depth int
}

// Write empties a program, and returns its Writer for square matrices.
func (s *Sheet) Write(p *Program) Writer {
	p.code.Reset(kernel.Small(s.Order))
	return Writer{p, s, s.Order, s.Order}
}

// Sized returns the Writer for products with so many rows and terms.
func (w Writer) Sized(rows, depth int) Writer { return Writer{w.program, w.sheet, rows, depth} }

func (w Writer) append(operation kernel.Operation, c, a, b, d Matrix, alpha, beta Number) {
	w.program.code.Append(kernel.Instruction{Operation: operation, Depth: uint8(w.depth),
		C: uint16(c), A: uint16(a), B: uint16(b), D: uint16(d), Alpha: uint16(alpha), Beta: uint16(beta)})
}

func (w Writer) product(full, thin kernel.Operation, c, d Matrix, alpha Number, a, b Matrix) {
	if w.rows <= kernel.Small(w.sheet.Order).ThinRows() {
		full = thin
	}
	w.append(full, c, a, b, d, alpha, Nothing)
}

// AddMul sets C = D + αAB, and AddTMul sets C = D + αAᵀB.
func (w Writer) AddMul(c, d Matrix, alpha Number, a, b Matrix) {
	w.product(kernel.OpMul, kernel.OpThinMul, c, d, alpha, a, b)
}

func (w Writer) AddTMul(c, d Matrix, alpha Number, a, b Matrix) {
	w.product(kernel.OpTMul, kernel.OpThinTMul, c, d, alpha, a, b)
}

// Mul sets C = AB, and TMul sets C = AᵀB.
func (w Writer) Mul(c, a, b Matrix)  { w.AddMul(c, Zero, One, a, b) }
func (w Writer) TMul(c, a, b Matrix) { w.AddTMul(c, Zero, One, a, b) }

// Transpose sets C = Aᵀ. At these orders a product with I is quicker than moving the elements.
func (w Writer) Transpose(c, a Matrix) { w.TMul(c, a, w.sheet.Identity) }

// Symmetrize sets C = (A + Aᵀ)/2, exactly symmetric. C must not be A.
func (w Writer) Symmetrize(c, a Matrix) {
	w.Combine(c, Half, a, Nothing, Zero)
	w.AddTMul(c, c, Half, a, w.sheet.Identity)
}

// Combine sets C = αA + βB.
func (w Writer) Combine(c Matrix, alpha Number, a Matrix, beta Number, b Matrix) {
	w.append(kernel.OpCombine, c, a, b, Zero, alpha, beta)
}

// Copy sets C = A.
func (w Writer) Copy(c, a Matrix) { w.Combine(c, One, a, Nothing, Zero) }

// AddAbsProduct sets C = D + α|A∘B|, elementwise.
func (w Writer) AddAbsProduct(c, d Matrix, alpha Number, a, b Matrix) {
	w.append(kernel.OpAbsProduct, c, a, b, d, alpha, Nothing)
}

// Inner sets a number to the sum of the elements of A∘B.
func (w Writer) Inner(x Number, a, b Matrix) {
	w.append(kernel.OpInner, Matrix(x), a, b, Zero, Nothing, Nothing)
}

// Invert sets C = A⁻¹ without pivoting, for an A whose order is the Writer's number of terms.
func (w Writer) Invert(c, a Matrix) { w.append(kernel.OpInvert, c, a, Zero, Zero, Nothing, Nothing) }

// While ends the program unless low < x < high.
func (w Writer) While(low, x, high Number) {
	w.append(kernel.OpWhile, Zero, Matrix(x), Zero, Zero, low, high)
}
