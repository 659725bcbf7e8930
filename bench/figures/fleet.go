package main

import (
	"context"
	"os"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	"github.com/stochlq/stochlq/riccati"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"
)

// heaters is the guide's fleet, with each agent's own cost.
type heaters struct{ riccati.Problem }

func readHeaters(name string) (h heaters, err error) {
	file, err := os.Open(name)
	if err != nil {
		return h, err
	}
	defer file.Close()
	f, err := problem.Read(file)
	if err != nil {
		return h, err
	}
	h.System, _, _ = f.System()
	h.Q, h.R = f.Matrix("Q", 0), f.Matrix("R", 0)
	return h, f.Err
}

// policies returns the social problem, its optimum and the equilibrium, where each pays for its power plus price times the mean's.
func (h heaters) policies(price float64) (social riccati.Problem, both [2]stochlq.Policy, err error) {
	social = h.Problem
	social.QGamma = mat.NewDiagDense(2, []float64{0, h.Q.At(1, 1) * (1 - (1+price)*(1+price))})
	planned, err := riccati.Solve(social)
	if err != nil {
		return social, both, err
	}
	selfish, err := riccati.SolveGame(context.Background(), h.Problem, mat.NewDiagDense(2, []float64{0, -price}))
	if err != nil {
		return social, both, err
	}
	return social, [2]stochlq.Policy{planned.Policy(), selfish.Policy()}, nil
}

func drawFleet(folder, sample string) error {
	const guidesPrice = 2
	h, err := readHeaters(sample)
	if err != nil {
		return err
	}
	cold := stochlq.Distribution{Mean: []float64{-3, 0}, Cov: mat.NewDiagDense(2, []float64{1, 0.25})}
	_, policies, err := h.policies(guidesPrice)
	if err != nil {
		return err
	}
	demand := newPanel("100,000 heaters after an outage", "hours", "mean power")
	for k, name := range []string{"planned for all", "each for itself"} {
		population := sde.Population{System: h.System, Policy: policies[k], Agents: 100_000, X0: cold, Additive: mat.NewDense(2, 1, []float64{0.3, 0})}
		summary, err := sde.Simulate(context.Background(), population, sde.Settings{Dt: 0.02, Steps: 200})
		if err != nil {
			return err
		}
		var points plotter.XYs
		for i, time := range summary.Times {
			points = append(points, plotter.XY{X: time, Y: summary.Mean[i][1]})
		}
		addLine(demand, name, points, draw.LineStyle{Color: palette[k], Width: 1.6})
	}

	var ratios plotter.XYs
	for price := 0.0; price <= 8; price += 0.25 {
		social, policies, err := h.policies(price)
		var costs [2]float64
		for k := 0; k < len(costs) && err == nil; k++ {
			costs[k], err = riccati.ExpectedCost(social, policies[k], cold, 0)
		}
		if err != nil {
			return err
		}
		ratios = append(ratios, plotter.XY{X: price, Y: costs[1] / costs[0]})
	}
	anarchy := newPanel("The price of anarchy", "weight of the mean in each one's power bill", "selfish cost / planned cost")
	addLine(anarchy, "", ratios, draw.LineStyle{Color: palette[2], Width: 1.6})
	return save(folder, "fleet", demand, anarchy)
}
