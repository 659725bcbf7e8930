package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"text/tabwriter"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/encoding/text"
	"gonum.org/v1/gonum/mat"
)

// summarize writes the verdict and the weights for a person: the diagonal of each under the columns' names, and any other entry that is not zero.
func summarize(w io.Writer, r *datadriven.Result) {
	const mostOffDiagonal = 6 // entries of one weight
	switch {
	case r.Verdict == datadriven.Doubtful:
		fmt.Fprintln(w, "\nDoubtful: the weights may lie outside their intervals. See the warnings above.")
	case r.Unique:
		fmt.Fprintln(w, "\nSound: the intervals can be believed.")
	default:
		fmt.Fprintln(w, "\nSound, but other weights give the same gains: say what you know of them with -r and -diagonal.")
	}
	n, _ := r.Q.Dims()
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, weight := range []struct {
		label         string
		names         []string
		values, radii *mat.SymDense
	}{{"Q", r.Names[:n], r.Q, r.QRadius}, {"R", r.Names[n:], r.R, r.RRadius}, {"QGamma", r.Names[:n], r.QGamma, r.QGammaRadius}} {
		if weight.values == nil {
			continue
		}
		label, size := weight.label, mat.Norm(weight.values, 2)
		line := func(name string, i, j int) {
			radius := 0.0
			if weight.radii != nil {
				radius = weight.radii.At(i, j)
			}
			fmt.Fprintf(table, "  %s\t%s\t%s\n", label, text.Printable(name), withInterval(weight.values.At(i, j), radius, size))
			label = ""
		}
		var others [][2]int
		for i, name := range weight.names {
			line(name, i, i)
			for j := range i {
				if weight.values.At(i, j) != 0 {
					others = append(others, [2]int{j, i})
				}
			}
		}
		if len(others) > mostOffDiagonal {
			fmt.Fprintf(table, "  \tand %d entries off the diagonal\t\n", len(others))
			continue
		}
		for _, at := range others {
			line(weight.names[at[0]]+", "+weight.names[at[1]], at[0], at[1])
		}
	}
	table.Flush()
	if v := r.Validation; v != nil {
		fmt.Fprintf(w, "On the unseen log the learner explains %.4g%% of the input, and costs %.6g beside the expert's %.6g.\n", 100*slices.Min(v.InputExplained), v.LearnerCost, v.ExpertCost)
	}
}

// withInterval writes a value to the second digit of its radius. One that is exact, beside the size of its matrix, has up to six digits.
func withInterval(value, radius, size float64) string {
	const digits, rounding = 6, 1e-9
	if math.Abs(value)+radius <= rounding*size {
		return "0"
	}
	if radius <= math.Abs(value)*math.Pow10(-digits) {
		return strconv.FormatFloat(value, 'g', digits, 64)
	}
	place := int(math.Floor(math.Log10(radius))) - 1
	if place < -digits || place > digits {
		shown := max(1, int(math.Floor(math.Log10(max(math.Abs(value), radius))))-place+1)
		return fmt.Sprintf("%.*g ± %.2g", shown, value, radius)
	}
	rounded := func(v float64) string {
		unit := math.Pow10(place)
		return strconv.FormatFloat(math.Round(v/unit)*unit+0, 'f', max(0, -place), 64)
	}
	return rounded(value) + " ± " + rounded(radius)
}
