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
