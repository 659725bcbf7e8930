package dense

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/stochlq/stochlq/internal/kernel"
)

const (
	// shareAbove is the number of multiplications that repays sharing a product.
	shareAbove = 1 << 18
	// linger is how long a helper waits for the next product. Products come in
	// bursts, and waking a thread takes as long as a small one.
	linger = time.Millisecond
)

// A team shares products among goroutines, by strips. Starting them allocates nothing.
type team struct {
	processors int

	product kernel.Product
	c, a, b Matrix
	byRows  bool
	size    int // of a strip

	// unclaimed counts down the strips; its store publishes the fields above.
	unclaimed, unfinished atomic.Int32
	helpers               []*helper
}

type helper struct {
	running atomic.Bool
	run     func()
}

func (t *team) newHelper() *helper {
	h, pack := new(helper), newPackBuffer()
	h.run = func() {
		for idle := time.Now(); time.Since(idle) < linger; runtime.Gosched() {
			if t.work(pack) {
				idle = time.Now()
			}
		}
		h.running.Store(false)
	}
	return h
}

func (t *team) multiply(workers int, pack []float64, p kernel.Product, c, a, b *Matrix) {
	for len(t.helpers) < workers-1 {
		t.helpers = append(t.helpers, t.newHelper())
	}
	// Strips of columns need not each pack all of B, but need more of it to be worth packing.
	t.product, t.c, t.a, t.b, t.byRows = p, *c, *a, *b, c.Cols < 96*workers
	length, unit, strips := c.Cols, 24, workers
	if t.byRows {
		length, unit = c.Rows, 8
	}
	if p.Upper {
		strips *= 3 // to even out the triangle
	}
	t.size = ((length+strips-1)/strips + unit - 1) / unit * unit
	if !p.Upper && !t.byRows {
		t.size = ((length+strips-1)/strips + 3) &^ 3
	}
	strips = (length + t.size - 1) / t.size
	t.unfinished.Store(int32(strips))
	t.unclaimed.Store(int32(strips))
	for _, h := range t.helpers[:workers-1] {
		if h.running.CompareAndSwap(false, true) {
			go h.run()
		}
	}
	t.work(pack)
	for t.unfinished.Load() > 0 {
		runtime.Gosched()
	}
}

// work computes strips until none is unclaimed, and reports whether there was one.
func (t *team) work(pack []float64) (worked bool) {
	for left := t.unclaimed.Load(); left > 0; left = t.unclaimed.Load() {
		if t.unclaimed.CompareAndSwap(left, left-1) {
			t.strip(pack, int(left-1)*t.size)
			t.unfinished.Add(-1)
			worked = true
		}
	}
	return worked
}

func (t *team) strip(pack []float64, from int) {
	p, i, j, rows, cols := t.product, 0, 0, t.c.Rows, t.c.Cols
	if t.byRows {
		i, rows = from, min(t.size, rows-from)
	} else {
		j, cols = from, min(t.size, cols-from)
	}
	switch {
	case p.Upper && t.byRows:
		j, cols = i, cols-i
	case p.Upper:
		p.Upper, rows = false, j+cols
	}
	a := *t.a.View(i, 0, rows, t.a.Cols)
	if p.Transposed {
		a = *t.a.View(0, i, t.a.Rows, rows)
	}
	c, b := t.c.View(i, j, rows, cols).Raw(), t.b.View(0, j, t.b.Rows, cols).Raw()
	if kernel.WantsPacking(c, b) {
		p.MulPacked(c, a.Raw(), b, pack)
	} else {
		p.Mul(c, a.Raw(), b)
	}
}
