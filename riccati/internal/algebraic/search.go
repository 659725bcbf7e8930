package algebraic

import (
	"cmp"

	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// An attempt is one way to look for the solution of the balanced equation.
type attempt interface {
	// suits reports whether it is worth trying, after what earlier attempts have found.
	suits(found *search) bool
	// run reports whether it left a certified answer in a. It adds what it learns to s.search.
	run(s *Solver, a *Answer) bool
}

// The attempts are tried in this order, from the fastest to the surest. The costly ones need a regular equation.
var (
	quickAttempts  = []attempt{planarMethod{}, warmStart{}, compactMethod{}, andersonMethod{}, signMethod{}, schurMethod{}}
	costlyAttempts = []attempt{policyIteration{}, noiseContinuation{}, pricedNoise{}, multiprecision{}}
)

// search is an equation, and what the attempts have found out about it.
type search struct {
	eq    lq.Equation
	guess *dense.Matrix // of P, or nil

	// stabilization and outcome are how the two halves of policyIteration ended,
	// and gain is where it stopped. They are the evidence for a refusal.
	stabilization stabilization
	outcome       outcome
	gain          *dense.Matrix
	// gainTooSensitive says that multiprecision found a solution, but none that float64 can hold.
	gainTooSensitive bool
	// refusal, if not nil, needs no further attempt.
	refusal error
}

// runAttempts solves s.search.eq, or says why it cannot.
func (s *Solver) runAttempts(a *Answer) error {
	if settled, err := s.try(quickAttempts, a); settled {
		return err
	}
	if err := s.checkRegularity(); err != nil {
		return cmp.Or(s.w.Err(), err)
	}
	if s.RealTime {
		return s.explainQuickly()
	}
	if settled, err := s.try(costlyAttempts, a); settled {
		return err
	}
	refusal := s.explain()
	return cmp.Or(s.w.Err(), refusal)
}

// try runs some attempts, until one settles the matter with an answer or an error.
func (s *Solver) try(attempts []attempt, a *Answer) (settled bool, err error) {
	for _, attempt := range attempts {
		if !attempt.suits(&s.search) {
			continue
		}
		if s.stopped() {
			return true, s.halted
		}
		a.refined, a.beyondFloat, a.unresolved = false, false, false
		switch solved := attempt.run(s, a); {
		case solved && s.hasSingularLambda(a):
			return true, s.search.singularLambda()
		case solved && a.unresolved && s.RealTime:
			return true, errRealTime
		case solved:
			s.resolvePrecisely(a)
			return true, s.w.Err()
		case s.stopped():
			return true, s.halted
		case s.search.refusal != nil:
			return true, s.search.refusal
		}
	}
	return false, nil
}

// warmStart runs Newton's iteration from the caller's earlier solution.
type warmStart struct{}

func (warmStart) suits(found *search) bool { return found.guess != nil }

func (warmStart) run(s *Solver, a *Answer) bool {
	a.P.Copy(s.search.guess)
	return s.newton(a, &s.search.eq) == solved
}

// signMethod starts Newton's iteration from the noise-free solution by the matrix sign.
type signMethod struct{}

// The planar method has already tried the same closed form.
func (signMethod) suits(found *search) bool { return !found.eq.IsPlanar() || !found.eq.HasRates() }

func (signMethod) run(s *Solver, a *Answer) bool { return s.solveBySign(a, &s.search.eq) }

func (s *Solver) solveBySign(a *Answer, eq *lq.Equation) bool {
	tol := fullSignTolerance
	if eq.Noisy() {
		tol = roughSignTolerance
	}
	return s.startBySign(a.P, eq, tol) && s.newton(a, eq) == solved
}

// schurMethod does so by the Schur form, for equations without noise.
type schurMethod struct{}

func (schurMethod) suits(found *search) bool { return !found.eq.Noisy() }

func (schurMethod) run(s *Solver, a *Answer) bool { return s.solveBySchur(a, &s.search.eq) }

func (s *Solver) solveBySchur(a *Answer, eq *lq.Equation) bool {
	return s.startBySchur(a.P, eq) && s.refine(a, eq, certificate.Far()) == solved
}

// solveNoiseFree solves an equation without noise that another attempt has derived.
func (s *Solver) solveNoiseFree(a *Answer, eq *lq.Equation) bool {
	return s.solveBySign(a, eq) || s.solveBySchur(a, eq)
}

// policyIteration is Kleinman's method: Newton's iteration from the cost of a stabilizing gain.
// It reaches the solution if the cost has a minimum, and the boundary if the solution lies there.
type policyIteration struct{}

func (policyIteration) suits(*search) bool { return true }

func (policyIteration) run(s *Solver, a *Answer) bool {
	found, eq := &s.search, &s.search.eq
	found.stabilization, found.outcome = s.stabilize(a, eq), diverged
	if found.stabilization == stabilized && s.evaluateGain(a, eq) {
		found.outcome = s.refine(a, eq, certificate.Far())
	}
	found.gain = s.w.Clone(a.K)
	return found.outcome == solved
}

// evaluateGain sets a.P to the cost of the gain a.K, and reports whether it could.
func (s *Solver) evaluateGain(a *Answer, eq *lq.Equation) bool {
	w := s.w
	defer w.Release(w.Mark())
	if s.linear.Factorize(w, eq.ClosedLoop(w, a.K), lyapunov.Auto) != nil {
		return false
	}
	return s.linear.Solve(w, a.P, eq.ClosedWeight(w, a.K)) == nil
}
