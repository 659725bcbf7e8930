package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// loadTransposed loads the transpose of a block of four into registers 0 to 3. It destroys 4 and 5.
func loadTransposed(row func(i int) op.Mem) {
	const scratch = 4
	y, x := width(4).reg, width(2).reg
	for half := range 2 {
		for i := range 2 {
			asm.VMOVUPD(row(i).Offset(16*half), x(scratch+i))
			asm.VINSERTF128(op.Imm(1), row(i+2).Offset(16*half), y(scratch+i), y(scratch+i))
		}
		asm.VUNPCKLPD(y(scratch+1), y(scratch), y(2*half))
		asm.VUNPCKHPD(y(scratch+1), y(scratch), y(2*half+1))
	}
}

// lowerBlocks walks the blocks of four on and below the diagonal of a square matrix. It loads the transpose
// of each into registers 0 to 3, and emits body for the place of its mirror image.
func lowerBlocks(body func(row func(i int) op.Mem, onDiagonal bool)) {
	left, corner, step := param("n"), param("a"), stride("aRow")
	step3 := triple(step)
	turn := func(from, to reg.Register, onDiagonal bool) {
		loadTransposed(func(i int) op.Mem { return rowAddr(from, step, step3, i) })
		body(func(i int) op.Mem { return rowAddr(to, step, step3, i) }, onDiagonal)
	}
	consume("diagonal", left, 4, func() {
		turn(corner, corner, true)
		right, below, rest := clone(corner), clone(corner), clone(left)
		asm.SUBQ(imm(4), rest)
		consume("block", rest, 4, func() {
			asm.ADDQ(imm(32), right)
			asm.LEAQ(at(below).Idx(step, 4), below)
			turn(below, right, false)
		})
		asm.LEAQ(at(corner).Idx(step, 4).Offset(32), corner)
	})
}

// mirrorLower emits the copy of a lower triangle to the upper, for an order that is a multiple of four.
func mirrorLower() {
	routine("mirrorLowerAVX2", "func(n int, a *float64, aRow int)")
	y := width(4).reg
	lowerBlocks(func(row func(int) op.Mem, onDiagonal bool) {
		for i := range 4 {
			if onDiagonal { // Its own lanes up to the diagonal stay.
				asm.VBLENDPD(op.Imm(1<<(i+1)-1), row(i), y(i), y(i))
			}
			asm.VMOVUPD(y(i), row(i))
		}
	})
	finish()
}

// asymmetry emits a number that is zero if a matrix, whose order is a multiple of four, has the bits of its transpose.
func asymmetry() {
	routine("asymmetryAVX2", "func(n int, a *float64, aRow int) int")
	const differences = 8
	y := width(4).reg
	width(4).zero(differences)
	lowerBlocks(func(row func(int) op.Mem, _ bool) {
		for i := range 4 {
			asm.VXORPD(row(i), y(i), y(i))
			asm.VORPD(y(i), y(differences), y(differences))
		}
	})
	returnWhetherAnyBit(differences)
}

// returnWhetherAnyBit returns 1 if an AVX2 register is not zero, and otherwise 0.
func returnWhetherAnyBit(i int) {
	result := zeroed()
	asm.VPTEST(width(4).reg(i), width(4).reg(i))
	asm.SETNE(result.(reg.GPVirtual).As8())
	asm.MOVQ(result, resultAddr())
	finish()
}
