package screen

import (
	"fmt"
	"math"
	"slices"

	"github.com/stochlq/stochlq/datadriven/internal/finding"
	"github.com/stochlq/stochlq/datadriven/internal/regress"
	"github.com/stochlq/stochlq/datadriven/internal/table"
	"github.com/stochlq/stochlq/internal/matrix/dense"
)

// Population is the path of z̄, the mean of z = (x, u) over the agents of each episode. Whatever
// drives all agents alike, be it their mean or a noise that they share, drops out of z − z̄.
type Population struct {
	// Means has z̄ for each instant, and Times its time.
	Means *dense.Matrix
	Times []float64
	// Continues says whether an instant is one step after the one before, with the same members.
	Continues []bool
	// InstantOf gives each row's, or −1 if it has none.
	InstantOf []int32
	// SharesNoise says that the agents' noises are correlated.
	SharesNoise bool
}

// Follows reports whether rows i − 1 and i, of one path, belong to instants that follow each other.
func (p *Population) Follows(i int) bool {
	k := p.InstantOf[i]
	return k > 0 && p.Continues[k] && p.InstantOf[i-1] == k-1
}

// followPopulation sets the Population, if agents take their steps together.
func (l *Log) followPopulation() finding.List {
	const fewestSteps = 32 // Fewer cannot be cut into blocks for a jackknife.
	if len(l.Episodes()) == len(l.Paths) {
		return nil
	}
	var episodes []roll
	count := 0
	for _, paths := range l.Episodes() {
		if len(paths) > 1 {
			episodes = append(episodes, roll{instants: l.Instants(paths), agents: len(paths)})
			count += len(episodes[len(episodes)-1].instants)
		}
	}
	follow := func(forward *dense.Matrix) (hasHoles bool) {
		l.Population = &Population{Means: dense.New(count, l.Variables()), InstantOf: slices.Repeat([]int32{-1}, l.Rows())}
		for _, r := range episodes {
			hasHoles = r.follow(l, forward) || hasHoles
		}
		l.Population.Means.Rows = len(l.Population.Times)
		return hasHoles
	}
	if follow(l.w.Identity(l.Variables())) {
		follow(l.deviationStep())
	}

	steps := 0
	for _, continues := range l.Population.Continues {
		if continues {
			steps++
		}
	}
	if steps < max(fewestSteps, rowsPerColumn*l.Variables()) {
		l.Population = nil
		return nil
	}
	return slices.Concat(l.findSharedNoise(), l.findUnloggedAgents())
}

// A roll has the rows of one episode, by instant.
type roll struct {
	instants [][]table.Place
	agents   int
}

// follow appends the episode's instants to the population, and reports whether a member was ever absent. The deviation of an absent
// member is carried on by the map forward, so that the mean does not jump. When members enter or leave it does, and its path is cut.
func (r roll) follow(l *Log, forward *dense.Matrix) (hasHoles bool) {
	const (
		longestAbsence = 16   // instants; a prediction of more is worth less than a cut
		stepSlack      = 0.01 // the share by which the agents' steps may differ
		notMember      = -1
	)
	defer l.w.Release(l.w.Mark())
	p, d := l.Population, l.Variables()
	rows, deviations := l.w.Zeros(r.agents, d), l.w.Zeros(r.agents, d)
	lastSeen := slices.Repeat([]int{notMember}, r.agents)
	var present []table.Place
	for k, instant := range r.instants {
		present = present[:0]
		for _, place := range instant {
			if l.Step(rows.Row(int(place.Agent)), int(place.Row)) {
				present = append(present, place)
			}
		}
		if len(present) < 2 || l.Err() != nil {
			continue
		}

		number := len(p.Times)
		mean, step, continues := p.Means.Row(number), 0.0, true
		for _, place := range present {
			i := int(place.Row)
			continues = continues && lastSeen[place.Agent] != notMember
			if lastSeen[place.Agent] == k-1 && l.Follows(i) {
				own := l.Times[i] - l.Times[i-1]
				continues = continues && (step == 0 || math.Abs(own-step) <= stepSlack*step)
				step = max(step, own)
			}
			lastSeen[place.Agent], p.InstantOf[i] = k, int32(number)
			dense.AddVec(mean, 1/float64(len(present)), rows.Row(int(place.Agent)))
		}
		for agent, seen := range lastSeen {
			switch {
			case seen == k || seen == notMember:
			case k-seen > longestAbsence:
				lastSeen[agent], continues = notMember, false
			default:
				dense.VecMul(rows.Row(agent), 1, deviations.Row(agent), forward, 0)
				copy(deviations.Row(agent), rows.Row(agent))
				dense.AddVec(mean, 1/float64(len(present)), deviations.Row(agent))
				hasHoles = true
			}
		}
		for _, place := range present {
			deviation := deviations.Row(int(place.Agent))
			copy(deviation, rows.Row(int(place.Agent)))
			dense.AddVec(deviation, -1, mean)
		}

		time := l.Times[present[0].Row]
		if continues = continues && step > 0; continues {
			time = p.Times[number-1] + step
		}
		p.Times, p.Continues = append(p.Times, time), append(p.Continues, continues)
	}
	return hasHoles
}

// Deviation sets dst to z − z̄ for the step from row i, and reports whether there is one.
func (l *Log) Deviation(dst []float64, i int) bool {
	k := int(l.Population.InstantOf[i])
	if k < 0 || !l.Step(dst, i) {
		return false
	}
	dense.AddVec(dst[:l.Variables()], -1, l.Population.Means.Row(k))
	return true
}

// hasOwnStep reports whether the step of a deviation from row i to the next can be used.
func (l *Log) hasOwnStep(i int) bool { return l.Joined(i, i+1) && l.Population.Follows(i+1) }

// deviationStep regresses the next z − z̄ on the present one.
func (l *Log) deviationStep() *dense.Matrix {
	d := l.Variables()
	x := design(&l.w, l.sample(sampleRows, l.hasOwnStep), 2*d, func(row []float64, i int) {
		l.Deviation(row[:d], i)
		l.Deviation(row[d:], i+1)
	})
	return solve(&l.w, columns(x, 0, d), columns(x, d, d))
}

// findUnloggedAgents compares the mean of the log's agents with the x̄ that was logged, if any. The agents may be a
// sample, and the error of their mean then shrinks a coupling that is fitted to it, by the share that it has in its variance.
func (l *Log) findUnloggedAgents() finding.List {
	const tolerable = 0.02
	p, worst := l.Population, finding.Test{Threshold: tolerable}
	rows := l.sample(sampleRows, func(i int) bool { return p.InstantOf[i] >= 0 })
	for j, logged := range l.With(table.Mean) {
		own := valuesAt(rows, func(i int) float64 { return p.Means.At(int(p.InstantOf[i]), j) })
		errors := valuesAt(rows, func(i int) float64 { return p.Means.At(int(p.InstantOf[i]), j) - logged.Values[i] })
		worst.Statistic = max(worst.Statistic, dense.Ratio(variance(errors), variance(own)))
	}
	if !worst.Fails() {
		return nil
	}
	return finding.List{{Kind: finding.Coupling, Scope: finding.OfCoupledSystem, Test: worst, Action: finding.Doubted,
		Text: fmt.Sprintf("the log has only some of the agents, and %s of the variance of their mean is its error, so the coupling comes out too weak: "+
			"log more of them, or move the whole population further", finding.Percent(worst.Statistic))}}
}

func variance(values []float64) float64 {
	mean, sum := regress.Mean(values), 0.0
	for _, v := range values {
		sum += regress.Square(v - mean)
	}
	return sum / float64(max(len(values), 1))
}
