package riccati

import (
	"context"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/descriptor"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/standard"
)

// loader checks the arguments of a call, and holds its copy of them in the workspace of that call.
type loader struct {
	w       dense.Workspace
	problem standard.Problem
}

// begin frees the workspace for a new call.
func (s *loader) begin(ctx context.Context, workers int) arg.Loader {
	s.w.SetContext(ctx)
	s.w.Workers = workers
	s.w.Release(dense.Mark{})
	return arg.Loader{W: &s.w}
}

// load begins a call, and copies p as it is given.
func (s *loader) load(ctx context.Context, workers int, p *Problem) error {
	l, eq := s.begin(ctx, workers), &s.problem.Equation
	n, m := s.loadDynamics(&l, p)
	eq.Q, eq.R = l.Symmetric("Q", p.Q, n), l.Symmetric("R", p.R, m)
	s.loadOptionalWeights(&l, p, n, m)
	return l.Err
}

// loadStandard is load, followed by the change to the standard form.
func (s *loader) loadStandard(ctx context.Context, workers int, p *Problem) error {
	if err := s.load(ctx, workers, p); err != nil {
		return err
	}
	return s.problem.Standardize(&s.w)
}

func (s *loader) loadDynamics(l *arg.Loader, p *Problem) (n, m int) {
	n, m = l.System(&s.problem.System, p.System)
	s.problem.Discrete, s.problem.Discount = p.Discrete, p.Discount
	s.problem.Mass = descriptor.Reduction{E: l.Optional("E", p.E, n, n)}
	if p.Discount != 0 {
		l.NonNegative("Discount", p.Discount)
	}
	return n, m
}

func (s *loader) loadOptionalWeights(l *arg.Loader, p *Problem, n, m int) {
	s.problem.Cross = l.Optional("Cross", p.Cross, n, m)
	if !p.weighsMeanInput() {
		s.problem.Field = lq.MeanWeight{Q: l.OptionalSymmetric("QGamma", p.QGamma, n)}
		// Agents that feel their mean have a mean field, whether or not they pay for it.
		if s.problem.Coupled() && s.problem.Field.Q == nil {
			s.problem.Field.Q = l.W.Zeros(n, n)
		}
		return
	}
	s.problem.Field.Q, s.problem.Field.R = l.SymmetricOrZero("QGamma", p.QGamma, n), l.SymmetricOrZero("RGamma", p.RGamma, m)
	s.problem.Field.Cross = l.OrZero("CrossGamma", p.CrossGamma, n, m)
}

func (p *Problem) weighsMeanInput() bool { return !arg.Absent(p.CrossGamma) || !arg.Absent(p.RGamma) }
