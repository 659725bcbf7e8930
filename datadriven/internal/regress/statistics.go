package regress

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// MedianToDeviation is the standard deviation of a normal whose magnitude has the median 1.
const MedianToDeviation = 1.4826

// Square returns v².
func Square(v float64) float64 { return v * v }

// Mean returns that of some values, or 0 if there are none.
func Mean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	return sum / float64(max(len(values), 1))
}

// RootMeanSquare returns that of some values, or 0 if there are none.
func RootMeanSquare(values []float64) float64 {
	return dense.Norm(values) / math.Sqrt(float64(max(len(values), 1)))
}

// Magnitudes returns the absolute values, in new memory.
func Magnitudes(values []float64) []float64 {
	sizes := make([]float64, len(values))
	for i, v := range values {
		sizes[i] = math.Abs(v)
	}
	return sizes
}

// Median is the Quantile at a half.
func Median(values []float64) float64 { return Quantile(values, 0.5) }

// Quantile returns the value with a share of the others below it, or 0 if there are none.
// It reorders them so that none before it is greater, by Hoare's selection.
func Quantile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return 0
	}
	const mostPartitions = 64 // Beyond these, the pivots have been so unlucky that sorting is quicker.
	wanted, low, high := int(share*float64(len(values)-1)), 0, len(values)-1
	for range mostPartitions {
		if low >= high {
			return values[wanted]
		}
		pivot, i, j := values[(low+high)/2], low, high
		for i <= j {
			for values[i] < pivot {
				i++
			}
			for values[j] > pivot {
				j--
			}
			if i <= j {
				values[i], values[j] = values[j], values[i]
				i, j = i+1, j-1
			}
		}
		if wanted > j {
			low = i
		}
		if wanted < i {
			high = j
		}
	}
	slices.Sort(values[low : max(low, high)+1])
	return values[wanted]
}

// Moments are the mean and the covariance of a stream of rows, by Welford's update.
type Moments struct {
	Count        int
	mean, move   []float64
	sumOfSquares *dense.Matrix
}

// NewMoments returns those of no rows of some length.
func NewMoments(length int) *Moments {
	return &Moments{mean: make([]float64, length), move: make([]float64, length), sumOfSquares: dense.New(length, length)}
}

// Add takes a row.
func (m *Moments) Add(row []float64) {
	m.Count++
	share := 1 / float64(m.Count)
	copy(m.move, row)
	dense.AddVec(m.move, -1, m.mean)
	dense.AddVec(m.mean, share, m.move)
	for i, v := range m.move {
		dense.AddVec(m.sumOfSquares.Row(i), (1-share)*v, m.move)
	}
}

// Covariance returns that of the rows, in new memory.
func (m *Moments) Covariance() *dense.Matrix {
	covariance := m.sumOfSquares.Clone()
	covariance.Scale(1/float64(max(m.Count, 1)), covariance)
	return covariance
}
