package riccati

import (
	"context"
	"fmt"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
	"github.com/stochlq/stochlq/riccati/internal/sampling"
	"gonum.org/v1/gonum/mat"
)

// Sampled is the discrete problem that Sample finds. Its fields are those of a Problem,
// and nil where the continuous one has nothing to give them.
type Sampled struct {
	A, B       *mat.Dense
	C, D       []*mat.Dense
	ABar, BBar *mat.Dense

	Q, R  *mat.SymDense
	Cross *mat.Dense
	// The mean moves within a step, and the held input moves it, so QGamma, or a coupling, brings all three.
	QGamma, RGamma *mat.SymDense
	CrossGamma     *mat.Dense
	// Discount is for one step.
	Discount float64

	// These hold C and D as a Problem does.
	c, d []mat.Matrix
}

// Problem returns s as a Problem, without copying its matrices or their lists.
func (s *Sampled) Problem() Problem {
	p := Problem{Discrete: true}
	if s == nil || s.A == nil {
		return p
	}
	p.A, p.B, p.Discount = s.A, s.B, s.Discount
	p.C, p.D = asMatrices(s.c, s.C), asMatrices(s.d, s.D)
	if s.ABar != nil {
		p.ABar, p.BBar = s.ABar, s.BBar
	}
	if s.Q != nil {
		p.Q, p.R, p.Cross = s.Q, s.R, s.Cross
	}
	if s.QGamma != nil {
		p.QGamma, p.RGamma, p.CrossGamma = s.QGamma, s.RGamma, s.CrossGamma
	}
	return p
}

// asMatrices returns the kept list if it still holds just these matrices, and otherwise a new one.
func asMatrices(kept []mat.Matrix, list []*mat.Dense) (matrices []mat.Matrix) {
	if len(list) > 0 && slices.EqualFunc(kept, list, func(a mat.Matrix, b *mat.Dense) bool { return a == mat.Matrix(b) }) {
		return slices.Clip(kept)
	}
	for _, a := range list {
		matrices = append(matrices, a)
	}
	return matrices
}

// Sample returns the discrete problem of a controller that holds its input over each step of the
// continuous problem p. Its state has the mean and the second moments of p's at the start of each step,
// and its cost is the expected integral of p's, which brings a cross weight. It has no E.
//
// The weights may be nil, for the system alone. Beside others that are given, a nil weight is zero.
//
// Within a step, noise acts on what noise has done. Matching that takes more channels than p has: up to
// n(n + m), the largest first. With noise, n + m may be at most 64, and the work grows like n⁶.
//
// With both noise and ABar or BBar, the noise leaves out what the coupling does to the mean within the step. That
// is a share of about step·‖ABar‖ of the noise that the mean causes.
func Sample(p Problem, step float64) (*Sampled, error) {
	var s Sampler
	dst := new(Sampled)
	if err := s.SampleTo(dst, p, step); err != nil {
		return nil, err
	}
	return dst, nil
}

// Sampler is to Sample what Solver is to Solve. Once it has seen a size, it allocates
// only for errors, and for a Sampled that is new or needs more channels than it has had.
type Sampler struct {
	// Workers is the number of goroutines for large products. Below 2, all work stays on the calling goroutine.
	Workers int

	loader
	onMomentum bool // for SampleFilter
}

// SampleTo stores the sampled problem in dst, reusing its matrices. After an error, dst is unchanged.
func (s *Sampler) SampleTo(dst *Sampled, p Problem, step float64) error {
	return s.SampleToContext(context.Background(), dst, p, step)
}

// SampleToContext is SampleTo that gives up when ctx is done.
func (s *Sampler) SampleToContext(ctx context.Context, dst *Sampled, p Problem, step float64) error {
	w := &s.w
	if dst == nil {
		return arg.Invalid("dst", "is nil")
	}
	continuous, err := s.loadContinuous(ctx, &p, step)
	if err != nil {
		return err
	}
	continuous.OnMomentum = s.onMomentum
	discrete, err := sampling.Sample(w, &continuous, step)
	switch {
	case w.Err() != nil:
		return w.Err()
	case err == sampling.ErrPrecision:
		return fmt.Errorf("%w: precision ran out. Over a step of %g, the system is too sensitive to rounding", stochlq.ErrNoConvergence, step)
	case err != nil || !dense.Finite(p.Discount*step):
		return fmt.Errorf("%w: over a step of %g, the system or its cost grows beyond the range of float64", stochlq.ErrOverflow, step)
	}
	dst.store(&discrete)
	dst.Discount = p.Discount * step
	return nil
}

// loadContinuous checks p, and returns it for package sampling.
func (s *Sampler) loadContinuous(ctx context.Context, p *Problem, step float64) (continuous sampling.Problem, err error) {
	w, eq := &s.w, &s.problem.Equation
	l := s.begin(ctx, s.Workers)
	if !(step > 0 && dense.Finite(step)) {
		l.Fail("step", "is %v, want a finite time above 0", step)
	}
	if p.Discrete {
		l.Fail("Discrete", "is set, but only a continuous problem can be sampled")
	}
	n, m := s.loadDynamics(&l, p)
	eq.Q, eq.R = l.SymmetricOrZero("Q", p.Q, n), l.SymmetricOrZero("R", p.R, m)
	s.loadOptionalWeights(&l, p, n, m)
	if err := l.Result(); err != nil {
		return continuous, err
	}
	eq.DropSilentChannels()
	if eq.Noisy() && n+m > sampling.MaxNoisySize {
		return continuous, arg.Invalid("B", "is %d×%d, but with noise the limit is %d states and inputs together", n, m, sampling.MaxNoisySize)
	}
	if err := s.problem.Mass.Factorize(w, s.problem.Mass.E); err != nil {
		return continuous, err
	}
	continuous = sampling.Problem{System: eq.System, E: s.problem.Mass.E, Discount: p.Discount}
	if field := &s.problem.Field; field.Q != nil {
		continuous.MeanWeight = lq.JointWeight(w, field.Q, field.R, field.Cross, m)
	}
	if !arg.Absent(p.QGamma) || p.weighsMeanInput() || eq.Cross != nil || !arg.Absent(p.Q) || !arg.Absent(p.R) {
		continuous.Weight = lq.JointWeight(w, eq.Q, eq.R, eq.Cross, m)
	} else {
		continuous.MeanWeight = nil
	}
	return continuous, nil
}

// store splits the matrices of a step into their parts for x and u.
func (s *Sampled) store(step *sampling.Step) {
	n, m := step.Flow.Rows, step.Flow.Cols-step.Flow.Rows
	s.A, s.B = arg.Dense(s.A, step.Flow.View(0, 0, n, n)), arg.Dense(s.B, step.Flow.View(0, n, n, m))
	if step.Coupling == nil {
		s.ABar, s.BBar = nil, nil
	} else {
		s.ABar, s.BBar = arg.Dense(s.ABar, step.Coupling.View(0, 0, n, n)), arg.Dense(s.BBar, step.Coupling.View(0, n, n, m))
	}
	s.C, s.D = resized(s.C, len(step.Channels)), resized(s.D, len(step.Channels))
	for k, channel := range step.Channels {
		s.C[k], s.D[k] = arg.Dense(s.C[k], channel.View(0, 0, n, n)), arg.Dense(s.D[k], channel.View(0, n, n, m))
	}
	s.c, s.d = s.c[:0], s.d[:0]
	for k := range s.C {
		s.c, s.d = append(s.c, s.C[k]), append(s.d, s.D[k])
	}
	s.Q, s.R, s.Cross = splitWeight(s.Q, s.R, s.Cross, step.Weight, n)
	s.QGamma, s.RGamma, s.CrossGamma = splitWeight(s.QGamma, s.RGamma, s.CrossGamma, step.MeanWeight, n)
}

// splitWeight stores the blocks of a weight on n states and the inputs, as arg.Sym and arg.Dense do.
func splitWeight(q, r *mat.SymDense, cross *mat.Dense, weight *dense.Matrix, n int) (_, _ *mat.SymDense, _ *mat.Dense) {
	if weight == nil {
		return nil, nil, nil
	}
	m := weight.Rows - n
	return arg.Sym(q, weight.View(0, 0, n, n)), arg.Sym(r, weight.View(n, n, m, m)), arg.Dense(cross, weight.View(0, n, n, m))
}

// resized returns a list of the given length that keeps, for reuse, all the matrices that list has held.
func resized[M mat.Dense | mat.SymDense](list []*M, length int) []*M {
	list = list[:cap(list)]
	return slices.Grow(list, max(0, length-len(list)))[:length]
}
