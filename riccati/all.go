package riccati

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/parallel"
	"github.com/stochlq/stochlq/riccati/internal/batch"
	"gonum.org/v1/gonum/mat"
)

// ProblemError is the failure of one of the problems of SolveAllTo. It matches its Err.
type ProblemError struct {
	Index int
	Err   error
}

func (e *ProblemError) Error() string { return fmt.Sprintf("problem %d: %v", e.Index, e.Err) }
func (e *ProblemError) Unwrap() error { return e.Err }

// SolveAllTo stores the solution of problems[i] in dst[i], reusing its matrices. It is for many
// problems that share their sizes and their time domain, as in a gain schedule.
//
// With up to 12 states and four channels of noise, and no E, discount, ABar, BBar, RGamma or CrossGamma, eight problems are solved at once across
// vector lanes, unless Analyze, MaxIterations or Progress is set. Each answer is checked as SolveTo
// checks it, and any other problem takes SolveTo's path. Workers, if above 1, share out the problems.
//
// A problem that fails leaves its dst unchanged and does not stop the others. The error then
// joins, in the manner of errors.Join, a *ProblemError for each failure, in order.
func (s *Solver) SolveAllTo(dst []Solution, problems []Problem) error {
	switch {
	case len(dst) != len(problems):
		return arg.Invalid("dst", "has %d solutions, want one for each of the %d problems", len(dst), len(problems))
	case s.MaxIterations < 0:
		return arg.Invalid("MaxIterations", "is %d, want at least 0", s.MaxIterations)
	}
	// A share is whole batches, so that the number of workers does not change the answers.
	batches := (len(problems) + batch.Size - 1) / batch.Size
	workers := min(s.Workers, batches, runtime.GOMAXPROCS(0))
	if workers < 2 || s.Progress != nil {
		return errors.Join(s.solveShare(dst, problems, 0)...)
	}
	for len(s.helpers) < workers {
		s.helpers = append(s.helpers, new(Solver))
	}
	failures := make([][]error, workers)
	parallel.Each(workers, func(i int) {
		helper := s.helpers[i]
		helper.WarmStart, helper.MaxIterations, helper.Analyze, helper.RealTime = s.WarmStart, s.MaxIterations, s.Analyze, s.RealTime
		from, to := i*batches/workers*batch.Size, min((i+1)*batches/workers*batch.Size, len(problems))
		failures[i] = helper.solveShare(dst[from:to], problems[from:to], from)
	})
	return errors.Join(slices.Concat(failures...)...)
}

// solveShare solves some of the problems, the first of which has the given index, and returns their failures.
func (s *Solver) solveShare(dst []Solution, problems []Problem, first int) (failures []error) {
	for from := 0; from < len(problems); from += batch.Size {
		to := min(from+batch.Size, len(problems))
		solved := s.solveBatch(dst[from:to], problems[from:to])
		for i := from; i < to; i++ {
			if solved[i-from] {
				continue
			}
			if err := s.SolveTo(&dst[i], problems[i]); err != nil {
				failures = append(failures, &ProblemError{first + i, err})
			}
		}
	}
	return failures
}

// lanes is the state of the batched path. Its memory is apart from the ordinary path's, which runs in between.
type lanes struct {
	batch.Riccati
	// mean holds the equations of the mean field, if the batch has one.
	mean    batch.Riccati
	hasMean bool
	w       dense.Workspace
}

// fitsLanes reports whether p is of a kind that the batched path takes.
func fitsLanes(p *Problem) bool {
	standard := p.Discount == 0 && arg.Absent(p.E)
	return standard && max(len(p.C), len(p.D)) <= batch.MaxChannels && !p.weighsMeanInput() && !arg.Coupled(&p.System) && !arg.Absent(p.B)
}

// prepareLanes shapes the batched path for the first problem that fits it, and reports whether there is one.
func (s *Solver) prepareLanes(problems []Problem) bool {
	// A batch takes about as long as one or two problems alone.
	const fewest = 2
	if len(problems) < fewest || s.Analyze || s.MaxIterations != 0 || s.Progress != nil {
		return false
	}
	for i := range problems {
		p := &problems[i]
		if !fitsLanes(p) {
			continue
		}
		n, m := p.B.Dims()
		if min(n, m) < 1 || max(n, m) > batch.MaxOrder {
			continue
		}
		if s.lanes == nil {
			s.lanes = new(lanes)
		}
		l, channels := s.lanes, max(len(p.C), len(p.D))
		if l.B.Rows != n || l.B.Cols != m || l.Channels != channels || l.Discrete != p.Discrete {
			l.w.Release(dense.Mark{})
			l.Reset(&l.w, n, m, channels, p.Discrete)
			l.mean.Reset(&l.w, n, m, 0, p.Discrete)
		}
		l.hasMean = !arg.Absent(p.QGamma)
		return true
	}
	return false
}

// load copies p into a lane, and reports whether it could.
func (l *lanes) load(lane int, p *Problem) bool {
	if !fitsLanes(p) || p.Discrete != l.Discrete || arg.Absent(p.QGamma) == l.hasMean {
		return false
	}
	if l.hasMean && !l.mean.Q.LoadSymmetric(lane, p.QGamma) || l.Channels+len(p.C)+len(p.D) > 0 && !l.LoadChannels(lane, p.C, p.D) {
		return false
	}
	if !arg.Absent(p.Cross) && !l.LoadCross(lane, p.Cross) {
		return false
	}
	return l.A.Load(lane, p.A) && l.B.Load(lane, p.B) && l.Q.LoadSymmetric(lane, p.Q) && l.R.LoadSymmetric(lane, p.R)
}

// solveBatch tries up to batch.Size problems at once, and reports which it solved.
func (s *Solver) solveBatch(dst []Solution, problems []Problem) (solved [batch.Size]bool) {
	if !s.prepareLanes(problems) {
		return solved
	}
	l := s.lanes
	l.HasCross = false
	for lane := range solved {
		solved[lane] = lane < len(problems) && l.load(lane, &problems[lane])
		if !solved[lane] {
			l.Idle(lane)
			l.mean.Idle(lane)
		}
	}
	l.Solve()
	if l.hasMean {
		l.mean.SolveMeanField(&l.Riccati)
	}
	for lane := range problems {
		solved[lane] = solved[lane] && l.store(&dst[lane], lane)
	}
	return solved
}

// store puts a lane's answer in dst if the certificate accepts it, and reports whether it did.
func (l *lanes) store(dst *Solution, lane int) bool {
	residual, bound := l.Certify(&l.w, lane)
	var meanResidual, meanBound float64
	if l.hasMean {
		meanResidual, meanBound = l.mean.Certify(&l.w, lane)
	}
	if !certificate.Accepts(bound) || !certificate.Accepts(meanBound) {
		return false
	}
	dst.P, dst.Lambda, dst.K = extractSym(dst.P, &l.P, lane), extractSym(dst.Lambda, &l.Lambda, lane), extract(dst.K, &l.K, lane)
	dst.Minimizer, dst.Margin, dst.Condition = true, 0, 0
	dst.Residual, dst.ErrorEstimate, dst.Iterations = residual, bound+meanBound, l.Steps
	if !l.hasMean {
		dst.S, dst.KBar = nil, nil
		return true
	}
	dst.S, dst.KBar = extractSym(dst.S, &l.mean.P, lane), extract(dst.KBar, &l.mean.K, lane)
	dst.Residual, dst.Iterations = max(residual, meanResidual), l.Steps+l.mean.Steps
	return true
}

// extract and extractSym store the matrix of a lane as arg.Dense and arg.Sym do.
func extract(dst *mat.Dense, from *batch.Matrix, lane int) *mat.Dense {
	if dst == nil {
		dst = new(mat.Dense)
	}
	data, stride := arg.Storage(dst, from.Rows, from.Cols)
	from.Extract(data, stride, lane)
	return dst
}

func extractSym(dst *mat.SymDense, from *batch.Matrix, lane int) *mat.SymDense {
	if dst == nil {
		dst = new(mat.SymDense)
	}
	data, stride := arg.SymStorage(dst, from.Rows)
	from.Extract(data, stride, lane)
	return dst
}
