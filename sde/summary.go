package sde

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/dense"
	"github.com/stochlq/stochlq/internal/wire"
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"
)

// Summary holds the statistics of the agents of a run, at each recorded time.
type Summary struct {
	Agents int
	Times  []float64
	Mean   [][]float64
	// Cov is the sample covariance, which divides by Agents − 1. It is zero for one agent.
	Cov []*mat.SymDense
	// Cost is the mean realized cost and CostError its standard error, if the run had a cost.
	Cost, CostError float64
}

// moments is the mean of some vectors, and the lower triangle of the sum of the
// outer products of their deviations from it.
type moments struct {
	count   int
	mean    []float64
	scatter []float64
}

func newMoments(count, n int) []moments {
	all, memory := make([]moments, count), make([]float64, count*(n+n*n))
	for i := range all {
		all[i] = moments{mean: memory[:n:n], scatter: memory[n : n+n*n : n+n*n]}
		memory = memory[n+n*n:]
	}
	return all
}

// merge adds the vectors of b, by Chan, Golub and LeVeque's formula.
func (a *moments) merge(b *moments) {
	if a.count == 0 {
		a.count = b.count
		copy(a.mean, b.mean)
		copy(a.scatter, b.scatter)
		return
	}
	n, share := len(a.mean), float64(b.count)/(float64(a.count)+float64(b.count))
	for i := n - 1; i >= 0; i-- {
		gap := b.mean[i] - a.mean[i]
		for j := range i + 1 {
			a.scatter[i*n+j] += b.scatter[i*n+j] + float64(a.count)*share*gap*(b.mean[j]-a.mean[j])
		}
		a.mean[i] += share * gap
	}
	a.count += b.count
}

func (a *moments) finite() bool {
	return dense.RowOf(a.mean).Finite() && dense.RowOf(a.scatter).Finite()
}

// newSummary takes over the memory of records.
func newSummary(times []float64, records []moments, cost *moments) *Summary {
	count, n := records[0].count, len(records[0].mean)
	s := &Summary{Agents: count, Times: times, Mean: make([][]float64, len(times)), Cov: make([]*mat.SymDense, len(times))}
	covs, scale := make([]mat.SymDense, len(times)), 1/float64(max(1, count-1))
	for k, r := range records {
		for i := range n {
			for j := range i + 1 {
				r.scatter[i*n+j] *= scale
				r.scatter[j*n+i] = r.scatter[i*n+j]
			}
		}
		covs[k].SetRawSymmetric(blas64.Symmetric{N: n, Stride: n, Data: r.scatter, Uplo: blas.Upper})
		s.Mean[k], s.Cov[k] = r.mean, &covs[k]
	}
	s.Cost, s.CostError = cost.mean[0], math.Sqrt(cost.scatter[0]*scale/float64(count))
	return s
}

// moments is the inverse of newSummary, for fields that the caller may have changed.
func (s *Summary) moments(name string) (records []moments, cost *moments, err error) {
	if s == nil || s.Agents <= 0 || len(s.Times) == 0 || len(s.Mean) != len(s.Times) || len(s.Cov) != len(s.Times) {
		return nil, nil, arg.Invalid(name, "must have agents, and a Mean and a Cov for each of its Times")
	}
	l, n, scale := arg.Loader{W: new(dense.Workspace)}, len(s.Mean[0]), float64(s.Agents-1)
	l.Vector(name+".Times", s.Times, len(s.Times))
	l.Vector(name+".Cost", []float64{s.Cost, s.CostError}, 2)
	for k := range s.Times {
		l.W.Release(dense.Mark{})
		l.Vector(name+".Mean", s.Mean[k], n)
		if cov := l.Matrix(name+".Cov", s.Cov[k], n, n); l.Err == nil {
			records = append(records, moments{s.Agents, slices.Clone(s.Mean[k]), l.W.Scaled(scale, cov).Clone().Data})
		}
	}
	return records, &moments{s.Agents, []float64{s.Cost}, []float64{s.CostError * s.CostError * scale * float64(s.Agents)}}, l.Err
}

// Merge adds the agents of other, a run of different agents with the same
// settings. The zero Summary has no agents, and takes any other.
func (s *Summary) Merge(other *Summary) error {
	added, addedCost, err := other.moments("other")
	switch {
	case err != nil:
		return err
	case s.Agents == 0:
		*s = *newSummary(slices.Clone(other.Times), added, addedCost)
		return nil
	}
	records, cost, err := s.moments("Summary")
	switch {
	case err != nil:
		return err
	case !slices.Equal(s.Times, other.Times) || len(s.Mean[0]) != len(other.Mean[0]):
		return arg.Invalid("other", "has different times or states")
	case s.Agents > math.MaxInt-other.Agents:
		return arg.Invalid("other", "has too many agents to count")
	}
	for k := range records {
		records[k].merge(&added[k])
	}
	cost.merge(addedCost)
	*s = *newSummary(s.Times, records, cost)
	return nil
}

const (
	summaryFormat  = "stochlq summary"
	summaryVersion = 1
)

// MarshalBinary encodes s in a versioned form that later releases will read.
func (s *Summary) MarshalBinary() ([]byte, error) {
	if _, _, err := s.moments("Summary"); err != nil {
		return nil, err
	}
	w := wire.NewWriter(summaryFormat, summaryVersion)
	w.Int(s.Agents)
	w.Int(len(s.Mean[0]))
	w.Int(len(s.Times))
	w.Floats(s.Cost, s.CostError)
	for k, t := range s.Times {
		w.Floats(t)
		w.Floats(s.Mean[k]...)
		w.Upper(arg.FromMatrix(s.Cov[k]))
	}
	return w.Bytes(), nil
}

// UnmarshalBinary replaces s with the summary in data. After an error, s is unchanged.
func (s *Summary) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data, summaryFormat, summaryVersion)
	read := Summary{Agents: r.Int(1, math.MaxInt)}
	n, times := r.Int(1, stochlq.MaxDimension), r.Int(1, math.MaxInt)
	read.Cost, read.CostError = r.Float(), r.Float()
	for k := 0; k < times && r.Has(float64(1+n+dense.Triangle(n))); k++ {
		mean, cov := make([]float64, n), dense.New(n, n)
		read.Times = append(read.Times, r.Float())
		r.Floats(mean)
		r.Upper(cov)
		cov.Mirror()
		read.Mean, read.Cov = append(read.Mean, mean), append(read.Cov, mat.NewSymDense(n, cov.Data))
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = read
	return nil
}
