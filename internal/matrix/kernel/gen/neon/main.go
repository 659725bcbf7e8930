// Command neon writes the arm64 assembly of package kernel. Run it with go generate.
//
// With -estimate it writes nothing, and rates the inner loops on llvm-mca's models of three processors.
package main

import (
	"flag"
	"log"
	"os"
	"path/filepath"
)

// groups lists the generated files, and the routines in each.
var groups = []struct {
	name     string
	routines []func()
}{
	{"product", []func(){product, mulVec, dot, compensatedProduct}},
	{"elementwise", []func(){copyMatrix, combine, absSum, squareSum, transpose, addTranspose, outer, setPackedOuter, addPackedOuter}},
	{"columns", []func(){weightedSquares, absProducts, absMargins}},
	{"factor", []func(){eliminate, reflectors}},
	{"small", []func(){smallMul, smallAddTMul, smallInvert}},
	{"batch", []func(){batchProduct, batchAbsProduct, batchPlainProduct, batchInvert}},
	{"simulate", []func(){philox, normals, advance}},
}

func main() {
	folder := flag.String("out", ".", "`folder` of package kernel")
	estimate := flag.Bool("estimate", false, "print the estimated speed of the inner loops")
	suffix := flag.String("llvm", "-19", "`suffix` of the commands llvm-mc and llvm-mca")
	flag.Parse()

	var files []*file
	for _, group := range groups {
		out = &file{name: group.name}
		for _, emitRoutine := range group.routines {
			emitRoutine()
		}
		files = append(files, out)
	}
	var err error
	if *estimate {
		err = llvm{*suffix}.report(os.Stdout, files)
	} else {
		err = write(*folder, files)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func write(folder string, files []*file) error {
	for _, f := range files {
		for extension, text := range map[string]string{".s": f.assembly(), ".go": f.declarations()} {
			if err := os.WriteFile(filepath.Join(folder, f.name+"_arm64"+extension), []byte(text), 0o666); err != nil {
				return err
			}
		}
	}
	return nil
}
