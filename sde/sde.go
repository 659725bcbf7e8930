// Package sde simulates populations of agents that each follow
//
//	dx = (Ax + Bu)dt + Σ (Cᵢx + Dᵢu)dwᵢ + E dv,   u = −Kx − K̄x̄ + e(t),
//
// with their own Brownian motions w and v, a mean field x̄ and a probe e. It also
// integrates the exact first and second moments of the same closed loop.
//
// The random numbers of an agent depend only on the seed, the episode, the agent's
// number and the step. So results are the same bits for any number of workers,
// and a range of agents can run anywhere on the paths it has in the whole run.
// Across processors the random numbers are the same bits and the paths agree to
// rounding. The normal numbers have single precision and stay within ±6.56.
package sde

import (
	"fmt"

	"github.com/stochlq/stochlq"
	"gonum.org/v1/gonum/mat"
)

// Population describes the agents.
type Population struct {
	stochlq.System
	// Policy is the feedback. A nil K means none.
	stochlq.Policy
	// Additive is E, with a column for each channel of additive noise. It may be nil.
	Additive mat.Matrix

	Agents int
	// X0 is the initial state: fixed, or with a covariance, Gaussian.
	X0 stochlq.Distribution
	// Starts, instead of X0, has the initial state of each agent as a row.
	Starts mat.Matrix

	MeanField MeanField
	Probe     Probe
	// Control, if not nil, may change the inputs before each step. With workers
	// it is called concurrently, on different agents.
	Control func(*Batch)
}

// Batch is a group of agents at one time, with a column for each. It is valid
// only during the call of Control, which may change the elements of U alone.
type Batch struct {
	Time  float64
	First int // the number of the agent in column 0
	X     *mat.Dense
	// U arrives holding the feedback plus the probe.
	U    *mat.Dense
	XBar []float64
}

// MeanField is the source of x̄.
type MeanField int

const (
	// Expected is the solution of the mean-field ODE, stepped by the same scheme:
	// E[x] under the feedback and the common probe. It does not see Control.
	Expected MeanField = iota
	// Average is the average of the agents.
	Average
)

// Scheme is a way of stepping. All hold the input over the step.
type Scheme int

const (
	// Exponential is exact for the drift, and so safe for stiff plants. Its strong order is ½.
	Exponential Scheme = iota
	// Euler is the Euler–Maruyama scheme, of strong order ½.
	Euler
	// Milstein has strong order 1. It refuses noise channels that do not commute.
	Milstein
)

// Settings describe a run.
type Settings struct {
	Dt    float64
	Steps int
	// Every is the number of steps between recorded times; zero means 1. The
	// first and the last time are always recorded.
	Every  int
	Scheme Scheme

	Seed uint64
	// Episode labels the samples, and gives the run its own random numbers.
	Episode int
	// First and Count select a range of agents; a Count of zero runs to the last.
	// A proper range needs the Expected mean field.
	First, Count int
	// Workers is the number of goroutines. Below 2, and for little work, the
	// calling goroutine does it all.
	Workers int

	// Cost, if not nil, is integrated along each path by the rectangle rule.
	Cost *stochlq.Cost
	// Record, if not nil, gets every agent at every recorded time, in that order
	// of time and then agent, on the calling goroutine. An error ends the run.
	// The Add methods of package datadriven fit here.
	Record func(stochlq.Sample) error
	// Progress, if not nil, is told now and then how many steps are done.
	Progress func(done, total int)
}

// Limits on a run, beyond those of package stochlq.
const (
	MaxAgents  = 1<<31 - 1
	MaxEpisode = 1<<29 - 1
	// maxNumbers bounds the states held at once, and the numbers in a summary.
	maxNumbers = 1 << 30
)

// OverflowError tells where a path first left the range of float64. It matches stochlq.ErrOverflow.
type OverflowError struct {
	Time  float64
	Agent int
}

func (e *OverflowError) Error() string {
	return fmt.Sprintf("overflow: agent %d is no longer finite at t = %g; the loop is unstable, or the step too long", e.Agent, e.Time)
}

func (e *OverflowError) Unwrap() error { return stochlq.ErrOverflow }
