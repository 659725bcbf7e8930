package horizon

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/equation/plant"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

// series integrates by Taylor's series, to the full precision of its arithmetic. In powers of the step,
// with Γ for the coupling ΛK, and L for the Lyapunov operator of the open loop,
//
//	Λ₀Kⱼ = Γⱼ − Σᵢ₌₁…ⱼ ΛᵢKⱼ₋ᵢ,   (j + 1)Pⱼ₊₁/step = L(Pⱼ) − Σᵢ₌₀…ⱼ ΓᵢᵀKⱼ₋ᵢ, plus Q for j = 0.
//
// It is explicit, so the fastest mode limits its steps. But it alone reaches the accuracy that a heavy weight needs with noise.
type series struct {
	model
	order int
	// next is the step to try.
	next float64
	// idle counts the latest steps that have hardly changed the solution, and mostSteps is what the method may take in all.
	idle, mostSteps int
	// firstIdle is the length of the step before those.
	firstIdle float64
	length    float64
	// budget is what is left of the solver's work in more than two limbs.
	budget *float64
	// yields says that the implicit method can take over.
	yields bool
}

const (
	// seriesOrder terms for each limb make a step about a seventh of the radius of convergence, where the work is least.
	seriesOrder = 18
	// seriesMatrices is the number of n×n matrices that a step takes, for both parts and with one limb.
	seriesMatrices = 8 * (seriesOrder + 1)
)

func (s *series) start(solver *Solver, limbs int, d recursion.Direction) error {
	*s = series{order: seriesOrder * limbs, length: solver.problem.Length, mostSteps: solver.MaxSteps, budget: &solver.budget, yields: limbs == 1}
	if err := s.load(solver, limbs, d); err != nil {
		return err
	}
	// The first step only sets the scale of the series, so that its terms stay in range.
	w := solver.w
	defer w.Release(w.Mark())
	rate := 0.0
	for part := range s.parts {
		stage, k := &s.stages[part], s.gains[part].Rounded()
		rate = max(rate, balancedNorm(w, plant.Feedback(w, stage.A.Rounded(), stage.B.Rounded(), k)))
	}
	s.next = min(s.length, 1/rate)
	return nil
}

// expansion holds the coefficients of one part. Those of a kind lie one below another, and those of K in
// falling order, which makes each convolution a single product.
type expansion struct{ p, lambda, coupling, k multifold.Matrix }

func (s *series) step(toGo float64) error {
	// Without a better guess, a step shrinks or grows by these factors.
	const shrinking, growth = 1.0 / 1024, 4
	a := &s.a
	defer a.W.Release(a.W.Mark())
	if err := s.checkProgress(); err != nil {
		return err
	}
	left := toGo - s.toGo
	unit := min(s.next, left)
	terms, order, err := s.expand(unit)
	if err != nil {
		return err
	}
	if !s.spend(order) {
		return ErrPrecision
	}
	share := s.convergentShare(terms, order)
	if share == 0 {
		s.next = shrinking * unit
		return nil
	}
	// The step is a difference of two times, so that adding it does not round.
	end := s.toGo + share*unit
	if share == 1 && unit == left {
		end = toGo
	}
	change, err := s.sum(terms, order, end-s.toGo, unit)
	switch {
	case err == stochlq.ErrOverflow:
		return err
	case err != nil: // Λ has become singular on the way.
		s.next = share * unit / 2
		return nil
	case share < 1:
		const margin = 1.25 // The next step may be longer, and is cut back at no cost.
		s.next = margin * share * unit
	case unit == s.next:
		s.next = growth * unit
	}
	// After a heavy weight the steps are short too, but only while the time to go is.
	// Toward a singular Λ the solution hardly changes either, but the steps keep shrinking.
	const slight, shrunk = 0.01, 0.25
	if taken := end - s.toGo; change > slight || taken > slight*end || taken < shrunk*s.firstIdle {
		s.idle, s.firstIdle = 0, taken
	} else if share < 1 {
		s.idle++
	}
	s.toGo = end
	return nil
}

// seriesBudget returns the work in more than two limbs that a problem of some order may take, in products of two limbs: a few
// seconds for a small one, and a minute at most. How many steps such a sweep takes cannot be told in advance.
func seriesBudget(order int) float64 { return min(1e10, 1e8*float64(order*order)) }

// spend takes a series of some order from the budget, and reports whether there was enough. Its convolutions grow with the square of that order.
func (s *series) spend(order int) bool {
	if limbs := float64(s.a.Limbs); limbs > 2 {
		n, m := s.stages[Own].B.Dims()
		*s.budget -= limbs * limbs * limbs * float64(s.parts*order*n*n) * float64(n+order*m/2)
	}
	return s.a.Limbs <= 2 || *s.budget > 0
}

// checkProgress ends a sweep whose steps are too short to change the time, which they become toward
// an escape. It also ends one that is stiff: its steps are many, though the solution hardly moves.
func (s *series) checkProgress() error {
	// The implicit method would take the time of about this many steps.
	const idleSteps, implicitSteps = 20, 500
	if !(s.next > max(shortestStep*s.toGo, lyapunov.Smallest)) {
		return s.stalled()
	}
	ahead := (s.length - s.toGo) / s.next
	switch {
	case s.idle < idleSteps:
	case s.yields && ahead > implicitSteps:
		return errUnsuited
	case ahead > float64(s.mostSteps):
		return ErrSteps
	}
	return nil
}

// stalled returns the error for steps that have shrunk to nothing, and blames the part with the larger gain.
func (s *series) stalled() error {
	part := Own
	if s.parts > 1 && s.gains[Total].Rounded().Norm() > 2*s.gains[Own].Rounded().Norm() {
		part = Total
	}
	// The terms of a series may be this much larger than its sum.
	const headroom = 0x1p40
	if s.toGo == 0 || !dense.Finite(headroom*s.values[part].Rounded().Norm()) {
		return s.fail(stochlq.ErrOverflow, part)
	}
	return s.fail(stochlq.ErrEscape, part)
}

// expand returns the series in powers of (time/unit), up to the order at which it has converged over a whole unit, or else the highest.
func (s *series) expand(unit float64) (terms [maxParts]expansion, order int, err error) {
	a := &s.a
	n, m := s.stages[Own].B.Dims()
	var inverses [maxParts]multifold.Matrix
	for part := range s.parts {
		e := expansion{a.Matrix((s.order+1)*n, n), a.Zeros(s.order*m, m), a.Zeros(s.order*m, n), a.Matrix(s.order*m, n)}
		gain, err := s.gain(part, s.value(part))
		if err != nil {
			return terms, 0, err
		}
		a.View(e.p, 0, 0, n, n).Copy(s.values[part])
		a.View(e.coupling, 0, 0, m, n).Copy(gain.Coupling)
		a.View(e.k, (s.order-1)*m, 0, m, n).Copy(gain.K)
		terms[part], inverses[part] = e, a.Solve(gain.Lambda, a.Identity(m))
	}
	// Convergence is looked for only now and then, and not before each state has had time to be reached.
	const leastOrder, between = 8, 2
	for order = 1; ; order++ {
		for part := range s.parts {
			s.addOrder(&terms, part, order-1, inverses[part], unit)
		}
		if order == s.order || a.W.Err() != nil || order >= leastOrder && order%between == 0 && s.converges(terms, order, 1) {
			return terms, order, nil
		}
	}
}

// addOrder finds Λⱼ, Γⱼ and Kⱼ of a part, and from them Pⱼ₊₁.
func (s *series) addOrder(terms *[maxParts]expansion, part, j int, lambdaInverse multifold.Matrix, unit float64) {
	a, stage, e := &s.a, &s.stages[part], &terms[part]
	defer a.W.Release(a.W.Mark())
	n, m := stage.B.Dims()
	value := recursion.Value{P: a.View(e.p, j*n, 0, n, n), Scatter: a.View(terms[Own].p, j*n, 0, n, n)}
	newest := (s.order - 1 - j) * m
	if j > 0 {
		coupling := a.View(e.coupling, j*m, 0, m, n)
		stage.AddGainTerms(a, a.View(e.lambda, j*m, 0, m, m), coupling, value)
		rest := a.Clone(coupling)
		a.AddTProduct(rest, -1, a.View(e.lambda, m, 0, j*m, m), a.View(e.k, newest+m, 0, j*m, n))
		a.View(e.k, newest, 0, m, n).Copy(a.Product(lambdaInverse, rest))
	}

	rate := a.TProduct(stage.A, value.P)
	a.AddTranspose(rate, 1)
	if stage.C != nil {
		a.AddTProduct(rate, 1, stage.C, recursion.EachChannel(a, value.Scatter, stage.C))
	}
	a.AddTProduct(rate, -1, a.View(e.coupling, 0, 0, (j+1)*m, n), a.View(e.k, newest, 0, (j+1)*m, n))
	if j == 0 {
		a.Add(rate, 1, stage.Q)
	}
	a.Symmetrize(rate)
	a.Scale(rate, unit, float64(j+1))
	a.View(e.p, (j+1)*n, 0, n, n).Copy(rate)
}

// convergentShare returns about the largest share of the unit over which the series converges, or 0 if that is tiny.
func (s *series) convergentShare(terms [maxParts]expansion, order int) float64 {
	const factor, least = 0.875, 1.0 / 1024
	for share := 1.0; share > least; share *= factor {
		if s.converges(terms, order, share) {
			return share
		}
	}
	return 0
}

// converges reports whether, over a share of the unit, the last two terms are below the rounding of the sum.
// Each state is judged by its own element on the diagonal.
func (s *series) converges(terms [maxParts]expansion, order int, share float64) bool {
	eps := s.a.Eps()
	for _, e := range terms[:s.parts] {
		p := e.p.Rounded()
		n := p.Cols
		whole := p.View(0, 0, n, n).AbsSum() + share*p.View(n, 0, n, n).AbsSum()
		for i := range n {
			// A state that the series reaches last begins with its final terms. It is judged against the others.
			largest, tail, power := eps*whole+lyapunov.Smallest, 0.0, 1.0
			for j := range order + 1 {
				term := power * math.Abs(p.At(j*n+i, i))
				if j < order-1 {
					largest = max(largest, term)
				} else {
					tail += term
				}
				power *= share
			}
			if !(tail <= eps*largest) {
				return false
			}
		}
		// The diagonal of an indefinite P can miss what goes on beside it.
		last := p.View(order*n, 0, n, n).AbsSum() * math.Pow(share, float64(order))
		if !(last <= float64(n)*eps*whole+lyapunov.Smallest) {
			return false
		}
	}
	return true
}

// sum takes a step by Horner's rule, unless a Λ would lose its inertia. It returns the largest relative change of a part.
func (s *series) sum(terms [maxParts]expansion, order int, step, unit float64) (change float64, err error) {
	a := &s.a
	n, _ := s.stages[Own].B.Dims()
	var values, gains [maxParts]multifold.Matrix
	for part := range s.parts {
		sum := a.Zeros(n, n)
		for j := order; j > 0; j-- {
			a.Add(sum, 1, a.View(terms[part].p, j*n, 0, n, n))
			a.Scale(sum, step, unit)
		}
		change = max(change, dense.Ratio(sum.Rounded().Norm(), s.values[part].Rounded().Norm()))
		a.Add(sum, 1, s.values[part])
		a.Perturb(sum)
		if values[part] = sum; !sum.Rounded().Finite() {
			return 0, s.fail(stochlq.ErrOverflow, part)
		}
		gain, err := s.gain(part, recursion.Value{P: sum, Scatter: values[Own]})
		if err != nil {
			return 0, err
		}
		gains[part] = gain.K
	}
	for part := range s.parts {
		s.values[part].Copy(values[part])
		s.gains[part].Copy(gains[part])
	}
	return change, nil
}
