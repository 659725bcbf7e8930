package fuzz

import (
	"errors"
	"math"
	"testing"

	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/lyap"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// spoil now and then puts arbitrary numbers in a matrix, and reports whether it has. Any named error is then excused.
func (s *source) spoil(matrices ...*mat.Matrix) bool {
	at := s.choose(4*len(matrices)) - 3*len(matrices)
	if at >= 0 {
		*matrices[at] = s.wild((*matrices[at]).Dims())
	}
	return at >= 0
}

// regulator returns a problem with a definite cost, and perhaps noise.
func (s *source) regulator(n, m int, discrete bool) (p riccati.Problem) {
	loop := o.Stable(s.Rand, n, s.choose(2), discrete)
	p.A, p.B, p.C, p.Discrete = loop.A, o.Normal(s.Rand, n, m, 1), loop.C, discrete
	for range loop.C {
		p.D = append(p.D, o.Normal(s.Rand, n, m, 0.2))
	}
	p.Q, p.R, p.Cross = o.Definite(s.Rand, n), o.Definite(s.Rand, m), mat.NewDense(n, m, nil)
	return p
}

func FuzzMass(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, decades := 1+s.choose(4), float64(s.choose(18))
		p := s.regulator(n, 1+s.choose(2), s.flip())
		p.E, p.Cross = o.Mass(s.Rand, n, decades), nil
		tame := s.flip() // or else the modes are as far apart as E's singular values
		if tame {
			p.A = o.Mul(p.E, p.A)
			for i := range p.C {
				p.C[i], p.D[i] = o.Mul(p.E, p.C[i]), o.Mul(p.E, p.D[i])
			}
		}
		spoilt := s.spoil(&p.E, &p.A)
		l := o.Lyapunov{A: p.A, C: p.C, E: p.E, Discrete: p.Discrete}
		if x, err := lyap.Solve(lyap.Equation(l), p.Q); !excused(t, err, spoilt || decades > 11) {
			if finite(t, x); !spoilt {
				o.Near(t, "X", x, l.PreciseSolve(p.Q), 1e-10)
			}
		}
		if got, err := riccati.Solve(p); !excused(t, err, spoilt || decades > 11 || !tame && (p.Discrete || p.C != nil)) {
			if finite(t, got.P, got.K); !spoilt {
				want, _ := o.PreciseDescriptor(p.E, p.System, p.Cost, p.Discrete, got.K)
				o.Near(t, "P", got.P, want, 1e-10)
			}
		}
	})
}

func FuzzGramian(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n := 1 + s.choose(9)
		l := s.loop(n, s.flip())
		l.C = nil
		var factor mat.Matrix = o.Normal(s.Rand, 1+s.choose(12), n, 1)
		size, condition := s.scale(), termsNorm(l)*inverseNorm(l)
		spoilt := s.spoil(&l.A, &factor)
		u, err := lyap.GramianFactor(lyap.Equation(l), o.Scale(size, factor))
		if excused(t, err, spoilt || !(condition < hard*hard)) {
			return
		}
		if finite(t, u); spoilt {
			return
		}
		x, q := o.Mul(o.Scale(1/size, u.T()), o.Scale(1/size, u)), o.Mul(factor.T(), factor)
		if residual := o.Norm(o.Sum(l.Apply(x), q)); !(residual <= 1e-13*termsNorm(l)*o.Norm(x)) {
			t.Errorf("the residual is %g", residual)
		}
	})
}

func FuzzKalman(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m, noise := 1+s.choose(6), 1+s.choose(3), s.small()
		mix := o.Normal(s.Rand, n+m, 1+s.choose(n+m), 1)
		joint := o.Mul(mix, mix.T())
		for i := range n + m {
			joint.Set(i, i, joint.At(i, i)+noise)
		}
		p := riccati.KalmanProblem{A: o.Square(s.Rand, n, 1, 0), H: o.Normal(s.Rand, m, n, 1), Discrete: s.flip(),
			W: joint.Slice(0, n, 0, n), V: joint.Slice(n, n+m, n, n+m), Cross: joint.Slice(0, n, n, n+m)}
		spoilt := s.spoil(&p.A, &p.H, &p.V)
		got, err := riccati.Kalman(p)
		if excused(t, err, spoilt || noise < 1/hard) {
			return
		}
		if finite(t, got.P, got.L); spoilt {
			return
		}
		// P is the covariance of an error that w − Lv drives.
		var drive mat.Dense
		drive.Augment(o.Eye(n), o.Scale(-1, got.L))
		loop, gain := o.Lyapunov{A: o.Sub(p.A, o.Mul(got.L, p.H)).T(), Discrete: p.Discrete}, o.Norm(&drive)
		residual := o.Norm(o.Sum(loop.Apply(got.P), o.Mul(&drive, joint, drive.T())))
		if !(residual <= 1e-11*(termsNorm(loop)*o.Norm(got.P)+gain*gain*o.Norm(joint))) || gain < 1e3 && loop.Margin() < -1e-4 {
			t.Errorf("the residual is %g, and the margin %g", residual, loop.Margin())
		}
	})
}

func FuzzSample(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(4), 1+s.choose(2)
		p, step := s.regulator(n, m, false), 3*s.Float64()*s.small()
		p.A, p.Discount = o.Square(s.Rand, n, 1, 0), float64(s.choose(3))/2
		spoilt := s.spoil(&p.A, &p.B, &p.Cross)
		got, err := riccati.Sample(p, step)
		if excused(t, err, spoilt) {
			return
		}
		sampled := got.Problem()
		if finite(t, append(sampled.C, got.A, got.B, got.Q, got.R, got.Cross)...); spoilt {
			return
		}
		end, _ := o.Held(p.System, o.Joint(p.Q, o.Scale(0, p.R), p.Cross), step, 0)
		o.Near(t, "the second moments", o.Stepped(sampled.System, p.Q), end, 1e-11)
		_, cost := o.Held(p.System, o.Joint(p.Q, p.R, p.Cross), step, p.Discount)
		o.Near(t, "the cost", o.Joint(got.Q, got.R, got.Cross), cost, 1e-11)
	})
}

// FuzzDiscount checks the gain against Bellman's equation, and the weights that the inverse problem finds for it.
func FuzzDiscount(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(5), 1+s.choose(3)
		p := s.regulator(n, m, s.flip())
		p.Discount, p.Cross = 4*s.Float64()*s.small(), nil
		got := o.Must(riccati.Solve(p))
		loop, later := o.Close(p.System, got.K, p.Discrete), 1.0
		if p.Discrete {
			later = math.Exp(-p.Discount)
		}
		lost := o.Scale(p.Discount, got.P)
		if p.Discrete {
			lost = o.Scale(1-later, got.P)
		}
		o.Near(t, "the running cost", o.Sub(lost, o.Scale(later, loop.Apply(got.P))), o.Sum(p.Q, o.Mul(got.K.T(), p.R, got.K)), 1e-11)

		expert := inverse.Problem{System: p.System, Policy: got.Policy(), Discrete: p.Discrete, Discount: p.Discount}
		p.Cost = o.Must(inverse.Recover(t.Context(), expert, inverse.Settings{R: p.R})).Cost()
		o.Near(t, "the round trip", o.Must(riccati.Solve(p)).K, got.K, 1e-7)
	})
}

// FuzzHorizon checks that a horizon gives the same in one piece as in two, and that an escape does not depend on the length.
func FuzzHorizon(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(4), 1+s.choose(2)
		p, first, second := s.regulator(n, m, s.flip()), float64(1+s.choose(4)), float64(s.choose(4))
		p.A, p.R = o.Square(s.Rand, n, 1, 0), o.Scale(math.Sqrt(s.small()), p.R)
		indefinite := s.flip()
		if indefinite {
			p.Q = o.Symmetric(o.Normal(s.Rand, n, n, 1))
		}
		spoilt := s.spoil(&p.A, &p.B, &p.Cross)
		solver, whole, rest := riccati.HorizonSolver{MaxSteps: 3000}, new(riccati.Schedule), new(riccati.Schedule)
		if !spoilt { // With noise and cheap control a gain may need two limbs, and so explicit steps.
			solver.MaxSteps = 0
		}
		err := solver.SolveTo(whole, p, riccati.Horizon{Length: first + second, Times: []float64{0, first}})
		var escape, later *riccati.EscapeError
		if errors.As(err, &escape) && !spoilt {
			err = solver.SolveTo(whole, p, riccati.Horizon{Length: 20})
			if !indefinite || !errors.As(err, &later) || math.Abs(later.ToGo/escape.ToGo-1) > 1e-6 {
				t.Errorf("first %v, and then %v", escape, err)
			}
			return
		}
		if excused(t, err, spoilt) {
			return
		}
		if finite(t, whole.P[0], whole.K[0]); spoilt {
			return
		}
		o.OK(t, solver.SolveTo(rest, p, riccati.Horizon{Length: first, Terminal: whole.P[1]}))
		o.Near(t, "P", rest.P[0], whole.P[0], 1e-6)
	})
}

// FuzzWildToolbox feeds arbitrary numbers to all of these calls. An answer must be finite, and an error a named one.
func FuzzWildToolbox(f *testing.F) {
	target(f, func(t *testing.T, s *source) {
		n, m := 1+s.choose(3), 1+s.choose(2)
		p, length := riccati.Problem{Discrete: s.flip()}, s.wild(1, 1).At(0, 0)
		p.A, p.B, p.E, p.Q, p.R = s.wild(n, n), s.wild(n, m), s.wild(n, n), o.Symmetric(s.wild(n, n)), o.Symmetric(s.wild(m, m))
		plain := lyap.Equation{A: p.A, E: p.E, Discrete: p.Discrete}
		if s.flip() {
			p.C, p.D = []mat.Matrix{s.wild(n, n)}, []mat.Matrix{s.wild(n, m)}
		}
		if s.flip() {
			p.QGamma, p.Discount = o.Symmetric(s.wild(n, n)), math.Abs(s.wild(1, 1).At(0, 0))
		}
		if got, err := riccati.Solve(p); !excused(t, err, true) {
			finite(t, got.P, got.K, o.Diag(got.Residual, got.ErrorEstimate))
		}
		if u, err := lyap.GramianFactor(plain, p.B.T()); !excused(t, err, true) {
			finite(t, u)
		}
		filter := riccati.KalmanProblem{A: p.A, E: p.E, H: p.B.T(), W: o.Mul(p.Q, p.Q), V: o.Mul(p.R, p.R), Discrete: p.Discrete}
		if got, err := riccati.Kalman(filter); !excused(t, err, true) {
			finite(t, got.P, got.L)
		}
		if got, err := riccati.Sample(p, length); !excused(t, err, true) {
			finite(t, append(got.Problem().C, got.A, got.B, got.Q, got.R)...)
		}
		var got riccati.Schedule
		horizon := riccati.Horizon{Length: min(length, 1000), Terminal: o.Symmetric(s.wild(n, n)), Times: []float64{0}}
		if err := (&riccati.HorizonSolver{MaxSteps: 500}).SolveTo(&got, p, horizon); !excused(t, err, true) {
			finite(t, got.P[0], got.K[0])
		}
	})
}
