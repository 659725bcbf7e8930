// Times one native routine, and fails if its answer is wrong.
//
//	usage: peers gemm|sb03md|dtrsyl3|sb02md N SECONDS < matrices
//
// The input is A and G = BR⁻¹Bᵀ as column-major doubles; Q is the identity.
// The output is the shortest time of a call, in nanoseconds, and OpenBLAS's kernel.
#include <cblas.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void dgees_(), dtrsyl3_(), sb03md_(), sb02md_();

static int n, info, work_size, *ints, *flags;
static double *a, *g, *t, *z, *x, *y, *re, *im, *work;

static double *doubles(size_t count) { return calloc(count, sizeof(double)); }

static void product(int left, int right, double alpha, const double *p, const double *q, double beta, double *r) {
	cblas_dgemm(CblasColMajor, left, right, n, n, n, alpha, p, n, q, n, beta, r, n);
}

static void start(double diagonal) {
	memcpy(t, a, sizeof(double) * n * n);
	memset(x, 0, sizeof(double) * n * n);
	for (int i = 0; i < n; i++) x[i * n + i] = diagonal;
}

static void gemm(void) { product(CblasNoTrans, CblasNoTrans, 1, a, g, 0, x); }

static void sb03md(void) {
	double scale, separation, error;
	start(-1);
	sb03md_("C", "X", "N", "N", &n, t, &n, z, &n, x, &n, &scale, &separation, &error, re, im, ints, work, &work_size, &info, 1L, 1L, 1L, 1L);
}

static void dtrsyl3(void) {
	int sorted, sign = 1, int_size = 4 * n + 64, rows = n + 8;
	double scale;
	start(-1);
	dgees_("V", "N", NULL, &n, t, &n, &sorted, re, im, z, &n, work, &work_size, flags, &info, 1L, 1L);
	product(CblasTrans, CblasNoTrans, 1, z, x, 0, y);
	product(CblasNoTrans, CblasNoTrans, 1, y, z, 0, x);
	dtrsyl3_("T", "N", &sign, &n, &n, t, &n, t, &n, x, &n, &scale, ints, &int_size, work, &rows, &info, 1L, 1L);
	product(CblasNoTrans, CblasNoTrans, 1, z, x, 0, y);
	product(CblasNoTrans, CblasTrans, 1, y, z, 0, x);
}

static void sb02md(void) {
	int order = 2 * n;
	double condition, *hamiltonian = y + n * n;
	start(1);
	memcpy(y, g, sizeof(double) * n * n);
	sb02md_("C", "D", "U", "N", "S", &n, t, &n, y, &n, x, &n, &condition, re, im, hamiltonian, &order, z, &order, ints, work, &work_size, flags, &info, 1L, 1L, 1L, 1L, 1L);
}

// residual returns ‖AᵀX + XA − XGX + I‖ relative to its terms; G counts only if quadratic.
static double residual(int quadratic) {
	int size = n * n;
	double norm = cblas_dnrm2(size, x, 1), terms = 2 * cblas_dnrm2(size, a, 1) * norm;
	product(CblasTrans, CblasNoTrans, 1, a, x, 0, t);
	product(CblasNoTrans, CblasNoTrans, 1, x, a, 1, t);
	for (int i = 0; i < n; i++) t[i * n + i] += 1;
	if (quadratic) {
		product(CblasNoTrans, CblasNoTrans, 1, g, x, 0, y);
		product(CblasNoTrans, CblasNoTrans, -1, x, y, 1, t);
		terms += cblas_dnrm2(size, g, 1) * norm * norm;
	}
	return cblas_dnrm2(size, t, 1) / terms;
}

static double seconds(void) {
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
	struct { const char *name; void (*run)(void); } jobs[] = {{"gemm", gemm}, {"sb03md", sb03md}, {"dtrsyl3", dtrsyl3}, {"sb02md", sb02md}};
	void (*run)(void) = NULL;
	for (int i = 0; argc == 4 && i < 4; i++)
		if (!strcmp(argv[1], jobs[i].name)) run = jobs[i].run;
	if (!run) return 2;

	n = atoi(argv[2]);
	size_t size = (size_t)n * n;
	work_size = 8 * size + 200 * n + 5000;
	a = doubles(2 * size), g = a + size, t = doubles(size), x = doubles(size), y = doubles(5 * size), z = doubles(4 * size);
	re = doubles(2 * n), im = doubles(2 * n), work = doubles(work_size);
	ints = calloc(size + 4 * n + 64, sizeof(int)), flags = calloc(2 * n, sizeof(int));
	if (fread(a, sizeof(double), 2 * size, stdin) != 2 * size) return 2;

	openblas_set_num_threads(1);
	double best = INFINITY, end = seconds() + atof(argv[3]);
	for (int repeats = 1; best == INFINITY || seconds() < end;) {
		double begin = seconds();
		for (int i = 0; i < repeats; i++) run();
		best = fmin(best, (seconds() - begin) / repeats);
		repeats = 1 + 1e-4 / best;
	}
	printf("%.1f %s\n", best * 1e9, openblas_get_corename());
	return info != 0 || (run != gemm && !(residual(run == sb02md) < 1e-11));
}
