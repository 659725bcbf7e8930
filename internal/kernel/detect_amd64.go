//go:build !purego

package kernel

import "github.com/klauspost/cpuid/v2"

const haveAssembly = true

func detect() instructionSet {
	switch {
	case !cpuid.CPU.Supports(cpuid.AVX2, cpuid.FMA3):
		return portable
	case cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512DQ, cpuid.AVX512VL):
		return avx512
	}
	return avx2
}
