package precise

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// A double integrator with the input's gain b, and a weight on its position alone, has K = (1, √(2/b)).
func TestWeakControl(t *testing.T) {
	const b = 0x1p-81
	w, eq := new(dense.Workspace), &lq.Equation{Q: arg.FromMatrix(o.Diag(1, 0)), R: arg.FromMatrix(o.Diag(1))}
	eq.A, eq.B = arg.FromMatrix(o.Rows(2, 0, 1, 0, 0)), arg.FromMatrix(o.Rows(2, 0, b))
	at := eq.NewPoint(w)
	if outcome := Solve(w, eq, nil, at, func(float64) bool { return true }); outcome != Solved {
		t.Fatalf("the outcome is %v", outcome)
	}
	o.Near(t, "K", o.Diag(at.K.At(0, 0), at.K.At(0, 1)/math.Sqrt(2/b)), o.Eye(2), 1e-15)
}
