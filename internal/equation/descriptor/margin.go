package descriptor

import (
	"math"

	"github.com/stochlq/stochlq/internal/equation/lyapunov"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/multifold"
)

// Margin returns the margin of mean-square stability, which is the least of those of the stages. It needs no Reduce, and allocates.
func (l *Lyapunov) Margin(w *dense.Workspace, engine *lyapunov.Solver) (float64, error) {
	defer w.Release(w.Mark())
	least, given := math.Inf(1), &l.Given
	stages := w.Stages(append([]*dense.Matrix{given.A, l.E}, given.C...)...)
	for stages.Next() {
		mark := w.Mark()
		stage := Lyapunov{Given: lyapunov.Equation{A: stages.Cut(w, given.A), C: stages.CutAll(w, given.C), Discrete: given.Discrete}}
		stage.E = stages.Cut(w, l.E)
		margin, err := stage.marginOfStage(w, engine)
		if err != nil {
			return 0, err
		}
		least = min(least, margin)
		w.Release(mark)
	}
	if !dense.Finite(least) {
		return 0, errModeRange
	}
	return least, nil
}

func (l *Lyapunov) marginOfStage(w *dense.Workspace, engine *lyapunov.Solver) (float64, error) {
	// Up to this order, a bisection in several limbs takes under a second.
	const maxExactOrder = 8
	if !l.Given.Noisy() {
		modes, err := Modes(w, multifold.Matrix{l.Given.A}, l.E, l.Given.Discrete)
		margin := math.Inf(1)
		for _, mode := range modes {
			margin = min(margin, lyapunov.ModeMargin(mode, l.Given.Discrete))
		}
		return margin, err
	}
	if err := l.Reduce(w); err != nil {
		return 0, err
	}
	margin, err := engine.Margin(w, l.Reduced)
	if err != nil || l.Given.A.Rows > maxExactOrder || !l.affordsExact() {
		return margin, err
	}

	// Near a mode that repeats, or a slow one among fast ones, float64 loses its proof of stability well before the boundary.
	gap := 4 * lyapunov.MarginTolerance * math.Abs(margin)
	if gap == 0 || engine.ClearlyUnstable(w, l.Reduced.Shifted(w, margin+gap)) {
		return margin, w.Err()
	}
	return l.raiseMargin(w, margin, gap)
}

// raiseMargin goes on from a margin that is known to hold, with the test of stability in several limbs. It steps up until that fails, and then bisects.
func (l *Lyapunov) raiseMargin(w *dense.Workspace, below, step float64) (float64, error) {
	// Sixteen such steps span more digits than a margin has, and 32 halvings are enough for its tolerance.
	const stride, maxStrides, maxHalvings = 16, 16, 32
	limbs := l.Given.A.Rows + 3 // The test's condition is a power of the distance, as high as the mode repeats.
	holds := func(margin float64) bool {
		shifted := *l
		shifted.growth = 2 * margin
		if l.Given.Discrete {
			shifted.growth = margin * (2 - margin)
		}
		return (margin < 1 || !l.Given.Discrete) && shifted.isStableIn(w, limbs)
	}
	tolerance := step
	for k := 0; k < maxStrides && holds(below+step); k++ {
		below += step
		step *= stride
	}
	for k := 0; k < maxHalvings && step > tolerance; k++ {
		if step /= 2; holds(below + step) {
			below += step
		}
	}
	return below, w.Err()
}
