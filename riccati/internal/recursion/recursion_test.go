package recursion

import (
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// With x⁺ = x + u and Q = 0, a weight of h on (x₁ + x₂)² and of 1 on the rest falls to about R in one
// step. The light part is lost in float64, which the shadow must show, and kept by two limbs.
func TestShadowShowsWhatAHeavyWeightBuries(t *testing.T) {
	const heavy = 1 << 50
	eq := lq.Equation{Q: dense.New(2, 2), R: arg.FromMatrix(o.Eye(2))}
	eq.System, eq.Discrete = plant.System{A: arg.FromMatrix(o.Eye(2)), B: arg.FromMatrix(o.Eye(2))}, true
	step := func(limbs int, d Direction) *dense.Matrix {
		a := NewArithmetic(new(dense.Workspace), limbs, 2, d)
		stage, p := Load(&a, &eq), a.From(arg.FromMatrix(o.Rows(2, heavy+1, heavy, heavy, heavy+1)))
		a.Perturb(p)
		gain, err := stage.Gain(&a, Value{p, p})
		if err != nil {
			return dense.New(2, 2)
		}
		return o.Must(stage.StepBack(&a, gain.K, Value{p, p})).Rounded()
	}
	gap := func(limbs int) float64 { return ValueGap(step(limbs, Plain), step(limbs, Lowered), make([]float64, 2)) }
	if gap(1) < 1e-3 || gap(2) > 1e-12 {
		t.Errorf("the shadows are %.1g and %.1g away", gap(1), gap(2))
	}
	// Each eigenvalue λ becomes λ/(1 + λ).
	along, across := (2*heavy+1.0)/(2*heavy+2.0), 0.5
	o.Near(t, "P", arg.Dense(nil, step(2, Plain)), o.Scale(0.5, o.Rows(2, along+across, along-across, along-across, along+across)), 1e-14)
}
