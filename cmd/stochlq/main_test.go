package main

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// TestMain lets a test start the command as a process of its own.
func TestMain(m *testing.M) {
	if os.Getenv("STOCHLQ_TEST_COMMAND") != "" {
		main()
	}
	os.Exit(m.Run())
}

type outcome struct {
	status   int
	out, err string
}

// run calls the command. In args, @name stands for a sample file.
func run(t *testing.T, stdin, args string) outcome {
	var out, err strings.Builder
	c := console{ctx: t.Context(), in: strings.NewReader(stdin), out: &out, err: &err}
	status := c.run(strings.Fields(strings.ReplaceAll(args, "@", "../../samples/")))
	return outcome{status, out.String(), err.String()}
}

type reply map[string]json.RawMessage

func answer(t *testing.T, stdin, args string) (r reply) {
	t.Helper()
	got := run(t, stdin, args)
	if got.status != done {
		t.Fatalf("%s: status %d: %s", args, got.status, got.err)
	}
	o.OK(t, json.Unmarshal([]byte(got.out), &r))
	return r
}

func decode[T printable](r reply, key string) T {
	v := new(T)
	return *o.Must(v, json.Unmarshal(r[key], v))
}

func matrixOf(rows [][]float64) *mat.Dense {
	a := mat.NewDense(len(rows), len(rows[0]), nil)
	for i, row := range rows {
		a.SetRow(i, row)
	}
	return a
}

func (r reply) matrix(key string) *mat.Dense { return matrixOf(decode[[][]float64](r, key)) }

func sample(name string) string { return string(o.Must(os.ReadFile("../../samples/" + name))) }

// with adds keys to a sample file.
func with(name, keys string) string { return strings.Replace(sample(name), "{", "{"+keys+",", 1) }

func TestDemo(t *testing.T) {
	got := run(t, "", "demo")
	trips := regexp.MustCompile(`round trip +([\d.]+)% \(standard.*\) +([\d.]+)%`).FindAllStringSubmatch(got.out, -1)
	if got.status != done || len(trips) != 2 || !strings.Contains(got.out, "3031 and 2940") {
		t.Fatalf("got %+v", got)
	}
	for _, trip := range trips {
		if ours, theirs := o.Must(strconv.ParseFloat(trip[1], 64)), o.Must(strconv.ParseFloat(trip[2], 64)); ours > 3 || theirs < 30 {
			t.Errorf("round trips of %v%% and %v%%", ours, theirs)
		}
	}
}

func TestSolveAndRecover(t *testing.T) {
	solved := answer(t, "", "solve @example1.json -analyze")
	if o.Near(t, "KBar", solved.matrix("KBar"), o.Rows(1, 0.331667356, -0.4140308107), 1e-9); decode[float64](solved, "Margin") <= 0 {
		t.Errorf("got %s", solved)
	}
	l := o.Lyapunov{A: o.Rows(2, -1, 2, 0, -3), C: []mat.Matrix{o.Rows(2, 0.5, 0, 0.25, 0.5)}}
	o.Near(t, "X", answer(t, "", "lyap -method kronecker -analyze @lyapunov.json").matrix("X"), l.Solve(o.Eye(2)), 1e-14)

	for _, c := range [][2]string{
		{sample("gains.json"), "-diagonal q,QGamma"},
		{with("gains.json", `"KnownQ": [[null, 0], [0, null]], "KnownQGamma": [[-1, null], [null, null]]`), ""},
		{with("gains.json", `"PriorQ": [[-1, 0], [0, 1]], "PriorQGamma": [[-1, 0], [0, 1]]`), ""},
	} {
		got := answer(t, c[0], "recover - "+c[1])
		o.Near(t, "Q", got.matrix("Q"), o.Diag(-1, 1), 1e-8)
		o.Near(t, "QGamma", got.matrix("QGamma"), o.Diag(-1, 1), 1e-8)
	}
	start := strings.Replace(with("gains.json", `"Q0": [[-4.0322, 0], [0, 0.6786]], "Gamma0": [[-2.8836, 0.4736], [-0.2079, 0.2599]]`), `"R": 1`, `"R": null`, 1)
	if got := decode[[2]int](answer(t, start, "recover -method algorithm1 -r 0.8 -"), "Iterations"); got != [2]int{3031, 2940} {
		t.Errorf("%v iterations", got)
	}
	o.Near(t, "Gamma", answer(t, `{"A": 1, "B": 1, "K": 3, "KBar": -0.5, "R": 1}`, "recover -gamma -").matrix("Gamma"), o.Diag(1-0.6454972243679028), 1e-14)
}

func TestLearn(t *testing.T) {
	got := answer(t, "", "learn -expert @expert.csv -probe @probe.csv -r 1 -diagonal Q,QGamma")
	o.Near(t, "Q", got.matrix("Q"), o.Diag(-1, 1), 0.03)
	o.Near(t, "QGamma", got.matrix("QGamma"), o.Diag(-1, 1), 0.03)

	// The command's own logs, piped in, serve as well.
	log := run(t, "", "simulate -dt 0.01 -steps 200 -probe 0.3 @population.json").out
	o.Near(t, "A", answer(t, log, "learn -expert @expert.csv -probe - -method algorithm1").matrix("A"), o.Rows(2, 1, 1, 3, 2), 0.01)
	log = run(t, "", "simulate -dt 0.01 -steps 20 -agents 3 @episodes.json").out
	o.Near(t, "ExpertKBar", answer(t, log, "learn -expert - -probe @probe.csv").matrix("ExpertKBar"), o.Rows(1, 0.331667356, -0.4140308107), 1e-12)
}

func TestTwoProcessesMakeOneRun(t *testing.T) {
	const args = "simulate -summary -agents 1000 -steps 100 -every 100 ../../samples/population.json"
	dir := t.TempDir()
	var parts []*exec.Cmd
	for _, first := range []string{"0", "500"} {
		part := exec.Command(os.Args[0], append(strings.Fields(args), "-first", first, "-count", "500", "-save", filepath.Join(dir, first))...)
		part.Env = append(os.Environ(), "STOCHLQ_TEST_COMMAND=1")
		o.OK(t, part.Start())
		parts = append(parts, part)
	}
	for _, part := range parts {
		o.OK(t, part.Wait())
	}
	merged := answer(t, string(o.Must(os.ReadFile(filepath.Join(dir, "0")))), "merge - "+filepath.Join(dir, "500"))
	whole := answer(t, "", args)
	o.Near(t, "Mean", merged.matrix("Mean"), whole.matrix("Mean"), 1e-14)
	o.Near(t, "Cov", matrixOf(decode[[][][]float64](merged, "Cov")[1]), matrixOf(decode[[][][]float64](whole, "Cov")[1]), 1e-13)
}

func TestProgressBarOnlyOnATerminal(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		var out, err strings.Builder
		c := console{ctx: t.Context(), out: &out, err: &err, terminal: terminal}
		if c.run([]string{"simulate", "-summary", "../../samples/population.json"}); strings.Contains(err.String(), "100%") != terminal || !json.Valid([]byte(out.String())) {
			t.Errorf("terminal %t: printed %q", terminal, &err)
		}
	}
}

func TestProblemFilesAsPeopleSaveThem(t *testing.T) {
	want := run(t, "", "solve @example1.json")
	flat := `{"a": [[1,1],[3,2]], "B": [1,2], "C": [[[0.05,0.03],[0.05,0.02]]], "D": [0.02,0.01], "Q": [[-1,0],[0,1]], "R": [[1.0]],
		"Q_Gamma": [[-1,0],[0,1]], "Cross": null, "Discrete": false}`
	typed := "// Example 1\n" + strings.NewReplacer("[1,2]", `["1", " 2.0",], /* one input */`, "false}", `"False", # "Q": 0`+"\n}").Replace(flat)
	for _, text := range []string{flat, strings.Replace(typed, "*/,", "*/", 1), "\ufeff" + strings.ReplaceAll(flat, "\n", "\r\n"), "\xff\xfe" + strings.Join(strings.Split(flat, ""), "\x00") + "\x00"} {
		if got := run(t, text, "solve -"); got != want {
			t.Errorf("got %+v", got)
		}
	}
	if got := run(t, with("example1.json", `"K": 1`), "solve -"); got.out != want.out || !strings.Contains(got.err, "does not use K") {
		t.Errorf("got %+v", got)
	}
	o.Near(t, "X for two scalar channels", answer(t, `{"A": -1, "C": [0.6, 0.8], "Q": 3}`, "lyap -").matrix("X"), o.Diag(3), 1e-15)
}

func TestFailures(t *testing.T) {
	for _, c := range []struct {
		stdin, args string
		status      int
		words       string
	}{
		{"", "", badInput, "usage"},
		{"", "slove", badInput, "unknown call"},
		{"", "solve", badInput, "usage"},
		{"", "solve -fast -", badInput, "-fast"},
		{"", "solve missing.json", badInput, "missing.json"},
		{"", "learn -probe @probe.csv", badInput, "-expert"},
		{"", "learn -expert @expert.csv -probe @probe.csv -model @rig.json", badInput, "usage"},
		{"", "learn -expert @expert.csv -model @rig.json", badInput, "has 4 states and 1 inputs, but the expert log has 2"},
		{"", "learn -expert @expert.csv -report @expert.csv", badInput, "overwrite"},
		{"", "learn -expert @rig.csv", badInput, "line 2: the header has no column t: say which to use with -time. It has stamp, force, pos"},
		{"", "identify -limit force @rig.csv", badInput, "COLUMN=MAX"},
		{"", "identify -time stamp -states pos -inputs force -from 500 @rig.csv", badInput, "the times run from 120"},
		{`{"A": 1 /* Q`, "lyap -", badInput, "never closed"},
		{`{"A": "0x1p2"}`, "lyap -", badInput, "finite number"},
		{`{"A": [1,,2]}`, "lyap -", badInput, "not JSON"},
		{"", "lyap -method magic -", badInput, "want one of"},
		{"[1]", "lyap -", badInput, "one JSON object"},
		{"{\"A\": -1,\n \"Q\": 1;}", "lyap -", badInput, "line 2, column 8"},
		{"{\"A\": -1,\n  \"Discreet\": true}", "lyap -", badInput, `line 2, column 3: unknown key "Discreet"; did you mean "Discrete"?`},
		{`{"A": -1, "a": -2}`, "lyap -", badInput, "A is given twice"},
		{`{"A": [[1, 2], [3]]}`, "lyap -", badInput, "column 16: A has a list of 1"},
		{`{"A": [[1], 2]}`, "lyap -", badInput, "number where a list"},
		{`{"A": [1, [2]]}`, "lyap -", badInput, "list where a number"},
		{`{"A": 1e999}`, "lyap -", badInput, "finite number"},
		{`{"A": -1, "Discrete": 1}`, "lyap -", badInput, "true or false"},
		{`{"A": -1}`, "lyap -", badInput, "Q is missing"},
		{with("example1.json", `"QGamma": 1`), "solve -", badInput, "together"},
		{with("gains.json", `"Discrete": true`), "recover -method algorithm1 -", badInput, "continuous time"},
		{"", "recover -r 2 @gains.json", badInput, "flag -r"},
		{"", "recover -method algorithm1 -semidefinite @gains.json", badInput, "-method direct"},
		{"", "simulate -agents 0 @population.json", badInput, "Agents"},
		{"", "simulate @gains.json", badInput, "X0 is missing"},
		{"", "simulate -summary @episodes.json", badInput, "one episode"},
		{"", "merge @gains.json", badInput, "not a stochlq summary"},
		{"t,x1,u1\n0,1,oops", "learn -expert - -probe @probe.csv", badInput, "standard input: line 2, column 3"},
		{`{"A": -1, "Q": 1, "Factor": 1}`, "lyap -", badInput, "together with Q"},
		{`{"A": -1, "Factor": 1}`, "lyap -analyze -", badInput, "need Q"},
		{`{"A": -1, "B": -1, "C": 1}`, "sylvester -", badInput, "constant term is Q"},
		{`{"A": -1, "C": 1, "W": 1, "V": 1}`, "kalman -", badInput, "the sensors' matrix is H"},
		{with("cart.json", `"Cross": [0, 0.1]`), "kalman -", badInput, "a weight or a covariance"},
		{"", "sample @cart.json", badInput, "-step"},
		{"", "solve -times 0 @cart.json", badInput, "need -horizon"},
		{"", "solve -horizon 1 -analyze @cart.json", badInput, "infinite horizon"},
		{"", "solve -horizon soon @cart.json", badInput, "want a number"},
		{with("cart.json", `"Times": [[0, 1], [2, 3]]`), "solve -horizon 4 -", badInput, "want a list"},
		{with("cart.json", `"Discount": [1, 2]`), "solve -", badInput, "want a number"},
		{with("gains.json", `"E": [[2, 0], [0, 1]]`), "recover -", badInput, "no mass matrix"},
		{with("population.json", `"E": [[2, 0], [0, 1]]`), "simulate -", badInput, "no mass matrix"},
		{with("gains.json", `"Discount": 0.1`), "recover -discount 0.2 -", badInput, "differs"},
		{"", "learn -expert @expert.csv -probe @probe.csv -method algorithm2 -discount 0.1", badInput, "no discount"},
		{`{"A": -1, "E": 0, "Q": 1}`, "lyap -", noAnswer, "E is singular"},
		{`{"A": 3, "Factor": 1}`, "lyap -", noAnswer, "mode: 3"},
		{`{"A": 1, "H": 0, "W": 1, "V": 1}`, "kalman -", noAnswer, "not detectable"},
		{`{"A": 0, "B": 1, "Q": -1, "R": 1}`, "solve -horizon 2 -", noAnswer, "escape at time 0.42920367"},
		{`{"A": 0, "Q": 1}`, "lyap -", noAnswer, "singular"},
		{`{"A": 1, "B": 0, "Q": 1, "R": 1}`, "solve -", noAnswer, "not stabilizable"},
		{`{"A": 1, "B": 1, "K": 0}`, "recover -", noAnswer, "not mean-square stable"},
		{`{"A": 1e3, "B": 1, "K": 0, "X0": 1}`, "simulate -summary -", noAnswer, "agent 0"},
		{"t,x1,x2,u1\n0,1,1,1\n1,2,2,2", "learn -expert @expert.csv -probe -", noAnswer, "rank 1, but needs 3"},
		{`{"R": 0.8, "Q0": [[-4, 0], [0, 0.7]], "QGamma0": [[9, 0], [0, 9]]}`, "learn -expert @expert.csv -probe @probe.csv -method algorithm2 -window 1 -weights -", noAnswer, "loop"},
	} {
		if got := run(t, c.stdin, c.args); got.status != c.status || got.out != "" || !strings.Contains(got.err, c.words) {
			t.Errorf("%s: got %+v, want status %d and %q", c.args, got, c.status, c.words)
		}
	}
	if got := run(t, "", "learn -h"); got.status != done || !strings.Contains(got.out, "-expert") {
		t.Errorf("got %+v", got)
	}
}

func TestVersion(t *testing.T) {
	if got := run(t, "", "version"); got.status != done || !strings.HasSuffix(got.out, "instruction set "+kernel.InstructionSet()+"\n") {
		t.Errorf("%+v", got)
	}
}

func TestMergeChecksWhatItCan(t *testing.T) {
	const old, current = "../../testdata/summary-v1.bin", "../../testdata/summary-v2.bin"
	if got := run(t, "", "merge "+old+" "+current); got.status != done || strings.Count(got.err, "could not be checked") != 1 {
		t.Errorf("%+v", got)
	}
	if got := run(t, "", "merge "+current+" "+current); got.status != badInput || !strings.Contains(got.err, "repeats agents") {
		t.Errorf("%+v", got)
	}
}

// The file is sparse, so it takes no room. Reading it would take a gigabyte.
func TestOversizedFileIsNotRead(t *testing.T) {
	name := filepath.Join(t.TempDir(), "large.json")
	o.OK(t, os.WriteFile(name, nil, 0o600))
	o.OK(t, os.Truncate(name, problem.MaxBytes+1))
	file := o.Must(os.Open(name))
	defer file.Close()
	_, err := problem.Read(file)
	o.Fails(t, err, stochlq.ErrInput, "larger than the limit")
	if read := o.Must(file.Seek(0, io.SeekCurrent)); read != 0 {
		t.Errorf("%d bytes were read", read)
	}
}
