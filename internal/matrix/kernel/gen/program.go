package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The values of kernel.Operation.
const (
	opMul = iota
	opTMul
	opThinMul
	opThinTMul
	opCombine
	opAbsProduct
	opInner
	opInvert
	opWhile
)

// The byte offsets in a kernel.Instruction.
const (
	fieldOperation, fieldDepth             = 0, 1
	fieldC, fieldA, fieldB, fieldD         = 2, 4, 6, 8
	fieldAlpha, fieldBeta, instructionSize = 10, 12, 16
)

// The vector registers of an instruction. Those below hold a row each.
const (
	programTerm = 12 + iota
	programAlpha
	programBeta
	programScalar
)

// interpreter emits the instructions of one order.
type interpreter struct {
	smallMatrices
	instruction, data reg.Register
}

// smallProgram emits kernel.Program.Run.
func smallProgram(set isa) {
	routine("smallProgram"+set.name, "func(n int, first *uint8, count int, data *float64) int")
	instruction, left, data := param("first"), param("count"), param("data")
	eachOrder(set, func(s smallMatrices) {
		p := interpreter{s, instruction, data}
		fetch, next, done := label("fetch"), label("next"), label("done")
		place(fetch)
		operation := asm.GP64()
		asm.MOVBQZX(at(instruction).Offset(fieldOperation), operation)
		asm.DECQ(left)
		branch(operation, []int{opMul, opTMul, opThinMul, opThinTMul, opCombine, opAbsProduct, opInner, opInvert, opWhile}, func(code int) {
			switch thinRows := (s.n + 3) / 4; code {
			case opMul, opTMul:
				p.product(s.n, code == opTMul)
			case opThinMul, opThinTMul:
				p.product(thinRows, code == opThinTMul)
			case opCombine:
				p.combine()
			case opAbsProduct:
				p.absProduct()
			case opInner:
				p.inner()
			case opInvert:
				s.invert(p.address(fieldC), p.address(fieldA), p.depth())
			case opWhile:
				p.leaveUnlessBetween(done)
			}
			asm.JMP(next)
		})
		place(next)
		asm.ADDQ(imm(instructionSize), instruction)
		asm.TESTQ(left, left)
		asm.JNZ(fetch)
		place(done)
		asm.MOVQ(left, resultAddr())
	})
}

// address returns that of the matrix or the number that a field names.
func (p interpreter) address(field int) reg.Register {
	r := asm.GP64()
	asm.MOVWQZX(at(p.instruction).Offset(field), r)
	asm.LEAQ(element(p.data, r), r)
	return r
}

func (p interpreter) depth() reg.Register {
	r := asm.GP64()
	asm.MOVBQZX(at(p.instruction).Offset(fieldDepth), r)
	return r
}

func (p interpreter) broadcast(field, to int) {
	asm.VBROADCASTSD(at(p.address(field)), max(p.row[0].width, 4).reg(to))
}

// product emits C = D + αAB, a piece of the columns at a time. Each row of C has its own sum, so none waits for another.
func (p interpreter) product(rows int, transposed bool) {
	nextRow, nextTerm := p.stride, 8
	if transposed {
		nextRow, nextTerm = nextTerm, nextRow
	}
	p.broadcast(fieldAlpha, programAlpha)
	c, d := p.address(fieldC), p.address(fieldD)
	for _, v := range p.row {
		for i := range rows {
			v.move(at(d).Offset(i*p.stride+v.offset), v.reg(i))
		}
		a, b := p.address(fieldA), p.address(fieldB)
		repeat("term", p.depth(), func() {
			v.mul(at(b).Offset(v.offset), v.reg(programAlpha), v.reg(programTerm))
			for i := range rows {
				if p.set == avx512 {
					asm.VFMADD231PD_BCST(at(a).Offset(i*nextRow), v.reg(programTerm), v.reg(i))
					continue
				}
				asm.VBROADCASTSD(at(a).Offset(i*nextRow), avx2.wide.reg(programScalar))
				v.mulAdd(v.reg(programTerm), v.reg(programScalar), v.reg(i))
			}
			asm.ADDQ(imm(nextTerm), a)
			asm.ADDQ(imm(p.stride), b)
		})
		for i := range rows {
			v.move(v.reg(i), at(c).Offset(i*p.stride+v.offset))
		}
	}
}

// eachVector emits body for each vector of a matrix, in the pieces that the products store.
func (p interpreter) eachVector(body func(v piece, row, offset int)) {
	for i := range p.n {
		for _, v := range p.row {
			body(v, i, i*p.stride+v.offset)
		}
	}
}

func (p interpreter) combine() {
	p.broadcast(fieldAlpha, programAlpha)
	p.broadcast(fieldBeta, programBeta)
	c, a, b := p.address(fieldC), p.address(fieldA), p.address(fieldB)
	p.eachVector(func(v piece, _, offset int) {
		v.mul(at(a).Offset(offset), v.reg(programAlpha), v.reg(programTerm))
		v.mulAdd(at(b).Offset(offset), v.reg(programBeta), v.reg(programTerm))
		v.move(v.reg(programTerm), at(c).Offset(offset))
	})
}

func (p interpreter) absProduct() {
	const magnitudeBits = programBeta
	broadcastMagnitudeBits(max(p.row[0].width, 4), magnitudeBits)
	p.broadcast(fieldAlpha, programAlpha)
	c, a, b, d := p.address(fieldC), p.address(fieldA), p.address(fieldB), p.address(fieldD)
	p.eachVector(func(v piece, _, offset int) {
		term := v.reg(programTerm)
		v.move(at(a).Offset(offset), term)
		v.mul(at(b).Offset(offset), term, term)
		asm.VANDPD(v.reg(magnitudeBits), term, term)
		asm.VFMADD213PD(at(d).Offset(offset), v.reg(programAlpha), term)
		v.move(term, at(c).Offset(offset))
	})
}

// inner sums even and odd rows apart, in two registers for each piece.
func (p interpreter) inner() {
	const whole = programAlpha
	a, b := p.address(fieldA), p.address(fieldB)
	sumOf := func(v piece, row int) int { return 2*(v.offset/32) + row%2 }
	p.eachVector(func(v piece, row, offset int) {
		v.move(at(a).Offset(offset), v.reg(programTerm))
		if row < 2 {
			v.mul(at(b).Offset(offset), v.reg(programTerm), v.reg(sumOf(v, row)))
		} else {
			v.mulAdd(at(b).Offset(offset), v.reg(programTerm), v.reg(sumOf(v, row)))
		}
	})
	avx2.wide.zero(whole)
	for _, v := range p.row {
		v.add(v.reg(sumOf(v, 1)), v.reg(sumOf(v, 0)), v.reg(sumOf(v, 0)))
		addLanes(v.width, max(4, int(v.width)), sumOf(v, 0), whole, programTerm)
	}
	total(whole, programTerm)
	asm.VMOVSD(width(1).reg(whole), at(p.address(fieldC)))
}

// leaveUnlessBetween jumps unless α < a < β. A comparison with NaN sets the flags of "below or equal".
func (p interpreter) leaveUnlessBetween(done op.LabelRef) {
	value, limit := width(1).reg(programTerm), width(1).reg(programBeta)
	asm.VMOVSD(at(p.address(fieldA)), value)
	asm.VUCOMISD(at(p.address(fieldAlpha)), value)
	asm.JBE(done)
	asm.VMOVSD(at(p.address(fieldBeta)), limit)
	asm.VUCOMISD(value, limit)
	asm.JBE(done)
}
