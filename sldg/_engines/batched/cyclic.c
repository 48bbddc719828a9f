/* The factorisation that all samples share, in 1D. settings.h gives N.
 *
 * Neighbouring cells meet through one trace, so the blocks beside the diagonal have rank one and
 * each sweep carries a single value from cell to cell. cyclic.py derives the coefficients. */
#include "_engines/batched/solver.h"

/* interface */
typedef struct {
  solver base;
  int64_t cells;
  const double* coefficients;
  double closure;
} cyclic_solver;
void solve_cyclic(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

typedef struct {
  double c[N], g[N], z[N], gc, inverse[N][N];
} cell_factor;

INLINE vec dot(const double* a, const vec* b) {
  vec sum = a[0] * b[0];
  for (int i = 1; i < N; i++) sum += a[i] * b[i];
  return sum;
}

void solve_cyclic(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const cyclic_solver s = *(const cyclic_solver*)self;
  const cell_factor* factors = (const cell_factor*)s.coefficients;
  vec carried = ZERO, seam = ZERO;
  for (int64_t i = 0; i < s.cells; i++) {
    const cell_factor* f = factors + i;
    vec y[N];
    for (int j = 0; j < N; j++) y[j] = rhs[i * N + j];
    seam += dot(f->z, y);
    const vec next = dot(f->g, y) - f->gc * carried;
    for (int j = 0; j < N; j++) x[i * N + j] = y[j] - f->c[j] * carried;
    carried = next;
  }
  seam *= s.closure;
  carried = ZERO;
  for (int64_t i = s.cells - 1; i >= 0; i--) {
    const cell_factor* f = factors + i;
    vec y[N];
    for (int j = 0; j < N; j++) y[j] = dot(f->inverse[j], x + i * N);
    const vec next = dot(f->c, y) - f->gc * carried;
    for (int j = 0; j < N; j++) x[i * N + j] = y[j] - f->g[j] * carried + f->z[j] * seam;
    carried = next;
  }
}
