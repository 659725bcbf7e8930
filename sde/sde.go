// Package sde integrates stochastic differential equations, on many paths in parallel.
//
// Integrate takes any drift and diffusion, as callbacks. Simulate takes a population of agents that each follow
//
//	dx = (Ax + Bu + ABar x̄ + BBar ū)dt + Σ (Cᵢx + Dᵢu)dwᵢ + E dv + Common dv₀,   u = −Kx − K̄x̄ + e(t),
//
// or the like map in discrete time, with their own Brownian motions w and v, one that all share, a mean field x̄
// and a probe e. Exact integrates the first and second moments of the same closed loop.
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
	// System may lack B, for a plant without inputs.
	stochlq.System
	// Discrete says that the system is a one-step map, with noises of unit variance. Dt then only labels the times, and may be zero, for 1.
	Discrete bool
	// Policy is the feedback. A nil K means none.
	stochlq.Policy
	// Schedule, in place of Policy, is one that varies.
	Schedule *Schedule
	// Additive is E, with a column for each channel of additive noise. Common is the like for noise that all agents share. Either may be nil.
	Additive, Common mat.Matrix

	Agents int
	// X0 is the initial state: fixed, or with a covariance, Gaussian.
	X0 stochlq.Distribution
	// Starts, instead of X0, has the initial state of each agent as a row.
	Starts mat.Matrix

	MeanField MeanField
	Probe     Probe
	Digital
	// Control, if not nil, may change the inputs, after any Controller. It sees each agent once at each tick, in the order of time, from
	// time 0 to the end of the last step. Groups of agents run ahead of each other, unless the mean field is Average. With workers
	// it is called concurrently, on different agents.
	Control func(*Batch)
}

// Schedule is the policy u = −K[i]x − KBar[i]x̄ + Feedforward[i], from Times[i] until the next of them. The fields of a
// riccati.Schedule or of a tvlqr.Solution fit here. Nil Times mean one for each tick. KBar and Feedforward may be nil.
type Schedule struct {
	Times       []float64
	K, KBar     []*mat.Dense
	Feedforward [][]float64
}

// Digital describes a computer in the loop. The zero value has none.
type Digital struct {
	// Hold is the number of steps from one tick to the next, for which the input stays as it is. Zero means 1.
	Hold int
	// H, if not nil, gives the sensors y = Hx + v that are read at each tick. V is the covariance of v, and may be nil.
	H, V mat.Matrix
	// NewController, if not nil, is called once for each agent, in their order and on the calling goroutine, before that agent starts.
	NewController func(agent int) (Controller, error)
}

// A Controller sets the input u of its agent at each tick, from the sensors y, or from the state if there are none. It may keep a state of
// its own. On entry u holds the feedback plus the probe, if there are any. An error ends the run.
// It is called in the order of time, and with workers concurrently with those of other agents.
type Controller func(u, y []float64, time float64, xBar []float64) error

// Batch is a group of agents at one time, with a column for each. It is valid
// only during the call of a callback. Control may change the elements of U, and nothing else may be changed.
type Batch struct {
	Time  float64
	First int // the number of the agent in column 0
	X     *mat.Dense
	// U arrives at Control holding the feedback plus the probe. It is empty without inputs.
	U    *mat.Dense
	XBar []float64
	// Y holds the sensors' readings for Control, and is nil without sensors.
	Y *mat.Dense
}

// MeanField is the source of x̄.
type MeanField int

const (
	// Expected is the solution of the mean-field ODE, stepped by the same scheme:
	// E[x] under the feedback and the common probe. It does not see Control or a Controller, and the summary then says so.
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
	// RungeKutta is Rößler's scheme SRIW1, of strong order 1.5 and weak order 2. It is for Integrate.
	RungeKutta
)

// StrongOrder returns the power of the step with which the error of a path falls.
func (s Scheme) StrongOrder() float64 {
	switch s {
	case Milstein:
		return 1
	case RungeKutta:
		return 1.5
	}
	return 0.5
}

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

	// Cost, if not nil, is integrated along each path by the rectangle rule, or in discrete time summed over the steps.
	Cost *stochlq.Cost
	// These extend Cost, as in riccati.Problem and riccati.Horizon. All may be zero.
	Discount                                    float64
	CrossGamma, RGamma, Terminal, TerminalGamma mat.Matrix
	// Reference, if not nil, stores in r the state at a time from which the cost measures x and x̄. It is called on the calling goroutine.
	Reference func(r []float64, time float64)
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
