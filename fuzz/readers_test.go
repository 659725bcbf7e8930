package fuzz

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/stochlq/stochlq"
	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/csvlog"
	"github.com/stochlq/stochlq/internal/encoding/problem"
	o "github.com/stochlq/stochlq/internal/testkit/oracle"
	"github.com/stochlq/stochlq/sde"
	"gonum.org/v1/gonum/mat"
)

func addFiles(f *testing.F, pattern string, limit int) {
	for _, name := range o.Must(filepath.Glob(pattern)) {
		data := o.Must(os.ReadFile(name))
		if len(data) > limit {
			data = data[:bytes.LastIndexByte(data[:limit], '\n')]
		}
		f.Add(data)
	}
}

// refused reports whether there was an error, which must blame the input.
func refused(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && !errors.Is(err, stochlq.ErrInput) {
		t.Fatalf("unexpected error: %v", err)
	}
	return err != nil
}

// FuzzJSON checks what the reader accepts against encoding/json.
func FuzzJSON(f *testing.F) {
	addFiles(f, "../samples/*.json", 1<<20)
	addFiles(f, "../testdata/arrays/model.*", 1<<20)
	f.Add([]byte(`{"A": 1, "B": [2], "C": [0.1, 0.2], "Discrete": true, "KnownQ": [[null]]}`))
	f.Add([]byte("// a\n{\"A\": [[\"1\",],], /* b */ \"Discrete\": \"true\", # c\n}"))
	f.Add([]byte(`{"A": 1, "B": 1, "Stages": [{"Drift": [1]}, {}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := problem.Read(bytes.NewReader(data))
		if refused(t, err) {
			return
		}
		system, _, m := file.System()
		file.Policy(m)
		file.Partial("KnownQ")
		file.Bool("Discrete")
		file.Each("Stages", func(stage *problem.File) { stage.Numbers("Drift") })
		var plain struct{ A [][]float64 }
		if refused(t, file.Err) || json.Unmarshal(data, &plain) != nil || len(plain.A) == 0 {
			return
		}
		for i, row := range plain.A {
			if rows, _ := problem.Size(system.A); rows != len(plain.A) || !reflect.DeepEqual(mat.Row(nil, i, system.A), row) {
				t.Fatalf("A is read as %v, want %v", system.A, plain.A)
			}
		}
	})
}

// learnFrom runs the estimators, which must end in finite answers or named errors.
func learnFrom(t *testing.T, a *datadriven.Accumulator) {
	if model, err := datadriven.Identify(t.Context(), a); !excused(t, err, true) {
		finite(t, model.A, model.B)
	}
	if result, err := datadriven.Learn(t.Context(), a, a, datadriven.Settings{}); !excused(t, err, true) {
		finite(t, result.Q, result.R, result.K)
	}
}

func FuzzCSV(f *testing.F) {
	addFiles(f, "../samples/*.csv", 2000)
	f.Add([]byte("\xff\xfet\x00;\x00x\x00;\x00u\x00\r\x000\x00;\x001\x00,\x005\x00;\x002\x00"))
	f.Add([]byte("title\n# Time (s)\tagent\tx1\tu1\txbar1\tnote\n0\t\"a\"\t1\t2\t3\t\"b\nc\"\n"))
	f.Add([]byte("t x u\n0 1 -2\n1 0.5 -1.1\n2 0.3 -0.5\n3 0.1 -0.3\n4 0.08 -0.1\n5 0.03 -0.07\n6 0.02 -0.03\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := csvlog.NewReader(bytes.NewReader(data))
		if refused(t, err) {
			return
		}
		log := datadriven.Log{Smooth: len(data)%3 == 0, Irregular: len(data)%2 == 0}
		if _, err := r.ReadAll(&log); refused(t, err) {
			return
		}
		if a, err := log.Accumulate(t.Context()); !refused(t, err) {
			learnFrom(t, a)
		}
		_, err = log.Moments(2)
		refused(t, err)
	})
}

// FuzzColumns maps the columns of a file by expressions, and takes the result as far as the report.
func FuzzColumns(f *testing.F) {
	rig := string(o.Must(os.ReadFile("../samples/rig.csv")))[:6000]
	f.Add(rig, "stamp", "pos", "d(angle)", "force-0.5*vel", "120.1")
	f.Add("Time;Gap1;Pedal1;Gap2;Pedal2\n10:00:00,1;1;2;;\n10:00:00,2;1 234,5;2;3;4\n", "", "Gap#", "d(d(Gap#))/2", "-(Pedal#+1e3)", "10:00:00")
	f.Add("# t a-b (m)\n1/2/24 3 4\n1/3/24 NA 5\n", "t", "a-b", "(m)", "((a-b))", "")
	f.Fuzz(func(t *testing.T, text, time, first, second, input, from string) {
		columns := csvlog.Columns{Time: time, States: []string{first, second}, Inputs: []string{input}, From: from}
		r, err := columns.NewReader(strings.NewReader(text))
		if refused(t, err) {
			return
		}
		for err == nil {
			_, err = r.Read()
		}
		var log datadriven.Log
		if _, err := o.Must(columns.NewReader(strings.NewReader(text))).ReadAll(&log); refused(t, err) {
			return
		}
		expert := o.Must(log.Accumulate(t.Context()))
		learnFrom(t, expert)
		model := &datadriven.Model{System: stochlq.System{A: o.Diag(-1, -2), B: o.Rows(2, 1e-3, 1e-3)}}
		result, err := datadriven.Learn(t.Context(), expert, nil, datadriven.Settings{Model: model, Discrete: len(text)%2 == 0})
		if !excused(t, err, true) {
			o.OK(t, result.WriteReport(t.Context(), io.Discard, &log, nil))
		}
	})
}

// FuzzExpression checks that what the parser accepts is linear in the columns.
func FuzzExpression(f *testing.F) {
	for _, seed := range []string{"a", "a-b", "-(a + 2*b)/4 - 1", "d(a)*3", "a-b+a", "d(d(b))+a", "i(a-b)"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, expression string) {
		value := func(scale float64) (float64, error) {
			text := "t,u,a,b,a-b\n"
			for k := range 4 {
				text += fmt.Sprintf("%d,0,%v,%v,%v\n", k, scale*float64(k*k*k), scale*float64(5-k*k), scale)
			}
			r, err := csvlog.Columns{Time: "t", States: []string{expression}, Inputs: []string{"u"}}.NewReader(strings.NewReader(text))
			if err != nil {
				return 0, err
			}
			s, err := r.Read()
			if err != nil { // as for an integral, which only a Log can make
				return 0, err
			}
			return s.X[0], nil
		}
		zero, err := value(0)
		if refused(t, err) {
			return
		}
		once, twice := o.Must(value(1)), o.Must(value(2))
		if size := math.Abs(zero) + math.Abs(twice); math.Abs(twice-2*once+zero) > 1e-6*size+1e-300 && !strings.ContainsAny(expression, "eE") && len(expression) < 40 {
			t.Errorf("%q gives %v, %v and %v for columns of size 0, 1 and 2", expression, zero, once, twice)
		}
	})
}

// FuzzBinary repairs the checksum, so that changes reach the decoders.
func FuzzBinary(f *testing.F) {
	addFiles(f, "../testdata/*.bin", 1<<20)
	f.Fuzz(func(t *testing.T, data []byte) {
		body := bytes.Clone(data[:max(0, len(data)-4)])
		data = binary.LittleEndian.AppendUint32(body, crc32.ChecksumIEEE(body))
		var summary, total sde.Summary
		if !refused(t, summary.UnmarshalBinary(data)) {
			var again sde.Summary
			if written, err := summary.MarshalBinary(); !refused(t, err) && (again.UnmarshalBinary(written) != nil || !reflect.DeepEqual(again, summary)) {
				t.Error("the summary changed")
			}
			refused(t, errors.Join(total.Merge(&summary), total.Merge(&summary)))
		}
		var a, merged datadriven.Accumulator
		if !refused(t, a.UnmarshalBinary(data)) {
			refused(t, a.Add(stochlq.Sample{Time: 9, X: []float64{1}, U: []float64{2}}))
			refused(t, merged.Merge(&a))
			learnFrom(t, &a)
		}
	})
}

// FuzzStamps reads any three times, which must be finite if they are taken.
func FuzzStamps(f *testing.F) {
	f.Add("2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01 01:00:00.5+01:00", "23:59", "")
	f.Add("08:05", "08:06", "59:59.5", "1", "hh:mm")
	f.Add("31-Jan-2024 23:59:59", "20240201000000", "1/2/24 1:00 PM", "24-01-31", "dmy")
	f.Add("0 days 00:00:01", "2 sec", "00:00:03", "00:00:01", "")
	f.Fuzz(func(t *testing.T, first, second, third, from, spelling string) {
		text := fmt.Sprintf("t;x1;u1\n%s;1;1\n%s;2;1\n%s;3;1\n", first, second, third)
		r, err := csvlog.Columns{From: from, Stamps: spelling}.NewReader(strings.NewReader(text))
		for err == nil {
			var s stochlq.Sample
			if s, err = r.Read(); err == nil && math.IsInf(s.Time, 0) || math.IsNaN(s.Time) {
				t.Fatalf("a time is read as %v", s.Time)
			}
		}
		if err != io.EOF {
			refused(t, err)
		}
	})
}
