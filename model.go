package stochlq

import "gonum.org/v1/gonum/mat"

// System is the dynamics of one agent with n states and m inputs:
//
//	dx = (Ax + Bu)dt + Σ (C[i]x + D[i]u)dwᵢ,
//
// for independent standard Brownian motions wᵢ. In discrete time it is
//
//	x⁺ = Ax + Bu + Σ (C[i]x + D[i]u)wᵢ,
//
// for independent wᵢ of zero mean and unit variance. A nil C or D, or a nil
// element of one, means zero. Otherwise their lengths must agree.
//
// A System does not say which of the two it is. The problem that holds it does, in its field Discrete.
type System struct {
	A, B mat.Matrix
	C, D []mat.Matrix
	// ABar and BBar, which may be nil, add ABar x̄ + BBar ū to the drift or the map, for the
	// mean state x̄ and the mean input ū of a population. A call that has no population refuses them.
	ABar, BBar mat.Matrix
}

// Cost is the running cost of one agent:
//
//	xᵀQx + 2xᵀ Cross u + uᵀRu − x̄ᵀ QGamma x̄.
//
// Cross and QGamma may be nil. Q, R and QGamma must be symmetric up to
// rounding, and may be indefinite.
type Cost struct {
	Q, R, Cross, QGamma mat.Matrix
}

// Policy is the feedback u = −Kx − KBar x̄. KBar may be nil.
type Policy struct {
	K, KBar mat.Matrix
}

// Distribution is the law of a random state. Cov may be nil, for a fixed state.
type Distribution struct {
	Mean []float64
	Cov  mat.Matrix
}

// Sample is the state and input of one agent at one time: a row of a log.
// A function that is handed a Sample must not keep or change its slices.
type Sample struct {
	Episode, Agent int
	Time           float64
	X, U           []float64
	// XBar is the mean field that the agent saw, or nil if it was not recorded.
	XBar []float64
	// Saturated says that an actuator was on its limit. The sample then shows the
	// system, but not the policy.
	Saturated bool
	// Missing marks a hole in the agent's path. Only then may X, U, XBar and Parts hold NaN.
	Missing bool
	// Parts are the values of the signals that a datadriven.Log lists in its Parts, and otherwise nil.
	Parts []float64
}
