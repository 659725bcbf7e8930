package stochlq

import (
	"fmt"

	"gonum.org/v1/gonum/mat"
)

// Iterate is one step of the paper's Algorithms 1 and 2. Loop 1 finds Q, and loop 2 Q_Γ.
type Iterate struct {
	Loop, Index int
	// Weight is Q or Q_Γ as the step found it, Value the P or S that it gives,
	// and Gain the improved K or K̄.
	Weight, Value *mat.SymDense
	Gain          *mat.Dense
	// Change is the Frobenius norm of the step's change to Weight.
	Change float64
}

// IterationError ends one of those algorithms. It matches its Fault, which is
// ErrDiverged, ErrIndefinite or ErrNoConvergence.
type IterationError struct {
	Fault Fault
	// Last is the last finite iterate. If the first step failed, it has only Loop and Weight.
	Last Iterate
}

func (e *IterationError) Error() string {
	if e.Last.Gain == nil {
		return fmt.Sprintf("%s at the start of loop %d", e.Fault, e.Last.Loop)
	}
	return fmt.Sprintf("%s in loop %d: the last sound step, number %d, changed the weight by %.3g",
		e.Fault, e.Last.Loop, e.Last.Index, e.Last.Change)
}

func (e *IterationError) Unwrap() error { return e.Fault }
