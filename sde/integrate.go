package sde

import (
	"context"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// Equation is dx = f(t, x, x̄, u)dt + Σ gᵢ(t, x, x̄, u)dwᵢ. Its callbacks get a Batch of paths, and fill every element of dst: a row for each state,
// and a column for each path. They may be called several times in a step, at trial states, and with workers concurrently on different paths.
type Equation struct {
	Drift func(dst *mat.Dense, b *Batch)
	// Diffusion fills a matrix for each channel. It may be nil, for an equation without noise.
	Diffusion func(dst []*mat.Dense, b *Batch)
	Channels  int
	// Diagonal, in place of Channels, gives each state a noise of its own. Diffusion then fills one matrix.
	Diagonal bool

	// Stratonovich says in whose sense the equation is meant. Otherwise it is Itô's.
	Stratonovich bool
	// MeanField has Batch.XBar hold the average of all paths at the start of the step.
	MeanField bool
	Paths     int
	// X0 is the initial state. Starts, instead of it, has that of each path as a row.
	X0     stochlq.Distribution
	Starts mat.Matrix

	// Inputs is the number of inputs that the controllers of Digital set, and that the callbacks find in Batch.U.
	Inputs int
	Digital
}

// Integrate runs the paths of an equation and returns their statistics, with all that Simulate promises. The zero Scheme is Euler's here.
//
// A scheme that cannot reach its order on the noise given is refused. Milstein's needs channels that commute, as one alone does, and
// as diagonal noise does if no gᵢ depends on another state that has noise. RungeKutta needs one channel, such diagonal noise, or channels that
// depend on no state with noise; and no mean field. That is tested on every path, at steps 0, 1, 2, 4, … and every 64th.
//
// If a path overflows, the error is an *OverflowError, and if a callback gives NaN, a *CallbackError.
func Integrate(ctx context.Context, e Equation, s Settings) (*Summary, error) {
	p, err := newGeneral(ctx, e, s)
	if err != nil {
		return nil, err
	}
	c, err := p.loadCost()
	if err != nil {
		return nil, err
	}
	if c.weighsMean() && !e.MeanField {
		return nil, arg.Invalid("Cost", "weighs the mean, which needs MeanField")
	}
	r, err := newRun(&p.setup, p, p.traits(), c)
	if err != nil {
		return nil, err
	}
	return r.complete()
}

// general is the process of an Equation.
type general struct {
	setup
	equation Equation
	// A path has so many states and channels, and Diffusion fills so many matrices.
	states, channels, matrices int
}

func newGeneral(ctx context.Context, e Equation, s Settings) (*general, error) {
	p := &general{equation: e, states: len(e.X0.Mean), channels: e.Channels, matrices: e.Channels}
	l := p.begin(ctx, s, e.Paths)
	if !arg.Absent(e.Starts) {
		_, p.states = e.Starts.Dims()
	}
	if e.Diagonal {
		p.channels, p.matrices = p.states, 1
	}
	if p.Scheme == Exponential {
		p.Scheme = Euler
	}
	p.n, p.m, p.inputs, p.averaged = p.states, max(e.Inputs, 1), e.Inputs, e.MeanField
	p.check(&l)
	if l.Err != nil {
		return nil, l.Err
	}
	p.checkSettings(&l, "Paths")
	p.loadStart(&l, e.X0, e.Starts)
	p.loadDigital(&l, e.Digital, nil)
	return p, l.Result()
}

func (p *general) check(l *arg.Loader) {
	// A tile holds two sets of the matrices of the diffusion. This many of their rows take 230 MB.
	const mostRows = 1 << 16
	switch e := &p.equation; {
	case e.Drift == nil:
		l.Fail("Drift", "is missing")
	case e.Paths == 0:
		l.Fail("Paths", "is 0, want at least 1")
	case p.states < 1 || p.states > stochlq.MaxDimension:
		l.Fail("X0.Mean", "has %d elements, want 1 to %d", p.states, stochlq.MaxDimension)
	case e.Diagonal && e.Channels != 0:
		l.Fail("Channels", "is given together with Diagonal")
	case e.Channels < 0 || e.Channels > stochlq.MaxChannels || e.Channels*p.states > mostRows:
		l.Fail("Channels", "is %d, want 0 to %d for %d states", e.Channels, min(stochlq.MaxChannels, mostRows/p.states), p.states)
	case (e.Diffusion == nil) != (p.matrices == 0):
		l.Fail("Diffusion", "and one of Channels and Diagonal must be given together")
	case e.Inputs < 0 || e.Inputs > stochlq.MaxDimension || (e.Inputs > 0) != (e.NewController != nil):
		l.Fail("Inputs", "is %d, want 1 to %d with NewController, and 0 without", e.Inputs, stochlq.MaxDimension)
	case p.Scheme == RungeKutta && e.MeanField:
		l.Fail("Scheme", "is RungeKutta, but a mean field that is held over a step limits the order to 1: use Milstein or Euler")
	}
}

func (p *general) traits() traits {
	// A callback takes about as long as this many multiplications for each number that it fills.
	const perNumber = 8
	return traits{channels: p.channels, work: perNumber * p.states * (1 + p.matrices), readsInputs: p.inputs > 0, hasMean: p.averaged, slow: true}
}

func (p *general) planLeg(r *run) {
	if r.averagesInputs && r.plan.from%p.hold == 0 {
		r.averageInputs()
	}
}

func (p *general) describe(f *fingerprint) {
	e := &p.equation
	f.matrices(dense.RowOf(p.mean), p.cov, p.starts)
	f.numbers(p.Dt)
	f.words(uint64(p.Steps), uint64(p.Every), uint64(p.Scheme), uint64(e.Channels), uint64(e.Inputs))
	f.flags(e.Diagonal, e.Stratonovich, e.MeanField)
	if e.MeanField {
		f.words(uint64(e.Paths))
	}
}

// generalStepper feeds a scheme with the Brownian increments of each step.
type generalStepper struct {
	*worker
	scheme *scheme
	areas  normals
}

func (p *general) newStepper(wk *worker, lanes int) stepper { return p.newGeneralStepper(wk, lanes) }

func (p *general) newGeneralStepper(wk *worker, lanes int) *generalStepper {
	return &generalStepper{wk, newScheme(p, lanes), newNormals(areaStream, p.channels, lanes)}
}

func (*generalStepper) begin(*tile) {}

func (wk *generalStepper) feedBack(z []float64, tl *tile, _ int) {
	clear(z[wk.run.n*tl.lanes:][:wk.run.m*tl.lanes])
}

func (wk *generalStepper) advance(next, z []float64, tl *tile, step int) (finite bool, err error) {
	r := wk.run
	at := stride{tile: tl, number: step, start: r.time(step), length: r.Dt, xBar: r.plan.meanAt(step), u: z[r.n*tl.lanes:], xi: wk.increments(tl, step)}
	if r.Scheme == RungeKutta {
		at.eta = wk.draw(&wk.areas, tl, step)
	}
	return wk.scheme.take(next, z, &at)
}
