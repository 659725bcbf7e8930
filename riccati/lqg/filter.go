package lqg

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati"
	"gonum.org/v1/gonum/mat"
)

// Model is a sampled plant and its sensors,
//
//	x⁺ = Ax + Bu + w,   y = Hx + v,
//
// where w and v are white and independent, with the covariances W and V. B may be nil, for a plant without inputs. V must be positive definite.
type Model struct{ A, B, H, W, V mat.Matrix }

// Filter is a Kalman filter. Each tick, Update takes the sensors and Predict the input. Neither allocates, except for an error.
// A Filter must come from NewFilter, NewVaryingFilter or NewObserver, and must not be used by two goroutines at once.
type Filter struct {
	// Gate is the number of standard deviations by which a reading may miss its prediction. One beyond it counts as missing, like a
	// NaN or an infinity. Zero means 10⁸, which only keeps out such values as a failed sensor gives. A tighter gate also
	// keeps out spikes, but then a state that has truly jumped is never seen again.
	Gate float64

	w       dense.Workspace
	n, m, p int
	steady  bool
	given   bool // The gain is, and there are no noises.
	// step is (A, B), and state is the estimate followed by the last input.
	step, h     *dense.Matrix
	state, next []float64
	// The roots are matrices U whose UᵀU is W, V, and the covariance of the estimate's error. Their rows fall in size.
	// In a steady filter the last stays that before an update.
	noiseRoot, sensorRoot, root *dense.Matrix
	// gain is M, and steadyRoot the upper triangular root of the innovation's covariance, of a steady filter with all its sensors.
	gain, steadyRoot *dense.Matrix
	// deviations are those of the innovation.
	innovation, deviations []float64
	// seen lists the sensors of the last update, and seenRoot is the root of their innovation's covariance.
	seen     []int
	seenRoot *dense.Matrix
	partial  *dense.Matrix // the memory of a seenRoot that is not the steadyRoot
	fixed    dense.Mark    // what follows it in w is scratch
}

const defaultGate = 1e8

// NewFilter returns the steady filter of a model, with an estimate of zero. Its errors are those of riccati.Kalman.
//
// While sensors are missing it weighs the others as is best for the steady covariance, but does not let that covariance grow.
func NewFilter(model Model) (*Filter, error) {
	f := new(Filter)
	if err := f.load(&model); err != nil {
		return nil, err
	}
	steady, err := riccati.Kalman(riccati.KalmanProblem{A: model.A, H: model.H, W: model.W, V: model.V, Discrete: true})
	if err != nil {
		return nil, err
	}
	f.steady = true
	arg.Copy(f.gain, steady.M)
	f.setRoot(f.root, arg.FromMatrix(steady.P))
	innovationRoot := dense.New(f.p, f.p)
	f.setRoot(innovationRoot, arg.FromMatrix(steady.Innovation))
	decomp.Rotate(f.steadyRoot, innovationRoot)
	f.findDeviations()
	return f, nil
}

// NewObserver returns a steady filter with a given gain M, from pole placement or from datadriven.LearnFromOutputs, and an estimate of zero:
//
//	x̂ ← x̂ + M(y − Hx̂).
//
// The model must have no W or V. Without them the filter has no Gate beyond what is finite, a covariance of zero,
// and a LogLikelihood of NaN. A missing sensor corrects nothing. That the observer is stable is the caller's to know.
func NewObserver(model Model, gain mat.Matrix) (*Filter, error) {
	if !arg.Absent(model.W) || !arg.Absent(model.V) {
		return nil, arg.Invalid("W", "or V is given, but an observer's gain does not follow them: use NewFilter")
	}
	f := &Filter{steady: true, given: true}
	if err := f.load(&model); err != nil {
		return nil, err
	}
	defer f.w.Release(f.fixed)
	l := arg.Loader{W: &f.w}
	own := l.Matrix("M", gain, f.n, f.p)
	if l.Err != nil {
		return nil, l.Err
	}
	f.gain.Copy(own)
	for i := range f.deviations {
		f.deviations[i] = math.Inf(1)
	}
	return f, nil
}

// NewVaryingFilter returns the filter that follows its covariance from that of a start. It carries a root of it, which each step updates
// by orthogonal transformations. So the covariance stays semidefinite however good a sensor is, and keeps eight digits while no variance has been above 10²⁴ times the sensors'.
func NewVaryingFilter(model Model, start stochlq.Distribution) (*Filter, error) {
	f := new(Filter)
	if err := f.load(&model); err != nil {
		return nil, err
	}
	defer f.w.Release(f.fixed)
	l := arg.Loader{W: &f.w}
	l.Vector("start.Mean", start.Mean, f.n)
	covariance := loadCovariance(&l, "start.Cov", start.Cov, f.n)
	if l.Err != nil {
		return nil, l.Err
	}
	copy(f.state, start.Mean)
	f.setRoot(f.root, covariance)
	return f, nil
}

// loadCovariance takes an absent one for zero.
func loadCovariance(l *arg.Loader, name string, a mat.Matrix, n int) *dense.Matrix {
	// This allows for a singular covariance that was stored with six digits, as riccati.Kalman does.
	const rounding = 1e-5
	covariance := l.SymmetricOrZero(name, a, n)
	if l.Err != nil {
		return nil
	}
	raised := l.W.Clone(covariance)
	raised.Shift(rounding*covariance.Norm() + math.SmallestNonzeroFloat64)
	if !decomp.PositiveDefinite(l.W, raised) {
		l.Fail(name, "has a negative eigenvalue, so it is not a covariance")
	}
	return covariance
}

// load gives a new filter its memory, and then its model.
func (f *Filter) load(model *Model) error {
	l := arg.Loader{W: &f.w}
	f.n = l.Order("A", model.A)
	f.p, _ = l.Dims("H", model.H, arg.Any, f.n)
	if !arg.Absent(model.B) {
		_, f.m = l.Dims("B", model.B, f.n, arg.Any)
	}
	if l.Err != nil {
		return l.Err
	}
	f.allocate()
	return f.setModel(model)
}

func (f *Filter) allocate() {
	w, n, m, p := &f.w, f.n, f.m, f.p
	f.step, f.h, f.gain = dense.New(n, n+m), dense.New(p, n), dense.New(n, p)
	f.noiseRoot, f.sensorRoot, f.root, f.steadyRoot, f.partial = w.Zeros(n, n), w.Zeros(p, p), w.Zeros(n, n), w.Zeros(p, p), w.Zeros(p, p)
	f.state, f.next, f.innovation, f.deviations, f.seen = w.ZeroFloats(n+m), w.ZeroFloats(n+m), w.ZeroFloats(p), w.Floats(p), w.Ints(p)[:0]
	f.fixed = w.Mark()
	const scratchMatrices = 16
	w.Reserve(scratchMatrices, n+m+p, 0)
}

// SetModel gives a varying filter another model of the same sizes, as for a plant that is linearized anew at each tick.
// After an error the filter is unchanged.
func (f *Filter) SetModel(model Model) error {
	if f.steady {
		return arg.Invalid("Filter", "is steady, and its gain belongs to its model: use NewVaryingFilter")
	}
	return f.setModel(&model)
}

func (f *Filter) setModel(model *Model) error {
	if f.step == nil {
		return errNoFilter()
	}
	w, l, n := &f.w, arg.Loader{W: &f.w}, f.n
	defer w.Release(f.fixed)
	a, b, h := l.Matrix("A", model.A, n, n), l.OrZero("B", model.B, n, f.m), l.Matrix("H", model.H, f.p, n)
	noise, sensor := loadCovariance(&l, "W", model.W, n), w.Identity(f.p)
	if !f.given {
		sensor = l.Symmetric("V", model.V, f.p)
	}
	if l.Err == nil && !decomp.PositiveDefinite(w, sensor) {
		l.Fail("V", "is not positive definite: every sensor needs some noise")
	}
	if l.Err != nil {
		return l.Err
	}
	f.step.View(0, 0, n, n).Copy(a)
	f.step.View(0, n, n, f.m).Copy(b)
	f.h.Copy(h)
	f.setRoot(f.noiseRoot, noise)
	f.setRoot(f.sensorRoot, sensor)
	return nil
}

func errNoFilter() error {
	return arg.Invalid("Filter", "was not made by NewFilter or NewVaryingFilter")
}

func (f *Filter) setRoot(root, covariance *dense.Matrix) {
	defer f.w.Release(f.w.Mark())
	factor := decomp.SemidefiniteFactor(&f.w, covariance, dense.Eps)
	root.Zero()
	root.View(0, 0, factor.Rows, factor.Cols).Copy(factor)
}

// Estimate returns the present estimate of the state. The slice is the filter's own, and holds until the next call that changes the estimate.
func (f *Filter) Estimate() []float64 { return f.state[:f.n:f.n] }

// SetEstimate replaces the estimate, and leaves its covariance as it is.
func (f *Filter) SetEstimate(x []float64) error {
	l := arg.Loader{}
	if l.Vector("x", x, f.n); l.Err == nil {
		copy(f.state, x)
	}
	return l.Err
}

// Innovation returns y − Hx̂ of the last update, before it corrected x̂, with NaN for a sensor that it left out. The slice is the filter's own.
func (f *Filter) Innovation() []float64 { return f.innovation }

// LogLikelihood returns the logarithm of the density of the readings that the last update took, given all before them.
func (f *Filter) LogLikelihood() (sum float64) {
	defer f.w.Release(f.fixed)
	if f.given {
		return math.NaN()
	}
	if len(f.seen) == 0 {
		return 0
	}
	for i, z := range f.whitened() {
		sum -= (z*z+math.Log(2*math.Pi))/2 + math.Log(math.Abs(f.seenRoot.At(i, i)))
	}
	return sum
}

// CovarianceTo stores the covariance of the estimate's error in dst. For a steady filter that is the one before an update.
func (f *Filter) CovarianceTo(dst *mat.SymDense) {
	if f.step != nil && dst != nil {
		arg.Sym(dst, f.w.TProduct(f.root, f.root))
		f.w.Release(f.fixed)
	}
}
