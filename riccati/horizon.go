package riccati

import (
	"cmp"
	"context"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/riccati/internal/horizon"
	"gonum.org/v1/gonum/mat"
)

// Horizon ends the cost of a Problem at a time T, where each agent also pays
//
//	xᵀ Terminal x − x̄ᵀ TerminalGamma x̄.
//
// That is a weight on x itself, also with an E. A discount applies to it as to the rest.
type Horizon struct {
	// Length is T: a time, or in discrete time a number of steps.
	Length float64
	// Terminal and TerminalGamma are symmetric, and may be indefinite. Nil means zero.
	Terminal, TerminalGamma mat.Matrix
	// Times lists, in rising order from 0 to T, when the solution is wanted. Only those are
	// stored. Nil means every step, or in continuous time the ends of 100 equal intervals.
	Times []float64
}

// Schedule is the solution over a Horizon. At Times[i] the policy is u = −K[i]x − KBar[i]x̄, and the cost
// from then on has the matrices P[i] and S[i]. In discrete time no input acts at T, so its gains there are zero.
type Schedule struct {
	Times []float64
	P     []*mat.SymDense
	K     []*mat.Dense
	S     []*mat.SymDense // empty without a mean field
	KBar  []*mat.Dense    // likewise
	// Minimizer is as in Solution, and holds for all times or for none.
	Minimizer bool
	// Steps counts those of the integration or the recursion.
	Steps int
	// ErrorEstimate is the largest relative error of any of the matrices, as a second sweep with more rounding shows it.
	// An element of P counts relative to the two on the diagonal in its row and column.
	ErrorEstimate float64
}

// EscapeError says that the solution does not reach back to the first time asked for. An indefinite
// cost is then unbounded below from any earlier time; a game has no value. It matches stochlq.ErrEscape.
type EscapeError struct {
	// Time is that of the escape, counted from 0 like Horizon.Times. In discrete time
	// it is the latest step at which no input is best.
	Time float64
	// ToGo is T − Time. Only horizons shorter than it have a solution.
	ToGo float64
}

func (e *EscapeError) Error() string {
	return fmt.Sprintf("%v at time %.10g: the cost has no finite optimum over a horizon of %.10g or more", stochlq.ErrEscape, e.Time, e.ToGo)
}

func (e *EscapeError) Unwrap() error { return stochlq.ErrEscape }

// SolveHorizon returns the solution of p over a finite horizon. The system need not be stabilizable.
//
// In discrete time it runs the Riccati recursion. In continuous time it takes the exact flow of the Hamiltonian,
// or with noise integrates the Riccati differential equation, by an implicit method if that is stiff.
// Where float64 is not enough for the answer, as with a heavy terminal weight, it begins again in a higher precision.
//
// An indefinite cost may give an *EscapeError. Other errors match stochlq.ErrInput, ErrSingular,
// ErrSingularLambda, ErrOverflow or ErrNoConvergence.
func SolveHorizon(p Problem, h Horizon) (*Schedule, error) {
	s, dst := HorizonSolver{once: true}, new(Schedule)
	if err := s.SolveTo(dst, p, h); err != nil {
		return nil, err
	}
	return dst, nil
}

// HorizonSolver is to SolveHorizon what Solver is to Solve. Once it has seen a size and a number
// of times, it allocates only for errors, for a Schedule that is new, and when it first needs a higher precision.
type HorizonSolver struct {
	// Tolerance is the relative error of the answer in continuous time, from 10⁻¹³ to 10⁻². Zero means 10⁻¹⁰.
	// A stiff plant with noise may miss it by what the rounding of A and R amounts to. In discrete time the error is at most 10⁻¹¹.
	Tolerance float64
	// MaxSteps caps the steps in continuous time. Zero means 100,000 and one for each of the times.
	MaxSteps int
	// Workers is the number of goroutines for large products. Below 2, all work stays on the calling goroutine.
	Workers int
	// Progress, if not nil, is called after each step with the time to go that it has reached.
	// That falls back to zero if the solver begins again.
	Progress func(toGo float64)

	loader
	solver horizon.Solver
	table  horizon.Table
	once   bool // skip reserving memory for reuse
}

const (
	defaultTolerance, leastTolerance, mostTolerance = 1e-10, 1e-13, 1e-2
	defaultIntervals                                = 100
	// defaultMaxSteps is a hundred times what a stiff plant or an escape takes.
	defaultMaxSteps = 100_000
	// maxDiscreteLength takes some minutes for the smallest plant.
	maxDiscreteLength = 1e9
	// A schedule holds at most maxTimes times, and arg.MaxElements numbers.
	maxTimes = 1 << 20
)

// SolveTo stores the solution in dst, reusing its matrices. After an error, dst is unchanged.
func (s *HorizonSolver) SolveTo(dst *Schedule, p Problem, h Horizon) error {
	return s.SolveToContext(context.Background(), dst, p, h)
}

// SolveToContext is SolveTo that gives up when ctx is done.
func (s *HorizonSolver) SolveToContext(ctx context.Context, dst *Schedule, p Problem, h Horizon) error {
	if dst == nil {
		return arg.Invalid("dst", "is nil")
	}
	if err := s.load(ctx, s.Workers, &p); err != nil {
		return err
	}
	problem, err := s.loadHorizon(&h)
	if err != nil {
		return err
	}
	if !s.once {
		forMass := 0
		if problem.Mass.E != nil {
			forMass = 4 * descriptor.Matrices
		}
		s.solver.Reserve(&s.w, &problem, forMass)
	}
	if err := s.solver.Solve(&s.w, problem, &s.table); err != nil {
		return s.explain(err, h.Length)
	}
	dst.store(&s.table)
	dst.Minimizer, dst.Steps, dst.ErrorEstimate = s.solver.Minimizer, s.solver.Steps, s.solver.ErrorEstimate
	return nil
}

// loadHorizon checks the horizon and the settings, and makes room for the results.
func (s *HorizonSolver) loadHorizon(h *Horizon) (horizon.Problem, error) {
	w, field := &s.w, &s.problem.Field
	l, n := arg.Loader{W: w}, s.problem.A.Rows
	tolerance := cmp.Or(s.Tolerance, defaultTolerance)
	if !(tolerance >= leastTolerance && tolerance <= mostTolerance) {
		l.Fail("Tolerance", "is %v, want 0 or from %g to %g", s.Tolerance, leastTolerance, mostTolerance)
	}
	if s.MaxSteps < 0 {
		l.Fail("MaxSteps", "is %d, want at least 0", s.MaxSteps)
	}
	p := horizon.Problem{Problem: &s.problem, Length: h.Length}
	p.Terminal, p.TerminalGamma = l.SymmetricOrZero("Terminal", h.Terminal, n), l.OptionalSymmetric("TerminalGamma", h.TerminalGamma, n)
	if p.TerminalGamma != nil && field.Q == nil {
		field.Q = w.Zeros(n, n)
	}
	if p.TerminalGamma == nil && field.Q != nil {
		p.TerminalGamma = w.Zeros(n, n)
	}
	p.DropSilentChannels()
	s.table = newTimetable(&l, h, &p.Equation, field.Q != nil)
	s.solver.Settings = horizon.Settings{Tolerance: tolerance, MaxSteps: cmp.Or(s.MaxSteps, defaultMaxSteps+len(s.table.Times)), Progress: s.Progress}
	return p, l.Result()
}

// explain words a failure of the solver, on the caller's clock.
func (s *HorizonSolver) explain(err error, length float64) error {
	failure, ok := err.(*horizon.Failure)
	if !ok {
		return err
	}
	time := length - failure.ToGo
	switch failure.Fault {
	case stochlq.ErrEscape:
		err = &EscapeError{time, failure.ToGo}
	case stochlq.ErrSingularLambda:
		err = fmt.Errorf("%w at or just before time %.10g: some combination of the inputs has no cost there, directly or through the state", failure.Fault, time)
	case stochlq.ErrOverflow:
		err = fmt.Errorf("%w: at time %.10g the cost to go leaves the range of float64", failure.Fault, time)
	case horizon.ErrSteps:
		err = fmt.Errorf("%w within MaxSteps = %d; the steps reach back to time %.10g", stochlq.ErrNoConvergence, s.solver.MaxSteps, time)
	default:
		err = fmt.Errorf("%w: precision ran out. A solution may exist, but by time %.10g it is too sensitive to rounding", stochlq.ErrNoConvergence, time)
	}
	if failure.Part == horizon.Total {
		return fmt.Errorf("mean-field equation: %w", err)
	}
	return err
}
