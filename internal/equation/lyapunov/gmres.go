package lyapunov

import (
	"fmt"
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

const (
	// restart is the number of directions in a cycle, each of which holds two matrices.
	restart   = 30
	maxCycles = 100
	// recalled is the number of earlier corrections among a cycle's directions.
	recalled = 3
	// The iteration is given up after maxStalls cycles in a row leave more than stalledShare of the residual.
	maxStalls, stalledShare = 6, 0.9
	// preconditionerTolerance is loose, since the noise that is left out is a larger error.
	preconditionerTolerance = 0.02
	// dependent is the share of a new direction that, if no more is left after orthogonalization, is rounding.
	dependent = 16 * dense.Eps
	// mostRounding is the share of Q that the rounding of a residual may be. Beyond it, as in a long cascade
	// of slow stages, a residual at the level of rounding says nothing of the solution.
	mostRounding = 0.01
)

var errGMRES = fmt.Errorf("%w of GMRES: the noise is at or beyond the limit of mean-square stability, or the plant magnifies it beyond the precision", stochlq.ErrNoConvergence)

// gmres solves the equation with noise by Saad's flexible GMRES, restarted, and
// preconditioned with the noise-free solve. Near the stability limit one slow
// mode dominates, which a restart would forget; so each cycle also searches along
// the latest corrections, as in Baker, Jessup and Manteuffel's LGMRES.
type gmres struct {
	eq       *Equation
	drift    route
	progress func(iteration int, residual float64)
}

// solve stops at a residual of tol·‖Q‖, or at the level of rounding. It fails with errGMRES if it stalls.
func (g gmres) solve(w *dense.Workspace, x, q *dense.Matrix, tol float64) error {
	defer w.Release(w.Mark())
	n := x.Rows
	x.Zero()
	r := w.Clone(q)
	weight, operator := q.Norm(), g.eq.Norm()/math.Sqrt(float64(n))
	// Near the limit X is large, and only a small backward error can be had.
	rounding := func() float64 { return dense.Eps * (weight + operator*x.Norm()) }

	var corrections [recalled + 1]*dense.Matrix // the latest first, and last a free one
	norm, stalls := weight, 0
	for cycle := 0; norm > 0; cycle++ {
		if cycle <= recalled {
			corrections[recalled] = w.Matrix(n, n)
		}
		correction := corrections[recalled]
		goal := max(tol*weight, rounding()/2)
		converged, err := g.cycle(w, correction, r, corrections[:min(cycle, recalled)], goal, cycle*restart, weight)
		x.Add(1, correction)
		if err != nil {
			return err
		}
		if converged {
			break
		}
		copy(corrections[1:], corrections[:recalled])
		corrections[0] = correction

		g.eq.Apply(w, r, x)
		r.Add(1, q)
		previous := norm
		norm = r.Norm()
		if norm <= 8*rounding() {
			break
		}
		stalls++
		if norm < stalledShare*previous {
			stalls = 0
		}
		if stalls == maxStalls || cycle == maxCycles || !dense.Finite(norm) {
			return errGMRES
		}
	}
	if rounding() > mostRounding*weight {
		return errGMRES
	}
	return nil
}

// cycle sets x to the best correction for the residual r, which it destroys,
// from up to restart directions that end with the earlier ones. It reports
// whether the residual fell to goal. Progress counts on from done, in units of scale.
func (g gmres) cycle(w *dense.Workspace, x, r *dense.Matrix, earlier []*dense.Matrix, goal float64, done int, scale float64) (converged bool, err error) {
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
		direction, image, column := w.Matrix(n, n), w.Matrix(n, n), triangle.Row(k)
		if left := restart - 1 - k; left < len(earlier) {
			direction.Scale(1/earlier[left].Norm(), earlier[left])
		} else {
			g.drift.solve(w, direction, basis[k], preconditionerTolerance)
		}

		if k == 0 {
			// The first direction shows the size of the correction, and so the rounding in its image.
			typicalRow := g.eq.Norm() / math.Sqrt(float64(n))
			rounding := dense.Eps / 2 * rhs[0] * (1 + typicalRow*direction.Norm())
			if rounding > mostRounding*scale {
				return false, errGMRES
			}
			goal = max(goal, rounding)
		}

		// Arnoldi's step, by modified Gram–Schmidt.
		g.eq.Apply(w, image, direction)
		size := image.Norm()
		for i, b := range basis[:k+1] {
			column[i] = dense.Inner(b, image)
			image.Add(-column[i], b)
		}
		rest := image.Norm()
		image.Scale(1/rest, image)
		directions[k], basis[k+1] = direction, image

		// Givens rotations keep the least-squares problem triangular.
		for i := range k {
			column[i], column[i+1] = cos[i]*column[i]+sin[i]*column[i+1], cos[i]*column[i+1]-sin[i]*column[i]
		}
		length := math.Hypot(column[k], rest)
		if !(length > dependent*size) {
			break // The direction adds nothing.
		}
		cos[k], sin[k], column[k] = column[k]/length, rest/length, length
		rhs[k], rhs[k+1] = cos[k]*rhs[k], -sin[k]*rhs[k]
		// With nothing but rounding left of a useful direction, the space holds the solution.
		spaceExhausted := rest <= dependent*size && sin[k]*sin[k] < dense.Eps
		converged = math.Abs(rhs[k+1]) <= goal || spaceExhausted
		if g.progress != nil {
			g.progress(done+k+1, math.Abs(rhs[k+1])/scale)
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
