// Package kernel holds the innermost loops: assembly for amd64, a Go twin of
// each routine, and the choice between them.
//
// Matrices are row-major. Shapes are the caller's responsibility, but every
// routine checks that it stays within its slices.
package kernel

//go:generate go run -C gen . -file product -pkg kernel -out ../product_amd64.s -stubs ../product_amd64.go
//go:generate go run -C gen . -file elementwise -pkg kernel -out ../elementwise_amd64.s -stubs ../elementwise_amd64.go
//go:generate go run -C gen . -file factor -pkg kernel -out ../factor_amd64.s -stubs ../factor_amd64.go
//go:generate go run -C gen . -file simulate -pkg kernel -out ../simulate_amd64.s -stubs ../simulate_amd64.go

// Matrix is a view of a row-major matrix.
type Matrix struct {
	Rows, Cols, Stride int
	Data               []float64
}

// first returns the address of the first element after checking that the last exists.
func (a *Matrix) first() *float64 {
	_ = a.Data[(a.Rows-1)*a.Stride+a.Cols-1]
	return &a.Data[0]
}

func (a *Matrix) empty() bool { return a.Rows == 0 || a.Cols == 0 }

func (a *Matrix) row(i int) []float64 { return a.Data[i*a.Stride:][:a.Cols] }
