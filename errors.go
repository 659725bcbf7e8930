package stochlq

import (
	"fmt"
	"strings"
)

// Fault is a kind of error. Every error that the library itself raises matches
// one of these constants under errors.Is.
type Fault string

func (f Fault) Error() string { return string(f) }

// ErrInput means that the question was badly put. The faults of the next three groups mean that it has no answer.
const ErrInput Fault = "invalid input"

// The faults of Lyapunov and Riccati equations.
const (
	ErrSingular        Fault = "singular equation"                  // a linear equation has no unique solution
	ErrNotStabilizable Fault = "not stabilizable"                   // no gain stabilizes the system
	ErrNoSolution      Fault = "no stabilizing solution"            // some gain does, but none solves the equation
	ErrBoundary        Fault = "solution on the stability boundary" // its closed loop is only marginally stable
	ErrNotUnique       Fault = "more than one solution"             // said of the equilibria of a game
	ErrSingularLambda  Fault = "singular Λ"                         // the gain is not determined
)

// The faults of filters and of finite horizons.
const (
	ErrNotDetectable Fault = "not detectable" // no gain makes the error of an estimate decay
	ErrEscape        Fault = "finite escape"  // the horizon is longer than the cost allows
)

// The faults of costs, gains and data.
const (
	ErrUnstable   Fault = "not mean-square stable"     // said of a given gain's closed loop, or a Gramian's system
	ErrIndefinite Fault = "Λ is not positive definite" // where a minimum is needed
	ErrInfeasible Fault = "infeasible"                 // nothing meets the stated conditions
	ErrExcitation Fault = "too little excitation"      // the data fail a rank condition
)

// The faults of any computation. They say that no answer was reached, and not that none exists.
const (
	ErrNoConvergence Fault = "no convergence"     // precision or iterations ran out
	ErrDiverged      Fault = "iteration diverged" // its iterates grew without bound
	ErrOverflow      Fault = "overflow"           // a result is outside the range of float64
)

// InputError names an argument that is missing, has the wrong size, or holds a
// value that cannot be used. It matches ErrInput.
type InputError struct {
	Arg    string // such as "Q" or "C[1]"
	Reason string
}

func (e *InputError) Error() string { return e.Arg + " " + e.Reason }
func (e *InputError) Unwrap() error { return ErrInput }

// ModeError names the eigenvalues behind a fault, which it matches.
type ModeError struct {
	Fault  Fault
	Reason string
	Modes  []complex128
	// States, for a mode that no input reaches, lists the states that take part in
	// it, counting from 0: some combination of them evolves on its own.
	States []int
}

func (e *ModeError) Error() string {
	modes := make([]string, len(e.Modes))
	for i, mode := range e.Modes {
		modes[i] = strings.Trim(fmt.Sprintf("%.6g", mode), "()")
		if imag(mode) == 0 {
			modes[i] = fmt.Sprintf("%.6g", real(mode))
		}
	}
	return fmt.Sprintf("%s: %s: %s%s", e.Fault, e.Reason, strings.Join(modes, " and "), e.describeStates())
}

func (e *ModeError) describeStates() string {
	const mostNamed = 12
	if len(e.States) == 0 {
		return ""
	}
	var names []string
	for _, state := range e.States[:min(len(e.States), mostNamed)] {
		names = append(names, fmt.Sprintf("x[%d]", state))
	}
	if more := len(e.States) - mostNamed; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return ", which involves " + strings.Join(names, ", ")
}

func (e *ModeError) Unwrap() error { return e.Fault }

// Limits on the size of a problem. Larger ones are refused with an InputError
// before anything is allocated.
const (
	MaxDimension = 4096   // of a state or an input
	MaxChannels  = 10_000 // of noise
)
