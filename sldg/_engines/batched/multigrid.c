/* A two-level preconditioner on a mesh: Gauss-Seidel cell by cell, a correction in the continuous
 * linear functions, and Gauss-Seidel backwards. settings.h gives LINEAR, the matrix from the values at
 * a cell's vertices to its first DIM + 1 coefficients. */
#include "_engines/batched/solver.h"
#include "_kernels/cell.h"

/* interface */
/* Each row of blocks is multiplied by the `inverse` of its diagonal block, and so has no units.
 * Part 0 has the blocks before the diagonal, and part 1 those after it. */
typedef struct {
  solver base;
  const solver* coarse;
  int64_t cells, points;
  const int32_t *vertices, *start[2], *column[2];
  const float* blocks[2];
  const double *inverse, *restriction; /* [cells][N][N], and [cells][DIM + 1][N] */
  vec *scaled, *correction;            /* scratch for a field, and for the points */
} two_level;
void solve_two_level(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

INLINE void subtract_part(const two_level* m, int part, int64_t c, const vec* x, vec* out) {
  for (int64_t p = m->start[part][c]; p < m->start[part][c + 1]; p++) {
    const float* block = m->blocks[part] + p * N * N;
    const vec* other = x + (int64_t)m->column[part][p] * N;
    double entries[N * N];
#pragma omp simd
    for (int i = 0; i < N * N; i++) entries[i] = -block[i];
    multiply(ADD, N, N, entries, other, out);
  }
}

void solve_two_level(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const two_level m = *(const two_level*)self;
  for (int64_t c = 0; c < m.cells; c++) {
    vec own[N];
    change_basis(m.inverse + c * N * N, rhs + c * N, own);
    memcpy(m.scaled + c * N, own, sizeof own);
    subtract_part(&m, 0, c, x, own);
    memcpy(x + c * N, own, sizeof own);
  }
  memset(m.correction, 0, m.points * sizeof(vec));
  for (int64_t c = 0; c < m.cells; c++) { /* the sweep has left only the later blocks' residual */
    vec rest[N] = {0}, moments[DIM + 1];
    subtract_part(&m, 1, c, x, rest);
    multiply(ASSIGN, DIM + 1, N, m.restriction + c * (DIM + 1) * N, rest, moments);
    EACH_SIDE(j) m.correction[m.vertices[c * (DIM + 1) + j]] += moments[j];
  }
  m.coarse->solve(m.coarse, weights, m.correction, m.correction);
  for (int64_t c = 0; c < m.cells; c++) {
    vec values[DIM + 1];
    EACH_SIDE(j) values[j] = m.correction[m.vertices[c * (DIM + 1) + j]];
    multiply(ADD, DIM + 1, DIM + 1, LINEAR, values, x + c * N);
  }
  for (int64_t c = m.cells - 1; c >= 0; c--) {
    vec own[N];
    memcpy(own, m.scaled + c * N, sizeof own);
    UNROLLED for (int part = 0; part < 2; part++) subtract_part(&m, part, c, x, own);
    memcpy(x + c * N, own, sizeof own);
  }
}
