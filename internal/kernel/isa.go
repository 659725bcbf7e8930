package kernel

import "os"

type instructionSet int

const (
	portable instructionSet = iota
	avx2
	avx512
)

func (s instructionSet) String() string { return [...]string{"go", "avx2", "avx512"}[s] }

// active is fixed at start-up; only this package's tests change it.
var active = capped(detect(), os.Getenv("STOCHLQ_ISA"))

// capped lowers best to the named instruction set, if that is a lesser one.
func capped(best instructionSet, name string) instructionSet {
	for s := portable; s < best; s++ {
		if s.String() == name {
			return s
		}
	}
	return best
}

// InstructionSet names the routines in use: "avx512", "avx2" or "go".
func InstructionSet() string { return active.String() }

// uses reports whether routines for s may run. Without assembly it is constant,
// so the calls that it guards are compiled away.
func uses(s instructionSet) bool { return haveAssembly && active >= s }
