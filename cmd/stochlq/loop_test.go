package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stochlq/stochlq/datadriven"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/internal/testkit/recording"
)

func wantRefusal(t *testing.T, stdin, args, words string) {
	t.Helper()
	if got := run(t, stdin, args); got.status == done || !strings.Contains(got.err, words) {
		t.Errorf("%s: got %+v, want a refusal with %q", args, got, words)
	}
}

// One step of x⁺ = x + u from 1 to the target 3, at the cost u² + (x⁺ − 3)², goes half of the way.
func TestPlan(t *testing.T) {
	const shared = `"A": 1, "B": 1, "Q": 0, "Terminal": 1, "TerminalReference": [3], "X0": [1]`
	for _, stages := range []string{`"R": 1, "Steps": 1`, `"R": 7, "Stages": [{"R": 1}]`} {
		got := answer(t, "{"+shared+","+stages+"}", "plan -")
		o.Near(t, "the path", got.matrix("X"), o.Rows(2, 1, 2), 1e-15)
		o.Near(t, "the cost", o.Diag(decode[float64](got, "Cost")), o.Diag(2), 1e-15)
	}
	wantRefusal(t, "{"+shared+`, "Stages": [{"R": 1}, {"R": -9}]}`, "plan -", "Stages[1]")
	wantRefusal(t, "{"+shared+`, "R": 1, "Steps": 1, "ABar": 1}`, "plan -", "ABar")
}

// A random walk of density 1, read each second by a sensor of density 1, has the golden gain.
func TestSampleFeedsKalman(t *testing.T) {
	sampled := run(t, `{"A": 0, "H": 1, "G": 2, "W": 0.25, "V": 1}`, "sample -step 1 -").out
	o.Near(t, "M", answer(t, sampled, "kalman -").matrix("M"), o.Diag(math.Phi-1), 1e-14)
}

func TestPolesAndAverageCost(t *testing.T) {
	got := answer(t, `{"A": 0, "B": 1, "Q": 4, "R": 1, "Additive": 3}`, "solve -analyze -")
	o.Near(t, "the poles", got.matrix("Poles"), o.Rows(1, -2, 0), 1e-14)
	o.Near(t, "the average cost", o.Diag(decode[float64](got, "AverageCost")), o.Diag(18), 1e-14)
}

// With ẋ = u and the cost (x − Γx̄)² + u², the mean's gain is √(1 − Γ) in the game, and 1 − Γ at the social optimum.
func TestGame(t *testing.T) {
	const file = `{"A": 0, "B": 1, "Q": 1, "R": 1, "Gamma": 0.75}`
	o.Near(t, "the selfish KBar", answer(t, file, "solve -game -").matrix("KBar"), o.Diag(-0.5), 1e-13)
	o.Near(t, "the social KBar", answer(t, file, "solve -").matrix("KBar"), o.Diag(-0.75), 1e-13)
	wantRefusal(t, strings.Replace(file, "Gamma", "QGamma", 1), "solve -game -", "give Gamma")
	if selfish, social := answer(t, "", "solve -game @heaters.json"), answer(t, "", "solve @heaters.json"); o.Distance(selfish.matrix("K"), social.matrix("K")) > 1e-12 {
		t.Error("the heaters' own gains differ")
	}
}

func TestLearnFromOutputs(t *testing.T) {
	o.Long(t)
	e := recording.RandomObserved(o.Rand(2), 4, 1, 2)
	goal := func(k int) float64 { return math.Sin(float64(k) / 40) }
	e.Steps, e.Limit, e.Goal = 1500, 2.2, func(k int) []float64 { return []float64{goal(k), 0, 0, 0} }
	var files []string
	for seed := range uint64(2) {
		text := "t,pos,angle,goal,u1\n"
		for k, s := range e.Run(o.Rand(seed)) {
			text += fmt.Sprintln(s.Time, ",", s.X[0], ",", s.X[1], ",", goal(k), ",", s.U[0])
		}
		files = append(files, filepath.Join(t.TempDir(), "log.csv"))
		o.OK(t, os.WriteFile(files[seed], []byte(text), 0o666))
	}
	var model object
	model.model(&datadriven.Model{System: e.System, Discrete: true})
	model.matrix("H", e.H)
	var file strings.Builder
	o.OK(t, (&console{out: &file}).print(&model))

	args := "learn -model - -r 1 -diagonal Q -outputs pos-goal,angle -expert " + files[0]
	got := answer(t, file.String(), args+" -validate "+files[1]+" -report "+filepath.Join(t.TempDir(), "fit.html"))
	o.Near(t, "Q", got.matrix("Q"), e.Q, 1e-6)
	o.Near(t, "M", got.matrix("M"), e.M, 1e-6)
	o.Near(t, "the share explained", o.Diag(decode[datadriven.Validation](got, "Validation").InputExplained...), o.Diag(1), 1e-9)
	if decode[datadriven.Verdict](got, "Verdict") != datadriven.Sound || len(decode[[]alternative](got, "Alternatives")) > 0 {
		t.Errorf("got %s", got)
	}
	wantRefusal(t, file.String(), args+" -states pos", "one or the other")
	wantRefusal(t, file.String(), args+" -validate "+files[0], "-validate")
	wantRefusal(t, file.String(), strings.Replace(args, "angle", "angel", 1), "-outputs")
	wantRefusal(t, "", "learn -outputs pos -expert "+files[0], "needs -model")
}
