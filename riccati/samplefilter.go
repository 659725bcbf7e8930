package riccati

import (
	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

// SampleFilter returns the discrete problem of a filter that reads its sensors once in each step of the continuous problem p.
// Its W is the covariance that the noise builds up over a step, ∫ exp(At)GWGᵀexp(Aᵀt) dt. Its V is that of
// the sensors' noise averaged over a step, V/step, and its Cross is that of the two. It has neither E nor G.
func SampleFilter(p KalmanProblem, step float64) (KalmanProblem, error) {
	w := new(dense.Workspace)
	l := arg.Loader{W: w}
	n := l.Order("A", p.A)
	h := l.Matrix("H", p.H, arg.Any, n)
	if l.Err != nil {
		return KalmanProblem{}, l.Err
	}
	noises, err := p.loadNoises(&l, n, h.Rows)
	if err != nil {
		return KalmanProblem{}, err
	}
	// A held input through the cross covariance gives its integral. The cost of the dual plant gives that of W.
	none := mat.NewDense(n, 1, nil)
	plant := Problem{System: stochlq.System{A: p.A, B: none}, E: p.E, Discrete: p.Discrete}
	if noises.Cross != nil {
		plant.B = arg.Dense(nil, noises.Cross)
	}
	held, err := Sample(plant, step)
	if err != nil {
		return KalmanProblem{}, err
	}
	dual := Problem{System: stochlq.System{A: p.A.T(), B: none}, Cost: stochlq.Cost{Q: arg.Dense(nil, noises.Q)}}
	if !arg.Absent(p.E) {
		dual.E = p.E.T()
	}
	sampler, cost := Sampler{onMomentum: true}, new(Sampled)
	if err := sampler.SampleTo(cost, dual, step); err != nil {
		return KalmanProblem{}, err
	}

	sampled := KalmanProblem{A: held.A, H: arg.Dense(nil, h), W: cost.Q, V: arg.Sym(nil, w.Scaled(1/step, noises.R)), Discrete: true}
	if noises.Cross != nil {
		sampled.Cross = arg.Dense(nil, w.Scaled(1/step, arg.FromMatrix(held.B)))
	}
	return sampled, nil
}
