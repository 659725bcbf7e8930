package sde

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// stride is one step of a tile. Each of xi and eta has a row of normal numbers for each channel. With h for the length, the
// increment of a Brownian path is √h·xi, and the integral of its rise over the step is h√h·(xi + eta/√3)/2.
type stride struct {
	tile          *tile
	number        int
	start, length float64
	xBar, u       []float64
	xi, eta       []float64
}

// scheme takes steps of an Equation on one goroutine. All its arrays have rows of the lanes of the present tile.
// A "state" is an array with a row for each state, and "weights" one with a row for each channel.
type scheme struct {
	*general
	stride
	size int // of a state
	// examining says that each result of a callback is searched for NaN, and found is the first error of that.
	examining bool
	found     error

	// The drift, the matrices of the diffusion one below another, and those at a trial state.
	drift, diffusion, trialDiffusion []float64
	scratch                          [6][]float64
	weights                          [4][]float64
	ones                             []float64

	batch              Batch
	exposedX, exposedU mat.Dense
	results            []*mat.Dense
}

func newScheme(p *general, lanes int) *scheme {
	s := &scheme{general: p, drift: newRows(p.states, lanes), diffusion: newRows(p.matrices*p.states, lanes), trialDiffusion: newRows(p.matrices*p.states, lanes),
		ones: slices.Repeat([]float64{1}, p.channels*lanes)}
	for i := range s.scratch {
		s.scratch[i] = newRows(p.states, lanes)
	}
	for i := range s.weights {
		s.weights[i] = newRows(p.channels, lanes)
	}
	for range max(1, p.matrices) {
		s.results = append(s.results, new(mat.Dense))
	}
	return s
}

// take sets the next state, and reports whether all of it is finite. If not, it repeats the step to see whether a callback is the cause.
func (s *scheme) take(next, x []float64, at *stride) (finite bool, err error) {
	s.stride, s.size, s.examining, s.found = *at, s.states*at.tile.lanes, false, nil
	next, x = next[:s.size], x[:s.size]
	if !dense.Finite(s.step(next, x)) {
		s.examining = true
		s.step(next, x)
		return false, s.found
	}
	const everyStep = 64
	if s.Scheme != Euler && s.channels > 1 && (at.number&(at.number-1) == 0 || at.number%everyStep == 0) {
		return true, s.checkNoise(x)
	}
	return true, nil
}

// step sets the next state, and returns the sum of its magnitudes.
func (s *scheme) step(next, x []float64) float64 {
	switch {
	case s.Scheme == Milstein:
		s.milstein(next, x)
	case s.Scheme == RungeKutta:
		s.rungeKutta(next, x)
	case s.matrices == 1 && !s.equation.Stratonovich:
		return s.plainEuler(next, x)
	default:
		s.euler(next, x)
	}
	return dense.RowOf(next).AbsSum()
}

// plainEuler is step for Euler's scheme with one noise to each state, in Itô's sense, which takes a single pass.
func (s *scheme) plainEuler(next, x []float64) (size float64) {
	s.findDrift(s.drift, x, 0)
	s.findDiffusion(s.diffusion, x, 0)
	lanes, root, xi := s.tile.lanes, math.Sqrt(s.length), s.xi
	for at := 0; at < s.size; at += lanes {
		if s.equation.Diagonal {
			xi = s.xi[at:]
		}
		size += kernel.EulerStep(next[at:][:lanes], x[at:], s.length, s.drift[at:], root, s.diffusion[at:], xi)
	}
	return size
}

// at returns the Batch of a state, so many steps' lengths into the step.
func (s *scheme) at(x []float64, share float64) *Batch {
	s.batch = Batch{Time: s.start + share*s.length, First: s.tile.first, X: &s.exposedX, U: &s.exposedU, XBar: s.xBar}
	expose(&s.exposedX, x, s.states, s.tile)
	expose(&s.exposedU, s.u, s.inputs, s.tile)
	return &s.batch
}

func (s *scheme) examine(callback string, result, x []float64, rows int) {
	if tl := s.tile; s.examining && s.found == nil {
		s.found = nanIn(callback, dense.Shape(result, rows, tl.lanes).View(0, 0, rows, tl.count), dense.Shape(x, s.states, tl.lanes), tl, s.batch.Time)
	}
}

func (s *scheme) findDrift(dst, x []float64, share float64) {
	expose(s.results[0], dst, s.states, s.tile)
	s.equation.Drift(s.results[0], s.at(x, share))
	s.examine("Drift", dst, x, s.states)
}

func (s *scheme) findDiffusion(dst, x []float64, share float64) {
	if s.matrices == 0 {
		return
	}
	for i, result := range s.results {
		expose(result, dst[i*s.size:], s.states, s.tile)
	}
	s.equation.Diffusion(s.results, s.at(x, share))
	s.examine("Diffusion", dst, x, s.matrices*s.states)
}

// addNoise adds α Σᵢ gᵢwᵢ to a state, for the matrices of a diffusion and some weights.
func (s *scheme) addNoise(dst []float64, alpha float64, diffusion, weights []float64) {
	if s.equation.Diagonal {
		kernel.AddProducts(dst[:s.size], alpha, diffusion, weights)
		return
	}
	lanes := s.tile.lanes
	for row := range s.matrices * s.states {
		kernel.AddProducts(dst[row%s.states*lanes:][:lanes], alpha, diffusion[row*lanes:], weights[row/s.states*lanes:])
	}
}

// combine sets dst = αx + βy over the length of dst.
func combine(dst []float64, alpha float64, x []float64, beta float64, y []float64) {
	dense.RowOf(dst).Combine(alpha, dense.RowOf(x[:len(dst)]), beta, dense.RowOf(y[:len(dst)]))
}

// state returns one of the scratch states.
func (s *scheme) state(i int) []float64 { return s.scratch[i][:s.size] }

// weight returns one of the scratch weights.
func (s *scheme) weight(i int) []float64 { return s.weights[i][:s.channels*s.tile.lanes] }

// eulerPart sets next = x + fh + gΔW.
func (s *scheme) eulerPart(next, x []float64) {
	s.findDrift(s.drift, x, 0)
	s.findDiffusion(s.diffusion, x, 0)
	combine(next, 1, x, s.length, s.drift)
	s.addNoise(next, math.Sqrt(s.length), s.diffusion, s.xi)
}

// euler is the Euler–Maruyama scheme. In Stratonovich's sense it is Heun's, which takes the mean of g at x and at x + gΔW.
func (s *scheme) euler(next, x []float64) {
	s.eulerPart(next, x)
	if !s.equation.Stratonovich {
		return
	}
	root, trial := math.Sqrt(s.length), s.state(0)
	copy(trial, x)
	s.addNoise(trial, root, s.diffusion, s.xi)
	s.findDiffusion(s.trialDiffusion, trial, 0)
	s.addNoise(next, root/2, s.trialDiffusion, s.xi)
	s.addNoise(next, -root/2, s.diffusion, s.xi)
}

// addSlope adds α times the derivative of Σ gᵢwᵢ along Σ gᵢvᵢ to a state, by a central difference over a distance. It takes g at x from diffusion, and overwrites the first state.
func (s *scheme) addSlope(dst []float64, alpha float64, x, diffusion, v, w []float64, distance, share float64) {
	trial := s.state(0)
	for _, side := range [...]float64{1, -1} {
		copy(trial, x)
		s.addNoise(trial, side*distance, diffusion, v)
		s.findDiffusion(s.trialDiffusion, trial, share)
		s.addNoise(dst, alpha*side/(2*distance), s.trialDiffusion, w)
	}
}

// nearby is the distance of a central difference, as a share of what the noise moves in a step. It leaves an error of about 10⁻⁸, and
// hardly ever reaches across the edge of the states for which a diffusion is defined.
const nearby = 1e-4

// milstein adds ½ Σⱼₖ Lⱼgₖ(ΔWⱼΔWₖ − δⱼₖh) to Euler's step, where Lⱼ is the derivative along gⱼ. In Stratonovich's sense there is no δ.
// That sum has all the terms of order 1 if the channels commute.
func (s *scheme) milstein(next, x []float64) {
	s.eulerPart(next, x)
	if s.matrices == 0 {
		return
	}
	distance := nearby * math.Sqrt(s.length)
	if s.matrices == 1 {
		factor := s.weight(0)
		clear(factor)
		if !s.equation.Stratonovich {
			combine(factor, -1, s.ones, 0, s.ones)
		}
		kernel.AddProducts(factor, 1, s.xi, s.xi)
		s.addSlope(next, s.length/2, x, s.diffusion, s.ones, factor, distance, 0)
		return
	}
	s.addSlope(next, s.length/2, x, s.diffusion, s.xi, s.xi, distance, 0)
	for j := 0; j < s.channels && !s.equation.Stratonovich; j++ {
		only := s.weight(0)
		clear(only)
		copy(only[j*s.tile.lanes:], s.ones[:s.tile.lanes])
		s.addSlope(next, -s.length/2, x, s.diffusion, only, only, distance, 0)
	}
}

// findItoDrift is findDrift in Itô's sense, which to a drift in Stratonovich's adds ½ Σ Lⱼgⱼ. It overwrites the diffusion.
func (s *scheme) findItoDrift(dst, x []float64, share float64) {
	s.findDrift(dst, x, share)
	// The scheme takes several matrices only if that sum is zero.
	if s.equation.Stratonovich && s.matrices == 1 {
		s.findDiffusion(s.diffusion, x, share)
		s.addSlope(dst, 0.5, x, s.diffusion, s.ones, s.ones, nearby*math.Sqrt(s.length), share)
	}
}

// The tableau of Rößler's SRIW1. Stage i of the diffusion is at the time times[i], and at the state
// x + times[i]·fh + √h Σⱼ kicks[i][j]·gⱼ. It enters the step with the four factors of weights[i], for I₁, I₁₁/√h, I₁₀/h and I₁₁₁/h.
var sriw1 = struct {
	times   [4]float64
	kicks   [4][3]float64
	weights [4][4]float64
}{
	times:   [4]float64{0, 0.25, 1, 0.25},
	kicks:   [4][3]float64{{}, {0.5}, {-1}, {-5, 3, 0.5}},
	weights: [4][4]float64{{-1, -1, 2, -2}, {4. / 3, 4. / 3, -4. / 3, 5. / 3}, {2. / 3, -1. / 3, -2. / 3, -2. / 3}, {0, 0, 0, 1}},
}

// rungeKutta takes two stages of the drift and four of the diffusion.
func (s *scheme) rungeKutta(next, x []float64) {
	const laterTime, laterKick, firstShare = 0.75, 1.5, 1. / 3
	h, root := s.length, math.Sqrt(s.length)
	drift, trial, later, kicks := s.drift[:s.size], s.state(1), s.state(2), s.scratch[3:]
	s.findItoDrift(drift, x, 0)
	combine(next, 1, x, firstShare*h, drift)
	combine(later, 1, x, laterTime*h, drift)
	if s.matrices > 0 {
		// In units of √h the four integrals are ξ, (ξ² − 1)/2, (ξ + η/√3)/2 and (ξ³ − 3ξ)/6.
		square, area, cube, weight := s.weight(0), s.weight(1), s.weight(2), s.weight(3)
		combine(square, -0.5, s.ones, 0, s.ones)
		kernel.AddProducts(square, 0.5, s.xi, s.xi)
		combine(area, 0.5, s.xi, 0.5/math.Sqrt(3), s.eta)
		combine(cube, -1./3, s.xi, 0, s.xi)
		kernel.AddProducts(cube, 1./3, square, s.xi)
		for i, factors := range sriw1.weights {
			combine(trial, 1, x, sriw1.times[i]*h, drift)
			for j, kick := range sriw1.kicks[i][:i] {
				combine(trial, 1, trial, kick*root, kicks[j])
			}
			s.findDiffusion(s.diffusion, trial, sriw1.times[i])
			combine(weight, factors[0], s.xi, factors[1], square)
			combine(weight, 1, weight, factors[2], area)
			combine(weight, 1, weight, factors[3], cube)
			s.addNoise(next, root, s.diffusion, weight)
			if i < len(kicks) {
				clear(kicks[i][:s.size])
				s.addNoise(kicks[i], 1, s.diffusion, s.ones)
			}
			if i == 0 {
				s.addNoise(later, laterKick*root, s.diffusion, area)
			}
		}
	}
	s.findItoDrift(drift, later, laterTime)
	combine(next, 1, next, (1-firstShare)*h, drift)
}
