package main

import (
	"bytes"
	"embed"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

//go:embed native
var sources embed.FS

// A program is a native peer: its source file, and the command that compiles it.
type program struct {
	source   string
	compiler []string
}

var (
	slicot = program{"peers.c", []string{"cc", "-O2", "-std=gnu17", "peers.c", "-lslicot", "-lopenblas", "-lm"}}
	eigen  = program{"eigen.cpp", []string{"c++", "-O3", "-std=c++17", "-DNDEBUG", processor(), "-I/usr/include/eigen3", "eigen.cpp"}}
	// blasfeoRoot is the folder in which BLASFEO is installed, which Debian lacks.
	blasfeoRoot = os.Getenv("BLASFEO")
	blasfeo     = program{"plan.c", []string{"cc", "-O2", "plan.c", "-I" + blasfeoRoot + "/include", "-L" + blasfeoRoot + "/lib", "-Wl,-rpath," + blasfeoRoot + "/lib", "-lblasfeo", "-lm"}}
)

// processor holds Eigen to our instruction set.
func processor() string {
	if kernel.InstructionSet() == "avx2" {
		return "-march=haswell"
	}
	return "-march=native"
}

// build compiles p in a folder that holds the sources, and returns the path of the result.
func (p program) build(folder string) (string, error) {
	path := filepath.Join(folder, p.source+".out")
	compiler := exec.Command(p.compiler[0], append(p.compiler[1:], "-o", path)...)
	compiler.Dir, compiler.Stderr = filepath.Join(folder, "native"), os.Stderr
	if err := compiler.Run(); err != nil {
		return "", fmt.Errorf("%s does not build (%w): install g++, libslicot-dev, libopenblas-dev and libeigen3-dev", p.source, err)
	}
	return path, nil
}

// peerEnvironment gives OpenBLAS one thread and our instruction set. It drops
// inherited settings, which could hold the peers to slower kernels.
func peerEnvironment() []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "OPENBLAS_") })
	if core, ok := map[string]string{"avx512": "SkylakeX", "avx2": "Haswell"}[kernel.InstructionSet()]; ok {
		env = append(env, "OPENBLAS_CORETYPE="+core)
	}
	return append(env, "OPENBLAS_NUM_THREADS=1")
}

// timePeer runs one job, as native/protocol.h describes, and returns its time and its answer.
func timePeer(path, job string, p problem) (ns float64, answer mat.Matrix, err error) {
	var input []byte
	n, m := p.B.Dims()
	factor := mat.NewDense(n, n, nil)
	factor.Slice(0, m, 0, n).(*mat.Dense).Copy(o.Outputs(n))
	for _, a := range []mat.Matrix{p.A, p.second, p.Q, o.Mul(p.B, p.B.T()), factor} {
		input = o.Must(binary.Append(input, binary.NativeEndian, arg.FromMatrix(a.T()).Data))
	}
	domain := "continuous"
	if p.Discrete {
		domain = "discrete"
	}
	peer := exec.Command(path, job, domain, fmt.Sprint(n), fmt.Sprint(roundTime.Seconds()))
	peer.Stdin, peer.Env = bytes.NewReader(input), peerEnvironment()
	output, err := peer.Output()
	if err != nil {
		return 0, nil, err
	}
	line, rest, _ := bytes.Cut(output, []byte("\n"))
	if _, err := fmt.Sscan(string(line), &ns); err != nil {
		return 0, nil, err
	}
	columns := make([]float64, n*n)
	_, err = binary.Decode(rest, binary.NativeEndian, columns)
	return ns, mat.NewDense(n, n, columns).T(), err
}
