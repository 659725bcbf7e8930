package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/internal/arg"
	"gonum.org/v1/gonum/mat"
)

// object is a JSON object with one key on each line. Lists of matrices can be large, so they are spelt only as they are printed.
type object struct {
	members []member
	err     error
}

// member has its value as text, or else as a list of matrices.
type member struct {
	key      string
	text     []byte
	matrices []mat.Matrix
}

type printable interface {
	bool | int | float64 | [2]int | []float64 | [][]float64 | [][][]float64 | []string | []datadriven.Omission |
		[]datadriven.Finding | []datadriven.Stretch | datadriven.Verdict | datadriven.Validation | []alternative
}

func put[T printable](o *object, key string, value T) {
	encoded, err := json.Marshal(value)
	if err != nil {
		o.err = fmt.Errorf("%s: %w", key, err)
	}
	o.members = append(o.members, member{key: key, text: withExponents(encoded)})
}

// stringOrNumber matches a JSON string, or a number with at least 19 digits before any point.
var stringOrNumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|(?:^|[\[,:])-?\d{19,}`)

// withExponents respells the numbers that JSON writes as integers beyond 64 bits, which NumPy would read as objects.
func withExponents(encoded []byte) []byte {
	if !hasLongInteger(encoded) {
		return encoded
	}
	return stringOrNumber.ReplaceAllFunc(encoded, func(match []byte) []byte {
		number := bytes.TrimLeft(match, "[,:")
		if _, err := strconv.ParseInt(string(number), 10, 64); !errors.Is(err, strconv.ErrRange) {
			return match
		}
		value, _ := strconv.ParseFloat(string(number), 64)
		return strconv.AppendFloat(bytes.Clone(match[:len(match)-len(number)]), value, 'e', -1, 64)
	})
}

// hasLongInteger reports whether 19 digits stand in a row, other than after a point. Most results have none, and may be large.
func hasLongInteger(text []byte) bool {
	const longest = 18
	start := 0
	for i, c := range text {
		if c < '0' || c > '9' {
			start = i + 1
		} else if i-start >= longest && (start == 0 || text[start-1] != '.') {
			return true
		}
	}
	return false
}

func rows(a mat.Matrix) [][]float64 {
	all := arg.FromMatrix(a)
	list := make([][]float64, all.Rows)
	for i := range list {
		list[i] = all.Row(i)
	}
	return list
}

// matrix puts a, unless it is nil.
func (o *object) matrix(key string, a mat.Matrix) {
	if !arg.Absent(a) {
		put(o, key, rows(a))
	}
}

// discount puts a discount, unless it is zero.
func (o *object) discount(rho float64) {
	if rho != 0 {
		put(o, "Discount", rho)
	}
}

func putMatrices[M mat.Matrix](o *object, key string, list []M) {
	matrices := make([]mat.Matrix, len(list))
	for i, a := range list {
		matrices[i] = a
	}
	o.members = append(o.members, member{key: key, matrices: matrices})
}

func (c *console) print(o *object) error {
	if o.err != nil {
		return o.err
	}
	out, separator := bufio.NewWriter(c.out), "{"
	for _, m := range o.members {
		fmt.Fprintf(out, "%s\n  %q: %s", separator, m.key, m.text)
		separator = ","
		if m.text != nil {
			continue
		}
		if err := printMatrices(out, m.matrices); err != nil {
			return fmt.Errorf("%s: %w", m.key, err)
		}
	}
	fmt.Fprint(out, "\n}\n")
	return out.Flush()
}

// printMatrices leaves the errors of out to its Flush.
func printMatrices(out *bufio.Writer, list []mat.Matrix) error {
	out.WriteByte('[')
	for i, a := range list {
		encoded, err := json.Marshal(rows(a))
		if err != nil {
			return err
		}
		if i > 0 {
			out.WriteByte(',')
		}
		out.Write(withExponents(encoded))
	}
	out.WriteByte(']')
	return nil
}

func (c *console) printWarned(o *object, warnings []string) error {
	c.warn(warnings)
	put(o, "Warnings", append([]string{}, warnings...))
	return c.print(o)
}

func (c *console) warn(warnings []string) {
	for _, warning := range warnings {
		c.note("warning: %s", warning)
	}
}

func zerosLike(a mat.Matrix) mat.Matrix {
	rows, cols := a.Dims()
	return mat.NewDense(rows, cols, nil)
}

// bar returns a progress bar and the function that erases it. Off a terminal, neither prints anything.
func (c *console) bar(label string) (progress func(done, total int), erase func()) {
	const width = 40
	shown := -1
	progress = func(done, total int) {
		if percent := int(100 * float64(done) / float64(max(total, 1))); c.terminal && percent != shown {
			shown = percent
			fmt.Fprintf(c.err, "\r%s [%-*s] %3d%%", label, width, strings.Repeat("#", percent*width/100), percent)
		}
	}
	erase = func() {
		if shown >= 0 {
			fmt.Fprintf(c.err, "\r%*s\r", len(label)+width+8, "")
		}
	}
	return progress, erase
}

// checkedWriter keeps the first error of a writer, so that no failed write goes unnoticed.
type checkedWriter struct {
	io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.err = cmp.Or(w.err, err)
	return n, err
}

// pairs returns the real and the imaginary part of each number.
func pairs(numbers []complex128) (parts [][]float64) {
	for _, z := range numbers {
		parts = append(parts, []float64{real(z), imag(z)})
	}
	return parts
}
