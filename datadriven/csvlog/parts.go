package csvlog

import (
	"cmp"
	"math"

	"github.com/stochlq/stochlq/datadriven"
)

// findParts returns the columns within the inputs that may saturate on their own, and the position of each in a raw row. Those
// are the terms of a sum, and any that has a limit. Such a limit then holds for that input alone, and is delegated to the log.
func (r *Reader) findParts() (parts []datadriven.Part, positions []int) {
	first, position := &r.members[0], 0
	for j, e := range first.variables[:r.n+r.m] {
		for _, t := range e.terms {
			position++
			if j < r.n || e.order() > 0 || t.factor == 0 {
				continue
			}
			part := datadriven.Part{Name: printable(r.titles.list[t.column]), Input: j - r.n, Factor: t.factor}
			for k, limited := range first.limited {
				if len(limited.terms) == 1 && limited.constant == 0 && limited.terms[0].column == t.column && limited.terms[0].factor != 0 {
					bound := r.limits[k].Max / math.Abs(limited.terms[0].factor)
					part.Limit, r.delegated = min(cmp.Or(part.Limit, bound), bound), append(r.delegated, k)
				}
			}
			if len(e.terms) > 1 || part.Limit > 0 {
				parts, positions = append(parts, part), append(positions, position-1)
			}
		}
	}
	return parts, positions
}

// integrals returns the states that are integrals.
func (r *Reader) integrals() (states []int) {
	for j, e := range r.recipe.variables {
		if e.integral {
			states = append(states, j)
		}
	}
	return states
}

// findReferences returns the terms of the outputs after the first of each, and the position of each in a raw row.
func (r *Reader) findReferences() (references []datadriven.Reference, positions []int) {
	position := 0
	for j := 0; j < r.n && r.outputs; j++ {
		for k, t := range r.members[0].variables[j].terms {
			if k > 0 && t.factor != 0 {
				references = append(references, datadriven.Reference{Name: printable(r.titles.list[t.column]), Output: j, Factor: t.factor})
				positions = append(positions, position)
			}
			position++
		}
	}
	return references, positions
}
