//go:build !amd64 || purego

package kernel

const haveAssembly = false

func detect() instructionSet { return portable }

// These stand-ins let the dispatching code compile; it never calls them.

func productAVX2(int, int, int, float64, float64, *float64, int, int, *float64, int, *float64, int) {}
func productAVX512(int, int, int, float64, float64, *float64, int, int, *float64, int, *float64, int) {
}
func mulVecAVX2(int, int, *float64, int, *float64, *float64)                              {}
func compensatedAVX2(int, int, *float64, int, *float64, int, *float64, *float64)          {}
func copyAVX2(int, int, *float64, int, *float64, int)                                     {}
func combineAVX2(int, int, float64, *float64, int, float64, *float64, int, *float64, int) {}
func absSumAVX2(int, int, *float64, int) (_ float64)                                      { return }
func squareSumAVX2(int, int, *float64, int) (_ float64)                                   { return }
func transposeAVX2(int, int, *float64, int, *float64, int)                                {}
func outerAVX2(int, int, int, *float64, *float64, int, *float64, int)                     {}
func setPackedOuterAVX2(int, int, float64, *float64, int, *float64, int, *float64, int)   {}
func addPackedOuterAVX2(int, int, float64, *float64, int, *float64, int, *float64, int)   {}
func eliminateAVX2(int, int, int, *float64, int, *int)                                    {}
func reflectRows2AVX2(int, *float64, int, float64, float64, float64)                      {}
func reflectCols2AVX2(int, *float64, int, float64, float64, float64)                      {}
func reflectRows3AVX2(int, *float64, int, float64, float64, float64)                      {}
func reflectCols3AVX2(int, *float64, int, float64, float64, float64)                      {}
func philoxAVX2(int, *[4]uint32, *[20]uint32, *uint32)                                    {}
func normalsAVX2(int, *uint32, *float64)                                                  {}
func advanceAVX2(int, int, int, int, *float64, *float64, *float64, *float64, *float64) (_ float64) {
	return
}
func philoxAVX512(int, *[4]uint32, *[20]uint32, *uint32) {}
func normalsAVX512(int, *uint32, *float64)               {}
func advanceAVX512(int, int, int, int, *float64, *float64, *float64, *float64, *float64) (_ float64) {
	return
}
