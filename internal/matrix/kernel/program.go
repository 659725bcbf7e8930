package kernel

import (
	"math"
	"unsafe"
)

// A call of a Small routine costs as much as its arithmetic, and a solve makes a hundred. So a Program lists
// them, and one routine for each order runs the list. That also spares each solver code of its own for each order.

// An Operation is what an Instruction does. Capitals are small matrices whose padding is zero, and stays so.
type Operation uint8

const (
	// OpMul sets C = D + αAB, where the sum runs over the first Depth columns of A. C may be D, but not A or B.
	OpMul Operation = iota
	// OpTMul is OpMul with Aᵀ. OpThinMul and OpThinTMul set only the first ThinRows rows of C.
	OpTMul
	OpThinMul
	OpThinTMul
	// OpCombine sets C = αA + βB.
	OpCombine
	// OpAbsProduct sets C = D + α|A∘B|, elementwise.
	OpAbsProduct
	// OpInner sets the number c to the sum of the elements of A∘B.
	OpInner
	// OpInvert sets the leading block of C, of order Depth, to the inverse of A's, without pivoting. The other rows of C are arbitrary.
	OpInvert
	// OpWhile ends the program unless α < a < β, for the number a.
	OpWhile
)

// An Instruction names its matrices and numbers by their positions in one array. The assembly knows this layout.
type Instruction struct {
	Operation               Operation
	Depth                   uint8
	C, A, B, D, Alpha, Beta uint16
	_                       uint16
}

// ThinRows is enough for the inputs of most plants of this order.
func (n Small) ThinRows() int { return (int(n) + 3) / 4 }

// Program is a list of instructions for one order.
type Program struct {
	order  Small
	code   []Instruction
	extent int // of the array that it may touch
}

// Reset empties the program, and keeps its memory.
func (p *Program) Reset(order Small) { p.order, p.code, p.extent = order, p.code[:0], 0 }

// Append adds an instruction.
func (p *Program) Append(in Instruction) {
	n := p.order
	if n < 2 || n > MaxSmall || in.Depth < 1 || int(in.Depth) > int(n) || in.Operation > OpWhile {
		panic("kernel: not an instruction for a small matrix")
	}
	p.code = append(p.code, in)
	p.extent = max(p.extent, int(max(in.C, in.A, in.B, in.D, in.Alpha, in.Beta))+int(n)*n.Stride())
}

// Len returns the number of instructions.
func (p *Program) Len() int { return len(p.code) }

// Run carries out the first count > 0 instructions on data, and returns how many of them it did not reach.
func (p *Program) Run(data []float64, count int) (left int) {
	return active.smallProgram(int(p.order), (*uint8)(&p.code[:count][0].Operation), count, &data[:p.extent][0])
}

// smallProgramGo takes its products and inverses from the active table, so it also serves a processor that has only those in assembly.
func smallProgramGo(n int, first *uint8, count int, data *float64) int {
	stride := Small(n).Stride()
	number := func(at uint16) *float64 { return (*float64)(unsafe.Add(unsafe.Pointer(data), 8*int(at))) }
	matrix := func(at uint16) []float64 { return unsafe.Slice(number(at), n*stride) }
	for i, in := range unsafe.Slice((*Instruction)(unsafe.Pointer(first)), count) {
		c, a, b, d, alpha := matrix(in.C), matrix(in.A), matrix(in.B), matrix(in.D), *number(in.Alpha)
		switch in.Operation {
		case OpMul, OpTMul, OpThinMul, OpThinTMul:
			rows, aRow, aCol := n, stride, 1
			if in.Operation >= OpThinMul {
				rows = Small(n).ThinRows()
			}
			if in.Operation == OpTMul || in.Operation == OpThinTMul {
				aRow, aCol = aCol, aRow
			}
			copy(c[:rows*stride], d)
			active.product(rows, n, int(in.Depth), alpha, 1, &a[0], aRow, aCol, &b[0], stride, &c[0], stride)
		case OpCombine:
			active.combine(1, len(c), alpha, &a[0], 0, *number(in.Beta), &b[0], 0, &c[0], 0)
		case OpAbsProduct:
			for j := range c {
				c[j] = d[j] + alpha*math.Abs(a[j]*b[j])
			}
		case OpInner:
			c[0] = active.dot(len(a), &a[0], &b[0])
		case OpInvert:
			copy(c, a)
			invertLeading(n, int(in.Depth), c)
		case OpWhile:
			if !(alpha < a[0] && a[0] < *number(in.Beta)) {
				return count - 1 - i
			}
		}
	}
	return 0
}

func invertLeading(n, order int, a []float64) {
	if order == n {
		active.smallInvert(n, &a[0])
		return
	}
	gaussJordan(view(&a[0], order, order, Small(n).Stride()))
}
