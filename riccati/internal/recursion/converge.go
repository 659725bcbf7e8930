package recursion

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// Converge corrects v.P until it is the steady value of a gain, down to the rounding of the arithmetic, unless it stalls. A nil gain
// stands for the best one at each step, which makes this Newton's iteration. It reports whether the corrections fell far below the rounding of float64.
//
// They come from a solver that holds the closed loop, or one near it, in float64. If that is nil, they
// are solved wholly in the arithmetic, in O(n⁶) operations, which serves where the loop is too ill-conditioned for float64.
func (s *Stage) Converge(a *multifold.Arithmetic, v Value, fixed multifold.Matrix, linear *lyapunov.Solver) bool {
	const mostCorrections, farBelow, stalled = 12, 1e-20, 0.1
	w := a.W
	enough := a.Eps() / dense.Eps * certificate.Tolerance
	previous, size := math.Inf(1), math.MaxFloat64
	for step := 0; step < mostCorrections && size > enough && w.Err() == nil; step++ {
		// Exact steps converge quadratically in the end, however slowly they start.
		if size >= stalled*previous && (linear != nil || size <= farBelow) {
			break
		}
		mark, k := w.Mark(), fixed
		if k == nil {
			gain, err := s.Gain(a, v)
			if err != nil {
				return false
			}
			k = gain.K
		}
		residual, correction := s.Residual(a, k, v), a.Zeros(v.P.Dims())
		if linear == nil {
			correction = s.solveLoop(a, k, v.ScattersItself(), residual)
		} else if linear.Solve(w, correction.Rounded(), residual.Rounded()) != nil {
			return false
		}
		a.Add(v.P, 1, correction)
		previous, size = size, dense.Ratio(correction.Rounded().Norm(), v.P.Rounded().Norm())
		w.Release(mark)
	}
	return size <= farBelow
}

// ScattersItself reports whether the noise meets P, as it does unless P is the value of a mean.
func (v Value) ScattersItself() bool { return v.Scatter.Rounded() == v.P.Rounded() }

// solveLoop solves the Lyapunov equation of the closed loop, with its noise or without. Its operator is the residual of a stage without weights.
func (s *Stage) solveLoop(a *multifold.Arithmetic, k multifold.Matrix, noisy bool, weight multifold.Matrix) multifold.Matrix {
	n, m := s.B.Dims()
	loop := Stage{A: s.A, B: s.B, Q: a.Zeros(n, n), R: a.Zeros(m, m), Discrete: s.Discrete}
	if noisy {
		loop.C, loop.D = s.C, s.D
	}
	return a.SolveSymmetric(func(dst, x multifold.Matrix) { dst.Copy(loop.Residual(a, k, Value{x, x})) }, weight)
}

// Loop returns the Lyapunov operator under u = −Kx, with its noise or without, rounded once it is formed.
func (s *Stage) Loop(a *multifold.Arithmetic, k multifold.Matrix, noisy bool) lyapunov.Equation {
	closed := func(state, input multifold.Matrix) *dense.Matrix {
		sum := a.Clone(state)
		a.AddProduct(sum, -1, input, k)
		return sum.Rounded()
	}
	loop := lyapunov.Equation{A: closed(s.A, s.B), Discrete: s.Discrete}
	if n := loop.A.Rows; noisy && s.C != nil {
		channels := closed(s.C, s.D)
		loop.C = a.W.List(channels.Rows / n)
		for top := 0; top < channels.Rows; top += n {
			loop.C = append(loop.C, a.W.Clone(channels.View(top, 0, n, n)))
		}
	}
	return loop
}
