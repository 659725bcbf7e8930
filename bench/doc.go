// Package bench holds the benchmarks:
//
//	go test ./bench -run '^$' -bench . -count 10 | go tool -modfile internal/tools/go.mod benchstat -
//
// Solvers also report digits: −log₁₀ of their relative error against a chosen solution.
// The command in ./peers times the same work beside SLICOT and OpenBLAS.
package bench
