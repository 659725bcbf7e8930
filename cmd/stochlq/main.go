// Command stochlq solves stochastic linear-quadratic problems, forward and inverse.
//
// Run it without arguments for its calls; docs/command.md describes the files.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/encoding/problem"
)

// A call is one subcommand. Its setup declares the flags, and returns what to do once they are parsed.
type call struct {
	name, operands, purpose string
	setup                   func(*flag.FlagSet) action
}

type action func(c *console, operands []string) error

var calls = []call{
	{"demo", "", "run both examples of the paper, from the weights to logs and back", setupDemo},
	{"learn", "", "recover the weights from an expert's log, with a probe log, a model or neither", setupLearn},
	{"identify", "LOG...", "estimate the system and its noise from a log", setupIdentify},
	{"recover", "FILE", "recover the weights from a model and gains: A B K [C D KBar R Discount Discrete]", setupRecover},
	{"solve", "FILE", "find the optimal gains: A B Q R [C D ABar BBar Cross QGamma E Discount Terminal Discrete]", setupSolve},
	{"plan", "FILE", "plan over stages that differ: Stages or Steps, A B Q R [Drift Reference Terminal X0 ...]", setupPlan},
	{"kalman", "FILE", "find the gain of a Kalman filter: A H W V [G Cross E Discrete]", setupKalman},
	{"sample", "FILE", "find the discrete problem for a held input: A B [Q R Cross C D QGamma E Discount], or a filter: A H W V", setupSample},
	{"lyap", "FILE", "solve a Lyapunov equation: A, Q or Factor [C E Discrete]", setupLyap},
	{"sylvester", "FILE", "solve a Sylvester equation: A B Q [Discrete]", setupSylvester},
	{"simulate", "FILE", "simulate a population: A B K X0 [C D KBar ABar BBar Additive Common Discrete]", setupSimulate},
	{"merge", "SAVED...", "merge the summaries that simulate -save wrote", setupMerge},
	{"version", "", "print the version, and the instruction set in use", setupVersion},
}

// console is the command's surroundings.
type console struct {
	ctx      context.Context
	in       io.Reader
	out, err io.Writer
	terminal bool // err is one
}

func main() {
	info, err := os.Stderr.Stat()
	c := console{context.Background(), os.Stdin, os.Stdout, os.Stderr, err == nil && info.Mode()&os.ModeCharDevice != 0}
	os.Exit(c.run(os.Args[1:]))
}

// The exit statuses.
const (
	done = iota
	noAnswer
	badInput
)

func (c *console) run(args []string) int {
	out := &checkedWriter{Writer: c.out}
	c.out = out
	if len(args) == 0 {
		usage(c.err)
		return badInput
	}
	if name := strings.TrimLeft(args[0], "-"); name == "help" || name == "h" {
		usage(c.out)
		return c.status(out.err)
	}
	for _, call := range calls {
		if call.name == args[0] {
			err := c.call(call, args[1:])
			return c.status(cmp.Or(err, out.err))
		}
	}
	c.note("unknown call %q", args[0])
	usage(c.err)
	return badInput
}

func usage(w io.Writer) {
	fmt.Fprint(w, "usage: stochlq CALL [flags] [operands]\n\n")
	for _, call := range calls {
		fmt.Fprintf(w, "  %-15s %s\n", call.name+" "+call.operands, call.purpose)
	}
	fmt.Fprint(w, "\nFILE is JSON and LOG is CSV, or either is a MAT, .npy or .npz file; - is standard input. \"stochlq CALL -h\" lists the flags.\n")
}

func (c *console) call(call call, args []string) error {
	flags := flag.NewFlagSet(call.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := call.setup(flags)
	var operands []string
	for {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			fmt.Fprintf(c.out, "usage: stochlq %s [flags] %s\n\n%s\n\n", call.name, call.operands, call.purpose)
			flags.SetOutput(c.out)
			flags.PrintDefaults()
			return nil
		} else if err != nil {
			return fmt.Errorf("%w; see stochlq %s -h", err, call.name)
		}
		if flags.NArg() == 0 {
			break
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:] // flags may follow
	}
	if want := len(strings.Fields(call.operands)); len(operands) < want || len(operands) > want && !strings.HasSuffix(call.operands, "...") {
		return fmt.Errorf("usage: stochlq %s [flags] %s", call.name, call.operands)
	}
	return act(c, operands)
}

func (c *console) status(err error) int {
	if err == nil {
		return done
	}
	var inner *datadriven.WarnedError
	if errors.As(err, &inner) {
		err = inner.Err
		defer c.tell(inner.Findings)
	}
	c.note("%v", err)
	var fault stochlq.Fault
	if errors.As(err, &fault) && fault != stochlq.ErrInput {
		return noAnswer
	}
	return badInput
}

func (c *console) note(format string, values ...any) {
	fmt.Fprintf(c.err, "stochlq: "+format+"\n", values...)
}

// open hands the named file to read, and names it in any error.
func (c *console) open(name string, read func(io.Reader) error) error {
	in := c.in
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		in = file
	}
	if err := read(in); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// readProblem has take pick its keys from a problem file, and notes the others.
func (c *console) readProblem(name string, take func(*problem.File) error) error {
	return c.open(name, func(r io.Reader) error {
		f, err := problem.Read(r)
		if err != nil {
			return err
		}
		if err := take(f); f.Err != nil {
			return f.Err
		} else if err != nil {
			return err
		}
		if f.Stored() && !slices.Contains(f.Unused(), "C") && f.Has("C") {
			c.note("%s: C and D are taken as the matrices of multiplicative noise, not of the outputs", name)
		}
		if unused := f.Unused(); len(unused) > 0 {
			c.note("%s: this call does not use %s", name, strings.Join(unused, ", "))
		}
		return nil
	})
}

// parseNumbers reads the value of a flag.
func parseNumbers(list string) (numbers []float64, err error) {
	for word := range strings.SplitSeq(list, ",") {
		v, err := strconv.ParseFloat(strings.TrimSpace(word), 64)
		if err != nil {
			return nil, errors.New("want numbers separated by commas")
		}
		numbers = append(numbers, v)
	}
	return numbers, nil
}

// choice declares a flag that takes one of some words, and returns the word's position. The first is the default.
func choice(flags *flag.FlagSet, name, purpose string, words ...string) *int {
	chosen := new(int)
	flags.Func(name, fmt.Sprintf("%s: `%s` (default %s)", purpose, strings.Join(words, "|"), words[0]), func(value string) error {
		for i, word := range words {
			if strings.EqualFold(word, value) {
				*chosen = i
				return nil
			}
		}
		return fmt.Errorf("want one of %s", strings.Join(words, ", "))
	})
	return chosen
}
