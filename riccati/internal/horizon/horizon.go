// Package horizon solves the Riccati equation backward from a terminal weight:
//
//	dP/dτ = ℛ(P),   or in discrete time   P⁺ = P + ℛ(P),
//
// where τ is the time to go. With a mean field it solves for Π = P + S beside P. The equation of Π sees
// P only through the noise, whereas that of S would see it through the gain, which is stiff.
//
// Each method is a stepper: the recursion, the Hamiltonian's flow, Taylor's series, and extrapolation of an implicit
// method, to which a relay changes over from the series. Solve tries those that suit the problem, each beside a shadow as package recursion describes, until the two agree.
package horizon

import (
	"errors"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
	"github.com/stochlq/stochlq/riccati/internal/standard"
)

// The parts of a solution. Total is there only with a mean field.
const (
	Own   = iota // P and K
	Total        // Π and K + K̄
	maxParts
)

// Problem is a problem as it was given, with its E and its discount, and the weights at its end.
type Problem struct {
	*standard.Problem
	// TerminalGamma is nil if, and only if, there is no mean field.
	Terminal, TerminalGamma *dense.Matrix
	Length                  float64
}

// convex reports whether all weights are semidefinite, those of the mean too. The cost then has a floor, and cannot escape.
func (p *Problem) convex(w *dense.Workspace) bool {
	defer w.Release(w.Mark())
	if !algebraic.IsConvex(w, &p.Equation) || !algebraic.IsSemidefinite(w, p.Terminal) {
		return false
	}
	if p.TerminalGamma == nil {
		return true
	}
	terminal := w.Clone(p.Terminal)
	terminal.Add(-1, p.TerminalGamma)
	return algebraic.IsMeanConvex(w, &p.Equation, &p.Field) && algebraic.IsSemidefinite(w, terminal)
}

// Settings control a Solver.
type Settings struct {
	// Tolerance is the relative error of the answer, and MaxSteps caps the steps of an attempt, in continuous time.
	Tolerance float64
	MaxSteps  int
	// Progress, if not nil, is called after each step with the time to go.
	Progress func(toGo float64)
}

// Solver fills a Table. Its memory does not grow with the length of the horizon.
type Solver struct {
	Settings
	// These describe the last attempt.
	Steps         int
	ErrorEstimate float64
	Minimizer     bool

	w       *dense.Workspace
	problem Problem
	table   *Table
	// failure says where the last attempt ended.
	failure Failure
	// onlyEscape says that a sweep is only to find whether the solution escapes, and when.
	onlyEscape bool
	budget     float64 // see seriesBudget
	// An attempt has a plain stepper and a shadow.
	steppers [2]struct {
		recursion discrete
		flow      flow
		series    series
		implicit  implicit
		relay     relay
	}
	// relayed is the implicit stepper that a relay of the last attempt has handed over to, or nil.
	relayed *implicit
}

// Failure is an error at a time to go.
type Failure struct {
	// Fault is a stochlq.Fault, ErrSteps or ErrPrecision.
	Fault error
	ToGo  float64
	Part  int
}

func (f *Failure) Error() string { return fmt.Sprintf("%v with %g to go", f.Fault, f.ToGo) }

var (
	// ErrSteps says that MaxSteps were not enough.
	ErrSteps = errors.New("too many steps")
	// ErrPrecision says that a sweep and its shadow disagree.
	ErrPrecision = errors.New("too little precision")
	// errUnsuited says that another method would do better.
	errUnsuited = errors.New("the method does not suit the problem")
)

// Reserve allocates in advance for the common attempts on a problem like p, in a workspace that must also hold some other n×n matrices.
func (s *Solver) Reserve(w *dense.Workspace, p *Problem, others int) {
	// Two steppers hold this many, for both parts, with two limbs or in the deepest step of the implicit method.
	const deepest, perChannel = 256, 32
	n, channels := max(p.B.Rows, p.B.Cols), len(p.C)
	matrices := others + deepest + lyapunov.Scratch(channels) + perChannel*channels
	if p.HasRates() {
		matrices += seriesMatrices
		for i := range s.steppers {
			s.steppers[i].implicit.linear[Own].Reserve(p.A.Rows, channels, lyapunov.Auto)
			s.steppers[i].implicit.linear[Total].Reserve(p.A.Rows, 0, lyapunov.Auto)
		}
	}
	w.Reserve(matrices, n, schur.Scratch(n)+lyapunov.SmallScratch(p.A.Rows, channels))
}

// Solve fills the table. An error is a *Failure, or comes from the context or from E.
func (s *Solver) Solve(w *dense.Workspace, p Problem, table *Table) error {
	s.w, s.problem, s.table = w, p, table
	s.budget = seriesBudget(max(p.B.Rows, p.B.Cols))
	mark := w.Mark()
	err := p.Mass.Factorize(w, p.Mass.E)
	w.Release(mark)
	if err != nil {
		return err
	}
	if p.Discrete {
		err = s.raisePrecision(byRecursion)
	} else {
		err = s.solveContinuous()
	}
	switch {
	case w.Err() != nil:
		return w.Err()
	case err == nil || err != s.failure.Fault:
		return err
	}
	failure := s.failure
	return &failure
}

// solveContinuous goes from the fastest method to the most general.
func (s *Solver) solveContinuous() error {
	mayEscape := false
	if !s.problem.Noisy() {
		// The flow only sees that an escape may lie within a step. The others find its time.
		err := s.raisePrecision(byFlow)
		if mayEscape = err == stochlq.ErrEscape; err != errUnsuited && !mayEscape {
			return err
		}
	}
	method := bySeries
	err := s.try(method, 1)
	if err == errUnsuited {
		method = byExtrapolation
		err = s.try(method, 1)
	}
	if !mayBeRounding(err) {
		return err
	}
	if mayEscape && s.findsEscape(method) {
		return stochlq.ErrEscape
	}
	return s.raiseSeries()
}

// raiseSeries tries a relay with more limbs each time. The work of a series grows with their fifth power, so it takes them one at a time.
func (s *Solver) raiseSeries() error {
	for limbs := 2; ; limbs++ {
		err := s.try(byRelay, limbs)
		if mayBeRounding(err) && s.relayed != nil {
			// The implicit method may be at fault, and the series have steps enough to do without it.
			relayFailure := s.failure
			if err = s.try(bySeries, limbs); err == ErrSteps {
				err, s.failure = relayFailure.Fault, relayFailure
			}
		}
		if !mayBeRounding(err) || s.w.Err() != nil || s.outOfReach() || !s.affordable(bySeries, limbs+1, err) {
			return err
		}
	}
}

// outOfReach reports whether the budget of the series is spent, or would be before a sweep came through.
func (s *Solver) outOfReach() bool {
	// From a heavy weight each limb carries a sweep some 10¹⁵ times as far, and the budget seldom buys five more.
	const reach = 1e80
	toGo := s.failure.ToGo
	return s.budget <= 0 || toGo > 0 && reach*toGo < s.problem.Length
}

// findsEscape looks for an escape without filling the table, since just before one no two sweeps agree.
func (s *Solver) findsEscape(m method) bool {
	s.onlyEscape = true
	defer func() { s.onlyEscape = false }()
	return s.try(m, 1) == stochlq.ErrEscape
}

// raisePrecision tries a method with twice as many limbs each time, for as long as that could help and can be afforded.
func (s *Solver) raisePrecision(m method) error {
	for limbs := 1; ; limbs *= 2 {
		err := s.try(m, limbs)
		if !mayBeRounding(err) || s.w.Err() != nil || !s.affordable(m, 2*limbs, err) {
			return err
		}
	}
}

// mayBeRounding reports whether more precision might cure an error. A heavy weight makes a regular Λ look singular.
func mayBeRounding(err error) bool { return err == ErrPrecision || err == stochlq.ErrSingularLambda }

// affordable reports whether an attempt would take a tolerable time, after one that ended with err.
func (s *Solver) affordable(m method, limbs int, err error) bool {
	steps := float64(s.Steps + 1)
	if err == ErrPrecision && s.problem.Discrete {
		steps = s.problem.Length - s.table.Times[0]
	} else if err == ErrPrecision {
		steps += float64(len(s.table.Times) + flowSetup)
	}
	if m == byFlow && !s.steppers[0].flow.affords(limbs) {
		return false
	}
	if m == bySeries {
		steps *= float64(seriesOrder * limbs)
	}
	return recursion.Affordable(limbs, max(s.problem.B.Rows, s.problem.B.Cols), steps)
}
