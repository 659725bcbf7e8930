package tvlqr

import (
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// factor is a stage on the vector z = (x, 1, u), whose 1 turns the affine terms into linear ones. Its matrices are padded for the kernels.
type factor struct {
	m, channels int
	// dynamics maps z to (x⁺, 1), and each further block of as many rows to the part of that which a channel of noise multiplies.
	dynamics dense.Matrix
	// value is the cost to go from the stage, on (x, 1).
	value dense.Matrix
	// reduced has the columns (gain, I, inverse), where gain is (K, −Feedforward) and inverse is Λ⁻¹.
	reduced, gain, inverse dense.Matrix
	lambda                 []float64
	// path is z on the mean path.
	path []float64
	// precise holds the factors of a careful sweep.
	precise precise
}

// maxNumbers is the most memory that the factors may take: 2 GB.
const maxNumbers = 1 << 28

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
		numbers += float64(n+2*m+16) * float64((channels+2)*(n+1)+3*m+16)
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
			f.dynamics, f.reduced, f.lambda = padded(w, rows, n+1+f.m, rows), padded(w, f.m, n+1+2*f.m, f.m), w.Floats(f.m*f.m)
			f.gain, f.inverse = *f.reduced.View(0, 0, f.m, n+1), *f.reduced.View(0, n+1+f.m, f.m, f.m)
			f.gain.Data = f.reduced.Data
			f.dynamics.Set(n, n, 1)
		}
		f.path, largest = w.ZeroFloats(kernel.Padded(n + 1 + f.m))[:n+1+f.m], max(largest, n+1+f.m)
	}
	s.cost, s.product = padded(w, largest, largest, kernel.Padded(largest)), padded(w, n+1, largest, kernel.Padded(n+1))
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

// The functions that pack a stage report whether its sizes are right, and its weights symmetric.
// An element that is not finite is left to spoil the sweep. Only then does check look for the words.

// put copies a matrix into a block of another.
func put(dst *dense.Matrix, i, j, rows, cols int, a mat.Matrix) bool {
	d, ok := a.(*mat.Dense)
	if !ok || d == nil {
		if r, c := dims(a); r != rows || c != cols {
			return false
		}
		arg.Copy(dst.View(i, j, rows, cols), a)
		return true
	}
	raw := d.RawMatrix()
	switch to := dst.Data[i*dst.Stride+j:]; {
	case raw.Rows != rows || raw.Cols != cols:
		return false
	case cols == 1:
		for r := range rows {
			to[r*dst.Stride] = raw.Data[r*raw.Stride]
		}
	default:
		kernel.CopyBlock(rows, cols, to, dst.Stride, raw.Data, raw.Stride)
	}
	return true
}

// putOrZero is put for a matrix that may be absent.
func putOrZero(dst *dense.Matrix, i, j, rows, cols int, a mat.Matrix) bool {
	if arg.Absent(a) {
		dst.View(i, j, rows, cols).Zero()
		return true
	}
	return put(dst, i, j, rows, cols, a)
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

// putWeight copies a symmetric matrix into the block on the diagonal that starts at i.
func (s *Solver) putWeight(dst *dense.Matrix, i, order int, a mat.Matrix) bool {
	if !put(dst, i, i, order, order, a) {
		return false
	}
	if order == 1 || kernel.IsSymmetric(order, dst.Data[i*(dst.Stride+1):], dst.Stride) {
		return true
	}
	mark, l := s.w.Mark(), arg.Loader{W: &s.w}
	if symmetric := l.Symmetric("", a, order); symmetric != nil {
		dst.View(i, i, order, order).Copy(symmetric)
	}
	s.w.Release(mark)
	return l.Err == nil
}

// putCross copies the transpose of a cross weight, which may be absent, into the cost's rows for u.
func (s *Solver) putCross(m int, cross mat.Matrix) bool {
	n, stride := s.n, s.cost.Stride
	to := dense.Matrix{Rows: m, Cols: n, Stride: stride, Data: s.cost.Data[(n+1)*stride:]}
	d, ok := cross.(*mat.Dense)
	if ok && d != nil && !d.IsEmpty() {
		raw := d.RawMatrix()
		switch {
		case raw.Rows != n || raw.Cols != m:
			return false
		case m < 4: // There are no whole blocks for the kernel.
			for j := range m {
				row := to.Data[j*stride:][:n]
				for i := range row {
					row[i] = raw.Data[i*raw.Stride+j]
				}
			}
		default:
			to.Transpose(&dense.Matrix{Rows: n, Cols: m, Stride: raw.Stride, Data: raw.Data})
		}
		return true
	}
	if arg.Absent(cross) {
		to.Zero()
		return true
	}
	if rows, cols := cross.Dims(); rows != n || cols != m {
		return false
	}
	defer s.w.Release(s.w.Mark())
	from := s.w.Matrix(n, m)
	arg.Copy(from, cross)
	to.Transpose(from)
	return true
}

// packMatrices fills the dynamics of a stage, and the cost but for its row and column for the 1.
func (s *Solver) packMatrices(f *factor, stage *Stage) bool {
	n, m := s.n, f.m
	ok := put(&f.dynamics, 0, 0, n, n, stage.A) && put(&f.dynamics, 0, n+1, n, m, stage.B) &&
		s.putWeight(&s.cost, 0, n, stage.Q) && s.putWeight(&s.cost, n+1, m, stage.R) && s.putCross(m, stage.Cross)
	if f.channels > 0 {
		ok = ok && packChannels(f, 0, n, stage.C) && packChannels(f, n+1, m, stage.D)
	}
	return ok && !stage.hasMeanField()
}

func (stage *Stage) hasMeanField() bool {
	return stage.QGamma != nil && !arg.Absent(stage.QGamma) || arg.Coupled(&stage.System)
}

func packChannels(f *factor, j, cols int, list []mat.Matrix) bool {
	n := f.value.Rows - 1
	ok := len(list) == 0 || len(list) == f.channels
	for i := 0; i < f.channels && ok; i++ {
		var a mat.Matrix
		if len(list) > 0 {
			a = list[i]
		}
		ok = putOrZero(&f.dynamics, (i+1)*(n+1), j, n, cols, a)
	}
	return ok
}

// packVectors fills the column of the dynamics for the 1, and what the lower triangle of the cost has of its row and column. It leaves out the reference.
func (s *Solver) packVectors(f *factor, stage *Stage) bool {
	n, cost := s.n, &s.cost
	cost.Rows, cost.Cols = len(f.path), len(f.path)
	linear := cost.Data[n*cost.Stride:][:n+1]
	linear[n] = 0
	ok := putColumn(&f.dynamics, 0, n, n, stage.Drift) && putRow(linear[:n], stage.QLinear) && putColumn(cost, n+1, n, f.m, stage.RLinear)
	for i := 0; i < f.channels && ok; i++ {
		var offset []float64
		if len(stage.NoiseOffset) == f.channels {
			offset = stage.NoiseOffset[i]
		}
		ok = putColumn(&f.dynamics, (i+1)*(n+1), n, n, offset)
	}
	return ok && (len(stage.NoiseOffset) == 0 || len(stage.NoiseOffset) == f.channels) && (len(stage.Reference) == 0 || len(stage.Reference) == n)
}

// end returns the terminal cost as that of a stage without inputs.
func (p *Problem) end() Stage {
	return Stage{Cost: stochlq.Cost{Q: p.Terminal}, QLinear: p.TerminalLinear, Reference: p.TerminalReference}
}

func (s *Solver) packEndMatrix(p *Problem) bool {
	f := &s.factors[len(p.Stages)]
	if arg.Absent(p.Terminal) {
		f.value.Zero()
		return true
	}
	return s.putWeight(&f.value, 0, s.n, p.Terminal)
}

func (s *Solver) packEndVectors(p *Problem) bool {
	n, cost := s.n, &s.cost
	cost.Rows, cost.Cols = n+1, n+1
	cost.Set(n, n, 0)
	return putRow(cost.Row(n)[:n], p.TerminalLinear) && (len(p.TerminalReference) == 0 || len(p.TerminalReference) == n)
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

// addReference changes the linear terms of a packed cost to that of the cost on x − r.
func (s *Solver) addReference(f *factor, stage *Stage) bool {
	r := stage.Reference
	if len(r) == 0 {
		return true
	}
	defer s.w.Release(s.w.Mark())
	pull, n, cost := s.weighState(f, stage, r), s.n, &s.cost
	if pull == nil {
		return false
	}
	constant := dense.Dot(r, pull[f.m:])
	if len(stage.QLinear) > 0 {
		constant -= 2 * dense.Dot(r, stage.QLinear)
	}
	cost.Set(n, n, constant)
	dense.AddVec(cost.Row(n)[:n], -1, pull[f.m:])
	for j, v := range pull[:f.m] {
		cost.Row(n + 1 + j)[n] -= v
	}
	return true
}
