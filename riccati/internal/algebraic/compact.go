package algebraic

import (
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/anderson"
	"github.com/stochlq/stochlq/riccati/internal/compact"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// compactMethod solves and certifies a small equation on a sheet: by doubling, and with noise by Anderson's iteration from there.
type compactMethod struct{}

func (compactMethod) suits(found *search) bool { return compact.ShapeOf(&found.eq).Fits() }

func (compactMethod) run(s *Solver, a *Answer) bool {
	// The two equations of a mean field differ in shape, so each keeps its own programs.
	eq, small := &s.search.eq, &s.compact[0]
	if a == &s.Mean {
		small = &s.compact[1]
	}
	small.Load(eq)
	remainder := lq.DoublingRemainder
	if eq.Noisy() {
		remainder = lq.RoughDoublingRemainder
	}
	if !small.Double(remainder, s.countStep) || eq.Noisy() && !anderson.Solve(s.w, small, &s.mixer, s.countStep) {
		small.Abandon()
		return false
	}
	a.Residual, a.ErrorEstimate = small.Certify(s.w, a.Point)
	if certificate.Accepts(a.ErrorEstimate) {
		return true
	}
	small.Abandon()
	if dense.Finite(a.ErrorEstimate) {
		// Only rounding is left in the residual, so working precision has no more to give.
		return s.refine(a, eq, certificate.Near()) == solved
	}
	return s.newton(a, eq) == solved
}
