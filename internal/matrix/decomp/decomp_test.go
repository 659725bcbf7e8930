package decomp_test

import (
	"fmt"
	"testing"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/matrix/decomp"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

func out(a *dense.Matrix) *mat.Dense { return arg.Dense(nil, a) }

func TestInversesAndCongruence(t *testing.T) {
	rng := o.Rand(1)
	for _, n := range []int{1, 5, 8, 9, 16, 17, 29, 130, 210} {
		w := &dense.Workspace{Workers: 2}
		a, definite := o.Orthogonal(rng, n), o.Definite(rng, n)
		o.Near(t, fmt.Sprint("the inverse at ", n), out(decomp.Inverse(w, arg.FromMatrix(a))), a.T(), 1e-12)

		x := arg.FromMatrix(definite)
		w.Congruence(x, 1, arg.FromMatrix(a), x, 0)
		o.Near(t, "the congruence", out(x), o.Mul(a.T(), definite, a), 1e-13)
		inverse := w.Clone(x)
		decomp.InvertSymmetric(w, inverse, n/2)
		o.Near(t, "the symmetric inverse", o.Mul(out(inverse), out(x)), o.Eye(n), 1e-13)

		if x.Shift(-o.MinEigenvalue(definite) * 0.99); !decomp.PositiveDefinite(w, x) {
			t.Errorf("n=%d: a definite matrix is refused", n)
		}
		if x.Shift(-o.MinEigenvalue(definite) * 0.02); decomp.PositiveDefinite(w, x) {
			t.Errorf("n=%d: an indefinite matrix is accepted", n)
		}
	}
}

func TestAbsorbKeepsTheGramMatrix(t *testing.T) {
	rng, w := o.Rand(2), new(dense.Workspace)
	for _, size := range [][2]int{{1, 1}, {5, 5}, {16, 40}, {37, 37}} {
		a, r := o.Normal(rng, 70, size[1], 1), dense.New(size[0], size[1])
		decomp.Absorb(w, r, arg.FromMatrix(a.Slice(0, 3, 0, size[1])))
		decomp.Absorb(w, r, arg.FromMatrix(a.Slice(3, 70, 0, size[1])))
		o.Near(t, "RᵀR", o.Mul(out(r.View(0, 0, size[0], size[0])).T(), out(r)), o.Mul(a.Slice(0, 70, 0, size[0]).T(), a), 1e-14)
	}
}

func TestExponentialAndLogarithm(t *testing.T) {
	rng, w := o.Rand(3), new(dense.Workspace)
	for _, radius := range []float64{1e-12, 0.1, 2} {
		var want mat.Dense
		a := o.Square(rng, 6, radius, 0)
		want.Exp(a)
		e := decomp.Expm1(w, arg.FromMatrix(a))
		o.Near(t, "exp", o.Sum(out(e), o.Eye(6)), &want, 1e-14)
		o.Near(t, "log", out(decomp.Log1p(w, e)), a, 1e-13)
	}
	if decomp.Log1p(w, arg.FromMatrix(o.Diag(-2, 1))) != nil {
		t.Error("a negative eigenvalue has a logarithm")
	}
}

// Beside a row of 10²⁰(1, 1, 0), what the small rows say of x₁ − x₂ and of x₃ is still there.
func TestCompressAndRotateKeepSmallRows(t *testing.T) {
	small := o.Normal(o.Rand(1), 4, 3, 1)
	var tall mat.Dense
	tall.Stack(small, o.Rows(1, 1e20, 1e20, 0))
	across := o.Rows(3, 1, 0, -1, 0, 0, 1)
	square := func(root mat.Matrix) *mat.Dense { return o.Mul(o.Mul(root, across).T(), o.Mul(root, across)) }
	root := dense.New(3, 3)
	decomp.Compress(new(dense.Workspace), root, arg.FromMatrix(&tall))
	o.Near(t, "the small part", square(out(root.View(1, 0, 2, 3))), square(small), 1e-14)
	o.Near(t, "the whole", o.Mul(out(root).T(), out(root)), o.Mul(tall.T(), &tall), 1e-15)

	head, block := dense.New(2, 3), arg.FromMatrix(small)
	decomp.Rotate(head, block)
	o.Near(t, "the rotated square", o.Sum(o.Mul(out(head).T(), out(head)), o.Mul(out(block).T(), out(block))), o.Mul(small.T(), small), 1e-15)
	if head.At(1, 0) != 0 || block.View(0, 0, 4, 2).AbsSum() != 0 {
		t.Error("the leading columns are not cleared")
	}
}
