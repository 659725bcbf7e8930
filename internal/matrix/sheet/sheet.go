// Package sheet lays out the small matrices of a method in one array, and records its steps on them as kernel programs.
// A solver writes its programs once for a shape of problem, and then only loads, runs and reads.
//
// Every matrix is square, of the sheet's order. A narrower one has zeros in its other columns. The rows that a
// shorter one lacks are arbitrary, so it may only meet products whose depth leaves them out.
package sheet

import (
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// MaxOrder is the largest order of a sheet. The least is 2.
const MaxOrder = kernel.MaxSmall

// A Matrix, or a Number, is a place on a sheet.
type (
	Matrix uint16
	Number uint16
)

// These are on every sheet.
const (
	One Number = iota
	MinusOne
	Half
	Two
	MinusTwo
	Nothing
	firstNumber

	// Zero follows the numbers.
	Zero Matrix = 64
)

// Sheet holds the matrices and the numbers.
type Sheet struct {
	Identity Matrix
	// Order is that of all matrices, and Size the count of numbers that each takes, with its padding.
	Order, Size int

	stride     int
	data       []float64
	nextNumber Number
	nextMatrix Matrix
}

// Reset makes room for so many matrices of an order, all zero. It keeps the memory that it has.
func (s *Sheet) Reset(order, matrices int) {
	const cacheLine = 8
	s.Order, s.stride = order, kernel.Small(order).Stride()
	s.Size = (order*s.stride + cacheLine - 1) &^ (cacheLine - 1)
	length := int(Zero) + (2+matrices)*s.Size
	if cap(s.data) < length {
		s.data = make([]float64, length)
	}
	s.data = s.data[:length]
	clear(s.data)
	copy(s.data, []float64{One: 1, MinusOne: -1, Half: 0.5, Two: 2, MinusTwo: -2})
	s.nextNumber, s.nextMatrix = firstNumber, Zero+Matrix(s.Size)
	s.Identity = s.NewMatrix()
	s.View(s.Identity, order, order).Shift(1)
}

// NewMatrix returns the next place for a matrix. It follows the last without a gap.
func (s *Sheet) NewMatrix() Matrix {
	s.nextMatrix += Matrix(s.Size)
	return s.nextMatrix - Matrix(s.Size)
}

// NewMatrices gives each of its arguments a place.
func (s *Sheet) NewMatrices(all ...*Matrix) {
	for _, m := range all {
		*m = s.NewMatrix()
	}
}

// NewNumbers gives each of its arguments a place.
func (s *Sheet) NewNumbers(all ...*Number) {
	for _, x := range all {
		*x = s.nextNumber
		s.nextNumber++
	}
}

func (s *Sheet) Get(x Number) float64    { return s.data[x] }
func (s *Sheet) Set(x Number, v float64) { s.data[x] = v }

// Diagonal returns element (i, i) of a matrix.
func (s *Sheet) Diagonal(m Matrix, i int) float64 { return s.data[int(m)+i*(s.stride+1)] }

// View returns the leading block of a matrix.
func (s *Sheet) View(m Matrix, rows, cols int) *dense.Matrix {
	return &dense.Matrix{Rows: rows, Cols: cols, Stride: s.stride, Data: s.data[m:]}
}

// Load copies from into the leading block of m, and Store does the converse.
func (s *Sheet) Load(m Matrix, from *dense.Matrix) { s.View(m, from.Rows, from.Cols).Copy(from) }
func (s *Sheet) Store(to *dense.Matrix, m Matrix)  { to.Copy(s.View(m, to.Rows, to.Cols)) }

// Numbers returns the memory of so many matrices from the first on.
func (s *Sheet) Numbers(first Matrix, count int) []float64 { return s.data[first:][:count*s.Size] }

// Scrub zeroes the matrices from the first on. A run that has left the range of float64 may have left NaN in their padding.
func (s *Sheet) Scrub(first Matrix) { clear(s.data[first:]) }

// Run runs a whole program, and reports whether no While has ended it early.
func (s *Sheet) Run(p *Program) bool { return p.code.Run(s.data, p.Len()) == 0 }

// RunFirst runs the first count instructions of a program, and returns how many of them it reached.
func (s *Sheet) RunFirst(p *Program, count int) int { return count - p.code.Run(s.data, count) }
