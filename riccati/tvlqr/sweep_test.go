package tvlqr

import (
	"slices"
	"testing"

	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

// A broken quick sweep would pass every other test by falling back.
func TestTypicalPlansTakeTheQuickSweep(t *testing.T) {
	for _, n := range o.Sizes(2, 4, 8, 12, 30, 160) {
		var stage Stage
		stage.System, stage.Cost = o.Workload{Discrete: true, Noisy: true}.Problem(n)
		p := Problem{Stages: slices.Repeat([]Stage{stage}, 20), Terminal: o.Scale(100, stage.Q)}
		var s Solver
		o.OK(t, s.layOut(&p))
		if done, err := s.sweep(&p); !done {
			t.Errorf("n=%d gives way, with the error %v", n, err)
		}
	}
}
