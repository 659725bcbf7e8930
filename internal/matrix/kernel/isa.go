package kernel

import "os"

// An instructionSet is a table of the innermost loops.
//
// A matrix is passed as the address of its first element and the distance between
// its rows, which is what assembly can take. No size is zero. The Go twin of each
// routine, in the table portable, defines what it computes.
type instructionSet struct {
	name string
	// A product takes up to three times vector columns.
	vector int

	product       productFunc
	narrowProduct productFunc // for up to narrowWidth columns
	mulVec        func(m, n int, a *float64, aRow int, x, y *float64)
	dot           func(n int, x, y *float64) float64
	compensated   func(n, k int, x *float64, xStep int, b *float64, bRow int, hi, lo *float64)

	copy              func(m, n int, a *float64, aRow int, b *float64, bRow int)
	transpose         func(m, n int, a *float64, aRow int, b *float64, bRow int) // m and n are multiples of 4
	addTranspose      func(n int, alpha float64, a *float64, aRow int)           // so is n
	combine           func(m, n int, alpha float64, a *float64, aRow int, beta float64, b *float64, bRow int, c *float64, cRow int)
	absSum, squareSum func(m, n int, a *float64, aRow int) float64

	weightedSquares func(m, n int, a *float64, aRow int, weights, sums *float64)
	absProducts     func(m, n int, alpha float64, a *float64, aRow int, b *float64, bRow int, sums *float64)
	absMargins      func(m, n int, a *float64, aRow int, rows, cols *float64)

	outer                          func(m, n, k int, x, b *float64, bRow int, c *float64, cRow int)
	setPackedOuter, addPackedOuter func(m, n int, alpha float64, x *float64, xRow int, y *float64, yRow int, c *float64, cRow int)

	eliminate                func(m, n, first int, a *float64, aRow int, pivots *int)
	reflectRows, reflectCols [2]reflectFunc // of order 2 and 3

	packDynamics func(n, m int, a *float64, aRow int, c, b *float64, bRow int, f *float64, fRow int)
	packWeights  func(n, m int, q *float64, qRow int, cross *float64, crossRow int, r *float64, rRow int, qLinear, rLinear, w *float64, wRow int) int
	cancellation func(n, m int, w *float64, wRow int, v *float64, vRow int, x *float64, xRow int, terms, peaks, diagonal *float64) float64

	paddedProduct  func(shape *paddedShape, a, b, d, c *float64)
	negatedInverse func(m int, a *float64, aRow int, kept, x *float64, xRow int) float64
	mirrorLower    func(n int, a *float64, aRow int)     // n is a multiple of 4
	asymmetry      func(n int, a *float64, aRow int) int // so is n

	smallMul, smallAddTMul func(n int, c, a, b *float64)
	smallInvert            func(n int, a *float64)
	smallProgram           func(n int, first *uint8, count int, data *float64) int

	// These two fuse several of the others. Where they are nil, their callers take those in turn, which is their twin.
	smallMeasuredMul func(n int, c, a, b *float64) float64
	smallSandwich    func(n int, c, a, x, b, scratch *float64)

	batchProduct                       func(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b, c *float64)
	batchAbsProduct, batchPlainProduct func(count int, alpha, beta float64, a, b, c *float64)
	batchInvert                        func(n int, a, pivots *float64)

	philox    func(lanes int, c0, c1, c2, c3 uint32, keys *[20]uint32, dst *uint32)
	normals   func(pairs int, bits *uint32, dst *float64)
	eulerStep func(n int, alpha, beta float64, x, f, g, w, y *float64) float64
	advance   func(lanes, rows, cols, terms int, coef, offset, z, w, dst *float64) float64
}

type (
	productFunc func(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b *float64, bRow int, c *float64, cRow int)
	reflectFunc func(n int, a *float64, aRow int, tau, v1, v2 float64)
)

// portable runs anywhere. Another table starts as a copy of it, and replaces what it can do better.
var portable = instructionSet{
	name:   "go",
	vector: 4,

	product:       productGo,
	narrowProduct: productGo,
	mulVec:        mulVecGo,
	dot:           dotGo,
	compensated:   compensatedGo,

	copy:         copyGo,
	transpose:    transposeGo,
	addTranspose: addTransposeGo,
	combine:      combineGo,
	absSum:       absSumGo,
	squareSum:    squareSumGo,

	weightedSquares: weightedSquaresGo,
	absProducts:     absProductsGo,
	absMargins:      absMarginsGo,

	outer:          outerGo,
	setPackedOuter: setPackedOuterGo,
	addPackedOuter: addPackedOuterGo,

	eliminate:   eliminateGo,
	reflectRows: [2]reflectFunc{reflectRows2Go, reflectRows3Go},
	reflectCols: [2]reflectFunc{reflectCols2Go, reflectCols3Go},

	cancellation: cancellationGo,
	mirrorLower:  mirrorLowerGo,
	asymmetry:    asymmetryGo,

	smallMul:     smallMulGo,
	smallAddTMul: smallAddTMulGo,
	smallInvert:  smallInvertGo,

	batchProduct:      batchProductGo,
	batchInvert:       batchInvertGo,
	batchAbsProduct:   batchAbsProductGo,
	batchPlainProduct: batchPlainProductGo,

	philox:  philoxGo,
	normals: normalsGo,
	advance: advanceGo,
}

// supported returns the instruction sets that this processor can run, from the slowest to the fastest.
func supported() []instructionSet { return append([]instructionSet{portable}, accelerated()...) }

// active is fixed at start-up; only this package's tests change it.
var active instructionSet

// Some twins call the active table, so neither table can be a mere initializer.
func init() {
	portable.smallProgram, portable.eulerStep = smallProgramGo, eulerStepGo
	portable.paddedProduct, portable.negatedInverse = paddedProductGo, negatedInverseGo
	portable.packDynamics, portable.packWeights = packDynamicsGo, packWeightsGo
	active = choose(supported(), os.Getenv("STOCHLQ_ISA"))
}

// choose returns the set of the given name, or else the last.
func choose(sets []instructionSet, name string) instructionSet {
	for _, set := range sets {
		if set.name == name {
			return set
		}
	}
	return sets[len(sets)-1]
}

// InstructionSet names the routines in use: "avx512", "avx2", "neon" or "go".
func InstructionSet() string { return active.name }
