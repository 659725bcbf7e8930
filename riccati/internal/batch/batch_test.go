package batch

import (
	"testing"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// A lane that cannot be stabilized must fail alone.
func TestLanesAreSolvedApart(t *testing.T) {
	const n, hopeless = 3, 5
	for variant := range 4 {
		discrete, w := variant&1 != 0, new(dense.Workspace)
		first, cost := o.Workload{Discrete: discrete, Noisy: variant&2 != 0}.Problem(n)
		systems := o.Schedule(first, Size)
		systems[hopeless].A, systems[hopeless].B = o.Scale(2, o.Eye(n)), mat.NewDense(n, 1, nil)
		var r Riccati
		r.Reset(w, n, 1, len(first.C), discrete)
		for lane, s := range systems {
			if !r.A.Load(lane, s.A) || !r.B.Load(lane, s.B) || !r.Q.LoadSymmetric(lane, cost.Q) || !r.R.LoadSymmetric(lane, cost.R) || !r.LoadChannels(lane, s.C, s.D) {
				t.Fatalf("lane %d does not load", lane)
			}
		}
		r.Solve()
		for lane, s := range systems {
			if _, bound := r.Certify(w, lane); certificate.Accepts(bound) == (lane == hopeless) {
				t.Fatalf("variant %02b: lane %d has the bound %.1g", variant, lane, bound)
			}
			if p, k := mat.NewDense(n, n, nil), mat.NewDense(1, n, nil); lane != hopeless {
				r.P.Extract(p.RawMatrix().Data, n, lane)
				r.K.Extract(k.RawMatrix().Data, n, lane)
				want, _ := o.PreciseRiccati(s, cost, discrete, k)
				o.Near(t, "P", p, want, certificate.Tolerance)
			}
		}
	}
}
