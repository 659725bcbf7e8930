package sampling

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

// A Jordan block with the rate −1 has the flow e⁻ᵗ(1, t; 0, 1), which swells before it decays.
func TestDefectiveFlowAtAnyStep(t *testing.T) {
	for _, step := range []float64{1e-6, 1, 30, 600} {
		p := &Problem{Weight: arg.FromMatrix(o.Diag(0, 1, 0))}
		p.A, p.B = arg.FromMatrix(o.Rows(2, -1, 1, 0, -1)), dense.New(2, 1)
		got := o.Must(Sample(new(dense.Workspace), p, step))
		o.Near(t, "the flow", o.Scale(math.Exp(step), arg.Dense(nil, got.Flow)), o.Rows(2, 1, step, 0, 0, 1, 0), 1e-12)
		o.Near(t, "the weight", o.Diag(got.Weight.At(1, 1)), o.Diag(-math.Expm1(-2*step)/2), 1e-13)
	}
}
