package stochlq_test

import (
	"context"
	"math"
	"math/cmplx"
	"slices"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/lqg"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

// This file has the calls that analyze or run a loop, for TestStructuredFamilies.

// withOptimalGain closes the loop. A problem that Solve refuses keeps a gain of zero.
func withOptimalGain(r *o.Regulator) {
	n, m := r.B.Dims()
	withoutMeanField(r)
	r.Gain = mat.NewDense(m, n, nil)
	if s, err := riccati.Solve(regulatorProblem(*r)); err == nil {
		r.Gain = s.K
	}
}

// spectrum returns the sizes of the poles' real parts and of their imaginary parts, each sorted so that near ties do not matter.
// In continuous time those are the parts of the logarithms, so a slow pole counts as much as a fast one.
func spectrum(poles []complex128, discrete bool) *mat.Dense {
	var first, second []float64
	for _, pole := range poles {
		if !discrete {
			pole = 1 + cmplx.Log(pole)
		}
		first, second = append(first, real(pole)), append(second, math.Abs(imag(pole)))
	}
	slices.Sort(first)
	slices.Sort(second)
	if discrete {
		second = append(second[1:], 1) // The unit circle sets the scale, even for a deadbeat loop.
	}
	return o.Rows(2, slices.Concat(first, second)...)
}

// noiseAlongDrift is the c of C = cA.
const noiseAlongDrift = 0x1p-3

func withNoiseAlongDrift(r *o.Regulator) {
	r.C, r.D = []mat.Matrix{o.Scale(noiseAlongDrift, r.A)}, []mat.Matrix{r.B}
}

// marginOracle finds the fastest growth of a second moment. With many states that follows from the poles, since C commutes with A.
func marginOracle(r o.Regulator, _ []mat.Matrix) []*mat.Dense {
	variance, growth := float64(len(r.C))*noiseAlongDrift*noiseAlongDrift, math.Inf(-1)
	if n, _ := r.B.Dims(); n <= 3 && r.C != nil {
		for _, pole := range r.MomentPoles() {
			growth = max(growth, real(pole))
		}
	} else {
		for _, pole := range r.Poles() {
			if square := real(pole * cmplx.Conj(pole)); r.Discrete {
				growth = max(growth, (1+variance)*square)
			} else {
				growth = max(growth, 2*real(pole)+variance*square)
			}
		}
	}
	if r.Discrete {
		return []*mat.Dense{o.Diag(1 - math.Sqrt(growth))}
	}
	return []*mat.Dense{o.Diag(-growth / 2)}
}

func solveMargin(r o.Regulator) ([]mat.Matrix, error) {
	margin, err := lyap.Margin(lyapunovEquation(r))
	return []mat.Matrix{o.Diag(margin)}, err
}

// asDigital leaves a discrete plant without E, a mean field or a discount.
func asDigital(r *o.Regulator) {
	withoutMass(r)
	withoutMeanField(r)
	if r.Discount = 0; !r.Discrete {
		r.A, r.Discrete = o.Sum(massOf(r), o.Scale(0.25, r.A)), true
	}
}

// asServo has the last state of the series tracked.
func asServo(r *o.Regulator) {
	n, _ := r.B.Dims()
	withoutNoise(r)
	asDigital(r)
	r.Sensor = o.Eye(n).Slice(n-1, n, 0, n)
}

func solveServo(r o.Regulator) ([]mat.Matrix, error) {
	d, err := lqg.NewDesign(lqg.Problem{Problem: regulatorProblem(r), H: r.Sensor, W: o.Mul(r.B, r.B.T()), V: o.Eye(1), Tracked: []int{0}})
	if err != nil {
		return nil, err
	}
	return []mat.Matrix{d.StateAtRest, d.InputAtRest}, nil
}

// asRunningFilter leaves a variance that is within the stated limit of 10²⁴ times the sensors'.
func asRunningFilter(r *o.Regulator) {
	const mostRatio = 1e24
	// A long step of a stiff plant would take it far beyond that at once.
	if !r.Discrete && r.E != nil && mat.Equal(r.E, o.Diag(o.Diagonal(r.E)...)) {
		r.E = nil
	}
	withoutNoise(r)
	asDigital(r)
	r.Cross = nil
	for o.Norm(r.Terminal) > mostRatio*o.MinEigenvalue(r.R) {
		r.Terminal = o.Scale(0x1p-4, r.Terminal)
	}
}

// runFilter returns the covariance of the varying filter that is dual to a horizon. Its start has the terminal weight for a covariance.
func runFilter(r o.Regulator) ([]mat.Matrix, error) {
	n, m := r.B.Dims()
	f, err := lqg.NewVaryingFilter(lqg.Model{A: r.A.T(), H: r.B.T(), W: r.Q, V: r.R}, stochlq.Distribution{Mean: make([]float64, n), Cov: r.Terminal})
	for step := 0; step < int(horizonOf(r)) && err == nil; step++ {
		if err = f.Update(make([]float64, m)); err == nil {
			err = f.Predict(nil)
		}
	}
	if err != nil {
		return nil, err
	}
	var covariance mat.SymDense
	f.CovarianceTo(&covariance)
	return []mat.Matrix{&covariance}, nil
}

// withMildGain leaves a noisy continuous loop that is not stiff.
func withMildGain(r *o.Regulator) {
	inContinuousTime(r)
	r.E = nil
	withWeakNoise(r)
	size := o.Norm(r.B)
	r.Gain = o.Scale(0.5/(size*size), r.B.T())
}

func solveMoments(r o.Regulator) ([]mat.Matrix, error) {
	start := stochlq.Distribution{Mean: mat.Col(nil, 0, r.Start), Cov: o.Mul(r.Goal, r.Goal.T())}
	population := sde.Population{System: r.System, Policy: stochlq.Policy{K: r.Gain}, Agents: 1, X0: start}
	moments, err := sde.Exact(context.Background(), population, sde.Settings{Dt: horizonOf(r), Steps: 1})
	if err != nil {
		return nil, err
	}
	return []mat.Matrix{o.Rows(1, moments.Mean[1]...).T(), moments.Cov[1]}, nil
}

var loopSolvers = []solver{
	{"Poles", "poles:uu", false, 1e-10, withOptimalGain,
		func(r o.Regulator) ([]mat.Matrix, error) {
			poles, err := riccati.Poles(regulatorProblem(r), r.Gain)
			if err != nil {
				return nil, err
			}
			return []mat.Matrix{spectrum(poles, r.Discrete)}, nil
		},
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return []*mat.Dense{spectrum(r.Poles(), r.Discrete)} }},
	{"Margin", "margin:uu", true, 1e-9, withoutNoise, solveMargin, marginOracle},
	{"NoisyMargin", "margin:uu", true, 1e-8, withNoiseAlongDrift, solveMargin, marginOracle},
	{"Servo", "StateAtRest:xu InputAtRest:uu", false, 1e-10, asServo, solveServo,
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.RestingPoint() }},
	{"VaryingFilter", "covariance:pp", false, 1e-8, asRunningFilter, runFilter,
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Horizon(horizonOf(r))[:1] }},
	{"Exact", "Mean:xu Cov:xx", true, 1e-10, withMildGain, solveMoments,
		func(r o.Regulator, _ []mat.Matrix) []*mat.Dense { return r.Moments(horizonOf(r)) }},
}
