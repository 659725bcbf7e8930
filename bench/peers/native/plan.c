// A plan over 100 like stages, by the square-root Riccati recursion on BLASFEO that HPIPM uses, and its forward pass.
// Each stage has its own memory, packed in advance, and nothing is checked. The second matrix holds B in its first
// N/4 columns, R is I, the terminal weight is Q, and the start is all ones. The answer is the first P.
#include <blasfeo.h>

#include "protocol.h"

enum { stages = 100 };

// On z = (u, x, 1): map is (B, A, 0)ᵀ, and root the lower Cholesky factor of weights plus the cost to go.
static struct stage {
	struct blasfeo_dmat map, weights, root;
	struct blasfeo_dvec path, drift;
} plan[stages + 1];
static struct blasfeo_dmat weighed;
static int n, m;

static void backward(struct stage *s, struct stage *later, int skipped) {
	int size = n + m;
	blasfeo_dtrmm_rlnn(size + 1, n, 1.0, &later->root, skipped, skipped, &s->map, 0, 0, &weighed, 0, 0);
	blasfeo_dgead(1, n, 1.0, &later->root, skipped + n, skipped, &weighed, size, 0);
	blasfeo_dsyrk_dpotrf_ln_mn(size + 1, size, n, &weighed, 0, 0, &weighed, 0, 0, &s->weights, 0, 0, &s->root, 0, 0);
}

static void forward(struct stage *s, struct stage *later) {
	blasfeo_drowex(m, -1.0, &s->root, n + m, 0, &s->path, 0);
	blasfeo_dtrsv_ltn_mn(n + m, m, &s->root, 0, 0, &s->path, 0, &s->path, 0);
	blasfeo_dgemv_t(n + m, n, 1.0, &s->map, 0, 0, &s->path, 0, 1.0, &s->drift, 0, &later->path, m);
}

static void solve(void) {
	struct stage *end = plan + stages;
	blasfeo_dpotrf_l_mn(n + 1, n, &end->weights, 0, 0, &end->root, 0, 0);
	for (struct stage *s = end - 1; s >= plan; s--) backward(s, s + 1, s + 1 == end ? 0 : m);
	for (struct stage *s = plan; s < end; s++) forward(s, s + 1);
}

static void blank(struct blasfeo_dmat *matrix, int rows, int cols) {
	blasfeo_allocate_dmat(rows, cols, matrix);
	blasfeo_dgese(rows, cols, 0.0, matrix, 0, 0);
}

static void pack(struct stage *s, double *a, double *b, double *q, int inputs) {
	blank(&s->map, n + m + 1, n);
	blank(&s->weights, n + m + 1, n + m);
	blank(&s->root, n + m + 1, n + m);
	blasfeo_pack_tran_dmat(n, m, b, n, &s->map, 0, 0);
	blasfeo_pack_tran_dmat(n, n, a, n, &s->map, m, 0);
	blasfeo_ddiare(inputs, 1.0, &s->weights, 0, 0);
	blasfeo_pack_dmat(n, n, q, n, &s->weights, inputs, inputs);
	blasfeo_allocate_dvec(n + m, &s->path);
	blasfeo_allocate_dvec(n, &s->drift);
	blasfeo_dvecse(n + m, 1.0, &s->path, 0);
	blasfeo_dvecse(n, 0.0, &s->drift, 0);
}

int main(int argc, char **argv) {
	if (argc != 5) return 2;
	n = atoi(argv[3]), m = n < 4 ? 1 : n / 4;
	size_t size = (size_t)n * n;
	double *a = calloc(4 * size, sizeof(double)), *b = a + size, *q = b + size, *value = q + size;
	if (fread(a, sizeof(double), 3 * size, stdin) != 3 * size) return 2;
	for (int t = 0; t <= stages; t++) pack(plan + t, a, b, q, t < stages ? m : 0);
	blank(&weighed, n + m + 1, n);

	solve();
	for (int i = 0; i < n; i++)
		for (int j = 0; j < n; j++)
			for (int k = 0; k <= i && k <= j; k++)
				value[i * n + j] += BLASFEO_DMATEL(&plan->root, m + i, m + k) * BLASFEO_DMATEL(&plan->root, m + j, m + k);
	race(solve, atof(argv[4]), value, n);
	return 0;
}
