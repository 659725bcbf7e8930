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
		t.product.Mul(t.c.View(i, j, rows, t.c.Cols-j).Raw(), a.Raw(), t.b.View(0, j, t.b.Rows, t.c.Cols-j).Raw())
	}
}
