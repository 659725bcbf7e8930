//go:build !purego

package kernel

// accelerated returns the table of NEON routines, which every arm64 processor can run.
func accelerated() []instructionSet {
	set := portable
	set.name = "neon"
	set.vector = 4 // two registers, so that a product takes 12 columns

	set.product = productNEON
	set.narrowProduct = productNEON
	set.mulVec = mulVecNEON
	set.dot = dotNEON
	set.compensated = compensatedNEON

	set.copy = copyNEON
	set.transpose = transposeNEON
	set.addTranspose = addTransposeNEON
	set.combine = combineNEON
	set.absSum = absSumNEON
	set.squareSum = squareSumNEON

	set.weightedSquares = weightedSquaresNEON
	set.absProducts = absProductsNEON
	set.absMargins = absMarginsNEON

	set.outer = outerNEON
	set.setPackedOuter = setPackedOuterNEON
	set.addPackedOuter = addPackedOuterNEON

	set.eliminate = eliminateNEON
	set.reflectRows = [2]reflectFunc{reflectRows2NEON, reflectRows3NEON}
	set.reflectCols = [2]reflectFunc{reflectCols2NEON, reflectCols3NEON}

	set.smallMul = smallMulNEON
	set.smallAddTMul = smallAddTMulNEON
	set.smallInvert = smallInvertNEON

	set.batchProduct = batchProductNEON
	set.batchAbsProduct = batchAbsProductNEON
	set.batchPlainProduct = batchPlainProductNEON
	set.batchInvert = batchInvertNEON

	set.philox = philoxNEON
	set.normals = normalsNEON
	set.advance = advanceNEON
	return []instructionSet{set}
}
