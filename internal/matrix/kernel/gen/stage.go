package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// copyRow emits the copy of n elements.
func copyRow(n, from, to reg.Register) {
	sweep(n, func(w width, j reg.Register) {
		w.move(element(from, j), w.reg(0))
		w.move(w.reg(0), element(to, j))
	})
}

// copyColumn emits the copy of count elements to a column, and destroys its registers but for the step.
func copyColumn(count, from, to, step reg.Register) {
	repeat("column", count, func() {
		asm.VMOVSD(at(from), width(1).reg(0))
		asm.VMOVSD(width(1).reg(0), at(to))
		asm.ADDQ(imm(8), from)
		asm.ADDQ(step, to)
	})
}

// packDynamics emits F = (A, c, B).
func packDynamics() {
	routine("packDynamicsAVX2", "func(n, m int, a *float64, aRow int, c, b *float64, bRow int, f *float64, fRow int)")
	n, m, a, aRow, c, b, bRow := param("n"), param("m"), param("a"), stride("aRow"), param("c"), param("b"), stride("bRow")
	f, fRow := param("f"), stride("fRow")
	repeat("row", clone(n), func() {
		copyRow(n, a, f)
		asm.VMOVSD(at(c), width(1).reg(0))
		asm.VMOVSD(width(1).reg(0), element(f, n))
		right := asm.GP64()
		asm.LEAQ(element(f, n).Offset(8), right)
		copyRow(m, b, right)
		asm.ADDQ(aRow, a)
		asm.ADDQ(imm(8), c)
		asm.ADDQ(bRow, b)
		asm.ADDQ(fRow, f)
	})
	finish()
}

// A strided matrix has its first element at an address, and its rows a step of bytes apart.
type strided struct{ first, step reg.Register }

// block returns the rows of a block, of side 1 or 4, whose corner is (i, j).
func (a strided) block(side int, i, j reg.Register) func(row int) op.Mem {
	corner := clone(i)
	asm.IMULQ(a.step, corner)
	asm.ADDQ(a.first, corner)
	if side == 1 {
		return func(int) op.Mem { return element(corner, j) }
	}
	asm.LEAQ(element(corner, j), corner)
	step3 := triple(a.step)
	return func(row int) op.Mem { return rowAddr(corner, a.step, step3, row) }
}

// eachBlock emits body for blocks that cover a matrix, or with cols nil its lower triangle. Their side is 4,
// and the last overlaps the one before it. In a matrix too narrow for that, they are single elements.
func eachBlock(rows, cols op.Op, body func(side int, i, j reg.Register)) {
	// along emits body for the corners from 0 to last.
	along := func(side int, last op.Op, body func(corner reg.Register)) {
		corner, top, done := zeroed(), label("block"), label("done")
		place(top)
		body(corner)
		asm.CMPQ(corner, last)
		asm.JGE(done)
		asm.ADDQ(imm(side), corner)
		if side > 1 {
			asm.CMPQ(corner, last)
			asm.CMOVQGT(last, corner)
		}
		asm.JMP(top)
		place(done)
	}
	lastCorner := func(size op.Op, side int) reg.Register {
		last := asm.GP64()
		asm.MOVQ(size, last)
		asm.SUBQ(imm(side), last)
		return last
	}
	cover := func(side int) {
		along(side, lastCorner(rows, side), func(i reg.Register) {
			last := i
			if cols != nil {
				last = lastCorner(cols, side)
			}
			along(side, last, func(j reg.Register) { body(side, i, j) })
		})
	}
	narrow, covered := label("narrow"), label("covered")
	for _, size := range []op.Op{rows, cols} {
		if size != nil {
			asm.CMPQ(size, imm(4))
			asm.JL(narrow)
		}
	}
	cover(4)
	asm.JMP(covered)
	place(narrow)
	cover(1)
	place(covered)
}

// loadMirrorImage loads the transpose of the block at (j, i) into the registers from 0 on.
func (a strided) loadMirrorImage(side int, i, j reg.Register) {
	if rows := a.block(side, j, i); side == 1 {
		asm.VMOVSD(rows(0), width(1).reg(0))
	} else {
		loadTransposed(rows)
	}
}

// packWeights emits the lower triangle of (Q; qᵀ, 0; Nᵀ, r, R) and the rest of R. It returns zero if Q and R have the bits of their transposes.
func packWeights() {
	routine("packWeightsAVX2", "func(n, m int, q *float64, qRow int, cross *float64, crossRow int, r *float64, rRow int, qLinear, rLinear, w *float64, wRow int) int")
	const value, differences = 6, 7
	y, n, m := avx2.wide.reg, paramAddr("n"), paramAddr("m")
	given := func(name string) strided { return strided{param(name), stride(name + "Row")} }
	to := given("w")
	avx2.wide.zero(differences)
	copySymmetric := func(order op.Op, from strided) {
		eachBlock(order, nil, func(side int, i, j reg.Register) {
			from.loadMirrorImage(side, i, j)
			source, target := from.block(side, i, j), to.block(side, i, j)
			for row := range side {
				width(side).move(source(row), width(side).reg(value))
				width(side).move(width(side).reg(value), target(row))
				asm.VXORPD(y(value), y(row), y(row))
				asm.VORPD(y(row), y(differences), y(differences))
			}
		})
	}

	copySymmetric(n, given("q"))

	states := param("n")
	offset := clone(states)
	asm.IMULQ(to.step, offset)
	asm.ADDQ(offset, to.first)
	copyRow(states, param("qLinear"), to.first)
	asm.MOVQ(imm(0), element(to.first, states))

	asm.ADDQ(to.step, to.first)
	cross := given("cross")
	eachBlock(m, n, func(side int, i, j reg.Register) {
		cross.loadMirrorImage(side, i, j)
		target := to.block(side, i, j)
		for row := range side {
			width(side).move(width(side).reg(row), target(row))
		}
	})

	asm.LEAQ(element(to.first, param("n")), to.first)
	copyColumn(param("m"), param("rLinear"), clone(to.first), to.step)

	asm.ADDQ(imm(8), to.first)
	r := given("r")
	copySymmetric(m, r)
	inputs := param("m")
	repeat("row", clone(inputs), func() {
		copyRow(inputs, r.first, to.first)
		asm.ADDQ(r.step, r.first)
		asm.ADDQ(to.step, to.first)
	})
	returnWhetherAnyBit(differences)
}

// cancellation emits kernel.Cancellation, in scalars, since diagonals are strided.
func cancellation() {
	routine("cancellationAVX2", "func(n, m int, w *float64, wRow int, v *float64, vRow int, x *float64, xRow int, terms, peaks, diagonal *float64) float64")
	const magnitudeBits, zero, least, weight, size, sum, worst, condition = 0, 1, 2, 3, 4, 5, 6, 7
	r, scalar := width(1).reg, width(1)
	broadcastMagnitudeBits(avx2.wide, magnitudeBits)
	broadcastBits(avx2.wide, least, math.Float64bits(0x1p-1022))
	broadcastOne(avx2.wide, condition)
	scalar.zero(zero)
	broadcastOne(avx2.wide, worst)
	diagonalOf := func(name string) strided {
		d := strided{param(name), stride(name + "Row")}
		asm.ADDQ(imm(8), d.step)
		return d
	}
	nextMagnitude := func(d strided, to int) {
		asm.VMOVSD(at(d.first), r(to))
		asm.VANDPD(r(magnitudeBits), r(to), r(to))
		asm.ADDQ(d.step, d.first)
	}
	weights, terms, i := diagonalOf("w"), param("terms"), zeroed()
	takeTerms := func() {
		nextMagnitude(weights, weight)
		scalar.add(element(terms, i), r(weight), r(sum))
	}

	values, peaks, diagonal := diagonalOf("v"), param("peaks"), param("diagonal")
	repeat("state", param("n"), func() {
		takeTerms()
		asm.VMAXSD(element(peaks, i), r(sum), r(sum))
		asm.VMOVSD(r(sum), element(peaks, i))
		nextMagnitude(values, size)
		asm.VMOVSD(r(size), element(diagonal, i))
		scalar.add(r(least), r(weight), r(weight))
		scalar.add(r(weight), r(size), r(size))
		asm.VDIVSD(r(size), r(sum), r(sum))
		asm.VMAXSD(r(sum), r(worst), r(worst))
		asm.INCQ(i)
	})

	asm.ADDQ(weights.step, weights.first)
	inverse := diagonalOf("x")
	repeat("input", param("m"), func() {
		asm.INCQ(i)
		takeTerms()
		nextMagnitude(inverse, size)
		scalar.mul(r(size), r(sum), r(sum))
		asm.VMAXSD(r(sum), r(condition), r(condition))
	})
	asm.INCQ(i)
	sweep(i, func(w width, j reg.Register) { w.move(w.reg(zero), element(terms, j)) })

	scalar.mul(r(condition), r(worst), r(worst))
	asm.VMOVSD(r(worst), resultAddr())
	finish()
}
