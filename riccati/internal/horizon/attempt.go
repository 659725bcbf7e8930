package horizon

import (
	"cmp"
	"math"
	"slices"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/equation/certificate"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/riccati/internal/algebraic"
	"github.com/stochlq/stochlq/riccati/internal/recursion"
)

type method int

const (
	byRecursion method = iota
	byFlow
	bySeries
	byExtrapolation
	byRelay
)

// A stepper carries a solution from the end of the horizon toward its start.
type stepper interface {
	// start begins at the end, in memory that it takes from the workspace.
	start(s *Solver, limbs int, d recursion.Direction) error
	// step tries one step toward a time to go.
	step(toGo float64) error
	// solution returns P and K, or for the part Total S and K̄, in the caller's terms and in memory that may be overwritten.
	// In discrete time the gains are those of the step that has just been taken, and zero at the end.
	solution(part int) (p, k *dense.Matrix)
	state() *progress
	standard() accuracy
}

// progress is what every stepper keeps.
type progress struct {
	toGo float64
	// steps counts those that were rejected too.
	steps int
	// negatives is the number of negative eigenvalues that each part's Λ must keep.
	negatives [maxParts]int
	// failed is the part that gave the last error.
	failed int
}

func (p *progress) state() *progress { return p }

func (p *progress) fail(err error, part int) error {
	p.failed = part
	return err
}

// accuracy is what a stepper can be held to.
type accuracy struct {
	// attainable is the least relative error that the rounding of the data allows it, if that is above the tolerance.
	attainable float64
	// A state's value is measured against no less than floor, plus floorShare of the norm of all.
	floor, floorShare float64
	// S and K̄ are differences, and are measured against no less than this share of P and K.
	differenceShare float64
	// understatement, if it is above 1, is the factor by which the error may exceed the distance from the shadow.
	understatement float64
}

func (s *Solver) stepper(m method, which int) stepper {
	switch all := &s.steppers[which]; m {
	case byRecursion:
		return &all.recursion
	case byFlow:
		return &all.flow
	case bySeries:
		return &all.series
	case byRelay:
		all.relay.series, all.relay.implicit = &all.series, &all.implicit
		return &all.relay
	default:
		return &all.implicit
	}
}

// try fills the table by one method, and notes where it failed if it did.
func (s *Solver) try(m method, limbs int) error {
	w := s.w
	defer w.Release(w.Mark())
	plain, shadow := s.stepper(m, 0), s.stepper(m, 1)
	s.relayed = nil
	err := s.sweep(plain, shadow, limbs)
	at := plain.state()
	if err == stochlq.ErrEscape && s.problem.convex(w) {
		err = ErrPrecision
	}
	if (err == stochlq.ErrEscape || err == stochlq.ErrOverflow) && !s.confirms(m, limbs, err) {
		err = ErrPrecision
	}
	s.Steps, s.Minimizer = at.steps, at.negatives == [maxParts]int{}
	s.failure = Failure{ToGo: at.toGo, Part: at.failed}
	if _, isFault := err.(stochlq.Fault); isFault || err == ErrPrecision || err == ErrSteps {
		s.failure.Fault = err
	}
	return err
}

// sweep takes both steppers through the times of the table, and ends as soon as they disagree.
func (s *Solver) sweep(plain, shadow stepper, limbs int) error {
	s.ErrorEstimate = 0
	if err := plain.start(s, limbs, recursion.Plain); err != nil {
		return err
	}
	if s.onlyEscape {
		return cmp.Or(s.advance(plain, s.problem.Length-s.table.Times[0], s.Progress), ErrPrecision)
	}
	shadowErr := shadow.start(s, limbs, recursion.Lowered)
	advanceBoth := func(toGo float64) error {
		if err := s.advance(plain, toGo, s.Progress); err != nil {
			return err
		}
		if shadowErr == nil {
			shadowErr = s.advance(shadow, toGo, nil)
		}
		if shadowErr == nil || shadowErr == errUnsuited || shadowErr == ErrSteps {
			return shadowErr
		}
		return ErrPrecision
	}
	for i, time := range slices.Backward(s.table.Times) {
		toGo := s.problem.Length - time
		for s.problem.Discrete && plain.state().toGo+1 < toGo {
			if err := advanceBoth(plain.state().toGo + 1); err != nil {
				return err
			}
			if s.steppers[0].recursion.straysFrom(&s.steppers[1].recursion) {
				return ErrPrecision
			}
		}
		if err := advanceBoth(toGo); err != nil {
			return err
		}
		if !s.record(i, plain, shadow, limbs) {
			return s.explainGap(i)
		}
	}
	return nil
}

func (s *Solver) advance(by stepper, toGo float64, report func(toGo float64)) error {
	for at := by.state(); at.toGo < toGo; {
		if s.problem.HasRates() && at.steps >= s.MaxSteps {
			return ErrSteps
		}
		err := by.step(toGo)
		at.steps++
		if interrupted := s.w.Err(); interrupted != nil {
			return interrupted
		}
		if err != nil {
			return err
		}
		if report != nil {
			report(at.toGo)
		}
	}
	return nil
}

// record puts the plain solution in row i of the table, and raises the ErrorEstimate to its distance from the shadow's.
// It reports whether that is within the tolerance.
func (s *Solver) record(i int, plain, shadow stepper, limbs int) bool {
	w, standard := s.w, plain.standard()
	defer w.Release(w.Mark())
	for part := range s.table.Parts {
		p, k := plain.solution(part)
		s.table.Value(i, part).Copy(p)
		s.table.Gain(i, part).Copy(k)

		floor, gainFloor := standard.floor, 0.0
		if standard.floorShare > 0 {
			floor += standard.floorShare * p.Norm()
		}
		floors := recursion.EvenFloors(w, p.Rows, floor)
		if part == Total {
			own := s.table.Value(i, Own)
			for j := range floors {
				floors[j] += standard.differenceShare * math.Abs(own.At(j, j))
			}
			gainFloor = standard.differenceShare * s.table.Gain(i, Own).Norm()
			s.ErrorEstimate = max(s.ErrorEstimate, s.differenceRounding(limbs, k, s.table.Gain(i, Own), standard.differenceShare))
		}
		shadowP, shadowK := shadow.solution(part)
		gap := recursion.ValueGap(p, shadowP, floors)
		if part == Total {
			gap = max(gap, s.meanGainGap(i, limbs, k, shadowK, standard.differenceShare))
		}
		gap = max(gap, recursion.GainGap(limbs, k, shadowK, gainFloor))
		s.ErrorEstimate = max(s.ErrorEstimate, max(1, standard.understatement)*gap)
	}
	tolerance := s.Tolerance
	if s.problem.Discrete {
		tolerance = certificate.Tolerance
	}
	return s.ErrorEstimate <= max(tolerance, standard.attainable)
}

// meanGainGap is recursion.GainGap for the K̄ of row i, in the units that give each state the value 1. The caller's may hide the element that has cancelled.
func (s *Solver) meanGainGap(i, limbs int, kBar, shadow *dense.Matrix, floorShare float64) float64 {
	w, value := s.w, s.table.Value(i, Own)
	units := w.Floats(kBar.Cols)
	for j := range units {
		if units[j] = 1 / math.Sqrt(math.Abs(value.At(j, j))); !dense.Finite(units[j]) {
			units[j] = 0
		}
	}
	inUnits := func(gain *dense.Matrix) *dense.Matrix {
		scaled := w.Clone(gain)
		scaled.ScaleRowsCols(nil, units)
		return scaled
	}
	return recursion.GainGap(limbs, inUnits(kBar), inUnits(shadow), floorShare*inUnits(s.table.Gain(i, Own)).Norm())
}

// differenceRounding returns the relative error that K̄ has from the rounding of K + K̄ and K, on the state where that is largest. A shadow
// need not show it, since a gain may not depend on the weights at all. Where the two gains have the same bits, there is none.
func (s *Solver) differenceRounding(limbs int, kBar, k *dense.Matrix, floorShare float64) (worst float64) {
	rounding := recursion.NewArithmetic(s.w, limbs, k.Cols, recursion.Raised).Nudge
	for j := range k.Cols {
		difference, own := kBar.View(0, j, k.Rows, 1).AbsSum(), k.View(0, j, k.Rows, 1).AbsSum()
		if difference > 0 {
			worst = max(worst, rounding*own/(difference+floorShare*own))
		}
	}
	return worst
}

// explainGap returns the error for row i of the table, which the shadow does not confirm.
func (s *Solver) explainGap(i int) error {
	for part := range s.table.Parts {
		if !s.table.Value(i, part).Finite() || !s.table.Gain(i, part).Finite() {
			return algebraic.ErrRange
		}
	}
	return ErrPrecision
}

// confirms reports whether a raised sweep ends as the plain one did, and at about the same time to go.
func (s *Solver) confirms(m method, limbs int, plainErr error) bool {
	// The time of an escape may be this many times less accurate than a solution. That of an overflow is only a hint.
	const escapeLatitude, overflowLatitude = 100, 0.1
	latitude := escapeLatitude * s.Tolerance
	if plainErr == stochlq.ErrOverflow {
		latitude = overflowLatitude
	} else if s.problem.Discrete {
		latitude = 0
	}
	plain, raised := s.stepper(m, 0), s.stepper(m, 1)
	err := raised.start(s, limbs, recursion.Raised)
	for _, time := range slices.Backward(s.table.Times) {
		if err == nil {
			err = s.advance(raised, s.problem.Length-time, nil)
		}
	}
	toGo := plain.state().toGo
	if err != plainErr || math.Abs(raised.state().toGo-toGo) > max(latitude, raised.standard().attainable)*toGo {
		return false
	}
	if m != byRecursion && m != byFlow || plainErr == stochlq.ErrOverflow {
		return true
	}
	// Rounding could make both fail in the same step, but not from the same values.
	return s.record(0, plain, raised, limbs)
}
