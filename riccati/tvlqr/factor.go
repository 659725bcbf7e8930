package tvlqr

import (
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
)

// factor is a stage on the vector z = (x, 1, u), whose 1 turns the affine terms into linear ones. Its matrices are padded for the kernels.
type factor struct {
	m, channels int
	// dynamics maps z to (x⁺, 1), and each further block of as many rows to the part of that which a channel of noise multiplies.
	dynamics dense.Matrix
	// value is the cost to go from the stage, on (x, 1).
	value dense.Matrix
	// policy is (−K, Feedforward), which maps (x, 1) to u.
	policy dense.Matrix
	// minusInverse is −Λ⁻¹.
	lambda, minusInverse dense.Matrix
	// path is z on the mean path.
	path []float64
}

// maxNumbers is the most memory that the factors may take: 2 GB.
const maxNumbers = 1 << 28

// layOut gives each stage its memory, unless the last problem had the same sizes.
func (s *Solver) layOut(p *Problem) error {
	if len(p.Stages) == 0 {
		return arg.Invalid("Stages", "is empty")
	}
	n, _ := dims(p.Stages[0].A)
	same, numbers := n == s.n && len(s.factors) == len(p.Stages)+1, 0.0
	for t := range p.Stages {
		_, m := dims(p.Stages[t].B)
		channels := channelsOf(&p.Stages[t])
		if min(n, m) < 1 || max(n, m) > stochlq.MaxDimension || channels > stochlq.MaxChannels {
			return s.checkStage(p, t, n)
		}
		same = same && s.factors[t].m == m && s.factors[t].channels == channels
		numbers += float64(n+2*m+32) * float64((channels+2)*(n+1)+m+16)
	}
	if same {
		s.w.Release(s.afterFactors)
		return nil
	}
	if numbers > maxNumbers {
		return arg.Invalid("Stages", "would take %.1f GB, above the limit of 2 GB", 8*numbers/(1<<30))
	}

	w := &s.w
	w.Release(dense.Mark{})
	s.n, s.factors = n, slices.Grow(s.factors[:0], len(p.Stages)+1)[:len(p.Stages)+1]
	largest := 0
	for t := range s.factors {
		f := &s.factors[t]
		*f = factor{value: padded(w, n+1, n+1, (n+4)&^3)}
		if t < len(p.Stages) {
			_, f.m = dims(p.Stages[t].B)
			f.channels = channelsOf(&p.Stages[t])
			rows := (f.channels + 1) * (n + 1)
			f.dynamics, f.policy = padded(w, rows, n+1+f.m, rows), padded(w, f.m, n+1, f.m)
			f.lambda, f.minusInverse = padded(w, f.m, f.m, f.m), padded(w, f.m, f.m, f.m)
			f.dynamics.Set(n, n, 1)
		}
		f.path, largest = w.ZeroFloats(kernel.Padded(n + 1 + f.m))[:n+1+f.m], max(largest, n+1+f.m)
	}
	// Λ is read in whole vectors, which may reach into one more row.
	s.weights, s.cost = padded(w, largest, largest, largest), padded(w, largest, largest, largest+1)
	s.product, s.zeros, s.products = padded(w, n+1, largest, n+1), w.ZeroFloats(kernel.Padded(largest)), products{}
	s.afterFactors = w.Mark()
	return nil
}

// padded returns zeros with padded columns, and memory for so many rows.
func padded(w *dense.Workspace, rows, cols, room int) dense.Matrix {
	stride := kernel.Padded(cols)
	if stride%128 == 0 { // Rows so far apart would crowd into a few sets of the cache.
		stride += kernel.Padded(1)
	}
	return dense.Matrix{Rows: rows, Cols: cols, Stride: stride, Data: w.ZeroFloats(room * stride)}
}

// block returns the elements of the dynamics from a block of rows on: 0 for the mean, and then one for each channel.
func (f *factor) block(i int) []float64 { return f.dynamics.Data[i*f.value.Rows*f.dynamics.Stride:] }
