package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// batchBytes is the size of a kernel.Batch: one element of each of eight problems.
const batchBytes = 64

// batchStride loads a count of elements and converts it to bytes.
func batchStride(name string) reg.Register {
	r := param(name)
	asm.SHLQ(op.Imm(6), r)
	return r
}

// batchProduct emits C = αAB + βC for each problem. An element takes one register with
// AVX-512 and two with AVX2, so a tile of eight sums is 2×4 or 2×2.
func batchProduct(set isa) {
	routine("batchProduct"+set.name, "func(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b, c *float64)")
	v := set.wide
	parts := batchBytes / v.bytes()
	const right, left, scalar = 8, 12, 14 // after the eight sums
	m, a, c := param("m"), param("a"), param("c")
	aRow, aCol, row := batchStride("aRow"), batchStride("aCol"), batchStride("n")

	tile := func(height, vectors int, column reg.Register) {
		each := func(body func(i, j int, sum reg.Register)) {
			for i := range height {
				for j := range vectors {
					body(i, j, v.reg(i*vectors+j))
				}
			}
		}
		for i := range height * vectors {
			avx2.wide.zero(i)
		}
		factors, terms := clone(a), param("b")
		asm.ADDQ(column, terms)
		repeat("depth", param("k"), func() {
			for j := range vectors {
				v.move(at(terms).Offset(j*v.bytes()), v.reg(right+j))
			}
			each(func(i, j int, sum reg.Register) {
				if j < parts {
					v.move(rowAddr(factors, aRow, aRow, i).Offset(j*v.bytes()), v.reg(left+j))
				}
				v.mulAdd(v.reg(right+j), v.reg(left+j%parts), sum)
			})
			asm.ADDQ(aCol, factors)
			asm.ADDQ(row, terms)
		})

		out, beta, store := clone(c), asm.GP64(), label("store")
		asm.ADDQ(column, out)
		place := func(i, j int) op.Mem { return rowAddr(out, row, row, i).Offset(j * v.bytes()) }
		asm.VBROADCASTSD(paramAddr("alpha"), v.reg(scalar))
		each(func(_, _ int, sum reg.Register) { v.mul(v.reg(scalar), sum, sum) })
		asm.Comment("With β = 0, C is not read.")
		asm.MOVQ(paramAddr("beta"), beta)
		asm.ADDQ(beta, beta)
		asm.JZ(store)
		asm.VBROADCASTSD(paramAddr("beta"), v.reg(scalar))
		each(func(i, j int, sum reg.Register) { v.mulAdd(place(i, j), v.reg(scalar), sum) })
		asm.Label(string(store))
		each(func(i, j int, sum reg.Register) { v.move(sum, place(i, j)) })
		asm.ADDQ(imm(vectors*v.bytes()), column)
	}

	for height := 2; height > 0; height-- {
		consume("rows", m, height, func() {
			columnsLeft, column := param("n"), zeroed()
			for columns := 4 / parts; columns > 0; columns /= 2 {
				consume("columns", columnsLeft, columns, func() { tile(height, columns*parts, column) })
			}
			for range height {
				asm.ADDQ(aRow, a)
				asm.ADDQ(row, c)
			}
		})
	}
	finish()
}

// batchInvert emits Gauss–Jordan inversion in place, without pivoting, for each problem.
func batchInvert(set isa) {
	routine("batchInvert"+set.name, "func(n int, a, pivots *float64)")
	v := set.wide
	const factor, value, ones, zeros = 0, 2, 4, 5
	eachPart := func(body func(part, offset int)) {
		for part := range batchBytes / v.bytes() {
			body(part, part*v.bytes())
		}
	}
	// along emits body for each element of a row, at a byte offset.
	along := func(body func(offset reg.Register)) {
		offset := zeroed()
		repeat("element", param("n"), func() {
			body(offset)
			asm.ADDQ(imm(batchBytes), offset)
		})
	}
	broadcastOne(v, ones)
	avx2.wide.zero(zeros)
	pivotRow, pivots, row, column := param("a"), param("pivots"), batchStride("n"), zeroed()
	repeat("column", param("n"), func() {
		eachPart(func(part, offset int) {
			pivot := at(pivotRow).Idx(column, 1).Offset(offset)
			v.move(pivot, v.reg(value))
			v.move(v.reg(value), at(pivots).Idx(column, 1).Offset(offset))
			asm.VDIVPD(v.reg(value), v.reg(ones), v.reg(factor+part))
			v.move(v.reg(ones), pivot)
		})
		along(func(index reg.Register) {
			eachPart(func(part, offset int) {
				v.mul(at(pivotRow).Idx(index, 1).Offset(offset), v.reg(factor+part), v.reg(value))
				v.move(v.reg(value), at(pivotRow).Idx(index, 1).Offset(offset))
			})
		})
		target := param("a")
		repeat("row", param("n"), func() {
			skip := label("skip")
			asm.CMPQ(target, pivotRow)
			asm.JE(skip)
			eachPart(func(part, offset int) {
				v.move(at(target).Idx(column, 1).Offset(offset), v.reg(factor+part))
				v.move(v.reg(zeros), at(target).Idx(column, 1).Offset(offset))
			})
			along(func(index reg.Register) {
				eachPart(func(part, offset int) {
					v.move(at(target).Idx(index, 1).Offset(offset), v.reg(value))
					v.mulSub(at(pivotRow).Idx(index, 1).Offset(offset), v.reg(factor+part), v.reg(value))
					v.move(v.reg(value), at(target).Idx(index, 1).Offset(offset))
				})
			})
			place(skip)
			asm.ADDQ(row, target)
		})
		asm.ADDQ(row, pivotRow)
		asm.ADDQ(imm(batchBytes), column)
	})
	finish()
}

// elementwiseProduct emits C = αA∘B + βC, or the same with the magnitudes of the products.
func elementwiseProduct(set isa, name string, magnitudes bool) {
	routine(name+set.name, "func(count int, alpha, beta float64, a, b, c *float64)")
	const term, alpha, beta, magnitudeBits = 0, 1, 2, 3
	v := set.wide
	count, a, b, c, offset := param("count"), param("a"), param("b"), param("c"), zeroed()
	broadcastMagnitudeBits(v, magnitudeBits)
	asm.VBROADCASTSD(paramAddr("alpha"), v.reg(alpha))
	asm.VBROADCASTSD(paramAddr("beta"), v.reg(beta))
	loop := func(keeps bool) {
		repeat("element", count, func() {
			for range batchBytes / v.bytes() {
				v.move(at(a).Idx(offset, 1), v.reg(term))
				v.mul(at(b).Idx(offset, 1), v.reg(term), v.reg(term))
				if magnitudes {
					asm.VANDPD(v.reg(magnitudeBits), v.reg(term), v.reg(term))
				}
				v.mul(v.reg(alpha), v.reg(term), v.reg(term))
				if keeps {
					v.mulAdd(at(c).Idx(offset, 1), v.reg(beta), v.reg(term))
				}
				v.move(v.reg(term), at(c).Idx(offset, 1))
				asm.ADDQ(imm(v.bytes()), offset)
			}
		})
		finish()
	}
	bits, overwrite := asm.GP64(), label("overwrite")
	asm.MOVQ(paramAddr("beta"), bits)
	asm.ADDQ(bits, bits)
	asm.JZ(overwrite)
	loop(true)
	place(overwrite)
	loop(false)
}
