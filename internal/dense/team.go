package dense

import (
	"runtime"
	"sync/atomic"

	"github.com/stochlq/stochlq/internal/kernel"
)

// shareAbove is the number of multiplications that repays waking a thread.
const shareAbove = 1 << 20

// A team shares one product among goroutines, by strips of rows. None of them
// outlives the product, and starting them allocates nothing.
type team struct {
	product kernel.Product
	c, a, b Matrix
	height  int
	packs   [][]float64 // one for each worker
	joined  atomic.Int32
	next    atomic.Int32
	helping atomic.Int32
	helper  func()
}

func newTeam() *team {
	t := new(team)
	t.helper = func() {
		t.work()
		t.helping.Add(-1)
	}
	return t
}

func (t *team) multiply(workers int, p kernel.Product, c, a, b *Matrix) {
	t.product, t.c, t.a, t.b = p, *c, *a, *b
	workers = min(workers, runtime.GOMAXPROCS(0))
	strips := 2 * workers // short enough to even out a triangle, or a late start
	t.height = max(32, ((c.Rows+strips-1)/strips+7)&^7)
	for len(t.packs) < workers {
		t.packs = append(t.packs, newPackBuffer())
	}
	t.joined.Store(0)
	t.next.Store(0)
	t.helping.Store(int32(workers - 1))
	for range workers - 1 {
		go t.helper()
	}
	t.work()
	// The wait is shorter than a strip, and than falling asleep and waking.
	for t.helping.Load() > 0 {
		runtime.Gosched()
	}
}

func (t *team) work() {
	pack := t.packs[t.joined.Add(1)-1]
	for {
		i := int(t.next.Add(1)-1) * t.height
		if i >= t.c.Rows {
			return
		}
		rows, j := min(t.height, t.c.Rows-i), 0
		if t.product.Upper {
			j = i
		}
		a := *t.a.View(i, 0, rows, t.a.Cols)
		if t.product.Transposed {
			a = *t.a.View(0, i, t.a.Rows, rows)
		}
		c, b := t.c.View(i, j, rows, t.c.Cols-j).Raw(), t.b.View(0, j, t.b.Rows, t.c.Cols-j).Raw()
		if kernel.WantsPacking(c, b) {
			t.product.MulPacked(c, a.Raw(), b, pack)
		} else {
			t.product.Mul(c, a.Raw(), b)
		}
	}
}
