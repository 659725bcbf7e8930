package anderson

import (
	"math"
	"testing"

	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
)

// On a linear equation the mixer is GMRES, which ends after as many steps as there are unknowns, even where the plain iteration diverges.
func TestMixerSolvesALinearEquation(t *testing.T) {
	const n = 5
	a, want := o.Normal(o.Rand(1), n, n, 1), o.Normal(o.Rand(2), n, 1, 1)
	var m Mixer
	m.Start(new(dense.Workspace), 2*n)
	state := make([]float64, 2*n)
	for range n + 1 {
		copy(state, o.Mul(a, o.Sub(want, o.Rows(n, state[n:]...))).RawMatrix().Data)
		m.Mix(state)
		dense.AddVec(state[n:], 1, state[:n])
	}
	o.Near(t, "the solution", o.Rows(n, state[n:]...), want, 1e-9)
}

// scalar is 2p + c²p − p² + 1 = 0, for dx = (x + u)dt + cx dw with unit weights.
type scalar struct {
	numbers     [2]float64
	noise, loop float64
}

func (s *scalar) State() State { return State{s.numbers[:], 1, 1} }

func (s *scalar) Evaluate() (residual, value float64) {
	p := s.numbers[1]
	s.numbers[0] = (2+s.noise)*p - p*p + 1
	return math.Abs(s.numbers[0]), math.Abs(p)
}

func (s *scalar) Factorize() (rowSize float64, ok bool) {
	s.loop = 1 - s.numbers[1]
	return RowSize(s.loop*s.loop, 1, false), s.loop < 0
}

func (s *scalar) Correct() { s.numbers[1] -= s.numbers[0] / (2 * s.loop) }

// From c² = 2.83 on, the gain without noise no longer stabilizes, and Newton's iteration would head for the negative root.
func TestSolveNeedsNoStabilizingStart(t *testing.T) {
	for _, noise := range []float64{0.1, 2.8, 3, 30, 1e4} {
		eq := &scalar{numbers: [2]float64{0, 1 + math.Sqrt2}, noise: noise}
		half := 1 + noise/2
		if !Solve(new(dense.Workspace), eq, new(Mixer), func(float64) bool { return true }) {
			t.Errorf("c² = %v: no convergence", noise)
		}
		o.Near(t, "P", o.Diag(eq.numbers[1]), o.Diag(half+math.Sqrt(half*half+1)), 1e-12)
	}
}
