// Package datadriven recovers the social cost from logged trajectories.
//
// The expert's log shows the optimal policy, from which Gains fits K and K̄. The
// system comes from one of three places: a probe log of any policy with excitation
// added, a known Model, or the expert's own log if its input is unsteady enough.
// From a log, Identify estimates the map
//
//	P ↦ (AᵀP + PA + Σ CᵢᵀPCᵢ,  BᵀP + Σ DᵢᵀPCᵢ,  Σ DᵢᵀPDᵢ)
//
// in the form of a system. Learn does both, and hands the rest to package inverse.
// The plant may be regulated to any set point, which Learn finds. A result has
// intervals, a Verdict on whether they can be believed, and the Findings behind that.
//
// LearnFromOutputs is for an expert that sees only its sensors, through an observer.
//
// A Log holds samples in memory, in any order, and screens them for the faults of
// real recordings; package csvlog reads one from a file. It reduces to an
// Accumulator, which the estimators take. Samples can also stream straight into
// an Accumulator, and accumulators merge.
//
// Algorithm2 is the paper's model-free iteration as published. It is right on
// exact moments, but on sampled ones it usually diverges.
package datadriven
