package problem

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/encoding/text"
	"gonum.org/v1/gonum/mat"
)

// maxDepth is that of a list of matrices.
const maxDepth = 3

// array is a rectangular nest of numbers.
type array struct {
	shape []int
	data  []float64
	start int
	// pagesLast says that a list of matrices may run along the last axis, as in MATLAB.
	pagesLast bool
}

// array parses a value, whose syntax is known to be good. With blanks, null stands for NaN.
func (f *File) array(key string, blanks bool) *array {
	v := f.take(key)
	if v == nil {
		return nil
	}
	if f.stored != nil {
		return f.storedArray(key, v, blanks)
	}
	a := &array{start: v.start}
	var counts, shape, opened [maxDepth + 1]int
	depth, rank := 0, -1
	for at := v.start; at < v.end && f.Err == nil; at++ {
		switch f.data[at] {
		case ' ', '\t', '\r', '\n', ',':
		case '[':
			counts[depth]++
			if depth == maxDepth || depth == rank {
				f.fail(at, "%s has a list where a number belongs", key)
				break
			}
			depth++
			counts[depth], opened[depth] = 0, at
		case ']':
			if shape[depth] == 0 {
				shape[depth] = counts[depth]
			}
			if counts[depth] != shape[depth] {
				f.fail(opened[depth], "%s has a list of %d here, but of %d before", key, counts[depth], shape[depth])
			} else if counts[depth] == 0 && depth > 1 {
				f.fail(opened[depth], "%s has an empty list", key)
			}
			depth--
		default:
			word := f.data[at:v.end]
			if word[0] == '"' {
				word = word[:stringLength(word)]
			} else if end := bytes.IndexAny(word, ",] \t\r\n"); end >= 0 {
				word = word[:end]
			}
			number, isNumber := parseNumber(word)
			if blanks && string(word) == "null" {
				number, isNumber = math.NaN(), true
			}
			if rank < 0 {
				rank = depth
			}
			switch counts[depth]++; {
			case !isNumber:
				f.fail(at, "%s has %s where a finite number belongs", key, text.Printable(string(word)))
			case depth != rank:
				f.fail(at, "%s has a number where a list belongs", key)
			case counts[depth] > stochlq.MaxDimension && depth > 1:
				f.fail(at, "%s has a row longer than the limit of %d", key, stochlq.MaxDimension)
			}
			a.data, at = append(a.data, number), at+len(word)-1
		}
	}
	if f.Err != nil || rank < 0 {
		return nil
	}
	a.shape = shape[1 : rank+1]
	return a
}

// parseNumber reads a finite decimal number, which may stand in quotes.
func parseNumber(word []byte) (v float64, ok bool) {
	bare, quoted := unquoted(word)
	v, err := strconv.ParseFloat(string(bare), 64)
	return v, err == nil && !(quoted && len(bytes.Trim(bare, "0123456789+-.eE")) > 0)
}

// matrix shapes an array of rank up to 2. A flat list is a column if it is as
// long as rows, and otherwise a row.
func (f *File) matrix(key string, a *array, rows int) mat.Matrix {
	switch {
	case a == nil:
		return nil
	case len(a.shape) == 3:
		f.fail(a.start, "%s is a list of matrices, want one matrix", key)
		return nil
	case len(a.shape) == 2:
		return mat.NewDense(a.shape[0], a.shape[1], a.data)
	case len(a.data) == rows:
		return mat.NewDense(rows, 1, a.data)
	}
	return mat.NewDense(1, len(a.data), a.data)
}

// Matrix reads an array of rows, a scalar, or a flat list: a column if it is as long as rows, and otherwise a row.
func (f *File) Matrix(key string, rows int) mat.Matrix {
	return f.matrix(key, f.array(key, false), rows)
}

// Outputs is Matrix for one with n columns: a flat list is a row, but for one state a column.
func (f *File) Outputs(key string, n int) mat.Matrix {
	a, rows := f.array(key, false), 0
	if a != nil && n == 1 {
		rows = len(a.data)
	}
	return f.matrix(key, a, rows)
}

// Number reads one number. It returns zero for an absent key.
func (f *File) Number(key string) float64 {
	a := f.array(key, false)
	if a == nil {
		return 0
	}
	if len(a.data) > 1 {
		f.fail(a.start, "%s is a matrix, want a number", key)
	}
	return a.data[0]
}

// Numbers reads a flat list, a row or a column.
func (f *File) Numbers(key string) []float64 {
	a := f.array(key, false)
	if a == nil {
		return nil
	}
	if len(a.data) > 1 && slices.Max(a.shape) != len(a.data) {
		f.fail(a.start, "%s is a matrix, want a list of numbers", key)
	}
	return a.data
}

// Partial is Matrix with NaN for each null.
func (f *File) Partial(key string) mat.Matrix { return f.matrix(key, f.array(key, true), 0) }

// Matrices reads a list of matrices, or one matrix. For one row, a flat list is
// one matrix if it is as long as cols, and otherwise a list of scalars.
func (f *File) Matrices(key string, rows, cols int) (list []mat.Matrix) {
	a := f.array(key, false)
	if a == nil {
		return nil
	}
	if len(a.shape) == 1 && rows == 1 && cols == 1 {
		a.shape = []int{len(a.data), 1, 1}
	}
	if len(a.shape) < 3 {
		return []mat.Matrix{f.matrix(key, a, rows)}
	}
	a.putPagesFirst(rows, cols)
	for i, size := 0, a.shape[1]*a.shape[2]; i < a.shape[0]; i++ {
		list = append(list, mat.NewDense(a.shape[1], a.shape[2], a.data[i*size:][:size]))
	}
	return list
}

// Size returns the size of a matrix, or zeros for nil.
func Size(a mat.Matrix) (rows, cols int) {
	if a == nil {
		return 0, 0
	}
	return a.Dims()
}

// System reads A, B, C and D, and returns the numbers of states and inputs that they suggest.
func (f *File) System() (s stochlq.System, n, m int) {
	s.A = f.Matrix("A", 0)
	n, _ = Size(s.A)
	s.B = f.Matrix("B", n)
	_, m = Size(s.B)
	s.C, s.D = f.Matrices("C", n, n), f.Matrices("D", n, m)
	s.ABar, s.BBar = f.Matrix("ABar", 0), f.Matrix("BBar", n)
	return s, n, m
}

// Policy reads K and KBar for m inputs.
func (f *File) Policy(m int) stochlq.Policy {
	return stochlq.Policy{K: f.Matrix("K", m), KBar: f.Matrix("KBar", m)}
}
