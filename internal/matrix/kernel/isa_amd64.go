//go:build !purego

package kernel

import "github.com/klauspost/cpuid/v2"

// accelerated returns the tables of assembly routines that this processor can run.
func accelerated() []instructionSet {
	if !cpuid.CPU.Supports(cpuid.AVX2, cpuid.FMA3) {
		return nil
	}
	if !cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512DQ, cpuid.AVX512VL) || !systemKeepsMasks() {
		return []instructionSet{avx2()}
	}
	return []instructionSet{avx2(), avx512()}
}

func avx2() instructionSet {
	set := portable
	set.name = "avx2"
	set.vector = 4

	set.product = productAVX2
	set.narrowProduct = productAVX2
	set.mulVec = mulVecAVX2
	set.dot = dotAVX2
	set.compensated = compensatedAVX2

	set.copy = copyAVX2
	set.transpose = transposeAVX2
	set.addTranspose = addTransposeAVX2
	set.combine = combineAVX2
	set.absSum = absSumAVX2
	set.squareSum = squareSumAVX2

	set.weightedSquares = weightedSquaresAVX2
	set.absProducts = absProductsAVX2
	set.absMargins = absMarginsAVX2

	set.outer = outerAVX2
	set.setPackedOuter = setPackedOuterAVX2
	set.addPackedOuter = addPackedOuterAVX2

	set.eliminate = eliminateAVX2
	set.reflectRows = [2]reflectFunc{reflectRows2AVX2, reflectRows3AVX2}
	set.reflectCols = [2]reflectFunc{reflectCols2AVX2, reflectCols3AVX2}

	set.packDynamics = packDynamicsAVX2
	set.packWeights = packWeightsAVX2
	set.cancellation = cancellationAVX2

	set.paddedProduct = paddedProductAVX2
	set.negatedInverse = negatedInverseAVX2
	set.mirrorLower = mirrorLowerAVX2
	set.asymmetry = asymmetryAVX2

	set.smallMul = smallMulAVX2
	set.smallAddTMul = smallAddTMulAVX2
	set.smallMeasuredMul = smallMeasuredMulAVX2
	set.smallSandwich = smallSandwichAVX2
	set.smallInvert = smallInvertAVX2
	set.smallProgram = smallProgramAVX2

	set.batchProduct = batchProductAVX2
	set.batchInvert = batchInvertAVX2
	set.batchAbsProduct = batchAbsProductAVX2
	set.batchPlainProduct = batchPlainProductAVX2

	set.philox = philoxAVX2
	set.normals = normalsAVX2
	set.advance = advanceAVX2
	set.eulerStep = eulerStepAVX2
	return set
}

// avx512 widens the routines that arithmetic limits. The others wait for memory.
func avx512() instructionSet {
	set := avx2()
	set.name = "avx512"
	set.vector = 8

	set.product = productAVX512
	set.compensated = compensatedAVX512

	set.paddedProduct = paddedProductAVX512

	set.smallMul = smallMulAVX512
	set.smallAddTMul = smallAddTMulAVX512
	set.smallMeasuredMul = smallMeasuredMulAVX512
	set.smallSandwich = smallSandwichAVX512
	set.smallInvert = smallInvertAVX512
	set.smallProgram = smallProgramAVX512

	set.batchProduct = batchProductAVX512
	set.batchInvert = batchInvertAVX512
	set.batchAbsProduct = batchAbsProductAVX512
	set.batchPlainProduct = batchPlainProductAVX512

	set.philox = philoxAVX512
	set.normals = normalsAVX512
	set.advance = advanceAVX512
	set.eulerStep = eulerStepAVX512
	return set
}
