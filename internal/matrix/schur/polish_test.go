package schur_test

import (
	"math/cmplx"
	"slices"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/schur"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

// hidden returns LTL⁻¹ for the L that sums neighbouring states. For small whole numbers that is exact.
func hidden(t *mat.Dense) *mat.Dense {
	n, _ := t.Dims()
	sums, inverse := o.Eye(n), o.Eye(n)
	for i := 1; i < n; i++ {
		sums.Set(i, i-1, 1)
		for j := range i {
			inverse.Set(i, j, -inverse.At(i-1, j))
		}
	}
	return o.Mul(sums, t, inverse)
}

func TestPolishFindsRepeatedAndGradedModes(t *testing.T) {
	o.Long(t)
	for name, want := range map[string][]complex128{
		"a defective mode":     slices.Repeat([]complex128{-3}, 9),
		"the longest one":      slices.Repeat([]complex128{2}, schur.MaxPolishedOrder),
		"a chain at zero":      {0, 0, 0, 0, 5},
		"like resonances":      {-1 + 2i, -1 - 2i, -1 + 2i, -1 - 2i, -1 + 2i, -1 - 2i, 4},
		"slow and fast, mixed": {-1, -2, -3, -1 << 40, -1 << 30},
	} {
		n := len(want)
		triangle := mat.NewDense(n, n, nil)
		for i, mode := range want {
			triangle.Set(i, i, real(mode))
			if i+1 < n {
				triangle.Set(i, i+1, 2)
			}
			if imag(mode) < 0 {
				triangle.Set(i, i-1, -2)
			}
		}
		a := hidden(triangle)
		got, settled := schur.Polish(new(dense.Workspace), []*dense.Matrix{arg.FromMatrix(a)}, o.Eigenvalues(a))
		if !settled {
			t.Errorf("%s has not settled", name)
			continue
		}
		for _, mode := range want {
			at := slices.IndexFunc(got, func(v complex128) bool { return cmplx.Abs(v-mode) <= 1e-13*cmplx.Abs(mode)+1e-25 })
			if at < 0 {
				t.Errorf("%s: %v is missing from %v", name, mode, got)
				break
			}
			got = slices.Delete(got, at, at+1)
		}
	}
}
