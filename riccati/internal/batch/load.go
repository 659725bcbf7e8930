package batch

import (
	"math"

	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// Load copies a caller's matrix into a lane, and reports whether it is there and has the right size.
// An element that is not finite spoils the lane's answer, and only that.
func (a *Matrix) Load(lane int, from mat.Matrix) bool {
	lane &= Size - 1
	if d, ok := from.(*mat.Dense); ok && d != nil {
		raw := d.RawMatrix()
		if raw.Rows != a.Rows || raw.Cols != a.Cols {
			return false
		}
		if raw.Stride == raw.Cols {
			fillLane(a.Data, lane, raw.Data)
			return true
		}
		for i := range a.Rows {
			fillLane(a.Data[i*a.Cols:][:a.Cols], lane, raw.Data[i*raw.Stride:])
		}
		return true
	}
	if arg.Absent(from) {
		return false
	}
	if rows, cols := from.Dims(); rows != a.Rows || cols != a.Cols {
		return false
	}
	for i := range a.Rows {
		for j := range a.Cols {
			a.at(i, j)[lane] = from.At(i, j)
		}
	}
	return true
}

func fillLane(elements []number, lane int, from []float64) {
	for j, v := range from[:len(elements)] {
		elements[j][lane] = v
	}
}

// LoadSymmetric is Load for the symmetric part of a matrix. It reports false unless the rest is plainly rounding.
func (a *Matrix) LoadSymmetric(lane int, from mat.Matrix) bool {
	const rounding = 1e-12
	if !a.Load(lane, from) {
		return false
	}
	lane &= Size - 1
	for i := range a.Rows {
		for j := range i {
			below, above := &a.at(i, j)[lane], &a.at(j, i)[lane]
			if *below == *above {
				continue
			}
			mean := *below/2 + *above/2
			if !(math.Abs(*below-*above) <= rounding*math.Abs(mean)) {
				return false
			}
			*below, *above = mean, mean
		}
	}
	return true
}

// Idle gives a lane a problem that is solved at once: no dynamics, and unit weights.
func (r *Riccati) Idle(lane int) {
	rate := -1.0
	if r.Discrete {
		rate = 0
	}
	r.A.fillDiagonal(lane, rate)
	r.B.fillDiagonal(lane, 0)
	r.Q.fillDiagonal(lane, 1)
	r.R.fillDiagonal(lane, 1)
	r.Cross.fillDiagonal(lane, 0)
	for i := range r.Channels {
		r.C[i].fillDiagonal(lane, 0)
		r.D[i].fillDiagonal(lane, 0)
	}
}

// LoadCross is Load for the cross weight. The first in a batch makes those of the other lanes zero.
func (r *Riccati) LoadCross(lane int, from mat.Matrix) bool {
	if !r.HasCross {
		clear(r.Cross.Data)
		r.HasCross = true
	}
	return r.Cross.Load(lane, from)
}

// fillDiagonal sets a lane to v·I.
func (a *Matrix) fillDiagonal(lane int, v float64) {
	lane &= Size - 1
	for i := range a.Data {
		a.Data[i][lane] = 0
	}
	for i := 0; i < min(a.Rows, a.Cols) && v != 0; i++ {
		a.at(i, i)[lane] = v
	}
}

// LoadChannels is Load for the noise of one problem. An absent matrix is zero, as are those of an empty list.
func (r *Riccati) LoadChannels(lane int, c, d []mat.Matrix) bool {
	load := func(all *[MaxChannels]Matrix, list []mat.Matrix) bool {
		ok := len(list) == 0 || len(list) == r.Channels
		for i := 0; i < r.Channels && ok; i++ {
			if len(list) == 0 || arg.Absent(list[i]) {
				all[i].fillDiagonal(lane, 0)
			} else {
				ok = all[i].Load(lane, list[i])
			}
		}
		return ok
	}
	return load(&r.C, c) && load(&r.D, d)
}
