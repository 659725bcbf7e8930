package oracle

import (
	"math"

	"github.com/stochlq/stochlq"
	"gonum.org/v1/gonum/mat"
)

// Workload is a kind of problem on which speed is measured, on the system of Timed.
type Workload struct {
	Stiff    bool
	Unstable bool // A is shifted right by 0.5, which leaves about a sixth of its modes unstable
	Discrete bool // the system is sampled every 0.1
	Noisy    bool
	// Strong is the number of channels of a noise that matters: together they give A and B a random part of half their size.
	Strong    int
	MeanField bool // Q_Γ is ¾ of Q
	Mass      bool // A and B are multiplied by TimedMass, which is then E
	Weight    Weight
}

// Weight is a kind of Q.
type Weight int

// The weights: I, CᵀC for n/4 random outputs, and a random symmetric matrix.
const (
	Identity Weight = iota
	LowRank
	Indefinite
)

// Problem returns the workload's system and cost, with R = I.
func (l Workload) Problem(n int) (stochlq.System, stochlq.Cost) {
	system, rng := Timed(n, l.Stiff), Rand(uint64(n)+1000)
	_, m := system.B.Dims()
	if !l.Noisy {
		system.C, system.D = nil, nil
	}
	for range l.Strong {
		size := 0.5 / math.Sqrt(float64(l.Strong*n))
		system.C, system.D = append(system.C, Normal(Rand(uint64(n+len(system.C))+3000), n, n, size)), append(system.D, Normal(Rand(uint64(n+len(system.D))+4000), n, m, size))
	}
	if l.Unstable {
		system.A = Sum(system.A, Scale(0.5, Eye(n)))
	}
	if l.Discrete {
		system = Sampled(system, 0.1)
	}
	if l.Mass {
		system.A, system.B = Mul(TimedMass(n), system.A), Mul(TimedMass(n), system.B)
	}
	cost := stochlq.Cost{Q: Eye(n), R: Eye(m)}
	switch l.Weight {
	case LowRank:
		outputs := Outputs(n)
		cost.Q = Symmetric(Mul(outputs.T(), outputs))
	case Indefinite:
		cost.Q = Symmetric(Square(rng, n, 2, 0))
	}
	if l.MeanField {
		cost.QGamma = Scale(0.75, cost.Q)
	}
	return system, cost
}

// Outputs returns the factor of the LowRank weight.
func Outputs(n int) *mat.Dense {
	return Normal(Rand(uint64(n)+1000), max(1, n/4), n, 1/math.Sqrt(float64(n)))
}

// TimedMass returns the mass matrix on which speed is measured. It is dense, with a condition number of 100.
func TimedMass(n int) *mat.Dense { return Mass(Rand(uint64(n)+2000), n, 2) }

// Schedule returns count neighbours of a system, as in a table of gains.
func Schedule(s stochlq.System, count int) []stochlq.System {
	systems := make([]stochlq.System, count)
	for i := range systems {
		systems[i] = stochlq.System{A: Scale(1-1e-5*float64(i), s.A), B: Scale(1+1e-3*float64(i), s.B), C: s.C, D: s.D}
	}
	return systems
}

// Timed returns the system on which speed is measured: a dense stable A, either
// with eigenvalues that fill a disc and come within 0.1 of the axis, or stiff,
// with rates over four decades; n/4 inputs; and one channel of noise.
func Timed(n int, stiff bool) stochlq.System {
	rng, m, size := Rand(uint64(n)), max(1, n/4), 1/math.Sqrt(float64(n))
	a := Square(rng, n, 1, 0)
	if stiff {
		roots, turn := Eye(n), Orthogonal(rng, n)
		for i := range n {
			roots.Set(i, i, math.Pow(100, float64(i)/float64(n-1))/10)
		}
		a = Mul(turn, roots, Sub(Sub(a, a.T()), Eye(n)), roots, turn.T())
	} else {
		abscissa := math.Inf(-1)
		if n > 500 {
			abscissa = 1.05 // above that of so large a random matrix, and far cheaper
		} else {
			for _, v := range Eigenvalues(a) {
				abscissa = max(abscissa, real(v))
			}
		}
		a = Sub(a, Scale(abscissa+0.1, Eye(n)))
	}
	return stochlq.System{A: a, B: Normal(rng, n, m, size), C: []mat.Matrix{Square(rng, n, 0.1, 0)}, D: []mat.Matrix{Normal(rng, n, m, 0.1*size)}}
}
