package main

import (
	"fmt"

	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An isa is an instruction set: the suffix of its routines and its widest vector.
type isa struct {
	name string
	wide width
}

var (
	avx2   = isa{"AVX2", 4}
	avx512 = isa{"AVX512", 8}
)

// A width is a number of float64 lanes. Its methods emit the instruction that
// fits it, so one body serves full vectors and ragged ends without masks,
// whose stores are slow on AMD processors before AVX-512.
type width int

func (w width) bytes() int { return 8 * int(w) }

// reg returns vector register i at this width.
func (w width) reg(i int) reg.VecPhysical {
	spec := map[width]reg.Spec{1: reg.S128, 2: reg.S128, 4: reg.S256, 8: reg.S512}[w]
	return reg.Vector.Lookup(reg.Index(i), spec).(reg.VecPhysical)
}

func (w width) move(from, to op.Op) {
	if w == 1 {
		asm.VMOVSD(from, to)
	} else {
		asm.VMOVUPD(from, to)
	}
}

func (w width) arithmetic(scalar func(a, b, c op.Op), packed func(...op.Op), a, b, c op.Op) {
	if w == 1 {
		scalar(a, b, c)
	} else {
		packed(a, b, c)
	}
}

func ternary(f func(...op.Op)) func(a, b, c op.Op) { return func(a, b, c op.Op) { f(a, b, c) } }

// mul emits c = a·b, and likewise add and sub (c = b − a). Only a may be memory.
func (w width) mul(a, b, c op.Op) { w.arithmetic(ternary(asm.VMULSD), asm.VMULPD, a, b, c) }
func (w width) add(a, b, c op.Op) { w.arithmetic(ternary(asm.VADDSD), asm.VADDPD, a, b, c) }
func (w width) sub(a, b, c op.Op) { w.arithmetic(ternary(asm.VSUBSD), asm.VSUBPD, a, b, c) }

// mulAdd emits c += a·b, and mulSub c −= a·b, with one rounding.
func (w width) mulAdd(a, b, c op.Op) {
	w.arithmetic(ternary(asm.VFMADD231SD), asm.VFMADD231PD, a, b, c)
}

func (w width) mulSub(a, b, c op.Op) {
	w.arithmetic(ternary(asm.VFNMADD231SD), asm.VFNMADD231PD, a, b, c)
}

func (w width) zero(i int) {
	r := max(w, 2).reg(i)
	asm.VXORPD(r, r, r)
}

// A piece is a vector within a row, at a byte offset.
type piece struct {
	width
	offset int
}

// pieces covers n elements exactly with AVX2 vectors, widest first.
func pieces(n int) []piece {
	var all []piece
	for done, w := 0, avx2.wide; done < n; {
		if done+int(w) > n {
			w /= 2
			continue
		}
		all = append(all, piece{w, 8 * done})
		done += int(w)
	}
	return all
}

func routine(name, signature string) {
	asm.TEXT(name, asm.NOSPLIT, signature)
	asm.Pragma("noescape")
	labels = 0
}

func finish() {
	asm.VZEROUPPER()
	asm.RET()
}

var labels int

// label returns a fresh label that says what it is for.
func label(purpose string) op.LabelRef {
	labels++
	return op.LabelRef(fmt.Sprintf("%s%d", purpose, labels))
}

func place(l op.LabelRef) { asm.Label(string(l)) }

func param(name string) reg.Register { return asm.Load(asm.Param(name), asm.GP64()) }

// stride loads a count of float64 and converts it to bytes.
func stride(name string) reg.Register {
	r := param(name)
	asm.SHLQ(op.Imm(3), r)
	return r
}

func paramAddr(name string) op.Mem {
	b, err := asm.Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

func clone(from reg.Register) reg.Register {
	r := asm.GP64()
	asm.MOVQ(from, r)
	return r
}

func zeroed() reg.Register {
	r := asm.GP64()
	asm.XORQ(r, r)
	return r
}

func at(base reg.Register) op.Mem { return op.Mem{Base: base} }

// element addresses base[index], for float64 elements.
func element(base, index reg.Register) op.Mem { return at(base).Idx(index, 8) }

func imm(v int) op.Constant { return op.I32(v) }

// repeat emits a loop that counts count, which must be positive, down to zero.
func repeat(purpose string, count reg.Register, body func()) {
	top := label(purpose)
	place(top)
	body()
	asm.DECQ(count)
	asm.JNZ(top)
}

// consume emits a loop that runs body and takes step from left while that much is left.
func consume(purpose string, left reg.Register, step int, body func()) {
	top, done := label(purpose), label("done")
	asm.CMPQ(left, imm(step))
	asm.JL(done)
	place(top)
	body()
	asm.SUBQ(imm(step), left)
	asm.CMPQ(left, imm(step))
	asm.JGE(top)
	place(done)
}

// sweep emits body for each AVX2 vector of a row of n elements; index counts elements.
func sweep(n reg.Register, body func(w width, index reg.Register)) { sweepFrom(zeroed(), n, body) }

// sweepFrom is sweep from an index that is a multiple of four.
func sweepFrom(index, n reg.Register, body func(w width, index reg.Register)) {
	whole := clone(n)
	top, tail, done := label("vector"), label("tail"), label("swept")
	asm.ANDQ(imm(-4), whole)
	asm.CMPQ(index, whole)
	asm.JGE(tail)
	place(top)
	body(4, index)
	asm.ADDQ(imm(4), index)
	asm.CMPQ(index, whole)
	asm.JL(top)
	asm.CMPQ(index, n)
	asm.JE(done)
	place(tail)
	for _, w := range []width{2, 1} {
		skip := label("skip")
		asm.TESTQ(imm(int(w)), n)
		asm.JZ(skip)
		body(w, index)
		asm.ADDQ(imm(int(w)), index)
		place(skip)
	}
	place(done)
}

// branch emits a binary search for value among the sorted cases. Each body must return.
func branch(value reg.Register, cases []int, body func(int)) {
	if len(cases) == 1 {
		body(cases[0])
		return
	}
	half, upper := len(cases)/2, label("atLeast")
	asm.CMPQ(value, imm(cases[half]))
	asm.JGE(upper)
	branch(value, cases[:half], body)
	place(upper)
	branch(value, cases[half:], body)
}

// rowAddr addresses row i < 4 of a matrix, given its stride and three times that.
func rowAddr(base, step, step3 reg.Register, i int) op.Mem {
	return []op.Mem{at(base), at(base).Idx(step, 1), at(base).Idx(step, 2), at(base).Idx(step3, 1)}[i]
}

func triple(r reg.Register) reg.Register {
	t := asm.GP64()
	asm.LEAQ(at(r).Idx(r, 2), t)
	return t
}

// total leaves the sum of the four lanes of register i in its lowest lane.
func total(i, scratch int) {
	x, t := width(2).reg(i), width(2).reg(scratch)
	asm.VEXTRACTF128(op.Imm(1), width(4).reg(i), t)
	asm.VADDPD(t, x, x)
	asm.VUNPCKHPD(x, x, t)
	asm.VADDSD(t, x, x)
}

// returnTotal returns the sum of the lanes of register i, which has this width.
func (w width) returnTotal(i, scratch int) {
	if w == avx512.wide {
		asm.VEXTRACTF64X4(op.Imm(1), w.reg(i), avx2.wide.reg(scratch))
		avx2.wide.add(avx2.wide.reg(scratch), avx2.wide.reg(i), avx2.wide.reg(i))
	}
	total(i, scratch)
	asm.VMOVSD(width(1).reg(i), resultAddr())
	finish()
}
