package kernel

import "unsafe"

// Recursion is a step of a bilinear recursion, applied to many agents at once:
//
//	dst[i] = Σₜ (Coef[i,t]·z + offset[i,t]) w[t−1],   0 ≤ t < Terms,  w[−1] = 1.
type Recursion struct {
	Rows, Cols, Terms int
	Coef              []float64 // indexed by row, term and column
}

// Advance evaluates the step. Each of dst, z and w holds rows of the given
// number of lanes, and dst overlaps neither. It returns the sum of dst, which
// is finite only if all of dst is.
func (r *Recursion) Advance(dst, z, w, offset []float64, lanes int) (sum float64) {
	wholeLanes(lanes, 1)
	coef := r.Coef[:r.Rows*r.Terms*r.Cols]
	dst, z, w, offset = dst[:r.Rows*lanes], z[:r.Cols*lanes], w[:(r.Terms-1)*lanes], offset[:r.Rows*r.Terms]
	if half := r.Rows / 2; half > 0 && int64(len(coef))*int64(lanes) > maxMultiplications {
		top := Recursion{half, r.Cols, r.Terms, coef}
		bottom := Recursion{r.Rows - half, r.Cols, r.Terms, coef[half*r.Terms*r.Cols:]}
		return top.Advance(dst, z, w, offset, lanes) + bottom.Advance(dst[half*lanes:], z, w, offset[half*r.Terms:], lanes)
	}
	if len(w) == 0 {
		w = z // never read, but it needs an address
	}
	return active.advance(lanes, r.Rows, r.Cols, r.Terms, &coef[0], &offset[0], &z[0], &w[0], &dst[0])
}

func advanceGo(lanes, rows, cols, terms int, coefficients, offsets, state, noise, next *float64) (sum float64) {
	coef, offset := unsafe.Slice(coefficients, rows*terms*cols), unsafe.Slice(offsets, rows*terms)
	z, w, dst := unsafe.Slice(state, cols*lanes), unsafe.Slice(noise, (terms-1)*lanes), unsafe.Slice(next, rows*lanes)
	for i := range rows {
		out := dst[i*lanes:][:lanes]
		for t := range terms {
			term := i*terms + t
			for j := 0; j < cols; j += 2 {
				// An odd last column is paired with itself, without weight.
				part := affinePart{first: coef[term*cols+j], x: z[j*lanes:], y: z[j*lanes:]}
				if j+1 < cols {
					part.second, part.y = coef[term*cols+j+1], z[(j+1)*lanes:]
				}
				if j == 0 {
					part.offset = offset[term]
				}
				switch {
				case t > 0:
					part.addTimes(out, w[(t-1)*lanes:])
				case j > 0:
					part.add(out)
				default:
					part.set(out)
				}
			}
		}
		sum += sumOf(out)
	}
	return sum
}

// An affinePart is offset + first·x + second·y, for two rows of states. Its loops run along
// the lanes, with the coefficients in registers, and take four lanes to a turn.
type affinePart struct {
	offset, first, second float64
	x, y                  []float64
}

func (p *affinePart) set(out []float64) {
	c, a, b, xs, ys := p.offset, p.first, p.second, p.x[:len(out)], p.y[:len(out)]
	for l := 0; l < len(out)-3; l += 4 {
		out[l] = c + a*xs[l] + b*ys[l]
		out[l+1] = c + a*xs[l+1] + b*ys[l+1]
		out[l+2] = c + a*xs[l+2] + b*ys[l+2]
		out[l+3] = c + a*xs[l+3] + b*ys[l+3]
	}
}

// add is for a part without an offset.
func (p *affinePart) add(out []float64) {
	a, b, xs, ys := p.first, p.second, p.x[:len(out)], p.y[:len(out)]
	for l := 0; l < len(out)-3; l += 4 {
		out[l] += a*xs[l] + b*ys[l]
		out[l+1] += a*xs[l+1] + b*ys[l+1]
		out[l+2] += a*xs[l+2] + b*ys[l+2]
		out[l+3] += a*xs[l+3] + b*ys[l+3]
	}
}

func (p *affinePart) addTimes(out, w []float64) {
	c, a, b, xs, ys := p.offset, p.first, p.second, p.x[:len(out)], p.y[:len(out)]
	w = w[:len(out)]
	for l := 0; l < len(out)-3; l += 4 {
		out[l] += (c + a*xs[l] + b*ys[l]) * w[l]
		out[l+1] += (c + a*xs[l+1] + b*ys[l+1]) * w[l+1]
		out[l+2] += (c + a*xs[l+2] + b*ys[l+2]) * w[l+2]
		out[l+3] += (c + a*xs[l+3] + b*ys[l+3]) * w[l+3]
	}
}

func sumOf(x []float64) (sum float64) {
	for l := 0; l < len(x)-3; l += 4 {
		sum += (x[l] + x[l+1]) + (x[l+2] + x[l+3])
	}
	return sum
}

// EulerStep sets y = x + αf + β·g∘w, and returns the sum of |y|. The length of y must be a multiple of BatchSize, and not large.
func EulerStep(y, x []float64, alpha float64, f []float64, beta float64, g, w []float64) float64 {
	n := len(y)
	if n%BatchSize != 0 || n > maxElements {
		panic("kernel: not a row of lanes")
	}
	return active.eulerStep(n, alpha, beta, &x[:n][0], &f[:n][0], &g[:n][0], &w[:n][0], &y[0])
}

// eulerStepGo takes its arithmetic from the active table, so it also serves a processor that has only that in assembly.
func eulerStepGo(n int, alpha, beta float64, x, f, g, w, y *float64) float64 {
	active.combine(1, n, 1, x, 0, alpha, f, 0, y, 0)
	AddProducts(unsafe.Slice(y, n), beta, unsafe.Slice(g, n), unsafe.Slice(w, n))
	return active.absSum(1, n, y, 0)
}
