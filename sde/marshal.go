package sde

import (
	"math"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/wire"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"gonum.org/v1/gonum/mat"
)

const (
	summaryFormat  = "stochlq summary"
	summaryVersion = 3 // Version 1 has no origin, and version 2 no warnings.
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
	s.origin.write(w)
	w.Int(len(s.Warnings))
	for _, warning := range s.Warnings {
		w.Text(warning)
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
	if r.Version > 1 {
		read.origin = readOrigin(r)
	}
	if r.Version > 2 {
		for range r.List() {
			read.Warnings = append(read.Warnings, r.Text())
		}
	}
	if err := r.Close(); err != nil {
		return err
	}
	*s = read
	return nil
}
