package stochlq

import (
	"fmt"
	"strings"
)

// Fault is a kind of error. Every error that the library itself raises matches
// one of these constants under errors.Is.
type Fault string

func (f Fault) Error() string { return string(f) }

// ErrInput means that the question was badly put. The other faults mean that it has no answer.
const (
	ErrInput           Fault = "invalid input"
	ErrSingular        Fault = "singular equation"
	ErrUnstable        Fault = "not mean-square stable"
	ErrNotStabilizable Fault = "not stabilizable"
	ErrNoSolution      Fault = "no stabilizing solution"
	ErrBoundary        Fault = "solution on the stability boundary"
	ErrSingularLambda  Fault = "singular Λ"
	ErrIndefinite      Fault = "Λ is not positive definite"
	ErrNoConvergence   Fault = "no convergence"
	ErrDiverged        Fault = "iteration diverged"
	ErrInfeasible      Fault = "infeasible"
	ErrExcitation      Fault = "too little excitation"
	ErrOverflow        Fault = "overflow"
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
}

func (e *ModeError) Error() string {
	modes := make([]string, len(e.Modes))
	for i, mode := range e.Modes {
		modes[i] = strings.Trim(fmt.Sprintf("%.6g", mode), "()")
		if imag(mode) == 0 {
			modes[i] = fmt.Sprintf("%.6g", real(mode))
		}
	}
	return fmt.Sprintf("%s: %s: %s", e.Fault, e.Reason, strings.Join(modes, " and "))
}

func (e *ModeError) Unwrap() error { return e.Fault }

// Limits on the size of a problem. Larger ones are refused with an InputError
// before anything is allocated.
const (
	MaxDimension = 10_000 // of a state or an input
	MaxChannels  = 10_000 // of noise
)
