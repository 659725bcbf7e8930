package sde

import (
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// A tile is a group of consecutive agents. Its arrays have rows of lanes numbers.
type tile struct {
	first, count, lanes int
	state               []float64 // followed by the inputs, if they must be kept
	controllers         []Controller
	cost                []float64
	frame               []float64 // x and u at the last recorded time, for Record
	noise               *normals  // its own, if its legs are too short to use up a draw
}

// A stripe is the unit of parallel work. Stripes depend only on the agents, and
// their sums are merged in order, so the workers cannot affect the result.
type stripe struct {
	tiles   []tile
	records []moments // for the recorded times of this leg
	sum     []float64 // of the states at its end, and of the inputs
	failure failure
}

// failure is the earliest error of some agents.
type failure struct {
	step int
	err  error
}

func (f *failure) note(step int, err error) {
	if err != nil && (f.err == nil || step < f.step) {
		*f = failure{step, err}
	}
}

// keptRows is the number of rows that a tile keeps between two legs.
func (r *run) keptRows() int {
	if r.hold > 1 || r.averagesInputs {
		return r.n + r.m
	}
	return r.n
}

func (r *run) numbersPerAgent() int {
	numbers := r.keptRows()
	if r.cost != nil {
		numbers++
	}
	if r.Record != nil {
		numbers += r.n + r.m
	}
	if r.averaged {
		numbers += stepsPerDraw * r.channels
	}
	return numbers
}

// lanesFor rounds a number of agents up to what the kernels take.
func lanesFor(count int) int { return (count + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes }

// newTiles returns zeroed tiles for a range of agents, in the memory of the previous ones.
func (r *run) newTiles(first, count int) []tile {
	if r.memory == nil {
		r.memory = kernel.Aligned(make([]float64, lanesFor(r.batchSize)*r.numbersPerAgent()+8))
	} else {
		clear(r.memory)
	}
	tiles, memory := make([]tile, (count-1)/tileLanes+1), r.memory
	for i := range tiles {
		tl := &tiles[i]
		tl.first, tl.count = first+i*tileLanes, min(tileLanes, count-i*tileLanes)
		tl.lanes = lanesFor(tl.count)
		take := func(rows int) (taken []float64) {
			taken, memory = memory[:rows*tl.lanes], memory[rows*tl.lanes:]
			return taken
		}
		tl.state = take(r.keptRows())
		if r.cost != nil {
			tl.cost = take(1)
		}
		if r.Record != nil {
			tl.frame = take(r.n + r.m)
		}
		if r.averaged {
			tl.noise = &normals{stream: noiseStream, channels: r.channels, values: take(stepsPerDraw * r.channels)}
		}
	}
	return tiles
}
