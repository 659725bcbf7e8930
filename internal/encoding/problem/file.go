// Package problem reads the command's problem files: JSON, or the arrays that MATLAB or NumPy saved.
package problem

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/stochlq/stochlq/internal/arg"
	"github.com/stochlq/stochlq/internal/encoding/arrays"
	"github.com/stochlq/stochlq/internal/encoding/text"
)

// MaxBytes is the size of the largest file.
const MaxBytes = 1 << 30

// keys are those that any call reads or prints, so that one file can serve several.
var keys = strings.Fields(`A B C D Q R Cross QGamma Gamma Discrete K KBar X0 X0Cov Episodes Additive
	PriorQ PriorR PriorQGamma KnownQ KnownR KnownQGamma Q0 QGamma0 Gamma0
	X P S Lambda Residual Iterations Minimizer Margin Condition ErrorBound GainError Unique
	KRadius KBarRadius StandardError ExpertK ExpertKBar ExpertResidual Warnings
	Sensitivity QRadius RRadius QGammaRadius SetPoint SetInput Step AdditiveNoise SensorNoise LeftOut
	ErrorEstimate E Factor U Discount CrossGamma RGamma Terminal TerminalGamma Times Steps H W V L M Innovation
	Verdict Findings SetPointRadius SetInputRadius Stretches ARadius BRadius
	Stages Drift QLinear RLinear Reference NoiseOffset TerminalLinear TerminalReference Feedforward Cost G NoiseCross AverageCost Poles
	ABar BBar Common`)

// File is a JSON object, or a file of arrays. Its getters return nil for an absent key, and keep the first error in Err.
type File struct {
	Err    error
	data   []byte
	stored *arrays.File // in place of data
	values map[string]*value
	order  []string
}

// value is the place of a key's JSON in the file, or the name of its array.
type value struct {
	name       string
	start, end int
	used       bool
}

// Read checks the syntax and the keys of a file.
func Read(r io.Reader) (*File, error) {
	tooLarge := arg.Invalid("the file", "is larger than the limit of %d bytes", MaxBytes)
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Size() > MaxBytes {
			return nil, tooLarge
		}
	}
	r, isArrays, err := arrays.Recognize(r)
	if err != nil {
		return nil, err
	}
	if isArrays {
		return readStored(r)
	}
	decoded, err := text.Decode(r)
	if err != nil {
		return nil, err
	}
	f := &File{values: map[string]*value{}}
	if f.data, err = io.ReadAll(io.LimitReader(decoded, MaxBytes+1)); err != nil {
		return nil, err
	}
	if len(f.data) > MaxBytes {
		return nil, tooLarge
	}
	if unclosed := blankExtras(f.data); unclosed >= 0 {
		f.fail(unclosed, "this comment is never closed")
		return nil, f.Err
	}
	if !json.Valid(f.data) {
		var syntax *json.SyntaxError
		if err := json.Unmarshal(f.data, new(struct{})); errors.As(err, &syntax) {
			f.fail(max(0, int(syntax.Offset)-1), "this is not JSON: %v", err)
			return nil, f.Err
		}
	}
	if err := f.index(0); err != nil {
		return nil, err
	}
	return f, nil
}

// index finds the keys of the object that starts at a byte.
func (f *File) index(start int) error {
	decoder := json.NewDecoder(bytes.NewReader(f.data[start:]))
	if token, _ := decoder.Token(); token != json.Delim('{') {
		f.fail(start, `want one JSON object, such as {"A": [[-1]], "Q": [[1]]}`)
	}
	for f.Err == nil && decoder.More() {
		token, err := decoder.Token()
		written, _ := token.(string)
		at := max(0, start+int(decoder.InputOffset())-len(written)-2)
		var raw json.RawMessage
		if err := cmp.Or(err, decoder.Decode(&raw)); err != nil {
			f.fail(at, "%v", err)
		}
		key := written
		if !slices.Contains(keys, key) {
			key = slices.MinFunc(keys, func(a, b string) int { return distance(a, written) - distance(b, written) })
		}
		end := start + int(decoder.InputOffset())
		switch gap := distance(key, written); {
		case gap > 0 && gap <= len(key)/2:
			f.fail(at, "unknown key %.40q; did you mean %q?", written, key)
		case gap > 0:
			f.fail(at, "unknown key %.40q", written)
		case f.values[key] != nil:
			f.fail(at, "%s is given twice", key)
		}
		f.values[key], f.order = &value{start: end - len(raw), end: end}, append(f.order, key)
	}
	return f.Err
}

// Each calls read for each object in a list of them. A key that it does not ask for is an error, which like any other becomes that of f.
func (f *File) Each(key string, read func(*File)) {
	v := f.take(key)
	if v == nil {
		return
	}
	if f.stored != nil || f.data[v.start] != '[' {
		f.fail(v.start, "%s is not a list of JSON objects", key)
		return
	}
	decoder := json.NewDecoder(bytes.NewReader(f.data[v.start:v.end]))
	for _, err := decoder.Token(); err == nil && f.Err == nil && decoder.More(); {
		var raw json.RawMessage
		err = decoder.Decode(&raw)
		element := File{data: f.data, values: map[string]*value{}}
		if element.index(v.start+int(decoder.InputOffset())-len(raw)) == nil {
			read(&element)
		}
		if unused := element.Unused(); len(unused) > 0 {
			element.fail(element.values[unused[0]].start, "%s has no place in %s", unused[0], key)
		}
		f.Err = element.Err
	}
}

// distance is the edit distance between two keys, ignoring case, underscores and spaces.
func distance(key, written string) int {
	a, b := strings.ToLower(key), strings.ToLower(strings.NewReplacer("_", "", " ", "").Replace(written[:min(len(written), 40)]))
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// fail records an error at a byte of the file, unless there is one already.
func (f *File) fail(offset int, format string, values ...any) {
	if f.Err != nil {
		return
	}
	if f.stored != nil {
		f.Err = arg.Invalid("the variable", format, values...)
		return
	}
	before := f.data[:min(offset, len(f.data))]
	line := 1 + bytes.Count(before, []byte("\n")) + bytes.Count(before, []byte("\r")) - bytes.Count(before, []byte("\r\n"))
	column := 1 + utf8.RuneCount(before[bytes.LastIndexAny(before, "\r\n")+1:])
	f.Err = arg.Invalid(fmt.Sprintf("line %d, column %d:", line, column), format, values...)
}

// take returns the value of a key, or nil if it is absent or null.
func (f *File) take(key string) *value {
	v := f.values[key]
	if v == nil || f.Err != nil {
		return nil
	}
	v.used = true
	if string(f.data[v.start:v.end]) == "null" || f.stored != nil && f.isEmpty(v) {
		return nil
	}
	return v
}

// Has reports whether the key has a value.
func (f *File) Has(key string) bool { return f.take(key) != nil }

// Refuse makes it an error for the key to have a value other than false.
func (f *File) Refuse(key, reason string) {
	if v := f.take(key); v != nil && !strings.EqualFold(strings.Trim(f.word(v), `"`), "false") {
		f.fail(v.start, "%s %s", key, reason)
	}
}

// word returns the text of a value that may be true or false.
func (f *File) word(v *value) string {
	if f.stored != nil {
		return f.storedWord(v)
	}
	return string(f.data[v.start:v.end])
}

// Bool returns false for an absent key.
func (f *File) Bool(key string) bool {
	v := f.take(key)
	if v == nil {
		return false
	}
	bare, _ := unquoted([]byte(f.word(v)))
	word := strings.ToLower(string(bare))
	if word != "true" && word != "false" {
		f.fail(v.start, "%s is %s, want true or false", key, text.Printable(f.word(v)))
	}
	return word == "true"
}

// Unused lists the keys that no getter has asked for.
func (f *File) Unused() []string {
	return slices.DeleteFunc(slices.Clone(f.order), func(key string) bool { return f.values[key].used })
}
