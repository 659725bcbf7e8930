package multifold

import (
	"math"
	"math/big"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

func exact(m Matrix, i, j int) *big.Rat {
	sum := new(big.Rat)
	for _, limb := range m {
		sum.Add(sum, new(big.Rat).SetFloat64(limb.At(i, j)))
	}
	return sum
}

// Hilbert's matrix has a condition of 10¹⁰ at this order, and integers for its inverse.
func TestSolveAndProductAgainstRationals(t *testing.T) {
	const n, condition = 8, 1e11
	for limbs := 1; limbs <= MaxLimbs; limbs *= 2 {
		a := Arithmetic{W: new(dense.Workspace), Limbs: limbs}
		hilbert := a.Zeros(n, n)
		for i := range n {
			for j := range n {
				element := a.View(hilbert, i, j, 1, 1)
				a.Shift(element, 1)
				a.Scale(element, 1, float64(i+j+1))
			}
		}
		inverse := a.Solve(hilbert, a.Identity(n))
		square := a.Congruent(hilbert, inverse)
		for i := range n {
			for j := range n {
				got := exact(inverse, i, j)
				whole := new(big.Rat).SetFloat64(math.Round(inverse[0].At(i, j)))
				if miss, _ := got.Sub(got, whole).Float64(); !(math.Abs(miss/inverse[0].At(i, j)) <= condition*a.Eps()) {
					t.Fatalf("%d limbs: the inverse is off by %g", limbs, miss)
				}
				got = exact(square, i, j)
				if miss, _ := got.Sub(got, big.NewRat(1, int64(i+j+1))).Float64(); !(math.Abs(miss) <= condition*a.Eps()) {
					t.Fatalf("%d limbs: HH⁻¹H is off by %g", limbs, miss)
				}
			}
		}
		if limbs > 1 && math.Round(inverse[0].At(0, 0)) != n*n {
			t.Errorf("%d limbs: the inverse begins with %v", limbs, inverse[0].At(0, 0))
		}
	}
}

func TestInertia(t *testing.T) {
	const heavy = 1e25
	for _, c := range []struct {
		limbs          int
		ones, diagonal float64 // The matrix has ones everywhere, and diagonal more on its diagonal.
		negatives      int
		regular        bool
	}{
		{1, 1, 1, 0, true}, {1, 1, -1, 2, true}, {2, -1, 1, 1, true}, {2, 1, 0, 0, false},
		{1, heavy, 1, 0, false}, {2, heavy, 1, 0, true}, {4, heavy * heavy, -1, 2, true},
	} {
		a := Arithmetic{W: new(dense.Workspace), Limbs: c.limbs}
		m := a.From(arg.FromMatrix(o.Scale(c.ones, o.Rows(3, 1, 1, 1, 1, 1, 1, 1, 1, 1))))
		a.Shift(m, c.diagonal)
		if negatives, regular := a.Inertia(m, nil); negatives != c.negatives || regular != c.regular {
			t.Errorf("%+v: got %d, %v", c, negatives, regular)
		}
	}
}

// The third equation is 0.1 times the first plus 0.3 times the second, but for rounding. The second is in tiny units.
func TestSolveGeneralTellsRoundingFromSmallness(t *testing.T) {
	a := Arithmetic{W: new(dense.Workspace), Limbs: 2}
	units := o.Diag(1, 1e-30, 1)
	m := o.Mul(units, o.Rows(3, 1, 2, 3, 1, 0, 7, 0.1+0.3, 0.2, 0.3+2.1))
	solve := func(b *mat.Dense) (particular, free Shadowed, unmet int) {
		var system mat.Dense
		system.Augment(m, b)
		return a.SolveGeneral(a.WithShadow(arg.FromMatrix(&system)), 3, 1e-4)
	}
	b := o.Mul(m, o.Rows(3, 1, -1, 2))
	particular, free, unmet := solve(b)
	if unmet != -1 {
		t.Fatal("a system with solutions is refused")
	}
	o.Near(t, "MX", o.Mul(o.InverseUnits(units), m, arg.Dense(nil, particular.Rounded(a.W))), o.Mul(o.InverseUnits(units), b), 1e-14)
	direction := arg.Dense(nil, free.Rounded(a.W))
	o.Near(t, "the free direction", o.Scale(1/direction.At(2, 0), direction), o.Rows(3, -7, 2, 1), 1e-14)

	if _, _, unmet := solve(o.Rows(3, 0, 1, 0, 0, 0, 0.11)); unmet != 1 {
		t.Errorf("column %d is unmet, want 1", unmet)
	}
}
