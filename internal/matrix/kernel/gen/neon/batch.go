package main

// An element of a kernel.Batch holds one number of each of eight problems, in four vectors.
const (
	batchPower          = 6 // of two, in bytes
	batchBytes          = 1 << batchPower
	batchVectors vector = 4
)

var batchElement = pieces(8)

// batchProduct emits C = αAB + βC for each problem, in tiles of up to 2×2 elements.
func batchProduct() {
	routine("batchProduct", "(m, n, k int, alpha, beta float64, a *float64, aRow, aCol int, b, c *float64)")
	const right, left vector = 16, 24 // after the sums
	m, a, c := param("m"), param("a"), param("c")
	aRow, aCol, row := scaledParam("aRow", batchPower), scaledParam("aCol", batchPower), scaledParam("n", batchPower)

	emitTile := func(height, width int, column gpr) {
		t := tile{height, pieces(8 * width)}
		zero(0, t.sums())
		factors, terms := []gpr{clone(a), sum(a, aRow)}[:height], param("b")
		step(column, terms)
		hotIf(height*width == 4, "batched product, 2×2 elements", func() {
			repeat("depth", param("k"), func() {
				loadRow(right, t.row, terms)
				for i, factor := range factors {
					element := left + batchVectors*vector(i)
					loadRow(element, batchElement, factor)
					for j := range vector(len(t.row)) {
						mulAdd.emit(t.first(i)+j, right+j, element+j%batchVectors)
					}
				}
				step(aCol, factors...)
				step(row, terms)
			})
		})
		t.finish(sum(c, column), row)
		stepBy(width*batchBytes, column)
	}

	for height := 2; height > 0; height-- {
		consume("rows", m, height, func() {
			columnsLeft, column := param("n"), constant(0)
			for width := 2; width > 0; width-- {
				consume("columns", columnsLeft, width, func() { emitTile(height, width, column) })
			}
			for range height {
				step(aRow, a)
				step(row, c)
			}
		})
	}
	ret()
}

// batchInvert emits Gauss–Jordan inversion in place, without pivoting, for each problem.
func batchInvert() {
	routine("batchInvert", "(n int, a, pivots *float64)")
	const factor, value, other, ones, zeros vector = 0, 4, 8, 12, 13
	fill := func(address gpr, with vector) {
		for _, p := range batchElement {
			store(p.of(address), with)
		}
	}
	setOnes(ones)
	zero(zeros, 1)
	pivotRow, pivots, row, column := param("a"), param("pivots"), scaledParam("n", batchPower), constant(0)
	repeat("column", param("n"), func() {
		pivot := sum(pivotRow, column)
		loadRow(value, batchElement, pivot)
		storeRow(pivots, batchElement, value)
		for j := range batchVectors {
			div.emit(factor+j, ones, value+j)
		}
		fill(pivot, ones)
		element := clone(pivotRow)
		repeat("element", param("n"), func() {
			loadRow(value, batchElement, element)
			for j := range batchVectors {
				mul.emit(value+j, value+j, factor+j)
			}
			storeRow(element, batchElement, value)
			stepBy(batchBytes, element)
		})

		target := param("a")
		repeat("row", param("n"), func() {
			compare(target, pivotRow)
			unless("EQ", func() {
				cleared, from, to := sum(target, column), clone(pivotRow), clone(target)
				loadRow(factor, batchElement, cleared)
				fill(cleared, zeros)
				repeat("element", param("n"), func() {
					loadRow(value, batchElement, to)
					loadRow(other, batchElement, from)
					for j := range batchVectors {
						mulSub.emit(value+j, other+j, factor+j)
					}
					storeRow(to, batchElement, value)
					stepBy(batchBytes, from, to)
				})
			})
			step(row, target)
		})
		step(row, pivotRow)
		stepBy(batchBytes, column, pivots)
	})
	ret()
}

func batchAbsProduct()   { batchElementwise("batchAbsProduct", true) }
func batchPlainProduct() { batchElementwise("batchPlainProduct", false) }

// batchElementwise emits C = αA∘B + βC for each problem, or the same with |A∘B|. With β = 0, C is not read.
func batchElementwise(name string, absolute bool) {
	routine(name, "(count int, alpha, beta float64, a, b, c *float64)")
	const term, other, alpha, beta vector = 0, 4, 8, 9
	a, b, c := param("a"), param("b"), param("c")
	floatParam(alpha, "alpha")
	floatParam(beta, "beta")
	repeat("element", param("count"), func() {
		loadRow(term, batchElement, a)
		loadRow(other, batchElement, b)
		for j := range batchVectors {
			mul.emit(term+j, term+j, other+j)
			if absolute {
				abs.emit(term+j, term+j)
			}
			scale.emit(term+j, term+j, alpha)
		}
		unlessZero("beta", func() {
			loadRow(other, batchElement, c)
			for j := range batchVectors {
				addScaled.emit(term+j, other+j, beta)
			}
		})
		storeRow(c, batchElement, term)
		stepBy(batchBytes, a, b, c)
	})
	ret()
}
