package stochlq_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"gonum.org/v1/gonum/mat"
)

var (
	structuredCases = flag.Int("cases", 20, "the number of structured problems for each solver and each range")
	firstCase       = flag.Int("first", 0, "the seed of the first of them")
)

// A solver is a public call, with the matrices that it returns for a regulator and what they should be.
type solver struct {
	name string
	// outputs names those matrices. After each name come its sides, which say how it changes with x = Tz:
	// x for a side like a state, p for one like a costate, u for one that stays, and z for one like a costate and an input.
	outputs string
	stable  bool
	// tolerance is the relative error that is promised, however well the data determine the answer.
	tolerance float64
	// pose changes a regulator to one that the call takes.
	pose   func(r *o.Regulator)
	solve  func(r o.Regulator) ([]mat.Matrix, error)
	oracle func(r o.Regulator, got []mat.Matrix) []*mat.Dense
}

var solvers = slices.Concat(designSolvers, loopSolvers)

// restore converts a matrix with the given sides from the states z of x = Tz.
func restore(a mat.Matrix, sides string, t mat.Matrix) mat.Matrix {
	factors := map[byte]mat.Matrix{'x': t, 'p': o.InverseUnits(t).T()}
	if strings.Contains(sides, "z") {
		n, _ := t.Dims()
		_, size := a.Dims()
		joint := o.Eye(size)
		joint.Slice(0, n, 0, n).(*mat.Dense).Copy(factors['p'])
		factors['z'] = joint
	}
	if left, ok := factors[sides[0]]; ok {
		a = o.Mul(left, a)
	}
	if right, ok := factors[sides[1]]; ok {
		a = o.Mul(a, right.T())
	}
	return a
}

// Every matrix that a solver returns is right to its tolerance, or else to a hundred times what rounding the data does to it,
// and stays so in other units and in another order. A few problems may be refused as beyond the precision, and none as anything else.
func TestStructuredFamilies(t *testing.T) {
	cases, ranges := *structuredCases, o.Ranges
	if testing.Short() {
		cases, ranges = 2, o.Narrow+1
	}
	for _, s := range solvers {
		for within := range ranges {
			t.Run(fmt.Sprint(s.name, "/", within), func(t *testing.T) {
				t.Parallel()
				refused := 0
				for seed := *firstCase; seed < *firstCase+cases; seed++ {
					if s.try(t, within, seed) {
						refused++
					}
				}
				if refused > 1+cases/50 {
					t.Errorf("%d of %d are refused", refused, cases)
				}
			})
		}
	}
}

// These cases of the longer run each had a fault of their own.
func TestStructuredCasesThatAreHard(t *testing.T) {
	o.Long(t)
	hard := map[string][]int{
		"Lyapunov/narrow":      {2920, 8494},                                       // a nearly defective mode behind a dense E
		"Factor/narrow":        {2920, 9304},                                       // the same
		"Factor/wide":          {936},                                              // which rounding makes unstable
		"NoisyLyapunov/narrow": {24, 42, 134, 422},                                 // a cascade's Kronecker matrix, and its stability
		"NoisyLyapunov/wide":   {14, 256, 314},                                     // a cascade whose residual is all rounding
		"Solve/narrow":         {727, 732, 1960, 5729, 8106, 8493},                 // the mean of coupled agents, with an ill-conditioned loop
		"Solve/wide":           {50073},                                            // a mean whose loop is sensitive to the rounded K
		"SolveAllTo/narrow":    {20161},                                            // inputs for a heavy state and a light one
		"Kalman/narrow":        {2162, 4506, 21707},                                // two sensors that are the same, or far apart in size, or behind E
		"Horizon/narrow":       {229, 569, 589, 607, 656, 1085, 6538, 6698, 21315}, // heavy terminal weights, and a small K̄
		"Horizon/wide":         {327, 563},                                         // a heavy weight on a combination
		"NoisyHorizon/narrow":  {847, 70074},                                       // a heavy weight behind E, at the end and on the way
		"NoisyHorizon/wide":    {94},                                               // one that leaves a stiff plant
		"Sample/narrow":        {43, 2698, 8494},                                   // a weak coupling, and a long step behind E
		"NoisySample/narrow":   {50006},                                            // a pivot that only its units make large
		"Game/narrow":          {81, 375, 732, 968},                                // a small K̄, and a large Π
		"Game/wide":            {34, 233, 457},                                     // cheap inputs that do the same, and a small S
		"ExpectedCost/narrow":  {496, 732},                                         // a high gain
		"Plan/wide":            {22775},                                            // a gain that magnifies what the value has lost
		"Poles/narrow":         {542, 578},                                         // slow poles in a stiff loop, and poles that nearly repeat
		"Margin/wide":          {456, 936},                                         // a cascade behind a structured E
		"NoisyMargin/narrow":   {63, 482},                                          // noise in graded units, and a double mode
		"NoisyMargin/wide":     {290, 637, 1224, 90344},                            // a repeated mode behind E
		"Servo/narrow":         {23, 50},                                           // spare inputs of unlike cost, and a chain of integrators
		"Servo/wide":           {0, 1120, 2256, 5760},                              // cheap inputs, and a filter's weak chain that only looks hidden
		"VaryingFilter/narrow": {12, 31},                                           // a start that is all but unknown
		"VaryingFilter/wide":   {137},                                              // with two sensors that are the same
		"Exact/narrow":         {7},                                                // graded units
		"Exact/wide":           {23},                                               // a covariance that decays
		"Recover/wide":         {70198, 71755},                                     // an indefinite P that has cancelled in its largest units, and inputs that are both alike and unlike
		"ExpectedCost/wide":    {90628, 90928},                                     // a loop that float64 cannot show to be stable
		"Plan/narrow":          {38, 71},                                           // the cost and the path to a heavy target
	}
	for _, s := range solvers {
		for within := range o.Ranges {
			for _, seed := range hard[fmt.Sprint(s.name, "/", within)] {
				if s.try(t, within, seed) {
					t.Errorf("%s refuses %v case %d", s.name, within, seed)
				}
			}
		}
	}
}

// The cost of this mean's scatter is a sum over a P of 10²⁰, whose rounding is indefinite. That must not pass for a cost without a minimum.
func TestConvexMeanIsNeverWithoutASolution(t *testing.T) {
	o.Long(t)
	solvers[slices.IndexFunc(solvers, func(s solver) bool { return s.name == "Recover" })].try(t, o.Wide, 74068)
}

// try checks one case, and reports whether it is refused as beyond the precision.
func (s *solver) try(t *testing.T, within o.Range, seed int) (refused bool) {
	rng, family := o.Rand(uint64(seed)), o.Family(seed)%o.Families
	r := family.Draw(rng, within, s.stable)
	s.pose(&r)
	n, m := r.B.Dims()
	name := fmt.Sprintf("%s, %v case %d (%v, %d×%d, discrete %v, E %v, noise %v)", s.name, within, seed, family, n, m, r.Discrete, r.E != nil, r.C != nil)
	err := s.check(t, name, rng, r)
	switch {
	case err == nil, s.stable && s.sensitivity(rng, r, nil, 0) > illPosed:
	case errors.Is(err, stochlq.ErrNoConvergence):
		t.Logf("%s: %v", name, err)
		return true
	default:
		t.Errorf("%s: %v", name, err)
	}
	return false
}

func (s *solver) check(t *testing.T, name string, rng *rand.Rand, r o.Regulator) error {
	got, err := s.solve(r)
	if err != nil {
		return err
	}
	n, _ := r.B.Dims()
	units := o.Units(rng, n, 10)
	moved, err := s.solve(r.InStates(units))
	if err != nil {
		return fmt.Errorf("in other units: %w", err)
	}
	for i, want := range s.oracle(r, got) {
		output, sides, movable := strings.Cut(strings.Fields(s.outputs)[i], ":")
		miss, movedMiss := o.Distance(got[i], want), 0.0
		if movable {
			movedMiss = o.Distance(restore(moved[i], sides, units), want)
		}
		if max(miss, movedMiss) <= s.tolerance {
			continue
		}
		if sensitivity := s.sensitivity(rng, r, got, i); !(max(miss, movedMiss) <= 100*sensitivity) {
			t.Errorf("%s: %s is off by %.1e, and in other units by %.1e; rounding the data moves it by %.1e", name, output, miss, movedMiss, sensitivity)
		}
	}
	return nil
}

// illPosed is the effect of rounding the data above which a linear equation may be refused as singular or unstable.
// A dense E does that to a defective mode near the boundary.
const illPosed = 1e-6

// sensitivity returns how far output i of the oracle moves when the data are rounded.
func (s *solver) sensitivity(rng *rand.Rand, r o.Regulator, got []mat.Matrix, i int) (most float64) {
	want := s.oracle(r, got)[i]
	for range 3 {
		most = max(most, o.Distance(s.oracle(r.Rounded(rng), got)[i], want))
	}
	return most
}
