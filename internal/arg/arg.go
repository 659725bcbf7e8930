// Package arg is the border between gonum's matrices and the solvers' own. It
// checks and copies arguments, and stores results.
package arg

import (
	"fmt"
	"math"
	"reflect"
	"strings"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/internal/matrix/dense"
	"github.com/stochlq/stochlq/internal/matrix/kernel"
	"gonum.org/v1/gonum/mat"
)

// Invalid returns an InputError.
func Invalid(name, format string, values ...any) error {
	return &stochlq.InputError{Arg: name, Reason: fmt.Sprintf(format, values...)}
}

// Absent reports whether a is nil, a nil pointer, or a transpose of one. It names
// only concrete types: the runtime allocates, at random, to cache assertions to interfaces.
func Absent(a mat.Matrix) bool {
	switch a := a.(type) {
	case nil:
		return true
	case *mat.Dense:
		return a == nil
	case *mat.SymDense:
		return a == nil
	case mat.Transpose:
		return Absent(a.Matrix)
	case mat.TransposeVec:
		return Absent(a.Vector)
	case mat.TransposeTri:
		return Absent(a.Triangular)
	case mat.TransposeBand:
		return Absent(a.Banded)
	case mat.TransposeTriBand:
		return Absent(a.TriBanded)
	case *mat.Transpose:
		return a == nil || Absent(*a)
	case *mat.TransposeVec:
		return a == nil || Absent(*a)
	case *mat.TransposeTri:
		return a == nil || Absent(*a)
	case *mat.TransposeBand:
		return a == nil || Absent(*a)
	case *mat.TransposeTriBand:
		return a == nil || Absent(*a)
	}
	v := reflect.ValueOf(a)
	return v.Kind() == reflect.Pointer && v.IsNil()
}

// Any stands for a size that the argument decides.
const Any = -1

// Loader copies arguments into a workspace. After the first bad one it keeps
// that error and returns nil, so a function checks once, after loading them all.
type Loader struct {
	W   *dense.Workspace
	Err error
	// Unlimited lifts stochlq.MaxDimension, for data rather than models.
	Unlimited bool
}

// Fail records an error unless there is one already.
func (l *Loader) Fail(name, format string, values ...any) {
	if l.Err == nil {
		l.Err = Invalid(name, format, values...)
	}
}

// Result returns the first bad argument's error, or else that of the workspace's context.
func (l *Loader) Result() error {
	if l.Err != nil {
		return l.Err
	}
	return l.W.Err()
}

// Dims returns the size of a after checking it against rows and cols.
func (l *Loader) Dims(name string, a mat.Matrix, rows, cols int) (r, c int) {
	if l.Err != nil {
		return 0, 0
	}
	if Absent(a) {
		l.Fail(name, "is missing")
		return 0, 0
	}
	r, c = a.Dims()
	if rows == Any {
		rows = r
	}
	if cols == Any {
		cols = c
	}
	switch {
	case r <= 0 || c <= 0:
		l.Fail(name, "is empty")
	case r != rows || c != cols:
		l.Fail(name, "is %d×%d, want %d×%d", r, c, rows, cols)
	case !l.Unlimited && max(r, c) > stochlq.MaxDimension:
		l.Fail(name, "is %d×%d, above the limit of %d", r, c, stochlq.MaxDimension)
	case float64(r)*float64(c) > MaxElements:
		l.Fail(name, "is %d×%d, above the limit of %d elements", r, c, MaxElements)
	}
	return r, c
}

// MaxElements bounds the size of any one matrix.
const MaxElements = 1 << 27

// MaxChannelElements bounds the noise matrices of a system together, at 512 MB.
// A solver holds several copies of them, in other units and closed loops.
const MaxChannelElements = 1 << 26

// Order returns the size of a square matrix.
func (l *Loader) Order(name string, a mat.Matrix) int {
	if d, ok := a.(*mat.Dense); ok && d != nil && l.Err == nil {
		if r, c := d.Dims(); r == c && r > 0 && r <= stochlq.MaxDimension {
			return r
		}
	}
	r, c := l.Dims(name, a, Any, Any)
	if r != c {
		l.Fail(name, "is %d×%d, want a square matrix", r, c)
	}
	return r
}

// Matrix returns a copy of a, which must be finite and have the given size.
func (l *Loader) Matrix(name string, a mat.Matrix, rows, cols int) *dense.Matrix {
	if small := l.smallDense(a, rows, cols); small != nil {
		return small
	}
	rows, cols = l.Dims(name, a, rows, cols)
	if l.Err != nil {
		return nil
	}
	dst := l.W.Matrix(rows, cols)
	Copy(dst, a)
	if !dst.Finite() {
		l.notFinite(name, a)
		return nil
	}
	return dst
}

// smallDense is Matrix for a good Dense of a size at which the general checks would be
// a large part of the work. For any other argument it returns nil.
func (l *Loader) smallDense(a mat.Matrix, rows, cols int) *dense.Matrix {
	// Up to byElements, one loop is cheaper than two kernels.
	const byElements, mostElements = 6, 256
	d, ok := a.(*mat.Dense)
	if !ok || d == nil || l.Err != nil {
		return nil
	}
	raw := d.RawMatrix()
	r, c := raw.Rows, raw.Cols
	if r != rows || c != cols && cols != Any || r*c == 0 || r*c > mostElements {
		return nil
	}
	dst, sum := l.W.Matrix(r, c), 0.0
	if r*c > byElements {
		from := dense.Matrix{Rows: r, Cols: c, Stride: raw.Stride, Data: raw.Data}
		dst.Copy(&from)
		sum = from.AbsSum()
	} else {
		for i := range r {
			for j := range c {
				v := raw.Data[i*raw.Stride+j]
				dst.Data[i*dst.Stride+j] = v
				sum += math.Abs(v)
			}
		}
	}
	if !dense.Finite(sum) {
		return nil
	}
	return dst
}

func (l *Loader) notFinite(name string, a mat.Matrix) {
	rows, cols := a.Dims()
	for i := range rows {
		for j := range cols {
			if v := a.At(i, j); !dense.Finite(v) {
				l.Fail(name, "has %v in row %d, column %d", v, i+1, j+1)
				return
			}
		}
	}
	l.Fail(name, "is so large that its norm overflows")
}

// Optional is Matrix for an argument that may be absent, and is then nil.
func (l *Loader) Optional(name string, a mat.Matrix, rows, cols int) *dense.Matrix {
	if Absent(a) {
		return nil
	}
	return l.Matrix(name, a, rows, cols)
}

// OrZero is Matrix for an argument that may be absent, and is then zero.
func (l *Loader) OrZero(name string, a mat.Matrix, rows, cols int) *dense.Matrix {
	if l.Err == nil && Absent(a) {
		return l.W.Zeros(rows, cols)
	}
	return l.Matrix(name, a, rows, cols)
}

// asymmetry is how far from symmetric, relative to its norm, rounding may leave a matrix.
const asymmetry = 1e-8

// Symmetric returns the symmetric part of a, which must be nearly all of it.
func (l *Loader) Symmetric(name string, a mat.Matrix, n int) *dense.Matrix {
	s := l.Matrix(name, a, n, n)
	if s == nil {
		return nil
	}
	if !kernel.IsSymmetric(n, s.Data, s.Stride) {
		return l.symmetrize(name, s)
	}
	return s
}

const notSymmetric = "is not symmetric"

// IsAsymmetry reports whether err is the refusal of a matrix that is not symmetric.
func IsAsymmetry(err error) bool {
	refusal, ok := err.(*stochlq.InputError)
	return ok && strings.HasPrefix(refusal.Reason, notSymmetric)
}

func (l *Loader) symmetrize(name string, s *dense.Matrix) *dense.Matrix {
	limit := asymmetry * s.Norm()
	for i := range s.Rows {
		for j := range i {
			if math.Abs(s.At(i, j)-s.At(j, i)) > limit {
				l.Fail(name, notSymmetric+": row %d, column %d has %v, but row %d, column %d has %v",
					j+1, i+1, s.At(j, i), i+1, j+1, s.At(i, j))
				return nil
			}
		}
	}
	l.W.Symmetrize(s)
	return s
}

// OptionalSymmetric is Symmetric for an argument that may be absent, and is then nil.
func (l *Loader) OptionalSymmetric(name string, a mat.Matrix, n int) *dense.Matrix {
	if Absent(a) {
		return nil
	}
	return l.Symmetric(name, a, n)
}

// SymmetricOrZero is Symmetric for an argument that may be absent, and is then zero.
func (l *Loader) SymmetricOrZero(name string, a mat.Matrix, n int) *dense.Matrix {
	if l.Err == nil && Absent(a) {
		return l.W.Zeros(n, n)
	}
	return l.Symmetric(name, a, n)
}

// Vector checks that x is finite and has n elements.
func (l *Loader) Vector(name string, x []float64, n int) {
	if len(x) != n {
		l.Fail(name, "has %d elements, want %d", len(x), n)
	}
	for i, v := range x {
		if !dense.Finite(v) {
			l.Fail(name, "has %v in element %d", v, i+1)
		}
	}
}

// NonNegative checks that a setting is finite and at least zero.
func (l *Loader) NonNegative(name string, v float64) {
	if !(v >= 0 && dense.Finite(v)) {
		l.Fail(name, "is %v, want a finite number of at least 0", v)
	}
}

// Channels appends count matrices to dst[:0]: those of list, or zeros for absent ones.
func (l *Loader) Channels(dst []*dense.Matrix, name string, list []mat.Matrix, count, rows, cols int) []*dense.Matrix {
	dst = dst[:0]
	switch {
	case len(list) != count && len(list) != 0:
		l.Fail(name, "has %d noise channels, want %d", len(list), count)
	case count > stochlq.MaxChannels:
		l.Fail(name, "has %d noise channels, above the limit of %d", count, stochlq.MaxChannels)
	case float64(count)*float64(rows)*float64(cols) > MaxChannelElements:
		l.Fail(name, "has %d noise channels of %d×%d, above the limit of %d elements in all", count, rows, cols, MaxChannelElements)
	}
	for i := 0; i < count && l.Err == nil; i++ {
		var a mat.Matrix
		if len(list) > 0 {
			a = list[i]
		}
		dst = append(dst, l.OrZero(name, a, rows, cols))
		if i > 0 && l.Err == nil {
			l.Err = l.W.Err()
		}
		if bad, ok := l.Err.(*stochlq.InputError); ok {
			bad.Arg = fmt.Sprintf("%s[%d]", name, i)
		}
	}
	return dst
}

// View returns the memory of a, if it is a Dense.
func View(a mat.Matrix) (view dense.Matrix, ok bool) {
	d, ok := a.(*mat.Dense)
	if !ok {
		return view, false
	}
	raw := d.RawMatrix()
	return dense.Matrix{Rows: raw.Rows, Cols: raw.Cols, Stride: raw.Stride, Data: raw.Data}, true
}

// Copy sets dst to a, which has its size.
func Copy(dst *dense.Matrix, a mat.Matrix) {
	if from, ok := View(a); ok {
		dst.Copy(&from)
		return
	}
	switch a := a.(type) {
	case *mat.SymDense:
		raw := a.RawSymmetric()
		for i := range dst.Rows {
			copy(dst.Row(i)[i:], raw.Data[i*raw.Stride+i:])
		}
		dst.Mirror()
		return
	case mat.Transpose:
		if from, ok := View(a.Matrix); ok {
			dst.Transpose(&from)
			return
		}
	}
	for i := range dst.Rows {
		for j := range dst.Cols {
			dst.Set(i, j, a.At(i, j))
		}
	}
}
