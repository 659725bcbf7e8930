package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The compiler checks this structure against kernel.paddedShape.
const paddedSignature = "func(shape *struct{ rows, cols, depth, whole, aRow, bRow, dRow, cRow int }, a, b, d, c *float64)"

// paddedTiles emits C = D + AᵀB, for columns in whole vectors. A block of rows that ends by row whole stops at the diagonal.
type paddedTiles struct {
	w                 width
	shape, aRow, bRow reg.Register
	// row and column are those of the present tile, and left counts the columns that its rows still need.
	row, column, left reg.Register
}

// field returns the place of one of the shape's numbers.
func (p paddedTiles) field(name string) op.Mem {
	b, err := asm.Param("shape").Dereference(p.shape).Field(name).Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

func (p paddedTiles) load(name string) reg.Register {
	r := asm.GP64()
	asm.MOVQ(p.field(name), r)
	return r
}

func (p paddedTiles) stride(name string) reg.Register {
	r := p.load(name)
	asm.SHLQ(op.Imm(3), r)
	return r
}

func paddedProduct(set isa) {
	routine("paddedProduct"+set.name, paddedSignature)
	p := paddedTiles{w: set.wide, shape: param("shape"), row: zeroed(), column: asm.GP64(), left: asm.GP64()}
	p.aRow, p.bRow = p.stride("aRow"), p.stride("bRow")
	// A block has as many rows as a vector has lanes. The last takes what is left, which with 32 registers may be one more.
	usual, tallest := int(set.wide), int(set.wide)
	if set == avx512 {
		tallest++
	}
	var heights []int
	for height := 1; height <= tallest; height++ {
		heights = append(heights, height)
	}

	nextBlock, done := label("block"), label("done")
	place(nextBlock)
	height := p.load("rows")
	asm.SUBQ(p.row, height)
	asm.JZ(done)
	asm.CMPQ(height, imm(tallest))
	asm.CMOVQGT(constant(usual), height)
	branch(height, heights, func(height int) {
		p.rowBlock(height)
		asm.JMP(nextBlock)
	})
	place(done)
	finish()
}

func (p paddedTiles) rowBlock(height int) {
	lanes := int(p.w)
	asm.LEAQ(at(p.row).Offset(height), p.left)
	asm.CMPQ(p.left, p.field("whole"))
	asm.CMOVQGT(p.field("cols"), p.left)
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
func (p paddedTiles) eachSum(name string, height, vectors int, body func(place op.Mem, sum reg.VecPhysical)) {
	step, address := p.stride(name+"Row"), clone(p.row)
	asm.IMULQ(step, address)
	asm.ADDQ(paramAddr(name), address)
	for i := range height {
		if i > 0 {
			asm.ADDQ(step, address)
		}
		for j := range vectors {
			body(element(address, p.column).Offset(j*p.w.bytes()), p.sum(i, j, vectors))
		}
	}
}

// sum returns the register of a vector of the tile. Registers 0 to 2 hold a row of B, and 3 an element of A.
func (p paddedTiles) sum(i, j, vectors int) reg.VecPhysical { return p.w.reg(4 + i*vectors + j) }

func (p paddedTiles) tile(height, vectors int) {
	w := p.w
	p.eachSum("d", height, vectors, func(from op.Mem, sum reg.VecPhysical) { w.move(from, sum) })
	a, b := param("a"), param("b")
	asm.LEAQ(element(a, p.row), a)
	asm.LEAQ(element(b, p.column), b)
	repeat("depth", p.load("depth"), func() {
		for j := range vectors {
			w.move(at(b).Offset(j*w.bytes()), w.reg(j))
		}
		for i := range height {
			asm.VBROADCASTSD(at(a).Offset(8*i), w.reg(3))
			for j := range vectors {
				w.mulAdd(w.reg(j), w.reg(3), p.sum(i, j, vectors))
			}
		}
		asm.ADDQ(p.aRow, a)
		asm.ADDQ(p.bRow, b)
	})
	p.eachSum("c", height, vectors, func(to op.Mem, sum reg.VecPhysical) { w.move(sum, to) })
	asm.ADDQ(imm(vectors*int(w)), p.column)
}

// negatedInverse emits the sweep operator, in strips of four columns. For the pivot p in column j, the pivot's
// row has −1 in that column and is divided by p. Each other row has 0 there, and loses its old element times the pivot's row.
func negatedInverse() {
	routine("negatedInverseAVX2", "func(m int, a *float64, aRow int, kept, x *float64, xRow int) float64")
	const pivot, scaled, factor, value, lane, minusOne, least = 0, 1, 2, 3, 4, 5, 6
	w, y := avx2.wide, avx2.wide.reg
	m, step := param("m"), stride("xRow")
	eachStrip := func(body func(first reg.Register)) {
		first, top := zeroed(), label("strip")
		place(top)
		body(first)
		asm.ADDQ(imm(int(w)), first)
		asm.CMPQ(first, m)
		asm.JL(top)
	}

	a, aRow, kept, x := param("a"), stride("aRow"), param("kept"), param("x")
	asm.VMOVSD(at(a), width(1).reg(least))
	repeat("copy", clone(m), func() {
		eachStrip(func(first reg.Register) {
			w.move(element(a, first), y(value))
			w.move(y(value), element(kept, first))
			w.move(y(value), element(x, first))
		})
		asm.ADDQ(aRow, a)
		asm.ADDQ(step, kept)
		asm.ADDQ(step, x)
	})

	broadcastBits(w, minusOne, math.Float64bits(-1))
	asm.VMOVQ(constant(-1), width(1).reg(lane)) // It marks column j within its strip.
	j, pivotRow := zeroed(), param("x")
	update := func(first reg.Register, holdsPivot bool) {
		w.move(element(pivotRow, first), y(scaled))
		if holdsPivot {
			asm.VBLENDVPD(y(lane), y(minusOne), y(scaled), y(scaled))
		}
		asm.VDIVPD(y(pivot), y(scaled), y(scaled))
		row := param("x")
		repeat("row", clone(m), func() {
			asm.VBROADCASTSD(element(row, j), y(factor))
			if holdsPivot {
				asm.VANDNPD(element(row, first), y(lane), y(value))
			} else {
				w.move(element(row, first), y(value))
			}
			w.mulSub(y(scaled), y(factor), y(value))
			w.move(y(value), element(row, first))
			asm.ADDQ(step, row)
		})
		w.move(y(scaled), element(pivotRow, first))
	}
	repeat("pivot", clone(m), func() {
		asm.VBROADCASTSD(element(pivotRow, j), y(pivot))
		asm.VMINSD(width(1).reg(pivot), width(1).reg(least), width(1).reg(least))
		// The pivot's strip goes last, since the others need its column as it was.
		own := clone(j)
		asm.ANDQ(imm(-int(w)), own)
		eachStrip(func(first reg.Register) {
			skip := label("skip")
			asm.CMPQ(first, own)
			asm.JE(skip)
			update(first, false)
			place(skip)
		})
		update(own, true)
		const rotateLanes = 0b10_01_00_11
		asm.VPERMPD(op.Imm(rotateLanes), y(lane), y(lane))
		asm.ADDQ(step, pivotRow)
		asm.INCQ(j)
	})
	asm.VMOVSD(width(1).reg(least), resultAddr())
	finish()
}
