package kernel

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"testing"
)

// The known answers are those distributed with Random123.
func TestPhiloxKnownAnswers(t *testing.T) {
	eachSet(t, func(t *testing.T, _ *rand.Rand) {
		for _, c := range []struct {
			seed          uint64
			counter, want [4]uint32
		}{
			{0, [4]uint32{}, [4]uint32{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}},
			{math.MaxUint64, [4]uint32{0xffffffff, 0xffffffff, 0xffffffff, 0xffffffff}, [4]uint32{0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd}},
			{0x299f31d0a4093822, [4]uint32{0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}, [4]uint32{0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1}},
		} {
			key := NewPhiloxKey(c.seed)
			if got := key.Block(c.counter); got != c.want {
				t.Errorf("Block(%x) = %x, want %x", c.counter, got, c.want)
			}
			for lanes := Lanes; lanes <= 5*Lanes; lanes += Lanes {
				words, counter := make([]uint32, 4*lanes+2), c.counter
				key.Fill(words[1:][:4*lanes], counter)
				if words[0] != 0 || words[4*lanes+1] != 0 {
					t.Fatal("Fill wrote outside its slice")
				}
				for i := 1; i <= lanes; i++ {
					if got := [4]uint32{words[i], words[lanes+i], words[2*lanes+i], words[3*lanes+i]}; got != key.Block(counter) {
						t.Fatalf("lane %d of %d is %x, want %x", i-1, lanes, got, key.Block(counter))
					}
					counter[0]++
				}
			}
		}
	})
}

func TestNormals(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for _, pairs := range []int{32, 96, 4096} {
			bits := make([]uint32, 2*pairs)
			for i := range bits {
				bits[i] = rng.Uint32() >> (rng.IntN(3) * rng.IntN(16))
			}
			copy(bits, []uint32{0, math.MaxUint32, 1 << 31})
			copy(bits[pairs:], []uint32{0, math.MaxUint32, 1 << 31, 1<<31 - 1})
			got := random(rng, 1, 2*pairs)
			twin(t, got, 0, func(dst *Matrix) { Normals(dst.Data, bits) })
			for i := range pairs {
				radius := math.Sqrt(-2 * math.Log(float64(float32(bits[i]>>1|1))/(1<<31)))
				sin, cos := math.Sincos(float64(int32(bits[pairs+i])) * math.Pi / (1 << 32))
				cos *= 1 - 2*float64(bits[pairs+i]&1)
				if miss := math.Hypot(got.Data[i]-radius*cos, got.Data[pairs+i]-radius*sin); !(miss <= 5e-7*radius) {
					t.Fatalf("pair %d is off by %g", i, miss)
				}
			}
		}
	})
}

// The checksum is that of the first release, on amd64. It holds every processor and compiler to the same bits.
func TestNormalsAreTheSameEverywhere(t *testing.T) {
	eachSet(t, func(t *testing.T, _ *rand.Rand) {
		words, numbers := make([]uint32, 1<<16), make([]float64, 1<<16)
		NewPhiloxKey(2024).Fill(words, [4]uint32{1, 2, 3, 4})
		Normals(numbers, words)
		hash := fnv.New64a()
		if err := binary.Write(hash, binary.LittleEndian, numbers); err != nil {
			t.Fatal(err)
		}
		if got := hash.Sum64(); got != 0xbd54714c76f8b543 {
			t.Errorf("the checksum is %#x", got)
		}
	})
}

func TestEulerStep(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := 16; n <= 80; n += 16 {
			in, y, sum := random(rng, 4, n), random(rng, 1, n), 0.0
			want := y.clone()
			for j := range n {
				want.row(0)[j] = in.at(0, j) + 2*in.at(1, j) + 3*in.at(2, j)*in.at(3, j)
				sum += math.Abs(want.at(0, j))
			}
			if got := EulerStep(y.row(0), in.row(0), 2, in.row(1), 3, in.row(2), in.row(3)); math.Abs(got-sum) > 1e-12*sum {
				t.Errorf("n=%d: the sum is %v, want %v", n, got, sum)
			}
			agree(t, y, want, 1e-14)
		}
	})
}
