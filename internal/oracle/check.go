package oracle

import (
	"errors"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// Near fails the test unless got is within the relative distance tol of want.
func Near(t testing.TB, name string, got, want mat.Matrix, tol float64) {
	t.Helper()
	if d := Distance(got, want); !(d <= tol) {
		t.Errorf("%s is off by %.2g, want at most %.2g\ngot  %.6g\nwant %.6g", name, d, tol,
			mat.Formatted(got, mat.Prefix("     "), mat.Excerpt(3)), mat.Formatted(want, mat.Prefix("     "), mat.Excerpt(3)))
	}
}

// Fails fails the test unless err matches want and mentions all the words.
func Fails(t testing.TB, err, want error, words ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
		return
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("error %q does not mention %q", err, word)
		}
	}
}

// OK stops the test at an error.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns v. At an error it panics, which fails the test with the caller's line in the trace.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// NoAllocs fails the test if f allocates. There is no warm-up: the caller does that.
func NoAllocs(t testing.TB, name string, f func()) {
	t.Helper()
	warm := false
	count := testing.AllocsPerRun(1, func() {
		if warm {
			f()
		}
		warm = true
	})
	if count > 0 {
		t.Errorf("%s allocates %v times", name, count)
	}
}
