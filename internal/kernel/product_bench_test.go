package kernel

import (
	"fmt"
	"testing"
)

func BenchmarkProduct(b *testing.B) {
	for _, p := range []Product{{Alpha: 1}, {Alpha: 1, Transposed: true}} {
		for _, n := range []int{4, 12, 30, 60, 100, 200, 500, 1000} {
			b.Run(fmt.Sprintf("isa=%v/transposed=%t/n=%d", active, p.Transposed, n), func(b *testing.B) {
				var m [3]Matrix
				for i := range m {
					stride := (n + 3) &^ 3
					m[i] = Matrix{n, n, stride, Aligned(make([]float64, n*stride+8))}
					for j := range m[i].Data {
						m[i].Data[j] = 1 / float64(1+j)
					}
				}
				for b.Loop() {
					p.Mul(&m[0], &m[1], &m[2])
				}
				b.ReportMetric(2*float64(n*n*n)*float64(b.N)/float64(b.Elapsed()), "GFLOP/s")
			})
		}
	}
}
