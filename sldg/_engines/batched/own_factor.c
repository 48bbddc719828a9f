/* A factorisation L D L^T of each sample's own matrix. own_factor.py explains the basis and the
 * probes, and settings.h gives TRACE, the change of basis on one axis, and its transpose. */
#include "_engines/batched/solver.h"
#include "_kernels/cell.h"

/* interface */
/* The unknowns are numbered in the order of elimination, and `rank` has the number of each one of
 * a field. Row i of the matrix, up to the diagonal, is row_start[i] ... row_start[i + 1] - 1 of
 * `column` and `entries`. L is stored by columns in the same way. */
typedef struct {
  solver base;
  void (*residual)(const void* program, const instant* now, const vec* rhs, const vec* u,
                   vec* residual, vec* tuning);
  const void* program;
  int64_t cells, colours, is_frozen, draw;
  double k;
  const int32_t *rank, *colour, *column, *found_in, *found_at;
  const int64_t *row_start, *probe_start;
  int32_t *parent, *row, *visited, *reach;
  int64_t *column_start, *filled;
  vec *entries, *lower, *inverse, *work, *probe, *response;
} own_factor;

/* Find the elimination tree and `column_start`. */
void analyse(own_factor* f);
void refresh_own(solver* self, const instant* now);
void solve_own(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

/* List in reach[result ...] the columns in which row i of L has entries, children first. */
INLINE int64_t row_pattern(own_factor* f, int64_t i) {
  int64_t top = f->cells * N;
  f->visited[i] = i;
  for (int64_t p = f->row_start[i]; p < f->row_start[i + 1]; p++) {
    int64_t length = 0;
    for (int32_t j = f->column[p]; f->visited[j] != i; j = f->parent[j]) {
      if (f->parent[j] < 0) f->parent[j] = i;
      f->reach[length++] = j, f->visited[j] = i;
    }
    while (length) f->reach[--top] = f->reach[--length];
  }
  return top;
}

void analyse(own_factor* f) {
  const int64_t size = f->cells * N;
  for (int64_t i = 0; i < size; i++) {
    f->parent[i] = -1;
    for (int64_t top = row_pattern(f, i); top < size; top++) f->column_start[f->reach[top] + 1]++;
  }
  for (int64_t i = 0; i < size; i++) f->column_start[i + 1] += f->column_start[i];
}

INLINE void to_trace_moments(const own_factor* f, const vec* moments, vec* out) {
  for (int64_t c = 0; c < f->cells; c++) {
    vec changed[N];
    contract_all(N1, N1, ON_ALL(TRACE_TRANSPOSED), moments + c * N, changed);
    for (int j = 0; j < N; j++) out[f->rank[c * N + j]] = changed[j];
  }
}

/* With no right side, the residual of a probe is minus the sum of its columns. */
static void find_entries(own_factor* f, const instant* now) {
  vec tuning[2];
  for (int64_t probe = 0; probe < f->colours * N; probe++) {
    vec unit[N] = {0}, shape[N];
    unit[probe % N] = splat(-1.0);
    contract_all(N1, N1, ON_ALL(TRACE), unit, shape);
    for (int64_t c = 0; c < f->cells; c++)
      for (int j = 0; j < N; j++) {
        f->probe[c * N + j] = f->colour[c] == probe / N ? shape[j] : ZERO;
        f->work[c * N + j] = ZERO;
      }
    f->residual(f->program, now, f->work, f->probe, f->response, probe ? NULL : tuning);
    to_trace_moments(f, f->response, f->work);
    for (int64_t p = f->probe_start[probe]; p < f->probe_start[probe + 1]; p++)
      f->entries[f->found_at[p]] = f->work[f->found_in[p]];
  }
}

/* Each row of L comes from a triangular solve with the rows above it. */
static void factor(own_factor* f) {
  const int64_t size = f->cells * N;
  const int32_t* row = f->row;
  vec *y = f->work, *lower = f->lower;
  memset(y, 0, size * sizeof(vec));
  for (int64_t i = 0; i < size; i++) {
    f->filled[i] = f->column_start[i];
    for (int64_t p = f->row_start[i]; p < f->row_start[i + 1]; p++) y[f->column[p]] = f->entries[p];
    vec pivot = y[i];
    y[i] = ZERO;
    for (int64_t top = row_pattern(f, i); top < size; top++) {
      const int64_t j = f->reach[top], end = f->filled[j]++;
      const vec value = y[j];
      y[j] = ZERO;
      for (int64_t p = f->column_start[j]; p < end; p++) y[row[p]] -= lower[p] * value;
      f->row[end] = i, lower[end] = value * f->inverse[j];
      pivot -= lower[end] * value;
    }
    f->inverse[i] = 1.0 / pivot;
  }
}

void refresh_own(solver* self, const instant* now) {
  own_factor* f = (void*)self;
  if (f->is_frozen && f->draw == now->draw && f->k == now->k) return;
  f->draw = now->draw, f->k = now->k;
  find_entries(f, now);
  factor(f);
}

void solve_own(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const own_factor f = *(const own_factor*)self;
  const int64_t size = f.cells * N;
  vec* y = f.work;
  to_trace_moments(&f, rhs, y);
  for (int64_t j = 0, p = 0; j < size; j++) {
    const vec value = y[j];
    for (const int64_t end = f.column_start[j + 1]; p < end; p++) y[f.row[p]] -= f.lower[p] * value;
  }
  for (int64_t j = size - 1, p = f.column_start[size] - 1; j >= 0; j--) {
    vec sum = y[j] * f.inverse[j];
    for (const int64_t first = f.column_start[j]; p >= first; p--) sum -= f.lower[p] * y[f.row[p]];
    y[j] = sum;
  }
  for (int64_t c = 0; c < f.cells; c++) {
    vec own[N];
    for (int j = 0; j < N; j++) own[j] = y[f.rank[c * N + j]];
    contract_all(N1, N1, ON_ALL(TRACE), own, x + c * N);
  }
}
