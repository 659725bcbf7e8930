package dense

// Basis is a growing set of orthonormal rows.
type Basis struct {
	storage *Matrix
	overlap []float64
	Size    int
}

// Basis returns an empty basis for up to capacity vectors of length n.
func (w *Workspace) Basis(capacity, n int) *Basis {
	return &Basis{storage: w.Zeros(capacity+1, n), overlap: w.Floats(capacity)}
}

// Rows returns the vectors.
func (b *Basis) Rows() *Matrix { return b.storage.View(0, 0, b.Size, b.storage.Cols) }

// Candidate returns the memory in which to put a vector for Admit.
func (b *Basis) Candidate() []float64 { return b.storage.Row(b.Size) }

// Admit adds what is new in the candidate, if its norm is above threshold.
func (b *Basis) Admit(threshold float64) {
	v := b.Candidate()
	for range 2 {
		MulVec(b.overlap, b.Rows(), v)
		VecMul(v, -1, b.overlap, b.Rows(), 1)
	}
	if norm := Norm(v); norm > threshold && b.Size < len(b.overlap) {
		ScaleVec(v, 1/norm, v)
		b.Size++
	}
}
