// Package kernel holds the innermost loops: assembly for amd64 and arm64, a Go
// twin of each routine, and the choice between them.
//
// The exported functions check that the work stays within their slices, cut it
// into pieces, and call the active table of routines (isa.go). They know no
// processor. To add one, generate its routines, and return its table from
// accelerated in a file like isa_amd64.go.
//
// Matrices are row-major. Shapes are the caller's responsibility.
package kernel

//go:generate go run -C gen . -file product -pkg kernel -out ../product_amd64.s -stubs ../product_amd64.go
//go:generate go run -C gen . -file elementwise -pkg kernel -out ../elementwise_amd64.s -stubs ../elementwise_amd64.go
//go:generate go run -C gen . -file columns -pkg kernel -out ../columns_amd64.s -stubs ../columns_amd64.go
//go:generate go run -C gen . -file factor -pkg kernel -out ../factor_amd64.s -stubs ../factor_amd64.go
//go:generate go run -C gen . -file simulate -pkg kernel -out ../simulate_amd64.s -stubs ../simulate_amd64.go
//go:generate go run -C gen . -file small -pkg kernel -out ../small_amd64.s -stubs ../small_amd64.go
//go:generate go run -C gen . -file program -pkg kernel -out ../program_amd64.s -stubs ../program_amd64.go
//go:generate go run -C gen . -file padded -pkg kernel -out ../padded_amd64.s -stubs ../padded_amd64.go
//go:generate go run -C gen . -file batch -pkg kernel -out ../batch_amd64.s -stubs ../batch_amd64.go
//go:generate go run -C gen ./neon -out ..
