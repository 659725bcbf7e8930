// Package stochlq holds the nouns of stochastic linear-quadratic control:
// systems, costs, policies, samples of trajectories, and errors.
//
// Each agent of a population follows
//
//	dx = (Ax + Bu)dt + Σ (Cᵢx + Dᵢu)dwᵢ,
//
// and pays xᵀQx + 2xᵀNu + uᵀRu − x̄ᵀQ_Γx̄ per unit of time, where x̄ is the mean
// state of the population. The social optimum is u = −Kx − K̄x̄.
//
// The work is done by the packages below this one:
//
//   - datadriven recovers the cost from logged trajectories, without a model;
//   - riccati/inverse recovers it from the gains, with a model;
//   - riccati finds the gains for a cost, samples a problem, and finds Kalman gains;
//   - riccati/tvlqr plans over stages that differ, and riccati/lqg runs a filter and a controller;
//   - lyap solves Lyapunov and Sylvester equations, and factors Gramians;
//   - sde simulates populations, and integrates any stochastic equation;
//   - linalg has the operators and factorizations under them.
//
// All of them take any mat.Matrix as an argument and never change it. A result
// never shares memory with an argument or a workspace.
//
// The setting is that of Ying Cao, Xun Li and Bing-Chang Wang, "Inverse
// reinforcement learning for indefinite mean-field social optimization with
// multiplicative noise", which this documentation calls the paper.
package stochlq
