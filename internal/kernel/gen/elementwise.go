package main

import (
	asm "github.com/mmcloughlin/avo/build"
	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// combine emits C = αA + βB.
func combine() {
	routine("combineAVX2", "func(m, n int, alpha float64, a *float64, aRow int, beta float64, b *float64, bRow int, c *float64, cRow int)")
	n, a, b, c := param("n"), param("a"), param("b"), param("c")
	aRow, bRow, cRow := stride("aRow"), stride("bRow"), stride("cRow")
	const alpha, beta, sum = 0, 1, 2
	asm.VBROADCASTSD(paramAddr("alpha"), avx2.wide.reg(alpha))
	asm.VBROADCASTSD(paramAddr("beta"), avx2.wide.reg(beta))
	repeat("row", param("m"), func() {
		sweep(n, func(w width, j reg.Register) {
			w.mul(element(a, j), w.reg(alpha), w.reg(sum))
			w.mulAdd(element(b, j), w.reg(beta), w.reg(sum))
			w.move(w.reg(sum), element(c, j))
		})
		asm.ADDQ(aRow, a)
		asm.ADDQ(bRow, b)
		asm.ADDQ(cRow, c)
	})
	finish()
}

func absolute(v, unsigned reg.Register) { asm.VANDPD(unsigned, v, v) }
func square(v, _ reg.Register)          { asm.VMULPD(v, v, v) }

// sum emits the sum of term over a matrix. Two rows at a time hide the adder's latency.
func sum(name string, term func(v, unsigned reg.Register)) {
	routine(name+"AVX2", "func(m, n int, a *float64, aRow int) float64")
	m, n, a, step := param("m"), param("n"), param("a"), stride("aRow")
	const value, unsigned = 2, 3
	wide := avx2.wide
	asm.VPCMPEQD(wide.reg(unsigned), wide.reg(unsigned), wide.reg(unsigned))
	asm.VPSRLQ(op.Imm(1), wide.reg(unsigned), wide.reg(unsigned))
	wide.zero(0)
	wide.zero(1)
	for _, height := range []int{2, 1} {
		consume("rows", m, height, func() {
			rows := make([]reg.Register, height)
			for i := range rows {
				rows[i] = clone(a)
				asm.ADDQ(step, a)
			}
			sweep(n, func(w width, j reg.Register) {
				for i, row := range rows {
					w.move(element(row, j), w.reg(value))
					term(wide.reg(value), wide.reg(unsigned))
					wide.add(wide.reg(value), wide.reg(i), wide.reg(i))
				}
			})
		})
	}
	wide.add(wide.reg(1), wide.reg(0), wide.reg(0))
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
