// Package tvlqr plans over a finite list of stages that may all differ. It is the inner loop of MPC and of iLQG.
//
// The plan minimizes the expectation of
//
//	Σₜ (xᵀQx + 2xᵀ Cross u + uᵀRu + 2 QLinearᵀx + 2 RLinearᵀu) + xᵀ Terminal x + 2 TerminalLinearᵀx
//
// along x⁺ = Ax + Bu + Drift + Σᵢ (Cᵢx + Dᵢu + NoiseOffset[i])wᵢ, for independent wᵢ of zero mean and unit variance.
// Where a stage has a Reference, its cost is on x − Reference in place of x.
//
// The weights may be indefinite, as long as each stage's Λ = R + BᵀPB + Σ DᵢᵀPDᵢ is positive definite.
// Gains and values are as accurate as those of riccati.SolveHorizon, whatever the terminal weight.
package tvlqr

import (
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Stage is one step and its cost. Cross, C, D and the vectors may be nil, for zero. Stages may share matrices and
// vectors. All have the same number of states, but may differ in their inputs and their channels of noise.
// A stage has no mean field.
type Stage struct {
	stochlq.System
	stochlq.Cost
	Drift, QLinear, RLinear, Reference []float64
	NoiseOffset                        [][]float64
}

// Problem is a list of stages, and the cost at their end, which is on x − TerminalReference if that is given.
// The plan starts from X0. All but the stages may be nil, for zero.
type Problem struct {
	Stages                                []Stage
	Terminal                              mat.Matrix
	TerminalLinear, TerminalReference, X0 []float64
}

// Solution is the policy u = −K[t]x + Feedforward[t], and from X0 its mean path and expected cost.
// X has one more element than there are stages.
type Solution struct {
	K                 []*mat.Dense
	Feedforward, X, U [][]float64
	Cost              float64
}

// IndefiniteError says that Λ is not positive definite at a stage, so that no input is best there. Of all such stages
// it names the last. A planner answers it by adding to R. It matches stochlq.ErrIndefinite.
type IndefiniteError struct{ Stage int }

func (e *IndefiniteError) Error() string {
	return fmt.Sprintf("%v at Stages[%d]: no input is best there", stochlq.ErrIndefinite, e.Stage)
}

func (e *IndefiniteError) Unwrap() error { return stochlq.ErrIndefinite }

// Solve returns the plan for p. An error is an *IndefiniteError, or matches stochlq.ErrInput, ErrOverflow or ErrNoConvergence.
func Solve(p Problem) (*Solution, error) {
	dst := new(Solution)
	if err := new(Solver).SolveTo(dst, p); err != nil {
		return nil, err
	}
	return dst, nil
}

// Solver solves one problem after another, and keeps the factorization of the last.
//
// The zero value is ready for use. Once it has seen the sizes of a problem, it allocates only for errors, for a Solution
// that is new, and the first time that a weight is so heavy as to need more precision. It must not be copied, or used by two goroutines at once.
type Solver struct {
	w dense.Workspace
	// n is the number of states. There is a factor for each stage, and one without inputs for the end.
	n            int
	factors      []factor
	afterFactors dense.Mark
	// weights are those on z of the stage that was last packed, and cost has the cost to go added. product is scratch.
	weights, cost, product dense.Matrix
	zeros                  []float64
	products               products
	// swept says which sweep has filled the factors, and planCost is the cost from the start.
	swept    sweepKind
	planCost float64
}

type sweepKind int

const (
	noSweep sweepKind = iota
	quickSweep
	carefulSweep
)

// SolveTo stores the plan for p in dst, reusing its memory. After an error, dst is unchanged, and the solver holds no factorization.
func (s *Solver) SolveTo(dst *Solution, p Problem) error {
	return s.SolveToContext(context.Background(), dst, p)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (s *Solver) SolveToContext(ctx context.Context, dst *Solution, p Problem) error {
	s.w.SetContext(ctx)
	s.swept = noSweep
	if dst == nil {
		return arg.Invalid("dst", "is nil")
	}
	if err := s.layOut(&p); err != nil {
		return err
	}
	done, err := s.sweep(&p)
	kind := quickSweep
	switch {
	case err != nil:
	case done:
		err = s.rollOut(&p)
	default:
		kind, err = carefulSweep, s.sweepCarefully(&p)
	}
	if err != nil {
		return err
	}
	s.swept = kind
	s.store(dst)
	return nil
}

// ResolveTo is SolveTo for a problem that differs from the last one only in its vectors: the drifts, the linear terms, the
// references, the offsets of the noise and the start. It keeps the gains, and takes O(n²) operations for each stage in place of O(n³).
// It need not notice if a matrix has changed. After a weight so heavy that float64 was not enough, it takes as long as SolveTo.
func (s *Solver) ResolveTo(dst *Solution, p Problem) error {
	s.w.SetContext(context.Background())
	switch {
	case dst == nil:
		return arg.Invalid("dst", "is nil")
	case s.swept == noSweep:
		return errNoFactorization()
	case len(p.Stages) != len(s.factors)-1:
		return arg.Invalid("Stages", "has %d elements, but the factorization has %d", len(p.Stages), len(s.factors)-1)
	case s.swept == carefulSweep:
		return s.SolveTo(dst, p)
	}
	if err := s.sweepVectors(&p); err != nil {
		return err
	}
	if err := s.rollOut(&p); err != nil {
		return err
	}
	s.store(dst)
	return nil
}

func errNoFactorization() error {
	return arg.Invalid("Solver", "holds no factorization: call SolveTo first")
}

// Value is the expected cost from a stage on, xᵀPx + 2 Linearᵀx + Constant.
type Value struct {
	P        *mat.SymDense
	Linear   []float64
	Constant float64
	// Lambda is the curvature of that cost in the stage's input. It is nil at the end, where there is no input.
	Lambda *mat.SymDense
}

// ValueTo stores in dst, reusing its memory, the value at stage t of the last plan. At the end, t is the number of stages.
func (s *Solver) ValueTo(dst *Value, t int) error {
	switch {
	case dst == nil:
		return arg.Invalid("dst", "is nil")
	case s.swept == noSweep:
		return errNoFactorization()
	case t < 0 || t >= len(s.factors):
		return arg.Invalid("t", "is %d, want a stage from 0 to %d", t, len(s.factors)-1)
	}
	f, n := &s.factors[t], s.n
	last := f.value.Row(n)
	dst.P, dst.Linear, dst.Constant = arg.Sym(dst.P, f.value.View(0, 0, n, n)), append(dst.Linear[:0], last[:n]...), last[n]
	if f.m == 0 {
		dst.Lambda = nil
	} else {
		dst.Lambda = arg.Sym(dst.Lambda, &f.lambda)
	}
	return nil
}
