package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

func (g *guarded) block() Block { return Block{g.Data, g.Stride} }

// eachStage calls test for ragged sizes, and for one that is too large for a single call of assembly.
func eachStage(t *testing.T, test func(t *testing.T, rng *rand.Rand, n, m int)) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := 1; n <= 13; n++ {
			for m := 1; m <= 10; m++ {
				test(t, rng, n, m)
			}
		}
		test(t, rng, MaxPadded, 3)
	})
}

func TestPackDynamics(t *testing.T) {
	eachStage(t, func(t *testing.T, rng *rand.Rand, n, m int) {
		a, c, b, got := random(rng, n, n), random(rng, 1, n), random(rng, n, m), random(rng, n, n+1+m)
		want := got.clone()
		for i := range n {
			copy(want.row(i), a.row(i))
			want.row(i)[n] = c.at(0, i)
			copy(want.row(i)[n+1:], b.row(i))
		}
		PackDynamics(got.block(), n, m, a.block(), c.Data, b.block())
		agree(t, got, want, 0)
	})
}

func TestPackWeights(t *testing.T) {
	eachStage(t, func(t *testing.T, rng *rand.Rand, n, m int) {
		q, cross, r, linear, got := random(rng, n, n), random(rng, n, m), random(rng, m, m), random(rng, 2, n+m), random(rng, n+1+m, n+1+m)
		mirrorLowerGo(n, q.first(), q.Stride)
		mirrorLowerGo(m, r.first(), r.Stride)
		pack := func() bool {
			return PackWeights(got.block(), n, m, q.block(), cross.block(), r.block(), linear.row(0), linear.row(1))
		}
		want := got.clone()
		if !pack() {
			t.Errorf("n=%d, m=%d: symmetric weights are refused", n, m)
		}
		for i := range n + 1 {
			copy(want.row(i), got.row(i)) // Its upper triangle is free.
		}
		for i := range n {
			copy(want.row(i), q.row(i)[:i+1])
		}
		copy(want.row(n), linear.row(0)[:n])
		want.row(n)[n] = 0
		for i := range m {
			row := want.row(n + 1 + i)
			for j := range n {
				row[j] = cross.at(j, i)
			}
			row[n] = linear.at(1, i)
			copy(row[n+1:], r.row(i))
		}
		agree(t, got, want, 0)

		for _, weight := range []*guarded{q, r} {
			for at := range min(weight.Rows*weight.Cols, 200) {
				i, j := at/weight.Cols, at%weight.Cols
				before := weight.at(i, j)
				weight.row(i)[j] = math.Nextafter(before, 9)
				if pack() != (i == j) {
					t.Errorf("n=%d, m=%d: wrong with element (%d, %d) changed", n, m, i, j)
				}
				weight.row(i)[j] = before
			}
		}
	})
}

func TestCancellationTwin(t *testing.T) {
	eachStage(t, func(t *testing.T, rng *rand.Rand, n, m int) {
		w, v, x, state := random(rng, n+1+m, n+1+m), random(rng, n, n), random(rng, m, m), random(rng, 4, n+1+m)
		w.row(0)[0], v.row(0)[0], state.row(0)[0], state.row(1)[0] = 0, 0, 0, 0 // a state without cost
		twin(t, state, 1e-15, func(s *Matrix) {
			s.row(3)[0] = Cancellation(n, m, w.block(), v.block(), x.block(), s.row(0), s.row(1), s.row(2))
		})
		if got := state.at(3, 0); !(got >= 1 && got < math.Inf(1)) {
			t.Errorf("n=%d, m=%d: it is %v", n, m, got)
		}
	})
}
