package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/reg"
)

// advance emits one step of a bilinear recursion with an agent in each lane:
// row i of dst is Σ (coef[i,t]·z + offset[i,t]) w[t−1] over the terms t, with w[−1] = 1.
func advance(set isa) {
	routine("advance"+set.name, "func(lanes, rows, cols, terms int, coef, offset, z, w, dst *float64) float64")
	const sums, parts, factor, check = 0, 4, 8, 9
	wide := set.wide
	step, left, lane := stride("lanes"), param("lanes"), zeroed()
	wide.zero(check)
	shifted := func(name string) reg.Register {
		r := param(name)
		asm.ADDQ(lane, r)
		return r
	}

	for vectors := 4; vectors*int(wide) >= laneGroup; vectors /= 2 {
		consume("lanes", left, vectors*int(wide), func() {
			coef, offset, dst := param("coef"), param("offset"), shifted("dst")
			each := func(f func(j int, shift int)) {
				for j := range vectors {
					f(j, j*wide.bytes())
				}
			}
			affine := func(into int) {
				each(func(j, _ int) { asm.VBROADCASTSD(at(offset), wide.reg(into+j)) })
				asm.ADDQ(imm(8), offset)
				z := shifted("z")
				repeat("column", param("cols"), func() {
					asm.VBROADCASTSD(at(coef), wide.reg(factor))
					each(func(j, shift int) { wide.mulAdd(at(z).Offset(shift), wide.reg(factor), wide.reg(into+j)) })
					asm.ADDQ(imm(8), coef)
					asm.ADDQ(step, z)
				})
			}
			repeat("row", param("rows"), func() {
				affine(sums)
				terms, w, done := param("terms"), shifted("w"), label("summed")
				asm.DECQ(terms)
				asm.JZ(done)
				repeat("term", terms, func() {
					affine(parts)
					each(func(j, shift int) { wide.mulAdd(at(w).Offset(shift), wide.reg(parts+j), wide.reg(sums+j)) })
					asm.ADDQ(step, w)
				})
				place(done)
				each(func(j, shift int) { wide.move(wide.reg(sums+j), at(dst).Offset(shift)) })
				for j := 1; j < vectors; j++ {
					wide.add(wide.reg(sums+j), wide.reg(sums), wide.reg(sums))
				}
				wide.add(wide.reg(sums), wide.reg(check), wide.reg(check))
				asm.ADDQ(step, dst)
			})
			asm.ADDQ(imm(vectors*wide.bytes()), lane)
		})
	}
	wide.returnTotal(check, factor)
}
