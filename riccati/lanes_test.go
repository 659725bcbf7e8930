package riccati

import (
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// A broken lane would pass every other test by falling back.
func TestLanesTakeNoiseAndAMeanField(t *testing.T) {
	for _, n := range o.Sizes(2, 4, 7) {
		for _, discrete := range []bool{false, true} {
			p := Problem{Discrete: discrete}
			p.System, p.Cost = o.Workload{Weight: o.LowRank, Noisy: true, MeanField: true, Discrete: discrete}.Problem(n)
			var problems []Problem
			for _, p.System = range o.Schedule(p.System, 5) {
				problems = append(problems, p)
			}
			got := make([]Solution, len(problems))
			solved := new(Solver).solveBatch(got, problems)
			for i, p := range problems {
				if !solved[i] {
					t.Fatalf("n=%d, discrete %t: lane %d gives way", n, discrete, i)
				}
				want := o.Regulator{System: p.System, Cost: p.Cost, Discrete: discrete}.Steady(stochlq.Policy{K: got[i].K, KBar: got[i].KBar})
				for j, m := range []mat.Matrix{got[i].P, got[i].K, got[i].Lambda, got[i].S, got[i].KBar} {
					o.Near(t, "a matrix", m, want[j], 1e-11)
				}
			}
		}
	}
}
