package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// rowwise emits body for each vector of the m×n matrices with the given
// parameter names. Short rows are unrolled whole. The body gets the vector's
// address in each matrix, and a lane of four to spread its chains over.
func rowwise(names []string, body func(w width, at []op.Mem, lane int), end func()) {
	m, n := param("m"), param("n")
	var rows, steps []reg.Register
	for _, name := range names {
		rows, steps = append(rows, param(name)), append(steps, stride(name+"Row"))
	}
	addresses := func(address func(row reg.Register) op.Mem) (all []op.Mem) {
		for _, row := range rows {
			all = append(all, address(row))
		}
		return all
	}
	const long = 17
	branch(n, []int{1, 2, 3, 4, 5, 8, 9, 12, 13, 16, long}, func(length int) {
		repeat("row", m, func() {
			if length <= 4 || length%4 == 0 {
				for j, v := range pieces(length) {
					body(v.width, addresses(func(row reg.Register) op.Mem { return at(row).Offset(v.offset) }), j)
				}
			} else {
				index, left := zeroed(), clone(n)
				vector := func(w width, j int) {
					body(w, addresses(func(row reg.Register) op.Mem { return element(row, index).Offset(32 * j) }), j)
				}
				if length == long {
					consume("block", left, 16, func() {
						for j := range 4 {
							vector(4, j)
						}
						asm.ADDQ(imm(16), index)
					})
				}
				sweepFrom(index, n, func(w width, _ reg.Register) { vector(w, 0) })
			}
			for i, row := range rows {
				asm.ADDQ(steps[i], row)
			}
		})
		end()
	})
}

// copyMatrix emits B = A.
func copyMatrix() {
	routine("copyAVX2", "func(m, n int, a *float64, aRow int, b *float64, bRow int)")
	rowwise([]string{"a", "b"}, func(w width, at []op.Mem, _ int) {
		w.move(at[0], w.reg(0))
		w.move(w.reg(0), at[1])
	}, finish)
}

// combine emits C = αA + βB.
func combine() {
	routine("combineAVX2", "func(m, n int, alpha float64, a *float64, aRow int, beta float64, b *float64, bRow int, c *float64, cRow int)")
	const alpha, beta, sum = 0, 1, 2
	asm.VBROADCASTSD(paramAddr("alpha"), avx2.wide.reg(alpha))
	asm.VBROADCASTSD(paramAddr("beta"), avx2.wide.reg(beta))
	rowwise([]string{"a", "b", "c"}, func(w width, at []op.Mem, _ int) {
		w.mul(at[0], w.reg(alpha), w.reg(sum))
		w.mulAdd(at[1], w.reg(beta), w.reg(sum))
		w.move(w.reg(sum), at[2])
	}, finish)
}

func absolute(v, unsigned reg.Register) { asm.VANDPD(unsigned, v, v) }
func square(v, _ reg.Register)          { asm.VMULPD(v, v, v) }

// sum emits the sum of term over a matrix.
func sum(name string, term func(v, unsigned reg.Register)) {
	routine(name+"AVX2", "func(m, n int, a *float64, aRow int) float64")
	const value, unsigned = 4, 5
	wide := avx2.wide
	allButSign(unsigned)
	for lane := range 4 {
		wide.zero(lane)
	}
	summed := label("summed")
	rowwise([]string{"a"}, func(w width, at []op.Mem, lane int) {
		// Narrow loads clear the upper lanes, so the sums stay full width.
		w.move(at[0], w.reg(value))
		term(wide.reg(value), wide.reg(unsigned))
		wide.add(wide.reg(value), wide.reg(lane), wide.reg(lane))
	}, func() { asm.JMP(summed) })
	place(summed)
	wide.add(wide.reg(1), wide.reg(0), wide.reg(0))
	wide.add(wide.reg(3), wide.reg(2), wide.reg(2))
	wide.add(wide.reg(2), wide.reg(0), wide.reg(0))
	total(0, value)
	asm.VMOVSD(reg.X0, resultAddr())
	finish()
}

func resultAddr() op.Mem {
	b, err := asm.ReturnIndex(0).Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

// transpose emits B = Aᵀ for an A whose sizes are multiples of four.
func transpose() {
	routine("transposeAVX2", "func(m, n int, a *float64, aRow int, b *float64, bRow int)")
	a, b, aRow, bRow := param("a"), param("b"), stride("aRow"), stride("bRow")
	aRow3, bRow3 := triple(aRow), triple(bRow)
	y, x := width(4).reg, width(2).reg
	consume("rows", param("m"), 4, func() {
		from, to := clone(a), clone(b)
		consume("block", param("n"), 4, func() {
			for half := range 2 {
				for i := range 2 {
					asm.VMOVUPD(rowAddr(from, aRow, aRow3, i).Offset(16*half), x(i))
					asm.VINSERTF128(op.Imm(1), rowAddr(from, aRow, aRow3, i+2).Offset(16*half), y(i), y(i))
				}
				asm.VUNPCKLPD(y(1), y(0), y(2))
				asm.VUNPCKHPD(y(1), y(0), y(3))
				asm.VMOVUPD(y(2), rowAddr(to, bRow, bRow3, 2*half))
				asm.VMOVUPD(y(3), rowAddr(to, bRow, bRow3, 2*half+1))
			}
			asm.ADDQ(imm(32), from)
			asm.LEAQ(at(to).Idx(bRow, 4), to)
		})
		asm.LEAQ(at(a).Idx(aRow, 4), a)
		asm.ADDQ(imm(32), b)
	})
	finish()
}

// addTranspose emits A = αA + αAᵀ for an order that is a multiple of four. Each
// block on or right of the diagonal is added to its mirror image, and both get the sum.
func addTranspose() {
	routine("addTransposeAVX2", "func(n int, alpha float64, a *float64, aRow int)")
	const block, mirror, scratch, alpha = 0, 4, 8, 12 // four registers each, but for α
	w := width(4)
	left, corner, aRow := param("n"), param("a"), stride("aRow")
	aRow3 := triple(aRow)
	asm.VBROADCASTSD(paramAddr("alpha"), w.reg(alpha))
	load := func(first int, from reg.Register) {
		for i := range 4 {
			w.mul(rowAddr(from, aRow, aRow3, i), w.reg(alpha), w.reg(first+i))
		}
	}
	store := func(to reg.Register, first int) {
		for i := range 4 {
			w.move(w.reg(first+i), rowAddr(to, aRow, aRow3, i))
		}
	}
	// turn transposes a block, from some registers to others or the same.
	turn := func(to, from int) {
		for i := 0; i < 4; i += 2 {
			asm.VUNPCKLPD(w.reg(from+i+1), w.reg(from+i), w.reg(scratch+i))
			asm.VUNPCKHPD(w.reg(from+i+1), w.reg(from+i), w.reg(scratch+i+1))
		}
		const lowerHalves, upperHalves = 0x20, 0x31
		for i := range 2 {
			asm.VPERM2F128(op.Imm(lowerHalves), w.reg(scratch+i+2), w.reg(scratch+i), w.reg(to+i))
			asm.VPERM2F128(op.Imm(upperHalves), w.reg(scratch+i+2), w.reg(scratch+i), w.reg(to+i+2))
		}
	}
	addMirror := func() {
		for i := range 4 {
			w.add(w.reg(mirror+i), w.reg(block+i), w.reg(block+i))
		}
	}
	consume("diagonal", left, 4, func() {
		load(block, corner)
		turn(mirror, block)
		addMirror()
		store(corner, block)
		right, below, rest := clone(corner), clone(corner), clone(left)
		asm.SUBQ(imm(4), rest)
		consume("block", rest, 4, func() {
			asm.ADDQ(imm(32), right)
			asm.LEAQ(at(below).Idx(aRow, 4), below)
			load(block, right)
			load(mirror, below)
			turn(mirror, mirror)
			addMirror()
			store(right, block)
			turn(mirror, block)
			store(below, mirror)
		})
		asm.LEAQ(at(corner).Idx(aRow, 4).Offset(32), corner)
	})
	finish()
}

// outer emits, for each row b of B, the row x⊗b of C.
func outer() {
	routine("outerAVX2", "func(m, n, k int, x, b *float64, bRow int, c *float64, cRow int)")
	m, n, b, c, bRow, cRow := param("m"), param("n"), param("b"), param("c"), stride("bRow"), stride("cRow")
	const factor, result, held = 0, 1, 2
	rows := func(prepare func(), scale func(to reg.Register)) {
		repeat("row", m, func() {
			x, to := param("x"), clone(c)
			prepare()
			repeat("factor", param("k"), func() {
				asm.VBROADCASTSD(at(x), avx2.wide.reg(factor))
				scale(to)
				asm.ADDQ(imm(8), x)
				asm.LEAQ(element(to, n), to)
			})
			asm.ADDQ(bRow, b)
			asm.ADDQ(cRow, c)
		})
		finish()
	}
	const long = 13 // Shorter rows of B stay in registers.
	branch(n, []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, long}, func(length int) {
		if length == long {
			rows(func() {}, func(to reg.Register) {
				sweep(n, func(w width, j reg.Register) {
					w.mul(element(b, j), w.reg(factor), w.reg(result))
					w.move(w.reg(result), element(to, j))
				})
			})
			return
		}
		rows(func() {
			for j, v := range pieces(length) {
				v.move(at(b).Offset(v.offset), v.reg(held+j))
			}
		}, func(to reg.Register) {
			for j, v := range pieces(length) {
				v.mul(v.reg(held+j), v.reg(factor), v.reg(result))
				v.move(v.reg(result), at(to).Offset(v.offset))
			}
		})
	})
}

// packedOuter emits, for each pair of rows x and y, the upper triangle of α(xyᵀ + yxᵀ) as a row of C.
func packedOuter(verb string) {
	routine(verb+"PackedOuterAVX2", "func(m, n int, alpha float64, x *float64, xRow int, y *float64, yRow int, c *float64, cRow int)")
	m, n, x, y, c := param("m"), param("n"), param("x"), param("y"), param("c")
	const alpha, xi, yi, result = 0, 1, 2, 3
	wide := avx2.wide
	asm.VBROADCASTSD(paramAddr("alpha"), wide.reg(alpha))
	factors := func(x, y op.Mem) {
		asm.VBROADCASTSD(x, wide.reg(xi))
		asm.VBROADCASTSD(y, wide.reg(yi))
		wide.mul(wide.reg(alpha), wide.reg(xi), wide.reg(xi))
		wide.mul(wide.reg(alpha), wide.reg(yi), wide.reg(yi))
	}
	entries := func(w width, x, y, to op.Mem) {
		w.mul(y, w.reg(xi), w.reg(result))
		w.mulAdd(x, w.reg(yi), w.reg(result))
		if verb == "add" {
			w.add(to, w.reg(result), w.reg(result))
		}
		w.move(w.reg(result), to)
	}
	const long = 5 // Shorter rows are unrolled whole.
	branch(n, []int{1, 2, 3, 4, long}, func(length int) {
		repeat("row", m, func() {
			if length == long {
				xs, ys, to, left := clone(x), clone(y), clone(c), clone(n)
				repeat("segment", left, func() {
					factors(at(xs), at(ys))
					sweep(left, func(w width, j reg.Register) { entries(w, element(xs, j), element(ys, j), element(to, j)) })
					asm.ADDQ(imm(8), xs)
					asm.ADDQ(imm(8), ys)
					asm.LEAQ(element(to, left), to)
				})
			} else {
				to := at(c)
				for i := range length {
					xs, ys := at(x).Offset(8*i), at(y).Offset(8*i)
					factors(xs, ys)
					for _, v := range pieces(length - i) {
						entries(v.width, xs.Offset(v.offset), ys.Offset(v.offset), to.Offset(v.offset))
					}
					to = to.Offset(8 * (length - i))
				}
			}
			asm.LEAQ(element(x, param("xRow")), x)
			asm.LEAQ(element(y, param("yRow")), y)
			asm.LEAQ(element(c, param("cRow")), c)
		})
		finish()
	})
}

// eulerStep emits y = x + αf + β·g∘w for n elements in whole vectors, and returns the sum of |y|.
func eulerStep(set isa) {
	routine("eulerStep"+set.name, "func(n int, alpha, beta float64, x, f, kick, w, y *float64) float64")
	const alpha, beta, magnitudeBits, sum, next, kick = 0, 1, 2, 3, 4, 5
	v := set.wide
	x, f, g, w, y, j := param("x"), param("f"), param("kick"), param("w"), param("y"), zeroed()
	asm.VBROADCASTSD(paramAddr("alpha"), v.reg(alpha))
	asm.VBROADCASTSD(paramAddr("beta"), v.reg(beta))
	broadcastMagnitudeBits(v, magnitudeBits)
	v.zero(sum)
	consume("vector", param("n"), int(v), func() {
		v.move(element(x, j), v.reg(next))
		v.mulAdd(element(f, j), v.reg(alpha), v.reg(next))
		v.mul(element(g, j), v.reg(beta), v.reg(kick))
		v.mulAdd(element(w, j), v.reg(kick), v.reg(next))
		v.move(v.reg(next), element(y, j))
		asm.VANDPD(v.reg(magnitudeBits), v.reg(next), v.reg(next))
		v.add(v.reg(next), v.reg(sum), v.reg(sum))
		asm.ADDQ(imm(int(v)), j)
	})
	v.returnTotal(sum, next)
}
