// Package datadriven recovers the social cost from logged trajectories, with no model.
//
// It needs two logs. The expert log shows the optimal policy, from which Gains
// fits K and K̄. The probe log shows any policy with excitation added, from which
// Identify estimates the map
//
//	P ↦ (AᵀP + PA + Σ CᵢᵀPCᵢ,  BᵀP + Σ DᵢᵀPCᵢ,  Σ DᵢᵀPDᵢ)
//
// in the form of a system. Learn does both, and hands the rest to package inverse.
//
// Samples go into an Accumulator, which streams and merges. A Log holds samples
// in any order, and works out the mean field; package csvlog reads one from a file.
//
// Algorithm2 is the paper's model-free iteration as published. It is right on
// exact moments, but on sampled ones it usually diverges.
package datadriven

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/riccati/inverse"
	"gonum.org/v1/gonum/mat"
)

// Settings control Learn. The zero value is a good default.
type Settings struct {
	// Settings say what is known of the weights. Here a zero Tolerance accepts a
	// gain error of 25%, since estimated gains are seldom exactly optimal, and a
	// nil Ensemble is made by the jackknife, whose fits are what Progress counts.
	inverse.Settings
	// Iteration, if not nil, replaces the direct method with the paper's two
	// loops, run on the estimated system. They take no structure and no prior.
	Iteration *inverse.Iteration
	// ProbeOnly estimates the system from the probe log alone. Otherwise the
	// expert's transitions count too, unless a test finds that they disagree.
	ProbeOnly bool
	// Confidence is the level of the intervals; zero means 0.95.
	Confidence float64
}

// Result is what Learn found.
type Result struct {
	// Result holds the weights, and the gains that they produce on the estimated system.
	inverse.Result
	// On the true system the weights produce gains within K ± KRadius and
	// KBar ± KBarRadius, each element at the confidence of the settings.
	// StandardError is the typical norm of that difference, relative to the gains.
	// They come from a jackknife over groups of agents, and are nil or zero,
	// with a warning, if the probe log is too small for one.
	KRadius, KBarRadius *mat.Dense
	StandardError       float64

	Expert Feedback
	System stochlq.System
	// Warnings give reasons to doubt the result.
	Warnings []string
}

// Learn returns weights for which the expert's behaviour is optimal on the
// system that the probe log shows. If either log has too little excitation, the
// error is a *RankError.
func Learn(ctx context.Context, expert, probe *Accumulator, s Settings) (*Result, error) {
	if err := cmp.Or(needSamples("expert", expert), needSamples("probe", probe), s.check()); err != nil {
		return nil, err
	}
	if expert.n != probe.n || expert.m != probe.m {
		return nil, arg.Invalid("probe", "has %d states and %d inputs, but the expert has %d and %d", probe.n, probe.m, expert.n, expert.m)
	}
	feedback, err := Gains(expert)
	if err != nil {
		return nil, err
	}
	extra := expert
	if s.ProbeOnly {
		extra = nil
	}
	e, err := newEstimator(ctx, probe, extra)
	if err != nil {
		return nil, err
	}
	knife := e.jackknife(s.Progress)
	weights, err := s.choose(ctx, inverse.Problem{System: e.model.System, Policy: feedback.Policy}, knife)
	if err := e.probe.w.Err(); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("on the system estimated from the probe log: %w", err)
	}
	result := knife.rate(weights, cmp.Or(s.Confidence, 0.95))
	result.Expert, result.System, result.Warnings = *feedback, e.model.System, e.model.Warnings
	result.addWarnings()
	return result, nil
}

func (s *Settings) check() error {
	switch {
	case !(s.Confidence >= 0 && s.Confidence < 1):
		return arg.Invalid("Confidence", "is %v, want a level between 0 and 1", s.Confidence)
	case s.Iteration != nil && (s.Diagonal != nil || s.Known != nil || s.SemidefiniteQ || s.Prior != nil):
		return arg.Invalid("Iteration", "cannot be combined with structure or a prior")
	}
	return nil
}

// choose recovers the weights.
func (s Settings) choose(ctx context.Context, p inverse.Problem, knife jackknife) (*inverse.Result, error) {
	if s.Iteration != nil {
		iteration := *s.Iteration
		if arg.Absent(iteration.R) {
			iteration.R = s.R
		}
		return inverse.Algorithm1(ctx, p, iteration)
	}
	s.Tolerance, s.Progress = cmp.Or(s.Tolerance, 0.25), nil
	if s.Ensemble == nil && s.Prior == nil {
		hedged := s.Settings
		hedged.Ensemble = knife.ensemble(p.System)
		// The expert need not stabilize every system that the data allow.
		if weights, err := inverse.Recover(ctx, p, hedged); !errors.Is(err, stochlq.ErrUnstable) {
			return weights, err
		}
	}
	return inverse.Recover(ctx, p, s.Settings)
}

func (r *Result) addWarnings() {
	warn := func(format string, values ...any) { r.Warnings = append(r.Warnings, fmt.Sprintf(format, values...)) }
	if r.Expert.Residual > 0.005 {
		warn("the expert is not a linear feedback of x and x̄: %.2g%% of its input is unexplained", 100*r.Expert.Residual)
	}
	if r.GainError > max(0.01, 3*r.StandardError) {
		warn("no allowed cost makes the expert optimal: the nearest misses its gains by %.2g%%", 100*r.GainError)
	}
	if r.KRadius == nil {
		warn("no intervals: the result does not survive leaving out part of the probe log, or that has fewer than %d agents", minGroups)
	} else if r.StandardError > 0.1 {
		warn("the gains of these weights are uncertain by %.2g%%: probe harder, or for longer", 100*r.StandardError)
	}
}
