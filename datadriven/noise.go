package datadriven

import (
	"math"

	"github.com/stochlq/stochlq/internal/dense"
)

// noiseFit is the estimate of the noise channels. A channel is a matrix H for
// which the noise is zH·dw, so the monomials of all the noise are z̃·Σ SymKron(H, H).
//
// It works in whitened units, in which z and the residuals have about unit covariance.
type noiseFit struct {
	whiteZ, whiteR *dense.Matrix // right factors from the log's units
	channels       *dense.Matrix // one in each row
	additive       bool          // part of the noise does not grow with z, and is set aside
}

// newNoiseFit returns nil if the residuals are no more than rounding.
func newNoiseFit(w *dense.Workspace, drift *driftFit, pool []*sums) *noiseFit {
	n, d := drift.n, drift.variables()
	cov, signal := drift.scatter(w, pool)
	// The floor keeps a nearly noise-free direction from being magnified without bound.
	noisy := false
	for i, size := range signal {
		noisy = noisy || cov.At(i, i) > 1e-11*size
		cov.Row(i)[i] = 1.02*cov.At(i, i) + 1e-11*size + 1e-200
	}
	if !noisy || !w.Cholesky(cov) {
		return nil
	}
	return &noiseFit{
		whiteZ: w.Scaled(math.Sqrt(drift.time), backSubstitute(w, drift.factor, w.Identity(d))),
		whiteR: backSubstitute(w, cov, w.Identity(n)),
	}
}

func symKron(w *dense.Workspace, a, b *dense.Matrix) *dense.Matrix {
	k := w.Matrix(dense.Triangle(a.Rows), dense.Triangle(a.Cols))
	dense.SymKron(k, a, b)
	return k
}

// regress returns the whitened regression target ≈ factor·Σ SymKron(H, H), in continuous time.
// With decide, it first tests for additive noise.
func (f *noiseFit) regress(w *dense.Workspace, drift *driftFit, pool []*sums, decide bool) (factor, target *dense.Matrix, err error) {
	n, d := drift.n, drift.variables()
	p, q := dense.Triangle(d), dense.Triangle(n)
	blocks, stacked := make([]*dense.Matrix, len(pool)), w.Zeros(p+1, p+1+q)
	for i, s := range pool {
		blocks[i] = residualMonomials(w, drift, s)
		absorb(w, stacked, blocks[i])
	}
	if err := needRank(w, stacked.View(0, 0, p, p), 1e-9, "[x̃ x⊗u ũ] of the probe log",
		"probe every input with a signal that takes many values, and log for longer"); err != nil {
		return nil, nil, err
	}
	whiteR := symKron(w, f.whiteR, f.whiteR)
	constant := w.Clone(stacked.View(p, p+1, 1, q))
	if decide {
		// Whitened, each monomial has a standard deviation near 2.
		excess := w.Matrix(n, n)
		dense.Unpack(excess, w.Product(constant, whiteR).Row(0), 1)
		f.additive = excess.Trace()*math.Copysign(1, stacked.At(p, p)) > 10*math.Sqrt(float64(n)) &&
			rank(w, stacked.View(0, 0, p+1, p+1), 1e-6) == p+1
	}

	// The monomials of z have a generator too: that of the drift, plus the noise.
	columns := stateMonomials(n, d)
	data := make([]evidence, len(pool))
	for i, block := range blocks {
		h, noise := pool[i].step(), block.View(0, p+1, p, q)
		if f.additive {
			w.Mul(noise, -1/stacked.At(p, p), block.View(0, p, p, 1), constant, 1)
		}
		change := w.Expm1(w.Scaled(h, drift.generator))
		half := w.Scaled(0.5, change)
		half.Shift(1)
		data[i] = evidence{h, block.View(0, 0, p, p), w.Matrix(p, p)}
		w.Mul(data[i].response, 2/h, data[i].factor, symKron(w, change, half), 0)
		for k, column := range columns {
			data[i].response.View(0, column, p, 1).Add(1, noise.View(0, k, p, 1))
		}
	}
	generator, err := fitGenerator(w, data, nil)
	if err != nil {
		return nil, nil, err
	}
	generator.Add(-2, symKron(w, drift.generator, w.Identity(d)))
	noise := w.Matrix(p, q)
	for k, column := range columns {
		noise.View(0, k, p, 1).Copy(generator.View(0, column, p, 1))
	}
	factor = stacked.View(0, 0, p, p)
	return w.Product(factor, symKron(w, f.whiteZ, f.whiteZ)), w.Product(w.Product(factor, noise), whiteR), nil
}

// stateMonomials returns the positions of the monomials of x among those of (x, u).
func stateMonomials(n, d int) (positions []int) {
	for i := range n {
		for j := i; j < n; j++ {
			positions = append(positions, dense.PackIndex(d, i, j))
		}
	}
	return positions
}

// residualMonomials returns the noise regression with the columns (z̃, 1 | r̃), for r = v − zΘ√h.
func residualMonomials(w *dense.Workspace, drift *driftFit, s *sums) *dense.Matrix {
	n, d := drift.n, drift.variables()
	p, q := dense.Triangle(d), dense.Triangle(n)
	theta := w.Scaled(math.Sqrt(s.step()), flow(w, drift.generator, s.step()).View(0, 0, d, n))
	mixed := w.Zeros(d*n, q)
	for row := range d * n {
		j, k := row/n, row%n
		for l, v := range theta.Row(j) {
			mixed.Row(row)[dense.PackIndex(n, k, l)] += v
		}
		mixed.Row(row)[dense.PackIndex(n, k, k)] += theta.At(j, k)
	}
	block := w.Matrix(p+1, p+1+q)
	block.View(0, 0, p+1, p+1).Copy(s.noise.View(0, 0, p+1, p+1))
	r := block.View(0, p+1, p+1, q)
	r.Copy(s.noise.View(0, p+1+d*n, p+1, q))
	w.Mul(r, -1, s.noise.View(0, p+1, p+1, d*n), mixed, 1)
	w.Mul(r, 1, s.noise.View(0, 0, p+1, p), symKron(w, theta, theta), 1)
	return block
}
