/* A sparse factorisation L D L^T, in the basis of factor.py. settings.h gives TRACE, the change of
 * basis in a cell or on its axes, and its transpose; and SHARED, which tells whether all lanes have one matrix.
 */
#include "_engines/batched/solver.h"
#include "_kernels/cell.h"

/* interface */
/* The unknowns are numbered in the order of elimination, and `rank` has the number of each one of
 * a field. Row i of the matrix, up to the diagonal, is row_start[i] ... row_start[i + 1] - 1 of
 * `column` and `entries`. L is stored by columns in the same way. Neighbouring columns with the
 * same rows below them form a panel. */
typedef struct {
  solver base;
  int64_t cells, panels;
  const int32_t *rank, *column;
  const int64_t* row_start;
  int32_t *parent, *row, *visited, *reach, *panel_start;
  int64_t *column_start, *filled;
  void *entries, *lower, *inverse;
  vec* work;
} factor_solver;

/* Find the elimination tree, `column_start` and the panels. */
void analyse(factor_solver* f);
void factor(factor_solver* f);
void solve_factored(const solver* self, const vec* weights, const vec* rhs, vec* x);

/* The matrix of each lane, read off a residual kernel. Entry found_at[p] is unknown found_in[p] of
 * the response to the probe whose range of `probe_start` holds p. */
typedef struct {
  factor_solver base;
  void (*residual)(const void* program, const instant* now, const vec* rhs, const vec* u,
                   vec* residual, vec* tuning);
  const void* program;
  int64_t colours, is_frozen, draw;
  double k;
  const int32_t *colour, *found_in, *found_at;
  const int64_t* probe_start;
  vec *probe, *response;
} own_factor;
void refresh_own(solver* self, const instant* now);
/* end of interface */

#if SHARED
typedef double entry;
#else
typedef vec entry;
#endif

enum { WIDEST = SHARED ? 8 : 4 };
static const double NEGLIGIBLE = 1e-30; /* entries of L decay with distance, into slow subnormals */

/* List in reach[result ...] the columns in which row i of L has entries, children first. */
INLINE int64_t row_pattern(factor_solver* f, int64_t i) {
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

void analyse(factor_solver* f) {
  const int64_t size = f->cells * N;
  int64_t* count = f->column_start + 1;
  for (int64_t i = 0; i < size; i++) {
    f->parent[i] = -1;
    for (int64_t top = row_pattern(f, i); top < size; top++) count[f->reach[top]]++;
  }
  for (int64_t j = 0, width = 0; j < size; j++, width++)
    if (!j || width == WIDEST || f->parent[j - 1] != j || count[j - 1] != count[j] + 1)
      f->panel_start[f->panels++] = j, width = 0;
  f->panel_start[f->panels] = size;
  for (int64_t j = 0; j < size; j++) count[j] += count[j - 1];
}

/* Each row of L comes from a triangular solve with the rows above it. */
void factor(factor_solver* f) {
  const int64_t size = f->cells * N;
  const int32_t* row = f->row;
  const entry zero = {0}, *entries = f->entries;
  entry *y = (entry*)f->work, *lower = f->lower, *inverse = f->inverse;
  memset(y, 0, size * sizeof(entry));
  for (int64_t i = 0; i < size; i++) {
    f->filled[i] = f->column_start[i];
    for (int64_t p = f->row_start[i]; p < f->row_start[i + 1]; p++) y[f->column[p]] = entries[p];
    entry pivot = y[i];
    y[i] = zero;
    for (int64_t top = row_pattern(f, i); top < size; top++) {
      const int64_t j = f->reach[top], end = f->filled[j]++;
      entry value = y[j];
      y[j] = zero;
#if SHARED
      if (fabs(value * inverse[j]) < NEGLIGIBLE) value = zero;
      if (value != zero)
#else
      value = choose(IS(vec_fabs(value * inverse[j]) < NEGLIGIBLE), zero, value);
#endif
        for (int64_t p = f->column_start[j]; p < end; p++) y[row[p]] -= lower[p] * value;
      f->row[end] = i, lower[end] = value * inverse[j];
      pivot -= lower[end] * value;
    }
    inverse[i] = 1.0 / pivot;
  }
}

INLINE void to_trace_moments(const factor_solver* f, const vec* moments, vec* out) {
  for (int64_t c = 0; c < f->cells; c++) {
    vec changed[N];
    change_basis(TRACE_TRANSPOSED, moments + c * N, changed);
    for (int j = 0; j < N; j++) out[f->rank[c * N + j]] = changed[j];
  }
}

#define EACH_COLUMN(a) UNROLLED for (int a = 0; a < width; a++)

/* Solve with the panel from column j: with L going down, or else with D L^T going up. */
INLINE void sweep_panel(const factor_solver* f, int width, int going_down, int64_t j, vec* y) {
  const int64_t first = f->column_start[j + width - 1], count = f->column_start[j + width] - first;
  const int32_t* row = f->row + first;
  const entry *l[WIDEST], *inverse = f->inverse; /* l[a][b - width] is in row j + b */
  vec own[WIDEST];
  EACH_COLUMN(a) l[a] = (const entry*)f->lower + f->column_start[j + a + 1] - count;
  EACH_COLUMN(a) own[a] = going_down ? y[j + a] : y[j + a] * inverse[j + a];
  if (going_down) {
    EACH_COLUMN(a) EACH_COLUMN(b) if (b > a) own[b] -= l[a][b - width] * own[a];
    for (int64_t p = 0; p < count; p++) {
      vec sum = y[row[p]];
      EACH_COLUMN(a) sum -= l[a][p] * own[a];
      y[row[p]] = sum;
    }
  } else {
    for (int64_t p = count - 1; p >= 0; p--) EACH_COLUMN(a) own[a] -= l[a][p] * y[row[p]];
    UNROLLED for (int a = width - 2; a >= 0; a--) EACH_COLUMN(b) if (b > a) own[a] -=
        l[a][b - width] * own[b];
  }
  EACH_COLUMN(a) y[j + a] = own[a];
}

INLINE void sweep(const factor_solver* f, int going_down, vec* y) {
  for (int64_t n = 0; n < f->panels; n++) {
    const int32_t* start = f->panel_start + (going_down ? n : f->panels - 1 - n);
    UNROLLED for (int width = 1; width <= WIDEST; width++) if (start[1] - start[0] == width)
        sweep_panel(f, width, going_down, start[0], y);
  }
}

void solve_factored(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const factor_solver f = *(const factor_solver*)self;
  to_trace_moments(&f, rhs, f.work);
  sweep(&f, 1, f.work);
  sweep(&f, 0, f.work);
  for (int64_t c = 0; c < f.cells; c++) {
    vec own[N];
    for (int j = 0; j < N; j++) own[j] = f.work[f.rank[c * N + j]];
    change_basis(TRACE, own, x + c * N);
  }
}

/* With no right side, the residual of a probe is minus the sum of its columns. */
void refresh_own(solver* self, const instant* now) {
  own_factor* o = (void*)self;
  factor_solver* f = &o->base;
  if (SHARED || (o->is_frozen && o->draw == now->draw && o->k == now->k)) return;
  o->draw = now->draw, o->k = now->k;
  for (int64_t probe = 0; probe < o->colours * N; probe++) {
    vec unit[N] = {0}, shape[N], tuning[2];
    unit[probe % N] = splat(-1.0);
    change_basis(TRACE, unit, shape);
    for (int64_t c = 0; c < f->cells; c++)
      for (int j = 0; j < N; j++) {
        o->probe[c * N + j] = o->colour[c] == probe / N ? shape[j] : ZERO;
        f->work[c * N + j] = ZERO;
      }
    o->residual(o->program, now, f->work, o->probe, o->response, probe ? NULL : tuning);
    to_trace_moments(f, o->response, f->work);
    for (int64_t p = o->probe_start[probe]; p < o->probe_start[probe + 1]; p++)
      ((vec*)f->entries)[o->found_at[p]] = f->work[o->found_in[p]];
  }
  factor(f);
}
