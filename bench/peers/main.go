// Command peers times the solvers beside SLICOT and LAPACK on OpenBLAS, one
// thread each, and prints the tables of docs/performance.md. On Debian it needs
//
//	apt-get install gcc libslicot-dev libopenblas-dev
//
// Each figure is the shortest time over several alternating rounds, so that a
// busy spell of the machine cannot favour one side. OpenBLAS is told to use the
// same instruction set as ours, so STOCHLQ_ISA=avx2 compares the AVX2 kernels.
package main

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/kernel"
	o "github.com/stochlq/stochlq/internal/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

//go:embed native/peers.c
var source []byte

// A race is one of our jobs against the fastest of some native ones.
type race struct {
	name  string
	from  int // the least size
	peers []string
	ours  func(stochlq.System) func() error
}

var (
	sizes                       = []int{2, 4, 8, 12, 30, 60, 100, 200, 500}
	lyapunovPeers, riccatiPeers = []string{"sb03md", "dtrsyl3"}, []string{"sb02md"}
	races                       = []race{
		{"Lyapunov", 2, lyapunovPeers, lyapunov(lyap.Auto)},
		{"Lyapunov, stiff", 2, lyapunovPeers, lyapunov(lyap.Auto)},
		{"Bartels–Stewart", 2, lyapunovPeers, lyapunov(lyap.BartelsStewart)},
		{"Bartels–Stewart, stiff", 2, lyapunovPeers, lyapunov(lyap.BartelsStewart)},
		{"Riccati", 2, riccatiPeers, regulator(false)},
		{"Riccati, stiff", 2, riccatiPeers, regulator(false)},
		{"Riccati with noise", 2, riccatiPeers, regulator(true)},
		{"Riccati with noise, stiff", 2, riccatiPeers, regulator(true)},
		{"matrix product", 30, []string{"gemm"}, product},
	}
)

func product(s stochlq.System) func() error {
	w := new(dense.Workspace)
	a, b := w.Clone(arg.FromMatrix(s.A)), w.Clone(arg.FromMatrix(s.C[0]))
	c := w.Clone(a)
	return func() error { w.Mul(c, 1, a, b, 0); return nil }
}

func lyapunov(method lyap.Method) func(stochlq.System) func() error {
	return func(s stochlq.System) func() error {
		n, _ := s.A.Dims()
		solver, q, x := lyap.Solver{Method: method}, o.Eye(n), new(mat.SymDense)
		return func() error { return errors.Join(solver.Factorize(lyap.Equation{A: s.A}), solver.SolveTo(x, q)) }
	}
}

func regulator(noisy bool) func(stochlq.System) func() error {
	return func(s stochlq.System) func() error {
		if !noisy {
			s.C, s.D = nil, nil
		}
		n, m := s.B.Dims()
		solver, p, dst := riccati.Solver{}, riccati.Problem{System: s, Cost: stochlq.Cost{Q: o.Eye(n), R: o.Eye(m)}}, new(riccati.Solution)
		return func() error { return solver.SolveTo(dst, p) }
	}
}

const roundTime = 40 * time.Millisecond

func timeOurs(run func() error) (float64, error) {
	best := math.Inf(1)
	for end, repeats := time.Now().Add(roundTime), 1; time.Now().Before(end); repeats = 1 + int(1e5/best) {
		start := time.Now()
		for range repeats {
			if err := run(); err != nil {
				return 0, err
			}
		}
		best = min(best, float64(time.Since(start))/float64(repeats))
	}
	return best, nil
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

func timePeer(program, job string, s stochlq.System) (ns float64, core string, err error) {
	n, _ := s.A.Dims()
	input, err := binary.Append(nil, binary.NativeEndian, slices.Concat(arg.FromMatrix(s.A.T()).Data, o.Mul(s.B, s.B.T()).RawMatrix().Data))
	if err != nil {
		return 0, "", err
	}
	peer := exec.Command(program, job, fmt.Sprint(n), fmt.Sprint(roundTime.Seconds()))
	peer.Stdin, peer.Env = bytes.NewReader(input), peerEnvironment()
	output, err := peer.Output()
	if err != nil {
		return 0, "", fmt.Errorf("%s at n = %d: %w", job, n, err)
	}
	_, err = fmt.Sscan(string(output), &ns, &core)
	return ns, core, err
}

// A row is one race on one system.
type row struct {
	race
	n          int
	system     stochlq.System
	run        func() error
	ours, peer float64
	core       string
}

func (r *row) measure(program string) error {
	ns, err := timeOurs(r.run)
	r.ours = min(r.ours, ns)
	for _, job := range r.peers {
		if err == nil {
			ns, r.core, err = timePeer(program, job, r.system)
			r.peer = min(r.peer, ns)
		}
	}
	return err
}

func compare(only *regexp.Regexp, rounds int) error {
	dir, err := os.MkdirTemp("", "peers")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "peers")
	compiler := exec.Command("cc", "-O2", "-std=gnu17", "-x", "c", "-", "-o", program, "-lslicot", "-lopenblas", "-lm")
	if compiler.Stdin, compiler.Stderr = bytes.NewReader(source), os.Stderr; compiler.Run() != nil {
		return errors.New("the peers do not build: install gcc, libslicot-dev and libopenblas-dev")
	}

	var rows []*row
	for _, r := range races {
		for _, n := range sizes {
			if only.MatchString(r.name) && n >= r.from {
				system := o.Timed(n, strings.HasSuffix(r.name, "stiff"))
				rows = append(rows, &row{r, n, system, r.ours(system), math.Inf(1), math.Inf(1), ""})
			}
		}
	}
	if len(rows) == 0 || rounds < 1 {
		return errors.New("nothing to measure")
	}
	runtime.GOMAXPROCS(1)
	for range rounds {
		for _, r := range rows {
			if err := r.measure(program); err != nil {
				return err
			}
		}
	}
	fmt.Printf("Our kernel is %s, and OpenBLAS's is %s.\n", kernel.InstructionSet(), rows[0].core)
	table("speed-up", rows, func(r *row) float64 { return r.peer / r.ours })
	table("time in µs", rows, func(r *row) float64 { return r.ours / 1e3 })
	return nil
}

// table prints one line for each race, and one column for each size.
func table(title string, rows []*row, value func(*row) float64) {
	fmt.Printf("\n| %s | n = %s |\n|---%s|\n", title, strings.ReplaceAll(strings.Trim(fmt.Sprint(sizes), "[]"), " ", " | "), strings.Repeat("|--:", len(sizes)))
	cells := make([]string, len(sizes))
	for i, r := range rows {
		v := value(r)
		cells[slices.Index(sizes, r.n)] = strconv.FormatFloat(v, 'f', max(0, min(2, 2-int(math.Floor(math.Log10(v))))), 64)
		if i+1 == len(rows) || rows[i+1].name != r.name {
			fmt.Printf("| %s | %s |\n", r.name, strings.Join(cells, " | "))
			clear(cells)
		}
	}
}

func main() {
	only := flag.String("only", "", "`pattern` of the rows to measure")
	rounds := flag.Int("rounds", 7, "number of rounds")
	flag.Parse()
	pattern, err := regexp.Compile(*only)
	if err == nil {
		err = compare(pattern, *rounds)
	}
	if err != nil {
		log.Fatal(err)
	}
}
