package sde

import (
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// checkNoise refuses a noise on which the scheme would lose its order. With σ for random signs, channels commute if the derivative of Σ gᵢσᵢ along Σ gᵢ
// is that of Σ gᵢ along Σ gᵢσᵢ. Several matrices suit RungeKutta only if both vanish.
func (s *scheme) checkNoise(x []float64) error {
	// Two slopes differ if they do by more than this share of themselves, and by more than this many roundings of what they are differences of.
	const share, roundings = 1e-5, 1e3
	distance, signs := nearby*math.Sqrt(s.length), s.weight(0)
	for i, v := range s.xi[:len(signs)] {
		signs[i] = math.Copysign(1, v)
	}
	first, second := s.state(1), s.state(2)
	clear(first)
	clear(second)
	s.findDiffusion(s.diffusion, x, 0)
	s.addSlope(first, 1, x, s.diffusion, s.ones, signs, distance, 0)
	s.addSlope(second, 1, x, s.diffusion, signs, s.ones, distance, 0)
	lanes, mustVanish := s.tile.lanes, s.Scheme == RungeKutta && s.matrices > 1
	for at := range first {
		if at%lanes >= s.tile.count {
			continue
		}
		size := 0.0
		for i := range s.matrices {
			size += math.Abs(s.diffusion[i*s.size+at])
		}
		slopes, rounding := math.Abs(first[at])+math.Abs(second[at]), roundings*dense.Eps*size/distance
		switch {
		case mustVanish && slopes > rounding:
			return s.refuse("is RungeKutta, but with several Channels that needs additive noise, and that", at, "depends on a state that has noise: use Milstein, or Diagonal if it is")
		case !mustVanish && math.Abs(first[at]-second[at]) > share*slopes+rounding && s.exceedsRoundingOfState(x, at, first[at]-second[at], slopes, distance):
			return s.refuse("needs channels of noise that commute, but that", at, "depends on the noise of another channel: use Euler")
		}
	}
	return nil
}

// exceedsRoundingOfState reports whether a difference of slopes is more than rounding the trial states could make of them. A
// difference over a distance that is lost in the rounding of some state shows nothing.
func (s *scheme) exceedsRoundingOfState(x []float64, at int, difference, slopes, distance float64) bool {
	const roundings = 16
	worst := 0.0
	for other := at % s.tile.lanes; other < s.size; other += s.tile.lanes {
		moved := 0.0
		for i := range s.matrices {
			moved += distance * math.Abs(s.diffusion[i*s.size+other])
		}
		if moved > 0 {
			worst = max(worst, math.Abs(x[other])/moved)
		}
	}
	return math.Abs(difference) > roundings*dense.Eps*worst*slopes
}

func (s *scheme) refuse(before string, at int, after string) error {
	return arg.Invalid("Scheme", "%s of state %d, on path %d at t = %g, %s", before, at/s.tile.lanes+1, s.tile.first+at%s.tile.lanes, s.start, after)
}
