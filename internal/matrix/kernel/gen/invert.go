package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// broadcastOne sets every lane of vector register i to 1.
func broadcastOne(w width, i int) { broadcastBits(w, i, math.Float64bits(1)) }

// broadcastMagnitudeBits sets every lane to the mask that clears a sign.
func broadcastMagnitudeBits(w width, i int) { broadcastBits(w, i, 1<<63-1) }

func broadcastBits(w width, i int, pattern uint64) {
	bits := asm.GP64()
	asm.MOVQ(op.U64(pattern), bits)
	asm.VMOVQ(bits, width(1).reg(i))
	asm.VBROADCASTSD(width(1).reg(i), w.reg(i))
}

// The registers of an inversion, apart from those that hold rows.
const (
	inverseOnes = 15 - iota
	inverseZeros
	inverseFactor
	inverseValue
	inverseLane
)

func smallInvert(set isa) {
	routine("smallInvert"+set.name, "func(n int, a *float64)")
	a := param("a")
	eachOrder(set, func(s smallMatrices) { s.invert(a, a, nil) })
}

// invert emits Gauss–Jordan inversion of A into C, which may be A, without pivoting.
// If pivots is not nil, it holds their number, and is destroyed.
func (s smallMatrices) invert(c, a, pivots reg.Register) {
	broadcastOne(s.set.wide, inverseOnes)
	avx2.wide.zero(inverseZeros)
	if len(s.row) == 1 {
		s.invertInRegisters(c, a, pivots)
		return
	}
	for i := 0; i < s.n && c != a; i++ {
		for _, v := range s.row {
			v.move(at(a).Offset(i*s.stride+v.offset), v.reg(0))
			v.move(v.reg(0), at(c).Offset(i*s.stride+v.offset))
		}
	}
	s.invertInMemory(c, pivots)
}

// eachPivot emits body for each column, up to the number in pivots if that is not nil.
func (s smallMatrices) eachPivot(pivots reg.Register, body func(j int)) {
	done := label("inverted")
	for j := range s.n {
		body(j)
		if pivots != nil && j < s.n-1 {
			asm.DECQ(pivots)
			asm.JZ(done)
		}
	}
	place(done)
}

// selectColumn prepares fillColumn for column j.
func (s smallMatrices) selectColumn(j int) {
	if s.row[0].width == 8 && j < 8 {
		asm.KMOVW(constant(1<<j).(reg.GPVirtual).As32(), reg.K1)
	}
}

// fillColumn replaces column j of register to, if that holds it as piece v of a row, from the register fill.
func fillColumn(v piece, j, fill, to int) {
	switch lane := j - v.offset/8; {
	case lane < 0 || lane >= int(v.width):
	case v.width == 8:
		asm.VMOVAPD(v.reg(fill), reg.K1, v.reg(to))
	default:
		asm.VBLENDPD(op.Imm(1<<lane), v.reg(fill), v.reg(to), v.reg(to))
	}
}

// invertInRegisters is for rows of one vector. Each pivot waits for the one before,
// and a round trip through memory would double that wait.
func (s smallMatrices) invertInRegisters(c, a, pivots reg.Register) {
	v := s.row[0]
	wide := max(v.width, 4)
	s.loadColumns(v, a, 0)
	s.eachPivot(pivots, func(j int) {
		s.selectColumn(j)
		if v.width == 8 {
			asm.VPBROADCASTQ(constant(j), v.reg(inverseLane))
		}
		spreadColumn := func(from, to int) {
			if v.width == 8 {
				asm.VPERMPD(v.reg(from), v.reg(inverseLane), v.reg(to))
			} else {
				asm.VPERMPD(op.Imm(uint64(j*0x55)), wide.reg(from), wide.reg(to))
			}
		}
		spreadColumn(j, inverseFactor)
		fillColumn(v, j, inverseOnes, j)
		asm.VDIVPD(v.reg(inverseFactor), v.reg(j), v.reg(j))
		for later := 1; later < s.n; later++ {
			i := (j + later) % s.n // The next pivot's row goes first.
			spreadColumn(i, inverseFactor)
			fillColumn(v, j, inverseZeros, i)
			v.mulSub(v.reg(j), v.reg(inverseFactor), v.reg(i))
		}
	})
	for i := range s.n {
		v.move(v.reg(i), at(c).Offset(i*s.stride))
	}
}

// invertInMemory keeps only the scaled pivot row in registers, from 0 on.
func (s smallMatrices) invertInMemory(a, pivots reg.Register) {
	widest := s.row[0].width
	s.eachPivot(pivots, func(j int) {
		s.selectColumn(j)
		pivotRow := at(a).Offset(j * s.stride)
		asm.VDIVSD(pivotRow.Offset(8*j), width(1).reg(inverseOnes), width(1).reg(inverseFactor))
		asm.VBROADCASTSD(width(1).reg(inverseFactor), widest.reg(inverseFactor))
		for p, v := range s.row {
			v.move(pivotRow.Offset(v.offset), v.reg(p))
			fillColumn(v, j, inverseOnes, p)
			v.mul(v.reg(inverseFactor), v.reg(p), v.reg(p))
		}
		target := clone(a)
		repeat("row", constant(s.n), func() {
			asm.VBROADCASTSD(at(target).Offset(8*j), widest.reg(inverseFactor))
			for p, v := range s.row {
				v.move(at(target).Offset(v.offset), v.reg(inverseValue))
				fillColumn(v, j, inverseZeros, inverseValue)
				v.mulSub(v.reg(p), v.reg(inverseFactor), v.reg(inverseValue))
				v.move(v.reg(inverseValue), at(target).Offset(v.offset))
			}
			asm.ADDQ(imm(s.stride), target)
		})
		for p, v := range s.row {
			v.move(v.reg(p), pivotRow.Offset(v.offset))
		}
	})
}
