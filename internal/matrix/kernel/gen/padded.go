package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const paddedSignature = "func(m, n, k, whole int, a *float64, aRow int, b *float64, bRow int, d *float64, dRow int, c *float64, cRow int)"

// paddedProduct emits C = D + sign·AᵀB, or with the sign 0 C = AᵀB, for m rows in fours and n columns in whole vectors.
// A block of rows that ends by row whole stops at the diagonal.
type paddedProduct struct {
	set        isa
	sign       int
	aRow, bRow reg.Register
	// row and column are those of the present tile, and left counts the columns that its rows still need.
	row, column, left reg.Register
}

func paddedTMul(set isa, name string, sign int) {
	routine(name+set.name, paddedSignature)
	p := paddedProduct{set: set, sign: sign, aRow: stride("aRow"), bRow: stride("bRow"), row: zeroed(), column: asm.GP64(), left: asm.GP64()}
	rows := param("m")
	for height := int(set.wide); height >= 4; height /= 2 {
		consume("rows", rows, height, func() { p.rowBlock(height) })
	}
	finish()
}

func (p paddedProduct) rowBlock(height int) {
	lanes := int(p.set.wide)
	asm.LEAQ(at(p.row).Offset(height), p.left)
	asm.CMPQ(p.left, paramAddr("whole"))
	asm.CMOVQGT(paramAddr("n"), p.left)
	asm.ADDQ(imm(lanes-1), p.left)
	asm.ANDQ(imm(-lanes), p.left)
	asm.XORQ(p.column, p.column)

	// Four vectors go as two and two, since a tile of one has too few sums to keep the processor busy.
	three, two := label("three"), label("two")
	place(three)
	asm.CMPQ(p.left, imm(3*lanes))
	asm.JL(two)
	asm.CMPQ(p.left, imm(4*lanes))
	asm.JE(two)
	p.tile(height, 3)
	asm.SUBQ(imm(3*lanes), p.left)
	asm.JMP(three)
	place(two)
	for _, vectors := range []int{2, 1} {
		consume("tile", p.left, vectors*lanes, func() { p.tile(height, vectors) })
	}
	asm.ADDQ(imm(height), p.row)
}

// eachSum emits body for each vector of the present tile in the matrix with a name.
func (p paddedProduct) eachSum(name string, height, vectors int, body func(place op.Mem, sum reg.VecPhysical)) {
	step, address := stride(name+"Row"), clone(p.row)
	asm.IMULQ(step, address)
	asm.ADDQ(paramAddr(name), address)
	for i := range height {
		for j := range vectors {
			body(element(address, p.column).Offset(j*p.set.wide.bytes()), p.sum(i, j, vectors))
		}
		asm.ADDQ(step, address)
	}
}

// sum returns the register of a vector of the tile. Registers 0 to 2 hold a row of B, and 3 an element of A.
func (p paddedProduct) sum(i, j, vectors int) reg.VecPhysical {
	return p.set.wide.reg(4 + i*vectors + j)
}

func (p paddedProduct) tile(height, vectors int) {
	w := p.set.wide
	if p.sign == 0 {
		for i := range height * vectors {
			w.zero(4 + i)
		}
	} else {
		p.eachSum("d", height, vectors, func(from op.Mem, sum reg.VecPhysical) { w.move(from, sum) })
	}
	accumulate := w.mulAdd
	if p.sign < 0 {
		accumulate = w.mulSub
	}
	a, b := param("a"), param("b")
	asm.LEAQ(element(a, p.row), a)
	asm.LEAQ(element(b, p.column), b)
	repeat("depth", param("k"), func() {
		for j := range vectors {
			w.move(at(b).Offset(j*w.bytes()), w.reg(j))
		}
		for i := range height {
			asm.VBROADCASTSD(at(a).Offset(8*i), w.reg(3))
			for j := range vectors {
				accumulate(w.reg(j), w.reg(3), p.sum(i, j, vectors))
			}
		}
		asm.ADDQ(p.aRow, a)
		asm.ADDQ(p.bRow, b)
	})
	p.eachSum("c", height, vectors, func(to op.Mem, sum reg.VecPhysical) { w.move(sum, to) })
	asm.ADDQ(imm(vectors*int(w)), p.column)
}

// reduceRows emits Gauss–Jordan elimination on m rows of n elements in whole vectors, whose pivots begin in column first. It returns the least pivot.
func reduceRows(set isa) {
	routine("reduceRows"+set.name, "func(m, n, first int, a *float64, aRow int) float64")
	const factor, term, one, least = 0, 1, 2, 3
	w, scalar := set.wide, width(1)
	n, first, step := param("n"), param("first"), stride("aRow")
	pivotRow, bits := param("a"), asm.GP64()
	asm.MOVQ(op.U64(0x3ff0000000000000), bits)
	asm.VMOVQ(bits, scalar.reg(one))
	asm.VMOVSD(element(pivotRow, first), scalar.reg(least))
	alongRow := func(body func(j reg.Register)) {
		j, top := zeroed(), label("vector")
		place(top)
		body(j)
		asm.ADDQ(imm(int(w)), j)
		asm.CMPQ(j, n)
		asm.JL(top)
	}
	repeat("pivot", param("m"), func() {
		asm.VMINSD(element(pivotRow, first), scalar.reg(least), scalar.reg(least))
		asm.VDIVSD(element(pivotRow, first), scalar.reg(one), scalar.reg(factor))
		asm.VBROADCASTSD(scalar.reg(factor), w.reg(factor))
		alongRow(func(j reg.Register) {
			w.mul(element(pivotRow, j), w.reg(factor), w.reg(term))
			w.move(w.reg(term), element(pivotRow, j))
		})
		row := param("a")
		repeat("row", param("m"), func() {
			next := label("next")
			asm.CMPQ(row, pivotRow)
			asm.JE(next)
			asm.VBROADCASTSD(element(row, first), w.reg(factor))
			alongRow(func(j reg.Register) {
				w.move(element(row, j), w.reg(term))
				w.mulSub(element(pivotRow, j), w.reg(factor), w.reg(term))
				w.move(w.reg(term), element(row, j))
			})
			place(next)
			asm.ADDQ(step, row)
		})
		asm.ADDQ(step, pivotRow)
		asm.INCQ(first)
	})
	asm.VMOVSD(scalar.reg(least), resultAddr())
	finish()
}

// lowerBlocks walks the blocks of four on and below the diagonal of a square matrix. It loads the transpose
// of each into registers 0 to 3, and emits body for the place of its mirror image.
func lowerBlocks(body func(row func(i int) op.Mem, onDiagonal bool)) {
	const scratch = 4
	left, corner, step := param("n"), param("a"), stride("aRow")
	step3 := triple(step)
	y, x := width(4).reg, width(2).reg
	turn := func(from, to reg.Register, onDiagonal bool) {
		for half := range 2 {
			for i := range 2 {
				asm.VMOVUPD(rowAddr(from, step, step3, i).Offset(16*half), x(scratch+i))
				asm.VINSERTF128(op.Imm(1), rowAddr(from, step, step3, i+2).Offset(16*half), y(scratch+i), y(scratch+i))
			}
			asm.VUNPCKLPD(y(scratch+1), y(scratch), y(2*half))
			asm.VUNPCKHPD(y(scratch+1), y(scratch), y(2*half+1))
		}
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
	result := zeroed()
	asm.VPTEST(y(differences), y(differences))
	asm.SETNE(result.(reg.GPVirtual).As8())
	asm.MOVQ(result, resultAddr())
	finish()
}
