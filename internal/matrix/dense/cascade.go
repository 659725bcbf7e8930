package dense

import "slices"

// The modes of a cascade are those of its stages, and each is as well-conditioned as its stage. But a rotation
// that mixes the stages rounds their exact zeros, and k like modes then move by the kth root of that rounding.
// So the states are first put in an order in which the matrix is block upper triangular, which elimination and the QR algorithm keep.

// CascadeOrder returns the states in such an order, with blocks as small as can be, or nil if the present one is that.
// The blocks are the strong components of the graph with an edge i → j for each Aᵢⱼ ≠ 0, found by Tarjan's search.
func (w *Workspace) CascadeOrder(a *Matrix) []int {
	n := a.Rows
	if linksNeighbours(a) {
		return nil
	}
	c := components{a: a, number: w.Ints(n), order: w.Ints(n), placed: n}
	clear(c.number)
	for i := n - 1; i >= 0; i-- {
		if c.number[i] == 0 {
			c.visit(i)
		}
	}
	if slices.IsSorted(c.order) {
		return nil
	}
	return c.order
}

// linksNeighbours reports whether each state drives the next and is driven by it, as in any dense matrix. All are then one block.
func linksNeighbours(a *Matrix) bool {
	for i := 1; i < a.Rows; i++ {
		if a.At(i, i-1) == 0 || a.At(i-1, i) == 0 {
			return false
		}
	}
	return true
}

// components is the state of that search.
type components struct {
	a *Matrix
	// number says when each state was reached, counting from 1. It is above all such numbers once the state is placed.
	number  []int
	reached int
	// order has the states that wait for their block up to waiting, and the finished blocks from placed on.
	order           []int
	waiting, placed int
}

// visit searches from state i, and returns the least number of a waiting state that it leads to.
func (c *components) visit(i int) (least int) {
	first := c.waiting
	c.reached++
	c.number[i], least = c.reached, c.reached
	c.order[first] = i
	c.waiting++
	for j, v := range slices.Backward(c.a.Row(i)) {
		switch {
		case v == 0:
		case c.number[j] == 0:
			least = min(least, c.visit(j))
		default:
			least = min(least, c.number[j])
		}
	}
	if least == c.number[i] {
		block := c.order[first:c.waiting]
		for _, j := range block {
			c.number[j] = c.a.Rows + 1
		}
		slices.Sort(block)
		c.placed -= len(block)
		c.waiting = first
		copy(c.order[c.placed:], block)
	}
	return least
}

// Renumber reorders the rows and the columns of a square matrix, so that the kth is the old order[k]. A nil order changes nothing.
func (w *Workspace) Renumber(a *Matrix, order []int) {
	w.RenumberColumns(a, order)
	for k, from := range order {
		// A row that has already given way lies where the one that displaced it came from.
		for from < k {
			from = order[from]
		}
		a.SwapRows(k, from)
	}
}

// RenumberColumns is Renumber for the columns alone.
func (w *Workspace) RenumberColumns(a *Matrix, order []int) {
	defer w.Release(w.Mark())
	old := w.Floats(len(order))
	for i := 0; i < a.Rows && order != nil; i++ {
		row := a.Row(i)
		copy(old, row)
		for k, j := range order {
			row[k] = old[j]
		}
	}
}

// InverseOrder returns the order that undoes another.
func (w *Workspace) InverseOrder(order []int) []int {
	if order == nil {
		return nil
	}
	inverse := w.Ints(len(order))
	for k, i := range order {
		inverse[i] = k
	}
	return inverse
}

// StageEnd returns where the diagonal block ends that starts at a given state of a block upper triangular matrix.
func (a *Matrix) StageEnd(first int) int {
	end := first + 1
	for j := first; j < end; j++ {
		for i := a.Rows - 1; i >= end; i-- {
			if a.At(i, j) != 0 {
				end = i + 1
			}
		}
	}
	return end
}

// Stages walks over the stages that some square matrices have in common.
type Stages struct {
	links      *Matrix // in the order of the cascade
	order      []int
	first, end int
}

// Stages returns a walk that stands before the first stage. All matrices but the first may be nil.
func (w *Workspace) Stages(matrices ...*Matrix) Stages {
	links := w.Abs(matrices[0])
	for _, m := range matrices[1:] {
		if m != nil {
			links.AddAbs(1, m)
		}
	}
	order := w.CascadeOrder(links)
	w.Renumber(links, order)
	return Stages{links: links, order: order}
}

// Several reports whether there is more than one stage.
func (s *Stages) Several() bool { return s.links.StageEnd(0) < s.links.Rows }

// Next goes on to the next stage, and reports whether there is one.
func (s *Stages) Next() bool {
	if s.first = s.end; s.first == s.links.Rows {
		return false
	}
	s.end = s.links.StageEnd(s.first)
	return true
}

// Cut returns a copy of the rows and columns of a that belong to the present stage, or nil for nil.
func (s *Stages) Cut(w *Workspace, a *Matrix) *Matrix {
	size := s.end - s.first
	switch {
	case a == nil:
		return nil
	case s.order == nil:
		return w.Clone(a.View(s.first, s.first, size, size))
	}
	block, states := w.Matrix(size, size), s.order[s.first:s.end]
	for i, row := range states {
		for j, col := range states {
			block.Set(i, j, a.At(row, col))
		}
	}
	return block
}

// CutAll is Cut for each matrix of a list.
func (s *Stages) CutAll(w *Workspace, list []*Matrix) []*Matrix {
	blocks := w.List(len(list))
	for _, a := range list {
		blocks = append(blocks, s.Cut(w, a))
	}
	return blocks
}
