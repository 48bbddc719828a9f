/* The solve with a sparse factorisation U^T D U that all samples share. Its blocks couple two
 * cells and are N x N; settings.h gives N. */
#include "_engines/batched/solver.h"

/* interface */
/* Row i eliminates cell[i]. Its blocks are start[i] ... start[i + 1] - 1, and `column` names their
 * cells. `inverse` holds the inverses of the blocks of D. */
typedef struct {
  solver base;
  int64_t cells;
  const int32_t *cell, *start, *column;
  const double *blocks, *inverse;
} factor_solver;
void solve_factored(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

/* y -= block x, or with the block transposed. */
INLINE void subtract(int transposed, const double* block, const vec* x, vec* y) {
  for (int r = 0; r < N; r++) {
    vec sum = y[r];
    for (int c = 0; c < N; c++) sum -= block[transposed ? c * N + r : r * N + c] * x[c];
    y[r] = sum;
  }
}

void solve_factored(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const factor_solver f = *(const factor_solver*)self;
  if (x != rhs) memcpy(x, rhs, f.cells * N * sizeof(vec));
  for (int64_t i = 0; i < f.cells; i++) {
    vec own[N];
    for (int r = 0; r < N; r++) own[r] = x[(int64_t)f.cell[i] * N + r];
    for (int64_t b = f.start[i]; b < f.start[i + 1]; b++)
      subtract(1, f.blocks + b * N * N, own, x + (int64_t)f.column[b] * N);
  }
  for (int64_t i = f.cells - 1; i >= 0; i--) {
    vec *own = x + (int64_t)f.cell[i] * N, sum[N], other[N];
    for (int r = 0; r < N; r++) {
      sum[r] = other[r] = ZERO;
      for (int c = 0; c < N; c++) sum[r] += f.inverse[(i * N + r) * N + c] * own[c];
    }
    /* Two sums halve the chain of dependent additions. Going down reads memory in one direction. */
    int64_t b = f.start[i + 1] - 1;
    for (; b > f.start[i]; b -= 2) {
      subtract(0, f.blocks + b * N * N, x + (int64_t)f.column[b] * N, sum);
      subtract(0, f.blocks + (b - 1) * N * N, x + (int64_t)f.column[b - 1] * N, other);
    }
    if (b == f.start[i]) subtract(0, f.blocks + b * N * N, x + (int64_t)f.column[b] * N, sum);
    for (int r = 0; r < N; r++) own[r] = sum[r] + other[r];
  }
}
