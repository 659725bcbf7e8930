package main

// A tile is a part of C = AB whose sums stay in registers, while the rows of B pass through others.
type tile struct {
	height int
	row    []piece
}

// The sums of a tile take up to maxSums registers, from 0. A row of B, and two elements of A, take the rest.
const (
	maxSums            = 24
	tileRow     vector = 24
	tileScalars vector = 30
)

func (t tile) sums() int { return t.height * len(t.row) }

// first returns the first register of the sums in row i.
func (t tile) first(i int) vector { return vector(i * len(t.row)) }

// addTerm adds to the sums a column of A, whose elements loadFactor fetches, times the row of B at an address.
func (t tile) addTerm(b gpr, loadFactor func(to vector, i int)) {
	loadRow(tileRow, t.row, b)
	for i := range t.height {
		factor := tileScalars + vector(i%2)
		loadFactor(factor, i)
		for j := range vector(len(t.row)) {
			addScaled.emit(t.first(i)+j, tileRow+j, factor)
		}
	}
}

// product emits C = αAB + βC for a C of up to 12 columns. A tile of 4×12 has 24 independent
// sums, which hides the latency of four pipes, and takes ten loads for each 24 multiplications.
func product() {
	routine("product", "(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b *float64, bRow int, c *float64, cRow int)")
	m, a, c := param("m"), param("a"), param("c")
	aRow, aCol, bRow, cRow := stride("aRow"), stride("aCol"), stride("bRow"), stride("cRow")
	twice := sum(aRow, aRow)
	rowOffsets := []gpr{1: aRow, 2: twice, 3: sum(twice, aRow)}

	accumulate := func(t tile) {
		zero(0, t.sums())
		factors, b := clone(a), param("b")
		hotIf(t.sums() == maxSums, productLoop, func() {
			repeat("depth", param("k"), func() {
				t.addTerm(b, func(to vector, i int) {
					if i == 0 {
						load(to, single(factors, 0))
					} else {
						loadIndexed(to, factors, rowOffsets[i])
					}
				})
				step(aCol, factors)
				step(bRow, b)
			})
		})
	}
	branch(param("n"), between(1, 12), func(n int) {
		for height := 4; height > 0; height /= 2 {
			consume("tile", m, height, func() {
				t := tile{height, pieces(n)}
				accumulate(t)
				t.finish(c, cRow)
				for range height {
					step(aRow, a)
				}
			})
		}
		ret()
	})
}

// finish stores α times the sums, plus βC, and moves c past the tile.
func (t tile) finish(c, cRow gpr) {
	floatParam(tileScalars, "alpha")
	for s := range vector(t.sums()) {
		scale.emit(s, s, tileScalars)
	}
	comment("With β = 0, C is not read.")
	unlessZero("beta", func() {
		floatParam(tileScalars, "beta")
		old := clone(c)
		for i := range t.height {
			for j, p := range t.row {
				value := tileRow + vector(j%4)
				load(value, p.of(old))
				addScaled.emit(t.first(i)+vector(j), value, tileScalars)
			}
			step(cRow, old)
		}
	})
	for i := range t.height {
		storeRow(c, t.row, t.first(i))
		step(cRow, c)
	}
}

// mulVec emits y = Ax, four rows at a time, with four chains of sums in each.
func mulVec() {
	routine("mulVec", "(m, n int, a *float64, aRow int, x, y *float64)")
	const chains, xs, value = 4, 16, 20
	m, n, a, aRow, x, y := param("m"), param("n"), param("a"), stride("aRow"), param("x"), param("y")
	for _, height := range []int{4, 1} {
		consume("rows", m, height, func() {
			rows := []gpr{x}
			for range height {
				rows = append(rows, clone(a))
				step(aRow, a)
			}
			zero(0, chains*height)
			sweep("", n, rows, func(at []memory, chain vector) {
				load(xs, at[0])
				for i := range vector(height) {
					load(value+i, at[1+i])
					mulAdd.emit(chains*i+chain, value+i, xs)
				}
			})
			for i := range height {
				total(vector(chains*i), chains)
				store(single(y, 8*i), vector(chains*i))
			}
			stepBy(8*height, y)
		})
	}
	ret()
}

// dot emits xᵀy.
func dot() {
	routine("dot", "(n int, x, y *float64) float64")
	const chains, xs, ys = 4, 4, 5
	zero(0, chains)
	sweep("", param("n"), []gpr{param("x"), param("y")}, func(at []memory, chain vector) {
		load(xs, at[0])
		load(ys, at[1])
		mulAdd.emit(chain, xs, ys)
	})
	returnTotal(0, chains)
}

// compensatedProduct emits hi + lo += xᵀB, as Ogita, Rump and Oishi's dot product: each product and each
// sum is split into its rounded value and its error. A strip of hi and lo stays in registers meanwhile.
func compensatedProduct() {
	routine("compensated", "(n, k int, x *float64, xStep int, b *float64, bRow int, hi, lo *float64)")
	// Each of these is the first of four registers.
	const high, low, value, rounded, lost, before, part, factor = 0, 4, 8, 12, 16, 20, 24, 28
	xStep, b, bRow, hi, lo := stride("xStep"), param("b"), stride("bRow"), param("hi"), param("lo")
	strips("", param("n"), []gpr{b, hi, lo}, func(strip []piece) {
		// Each stage is emitted for the whole strip, to interleave the chains.
		each := func(op binary, d, n, m vector) {
			for j := range vector(len(strip)) {
				op.emit(d+j, n+j, m+j)
			}
		}
		loadRow(high, strip, hi)
		loadRow(low, strip, lo)
		x, row := param("x"), clone(b)
		hotIf(len(strip) > 1, "compensated product, 8 columns", func() {
			repeat("depth", param("k"), func() {
				load(factor, single(x, 0))
				loadRow(value, strip, row)
				for j := range vector(len(strip)) {
					scale.emit(rounded+j, value+j, factor)
					negate.emit(lost+j, rounded+j)
					addScaled.emit(lost+j, value+j, factor)
					copyVector(before+j, high+j)
				}
				each(add, high, before, rounded)
				each(sub, part, high, before)
				each(sub, value, high, part)
				each(sub, before, before, value)
				each(sub, part, rounded, part)
				each(add, part, before, part)
				each(add, lost, part, lost)
				each(add, low, low, lost)
				step(xStep, x)
				step(bRow, row)
			})
		})
		storeRow(hi, strip, high)
		storeRow(lo, strip, low)
	})
	ret()
}
