package tvlqr

import (
	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

func channelsOf(stage *Stage) int { return max(len(stage.C), len(stage.D), len(stage.NoiseOffset)) }

// dims is Dims for a matrix that may be absent, and then has none.
func dims(a mat.Matrix) (rows, cols int) {
	if d, ok := a.(*mat.Dense); ok && d != nil {
		return d.Dims()
	}
	if arg.Absent(a) {
		return 0, 0
	}
	return a.Dims()
}

// The functions that pack a stage report whether its sizes are right, and its weights symmetric.
// An element that is not finite is left to spoil the sweep. Only then does check look for the words.

// block returns the elements of a matrix, which it copies to the workspace unless they lie in rows. It returns none if the size is wrong.
func (s *Solver) block(a mat.Matrix, rows, cols int) kernel.Block {
	if d, ok := a.(*mat.Dense); ok && d != nil {
		if r, c := d.Dims(); r == rows && c == cols {
			return kernel.Block{Data: d.RawMatrix().Data, Stride: d.RawMatrix().Stride}
		}
	}
	return s.copiedBlock(a, rows, cols)
}

func (s *Solver) copiedBlock(a mat.Matrix, rows, cols int) kernel.Block {
	if r, c := dims(a); r != rows || c != cols {
		return kernel.Block{}
	}
	copied := s.w.Matrix(rows, cols)
	arg.Copy(copied, a)
	return blockOf(copied)
}

func blockOf(a *dense.Matrix) kernel.Block { return kernel.Block{Data: a.Data, Stride: a.Stride} }

// blockOrZero is block for a matrix that may be absent.
func (s *Solver) blockOrZero(a mat.Matrix, rows, cols int) kernel.Block {
	b := s.block(a, rows, cols)
	if b.Data == nil && arg.Absent(a) {
		b.Data = s.zeros
	}
	return b
}

// vectorOrZero returns x, or zeros for an empty one. It returns nil if the length is wrong.
func (s *Solver) vectorOrZero(x []float64, length int) []float64 {
	switch len(x) {
	case length:
		return x
	case 0:
		return s.zeros
	}
	return nil
}

// pack fills the dynamics of a stage, and the weights but for the reference. It may take memory from the workspace.
func (s *Solver) pack(f *factor, stage *Stage) bool {
	n, m := s.n, f.m
	a, b, drift := s.block(stage.A, n, n), s.block(stage.B, n, m), s.vectorOrZero(stage.Drift, n)
	if a.Data == nil || b.Data == nil || drift == nil || stage.hasMeanField() {
		return false
	}
	kernel.PackDynamics(blockOf(&f.dynamics), n, m, a, drift, b)
	return s.packWeights(m, stage) && (f.channels == 0 || s.packChannels(f, stage))
}

func (s *Solver) packWeights(m int, stage *Stage) bool {
	n := s.n
	q, cross, r := s.block(stage.Q, n, n), s.blockOrZero(stage.Cross, n, m), s.block(stage.R, m, m)
	qLinear, rLinear := s.vectorOrZero(stage.QLinear, n), s.vectorOrZero(stage.RLinear, m)
	if q.Data == nil || cross.Data == nil || r.Data == nil || qLinear == nil || rLinear == nil {
		return false
	}
	s.weights.Rows, s.weights.Cols = n+1+m, n+1+m
	if kernel.PackWeights(blockOf(&s.weights), n, m, q, cross, r, qLinear, rLinear) {
		return true
	}
	// They may be symmetric but for rounding.
	l := arg.Loader{W: &s.w}
	symmetricQ, symmetricR := l.Symmetric("Q", stage.Q, n), l.Symmetric("R", stage.R, m)
	if l.Err == nil {
		kernel.PackWeights(blockOf(&s.weights), n, m, blockOf(symmetricQ), cross, blockOf(symmetricR), qLinear, rLinear)
	}
	return l.Err == nil
}

func (s *Solver) packChannels(f *factor, stage *Stage) bool {
	n, m := s.n, f.m
	for _, count := range [...]int{len(stage.C), len(stage.D), len(stage.NoiseOffset)} {
		if count != 0 && count != f.channels {
			return false
		}
	}
	for i := range f.channels {
		c, d := s.blockOrZero(noiseMatrix(stage.C, i), n, n), s.blockOrZero(noiseMatrix(stage.D, i), n, m)
		offset := s.vectorOrZero(stage.noiseOffset(i), n)
		if c.Data == nil || d.Data == nil || offset == nil {
			return false
		}
		kernel.PackDynamics(kernel.Block{Data: f.block(i + 1), Stride: f.dynamics.Stride}, n, m, c, offset, d)
	}
	return true
}

// noiseMatrix returns the matrix of a channel, from a list that may be empty.
func noiseMatrix(list []mat.Matrix, channel int) mat.Matrix {
	if len(list) == 0 {
		return nil
	}
	return list[channel]
}

func (stage *Stage) noiseOffset(channel int) []float64 {
	if len(stage.NoiseOffset) == 0 {
		return nil
	}
	return stage.NoiseOffset[channel]
}

// putColumn copies a vector, or zeros for an empty one, into column j from row i on.
func putColumn(dst *dense.Matrix, i, j, rows int, x []float64) bool {
	to, stride := dst.Data[i*dst.Stride+j:], dst.Stride
	if len(x) == 0 {
		for r := range rows {
			to[r*stride] = 0
		}
		return true
	}
	for r, v := range x[:min(rows, len(x))] {
		to[r*stride] = v
	}
	return len(x) == rows
}

// putRow is putColumn for a row.
func putRow(dst []float64, x []float64) bool {
	if len(x) == 0 {
		clear(dst)
		return true
	}
	return copy(dst, x) == len(dst) && len(x) == len(dst)
}

func (stage *Stage) hasMeanField() bool {
	return stage.QGamma != nil && !arg.Absent(stage.QGamma) || arg.Coupled(&stage.System)
}

// packVectors is pack for the vectors alone.
func (s *Solver) packVectors(f *factor, stage *Stage) bool {
	n, weights := s.n, &s.weights
	weights.Rows, weights.Cols = len(f.path), len(f.path)
	linear := weights.Row(n)
	linear[n] = 0
	ok := putColumn(&f.dynamics, 0, n, n, stage.Drift) && putRow(linear[:n], stage.QLinear) && putColumn(weights, n+1, n, f.m, stage.RLinear)
	ok = ok && (len(stage.NoiseOffset) == 0 || len(stage.NoiseOffset) == f.channels)
	for i := 0; i < f.channels && ok; i++ {
		ok = putColumn(&f.dynamics, (i+1)*(n+1), n, n, stage.noiseOffset(i))
	}
	return ok && (len(stage.Reference) == 0 || len(stage.Reference) == n)
}

// end returns the terminal cost as that of a stage without inputs.
func (p *Problem) end() Stage {
	return Stage{Cost: stochlq.Cost{Q: p.Terminal}, QLinear: p.TerminalLinear, Reference: p.TerminalReference}
}

func (s *Solver) packEndMatrix(p *Problem) bool {
	defer s.w.Release(s.w.Mark())
	l := arg.Loader{W: &s.w}
	if terminal := l.SymmetricOrZero("Terminal", p.Terminal, s.n); l.Err == nil {
		s.factors[len(p.Stages)].value.View(0, 0, s.n, s.n).Copy(terminal)
	}
	return l.Err == nil
}

func (s *Solver) packEndVectors(p *Problem) bool {
	n, weights := s.n, &s.weights
	weights.Rows, weights.Cols = n+1, n+1
	weights.Set(n, n, 0)
	return putRow(weights.Row(n)[:n], p.TerminalLinear) && (len(p.TerminalReference) == 0 || len(p.TerminalReference) == n)
}

// weighState returns (Nᵀx; Qx) for the weights of a stage, or nil if they do not have the sizes of its factor.
func (s *Solver) weighState(f *factor, stage *Stage, x []float64) []float64 {
	w, n, m := &s.w, s.n, f.m
	product := w.ZeroFloats(m + n)
	defer w.Release(w.Mark())
	multiply := func(dst []float64, weight mat.Matrix) bool {
		if arg.Absent(weight) {
			return true
		}
		if rows, cols := dims(weight); rows != n || cols != len(dst) {
			return false
		}
		view, ok := arg.View(weight)
		if !ok {
			view = *w.Matrix(n, len(dst))
			arg.Copy(&view, weight)
		}
		dense.VecMul(dst, 1, x, &view, 0)
		return true
	}
	if !multiply(product[:m], stage.Cross) || !multiply(product[m:], stage.Q) {
		return nil
	}
	return product
}

// addReference changes the linear terms of packed weights to those of the cost on x − r.
func (s *Solver) addReference(f *factor, stage *Stage) bool {
	r := stage.Reference
	if len(r) == 0 {
		return true
	}
	if len(r) != s.n {
		return false
	}
	defer s.w.Release(s.w.Mark())
	pull, n, weights := s.weighState(f, stage, r), s.n, &s.weights
	if pull == nil {
		return false
	}
	constant := dense.Dot(r, pull[f.m:])
	if len(stage.QLinear) > 0 {
		constant -= 2 * dense.Dot(r, stage.QLinear)
	}
	weights.Set(n, n, constant)
	dense.AddVec(weights.Row(n)[:n], -1, pull[f.m:])
	for j, v := range pull[:f.m] {
		weights.Row(n + 1 + j)[n] -= v
	}
	return true
}
