// Command peers times the solvers beside SLICOT and LAPACK on OpenBLAS, and beside doubling on
// Eigen's fixed-size matrices, one thread each. It prints the tables of docs/performance.md. On Debian it needs
//
//	apt-get install g++ libslicot-dev libopenblas-dev libeigen3-dev
//
// Plans race BLASFEO, if the variable BLASFEO names the folder that has its include and lib.
//
// Each figure is the shortest time over several alternating rounds, so that a busy spell of
// the machine cannot favour one side. The two sides' answers must agree. The peers are held
// to the same instruction set as ours, so STOCHLQ_ISA=avx2 compares the AVX2 kernels.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/stochlq/stochlq/internal/matrix/kernel"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

const roundTime = 20 * time.Millisecond

// A cell is one race at one size.
type cell struct {
	race
	problem    problem
	entrant    entrant
	ours, peer float64 // the shortest times so far
}

func newCell(r race, n int) *cell {
	var p problem
	p.System, p.Cost = r.workload.Problem(n)
	p.Discrete = r.workload.Discrete
	turn := o.Orthogonal(o.Rand(1), n)
	p.second = o.Mul(turn, o.Scale(1.25, p.A), turn.T())
	if r.workload.Mass {
		p.E = o.TimedMass(n)
		p.second = p.E
	}
	if _, m := p.B.Dims(); r.name == planRace {
		p.second = o.Mul(p.B, o.Eye(n).Slice(0, m, 0, n))
	}
	return &cell{r, p, r.ours(p), math.Inf(1), math.Inf(1)}
}

func (c *cell) timeOurs() error {
	for end, repeats := time.Now().Add(roundTime), 1; time.Now().Before(end); repeats = 1 + int(1e5/c.ours)/c.entrant.count {
		start := time.Now()
		for range repeats {
			if err := c.entrant.run(); err != nil {
				return err
			}
		}
		c.ours = min(c.ours, float64(time.Since(start))/float64(repeats*c.entrant.count))
	}
	return nil
}

// measure runs one round of both sides.
func (c *cell) measure(path string) error {
	const agreement = 1e-7 // The peers do not refine.
	if err := c.timeOurs(); err != nil {
		return err
	}
	for _, job := range c.jobs {
		ns, answer, err := timePeer(path, job, c.problem)
		if err != nil {
			return fmt.Errorf("%s: %w", job, err)
		}
		if miss := o.Distance(answer, c.entrant.answer()); !(miss <= agreement) {
			return fmt.Errorf("the answer of %s differs from ours by %.1g", job, miss)
		}
		c.peer = min(c.peer, ns)
	}
	return nil
}

func (l league) compare(folder string, only *regexp.Regexp, rounds int) error {
	var cells []*cell
	for _, r := range l.races {
		for i := 0; i < len(l.sizes) && only.MatchString(r.name); i++ {
			cells = append(cells, newCell(r, l.sizes[i]))
		}
	}
	if len(cells) == 0 {
		return nil
	}
	if l.program.source == blasfeo.source && blasfeoRoot == "" {
		fmt.Println("\nSet BLASFEO to race the plans.")
		return nil
	}
	path, err := l.program.build(folder)
	if err != nil {
		return err
	}
	for range rounds {
		for i, c := range cells {
			if err := c.measure(path); err != nil {
				return fmt.Errorf("%s at n = %d: %w", c.name, l.sizes[i%len(l.sizes)], err)
			}
		}
	}
	l.table(l.title, cells, func(c *cell) string {
		if c.peer < c.ours {
			return "**" + threeDigits(c.peer/c.ours) + "**"
		}
		return threeDigits(c.peer / c.ours)
	})
	l.table("our time in µs", cells, func(c *cell) string { return threeDigits(c.ours / 1e3) })
	return nil
}

func threeDigits(v float64) string {
	return strconv.FormatFloat(v, 'f', max(0, min(2, 2-int(math.Floor(math.Log10(v))))), 64)
}

// table prints one line for each race, and one column for each size.
func (l league) table(title string, cells []*cell, text func(*cell) string) {
	header := strings.ReplaceAll(strings.Trim(fmt.Sprint(l.sizes), "[]"), " ", " | ")
	fmt.Printf("\n| %s | n = %s |\n|---%s|\n", title, header, strings.Repeat("|--:", len(l.sizes)))
	for ; len(cells) > 0; cells = cells[len(l.sizes):] {
		fmt.Printf("| %s |", cells[0].name)
		for _, c := range cells[:len(l.sizes)] {
			fmt.Printf(" %s |", text(c))
		}
		fmt.Println()
	}
}

func run(only string, rounds int) error {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "peers")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	if err := os.CopyFS(folder, sources); err != nil {
		return err
	}
	runtime.GOMAXPROCS(1)
	fmt.Printf("The instruction set is %s.\n", kernel.InstructionSet())
	for _, l := range leagues {
		if err := l.compare(folder, pattern, max(1, rounds)); err != nil {
			return err
		}
	}
	return nil
}

func main() {
	only := flag.String("only", "", "`pattern` of the rows to measure")
	rounds := flag.Int("rounds", 7, "number of rounds")
	flag.Parse()
	if err := run(*only, *rounds); err != nil {
		log.Fatal(err)
	}
}
