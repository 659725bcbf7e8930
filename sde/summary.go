package sde

import (
	"math"
	"slices"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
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
	// Warnings say where the run may not be of what was meant.
	Warnings []string

	origin origin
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
	if b.count == 0 {
		return
	}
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
//
// It refuses a run of another problem or cost, and agents that s already has from the same seed
// and episode. It cannot compare callbacks, or check a summary that is Unchecked.
func (s *Summary) Merge(other *Summary) error {
	added, addedCost, err := other.moments("other")
	switch {
	case err != nil:
		return err
	case s.Agents == 0:
		*s = *newSummary(slices.Clone(other.Times), added, addedCost)
		s.origin, s.Warnings = other.origin, slices.Clone(other.Warnings)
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
	origin, err := s.origin.merged(other.origin)
	if err != nil {
		return err
	}
	for k := range records {
		records[k].merge(&added[k])
	}
	cost.merge(addedCost)
	warnings := slices.Concat(s.Warnings, other.Warnings)
	slices.Sort(warnings)
	*s = *newSummary(s.Times, records, cost)
	s.origin, s.Warnings = origin, slices.Compact(warnings)
	return nil
}

// Unchecked reports whether s has agents of which Merge cannot tell what they are: those from
// version 1 of the binary format, and those of a Summary that no run has made.
func (s *Summary) Unchecked() bool { return s.origin.agents() != int64(s.Agents) }
