package inverse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/lq"
)

// Family is the set of all weights that make the gains of a Problem optimal and
// have the structure of some Settings: the paper's Theorem 4. It is the part of
// an affine space in which Λ is positive definite.
//
// A Family must come from NewFamily, and must not be used by two goroutines at once.
type Family struct{ f *family }

type family struct {
	expert
	*conditions
	structure
	stateScale, inputScale []float64

	semidefinite bool
	tolerance    float64
	quick        bool
	// spread has, for each system of the ensemble, its gap less that of the problem.
	spread []*dense.Matrix
}

// exactTolerance is the gain error that counts as none.
const exactTolerance = 1e-8

// NewFamily returns the family for p. It ignores the prior of s.
func NewFamily(ctx context.Context, p Problem, s Settings) (*Family, error) {
	return newFamily(ctx, dense.Workspace{}, p, s)
}

func newFamily(ctx context.Context, w dense.Workspace, p Problem, s Settings) (*Family, error) {
	f := &family{expert: expert{w: w}, semidefinite: s.SemidefiniteQ, quick: s.Quick, tolerance: cmp.Or(s.Tolerance, exactTolerance)}
	if err := f.load(p); err != nil {
		return nil, err
	}
	l, layout := arg.Loader{W: &f.w}, newLayout(f.n, f.m, f.kBar != nil)
	if !(s.Tolerance >= 0) {
		l.Fail("Tolerance", "is %v, want at least 0", s.Tolerance)
	}
	f.w.Context = ctx
	defer func() { f.w.Context = nil }()
	if err := cmp.Or(l.Err, f.checkSize(layout, s), f.w.Err()); err != nil {
		return nil, err
	}
	f.structure = layout.loadStructure(&l, s)
	if l.Err != nil {
		return nil, l.Err
	}
	if done, equations := 0, f.equations(); s.Progress != nil {
		f.solved = func() {
			done++
			s.Progress(done, equations*(1+len(s.Ensemble)))
		}
	}
	var err error
	if f.conditions, err = f.newConditions(); err != nil {
		return nil, err
	}
	f.balance()
	for i, system := range s.Ensemble {
		p.System = system
		if err := f.addEnsemble(p); err != nil {
			return nil, fmt.Errorf("in Ensemble[%d]: %w", i, err)
		}
	}
	if err := f.w.Err(); err != nil {
		return nil, err
	}
	return &Family{f}, nil
}

// maxWorkingNumbers is the most memory that the direct method may take: 2 GB.
const maxWorkingNumbers = 1 << 28

// checkSize refuses a problem whose conditions would not fit in that.
func (f *family) checkSize(l layout, s Settings) error {
	// The conditions, and the copies that a fit scales, transposes and factorizes.
	const copies = 6
	conditions, weights := float64(f.equations()), float64(l.size())
	numbers := conditions * (weights + conditions) * float64(copies+2*len(s.Ensemble))
	if numbers > maxWorkingNumbers {
		return arg.Invalid("K", "is %d×%d, for which the conditions would take %.1f GB, above the limit of 2 GB", f.m, f.n, 8*numbers/(1<<30))
	}
	return nil
}

func (f *family) addEnsemble(p Problem) error {
	var other expert
	if err := other.load(p); err != nil {
		return err
	}
	other.w.Context, other.solved = f.w.Context, f.solved
	c, err := other.newConditions()
	if err != nil {
		return err
	}
	c.gap.Add(-1, f.gap)
	f.spread = append(f.spread, c.gap.Clone())
	return nil
}

// Dimension returns the dimension of the affine space. If nothing fixes the
// scale of the weights, that is one of its directions.
func (fam *Family) Dimension() int {
	f := fam.f
	if f == nil {
		return 0
	}
	defer f.w.Release(f.w.Mark())
	ch := f.robustChart()
	return len(ch.free) - f.exactFit(ch, false).factors.Rank()
}

// Basis returns Dimension directions that span the differences between members.
// They are orthonormal in the Frobenius norm over Q, R and QGamma.
//
// They take O(n⁴) memory. If that would be over 1 GB, which is from about 100
// states, or 70 with a mean field, Basis returns nil although Dimension is not 0.
func (fam *Family) Basis() []stochlq.Cost {
	f := fam.f
	if f == nil {
		return nil
	}
	w := &f.w
	defer w.Release(w.Mark())
	// The rank is decided in balanced units, and the lengths in the caller's.
	ch, plain := f.robustChart(), f.plainChart(make([]float64, f.size()))
	factors := f.exactFit(ch, false).factors
	// The null space, its orthonormal basis, and the result, whose matrices are stored whole.
	const copies = 5
	if copies*float64(len(ch.free)-factors.Rank())*float64(f.size()) > maxWorkingNumbers/2 {
		return nil
	}
	null := factors.Null(w)
	directions := decomp.NewBasis(w, null.Rows, f.size())
	for i := range null.Rows {
		v := directions.Candidate()
		clear(v)
		ch.displace(v, null.Row(i))
		dense.RowOf(v).ScaleRowsCols(nil, w.Reciprocals(plain.unit))
		directions.Admit(0)
	}
	rows, basis := directions.Rows(), make([]stochlq.Cost, directions.Size)
	rows.ScaleRowsCols(nil, plain.unit)
	for i := range basis {
		basis[i] = f.weights(rows.Row(i)).Cost()
	}
	return basis
}

// Contains reports whether cost has the structure, and a round trip within the tolerance.
func (fam *Family) Contains(cost stochlq.Cost) (bool, error) {
	f := fam.f
	if f == nil {
		return false, errNoFamily()
	}
	w := &f.w
	defer w.Release(w.Mark())
	l := arg.Loader{W: w}
	l.Dims("Q", cost.Q, f.n, f.n)
	l.Dims("R", cost.R, f.m, f.m)
	v := f.pack(&l, "", cost)
	if l.Err != nil {
		return false, l.Err
	}
	slack := exactTolerance * dense.Norm(v)
	for at, fixed := range f.fixed {
		if fixed && math.Abs(v[at]-f.values[at]) > slack {
			return false, nil
		}
	}
	q := f.matrix(w, v, Q)
	q.Shift(slack)
	if f.semidefinite && !decomp.PositiveDefinite(w, q) {
		return false, nil
	}
	result, err := f.forward(cost)
	if errors.Is(err, stochlq.ErrInput) {
		return false, err
	}
	return err == nil && result.GainError <= f.tolerance, nil
}

func errNoFamily() error { return arg.Invalid("Family", "was not made by NewFamily") }

// pack lays out a cost, filling what it leaves nil as Settings.Prior describes.
func (f *family) pack(l *arg.Loader, prefix string, cost stochlq.Cost) []float64 {
	w, v := &f.w, make([]float64, f.size())
	if !arg.Absent(cost.Cross) {
		l.Fail(prefix+"Cross", "is given, but the inverse problem has no cross weight")
	}
	q, r := l.OptionalSymmetric(prefix+"Q", cost.Q, f.n), l.OptionalSymmetric(prefix+"R", cost.R, f.m)
	qGamma := l.OptionalSymmetric(prefix+"QGamma", cost.QGamma, f.n)
	if r == nil {
		dense.Pack(f.part(v, R), w.Identity(f.m), 1)
		for at := f.starts[R]; at < f.starts[R+1]; at++ {
			if f.fixed[at] {
				v[at] = f.values[at]
			}
		}
		r = f.matrix(w, v, R)
	}
	if q == nil {
		q = w.Matrix(f.n, f.n)
		w.Congruence(q, 1, f.k, r, 0)
	}
	dense.Pack(f.part(v, Q), q, 1)
	dense.Pack(f.part(v, R), r, 1)
	if qGamma != nil && f.kBar != nil {
		dense.Pack(f.part(v, QGamma), qGamma, 1)
	}
	return v
}

// weights returns a result with nothing but the weights v.
func (f *family) weights(v []float64) *Result {
	w := &f.w
	defer w.Release(w.Mark())
	return &Result{Q: arg.Sym(nil, f.matrix(w, v, Q)), R: arg.Sym(nil, f.matrix(w, v, R)), QGamma: arg.Sym(nil, f.matrix(w, v, QGamma))}
}

// Nearest returns the member nearest prior, which may be nil: see Settings.Prior.
// If that one would lie on the boundary Λ ≥ 0, it returns one a little inside.
func (fam *Family) Nearest(ctx context.Context, prior *stochlq.Cost) (*Result, error) {
	f := fam.f
	if f == nil {
		return nil, errNoFamily()
	}
	w := &f.w
	defer w.Release(w.Mark())
	w.Context = ctx
	defer func() { w.Context = nil }()
	s := selection{family: f, conditions: f.conditions, normalize: prior == nil && f.scaleFree()}
	if prior == nil {
		s.chart, s.centred = f.robustChart(), slices.Contains(f.fixed[f.starts[R]:f.starts[R+1]], false)
	} else {
		l := arg.Loader{W: w}
		s.chart = f.plainChart(f.pack(&l, "Prior.", *prior))
		if l.Err != nil {
			return nil, l.Err
		}
	}
	best := s.search(prior == nil && f.spread != nil)
	switch {
	case w.Err() != nil:
		return nil, w.Err()
	case best != nil && best.GainError <= f.tolerance:
		return best, nil
	case f.mayBeRounding(best):
		return nil, errIllConditioned
	case best == nil:
		return nil, fmt.Errorf("%w: no cost%s makes the gains optimal with Λ > 0", stochlq.ErrInfeasible, f.restrictions())
	}
	return nil, fmt.Errorf("%w: no cost%s makes the gains optimal: the nearest has a gain error of %.2g, above the tolerance of %.2g",
		stochlq.ErrInfeasible, f.restrictions(), best.GainError, f.tolerance)
}

// mayBeRounding reports whether the rounding of the conditions could be why the best weights, which may be nil, miss the gains. The
// conditions lose the digits of the closed loop's condition number, the weights as many again, and their gains those of Λ's.
func (f *family) mayBeRounding(best *Result) bool {
	w, miss := &f.w, 1.0
	defer w.Release(w.Mark())
	// The gains that some cost makes optimal fill an open set, so without restrictions a miss is seldom slight.
	const slight = 1e-6
	if best != nil && best.GainError < slight && f.restrictions() == "" {
		return true
	}
	if best != nil {
		lambda := f.lambdaAt(w, f.pack(&arg.Loader{W: w}, "", best.Cost()))
		miss = min(miss, best.GainError) / lq.InvertWeight(w, w.Clone(lambda), lambda)
	}
	loop := lyapunov.Equation{A: f.ClosedLoop(w, f.k).A, Discrete: f.Discrete}
	dense.Balance(loop.A, w.Floats(f.n))
	var linear, adjoint lyapunov.Solver
	if f.quick || linear.Factorize(w, loop, lyapunov.Auto) != nil {
		return false
	}
	inverse, err := linear.InverseNorm(w, loop, &adjoint, lyapunov.Frames{})
	condition := inverse * loop.Norm()
	return err == nil && miss <= dense.Eps*condition*condition
}

// restrictions names, for an error, what the settings ask of a cost.
func (f *family) restrictions() string {
	givenR := !slices.Contains(f.fixed[f.starts[R]:f.starts[R+1]], false)
	elsewhere := f.semidefinite || slices.Contains(f.fixed[:f.starts[R]], true) || slices.Contains(f.fixed[f.starts[QGamma]:], true)
	switch {
	case givenR && elsewhere:
		return " with the given R and structure"
	case givenR:
		return " with the given R"
	case elsewhere || slices.Contains(f.fixed, true):
		return " with the given structure"
	}
	return ""
}
