package lyapunov

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/dense"
)

const (
	restart   = 30
	maxCycles = 100
	// recalled is the number of earlier corrections among a cycle's directions.
	recalled = 3
)

var errGMRES = fmt.Errorf("%w of GMRES: the noise is at or beyond the limit of mean-square stability", stochlq.ErrNoConvergence)

// gmres solves the equation with noise by restarted flexible GMRES,
// preconditioned with the noise-free solve. Near the stability limit one slow
// mode dominates, which a restart would forget; so each cycle also searches along
// the latest corrections, as in Baker, Jessup and Manteuffel's LGMRES.
func (s *Solver) gmres(w *dense.Workspace, x, q *dense.Matrix, tol float64) error {
	defer w.Release(w.Mark())
	x.Zero()
	r, target, operator := w.Clone(q), q.Norm(), s.eq.Norm()/math.Sqrt(float64(x.Rows))
	// Near the limit X is large, and only a small backward error can be had.
	floor := func() float64 { return dense.Eps * (target + operator*x.Norm()) }
	var corrections [recalled + 1]*dense.Matrix
	for cycle, stalls, norm := 0, 0, target; norm > 0; cycle++ {
		if cycle <= recalled {
			corrections[recalled] = w.Matrix(x.Rows, x.Rows)
		}
		correction := corrections[recalled]
		converged, err := s.cycle(w, correction, r, corrections[:min(cycle, recalled)], max(tol*target, floor()/2), cycle*restart, target)
		if x.Add(1, correction); converged || err != nil {
			return err
		}
		copy(corrections[1:], corrections[:recalled])
		corrections[0] = correction
		s.eq.Apply(w, r, x)
		r.Add(1, q)
		previous := norm
		if norm = r.Norm(); norm <= 8*floor() {
			break
		}
		if stalls++; norm < 0.9*previous {
			stalls = 0
		}
		if stalls == 6 || cycle == maxCycles || !dense.Finite(norm) {
			return errGMRES
		}
	}
	return nil
}

// cycle sets x to the best correction for the residual r, which it destroys,
// from up to restart directions that end with the earlier ones. It reports
// whether the residual fell to goal.
func (s *Solver) cycle(w *dense.Workspace, x, r *dense.Matrix, earlier []*dense.Matrix, goal float64, done int, scale float64) (converged bool, err error) {
	x.Zero()
	defer w.Release(w.Mark())
	var (
		basis, directions [restart + 1]*dense.Matrix
		cos, sin, rhs     [restart + 1]float64
	)
	n, triangle := x.Rows, w.Matrix(restart, restart+1) // row k is column k of R
	rhs[0] = r.Norm()
	basis[0] = r
	r.Scale(1/rhs[0], r)
	k := 0
	for ; k < restart && !converged; k++ {
		if err := w.Err(); err != nil {
			return false, err
		}
		z, v, column := w.Matrix(n, n), w.Matrix(n, n), triangle.Row(k)
		if last := restart - 1 - k; last < len(earlier) {
			z.Scale(1/earlier[last].Norm(), earlier[last])
		} else {
			s.solveDrift(w, z, basis[k], 0.02)
		}
		s.eq.Apply(w, v, z)
		size := v.Norm()
		for i, b := range basis[:k+1] {
			column[i] = dense.Inner(b, v)
			v.Add(-column[i], b)
		}
		rest := v.Norm()
		v.Scale(1/rest, v)
		directions[k], basis[k+1] = z, v

		for i := range k {
			column[i], column[i+1] = cos[i]*column[i]+sin[i]*column[i+1], cos[i]*column[i+1]-sin[i]*column[i]
		}
		length := math.Hypot(column[k], rest)
		if !(length > 16*dense.Eps*size) {
			break // The direction adds nothing.
		}
		cos[k], sin[k], column[k] = column[k]/length, rest/length, length
		rhs[k], rhs[k+1] = cos[k]*rhs[k], -sin[k]*rhs[k]
		// With nothing but rounding left of the new direction, the space is exhausted.
		converged = math.Abs(rhs[k+1]) <= goal || rest <= 16*dense.Eps*size && sin[k] < 1e-8
		if s.Progress != nil {
			s.Progress(done+k+1, math.Abs(rhs[k+1])/scale)
		}
	}
	for k--; k >= 0; k-- {
		weight := rhs[k] / triangle.At(k, k)
		for i, h := range triangle.Row(k)[:k] {
			rhs[i] -= weight * h
		}
		x.Add(-weight, directions[k])
	}
	return converged, nil
}
