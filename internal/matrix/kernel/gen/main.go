// Command gen writes the amd64 assembly of package kernel. Run it with go generate.
package main

import (
	"flag"
	"log"

	"github.com/mmcloughlin/avo/build"
)

// files maps the name of each generated file to the routines in it.
var files = map[string]func(){
	"product": func() {
		product(avx2)
		product(avx512)
		mulVec()
		dot()
		compensatedProduct(avx2)
		compensatedProduct(avx512)
	},
	"elementwise": func() {
		copyMatrix()
		combine()
		sum("absSum", absolute)
		sum("squareSum", square)
		transpose()
		addTranspose()
		eulerStep(avx2)
		eulerStep(avx512)
		outer()
		packedOuter("set")
		packedOuter("add")
	},
	"columns": func() {
		weightedSquares()
		absProducts()
		absMargins()
	},
	"factor": func() {
		eliminate()
		for _, order := range []int{2, 3} {
			reflectRows(order)
			reflectCols(order)
		}
	},
	"small": func() {
		for _, set := range []isa{avx2, avx512} {
			smallProduct(set, "smallMul", productKind{})
			smallProduct(set, "smallMeasuredMul", productKind{measured: true})
			smallProduct(set, "smallAddTMul", productKind{transposed: true, accumulated: true})
			smallSandwich(set)
			smallInvert(set)
		}
	},
	"program": func() {
		smallProgram(avx2)
		smallProgram(avx512)
	},
	"padded": func() {
		paddedProduct(avx2)
		paddedProduct(avx512)
		negatedInverse()
		packDynamics()
		packWeights()
		cancellation()
		mirrorLower()
		asymmetry()
	},
	"batch": func() {
		for _, set := range []isa{avx2, avx512} {
			batchProduct(set)
			batchInvert(set)
			elementwiseProduct(set, "batchAbsProduct", true)
			elementwiseProduct(set, "batchPlainProduct", false)
		}
	},
	"simulate": func() {
		for _, set := range []isa{avx2, avx512} {
			philox(set)
			normals(set)
			advance(set)
		}
	},
}

func main() {
	file := flag.String("file", "", "group of routines to generate")
	flag.Parse()
	routines, ok := files[*file]
	if !ok {
		log.Fatalf("unknown file %q", *file)
	}
	build.ConstraintExpr("!purego")
	routines()
	build.Generate()
}
