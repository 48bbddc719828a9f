/* A sparse factorisation L D L^T, in the basis of factor.py. settings.h gives TRACE, the change of
 * basis in a cell or on its axes, and its transpose; and SHARED, which tells whether all lanes have
 * one matrix.
 *
 * With two SIDES the matrix need not be symmetric, though its pattern is. Then it is L D U^T,
 * without pivoting, and the arrays hold for U and the upper triangle what they hold for L, after
 * that. */
#include "_engines/batched/solver.h"
#include "_kernels/cell.h"

/* interface */
/* The unknowns are numbered in the order of elimination, and `rank` has the number of each one of
 * a field. The matrix's lower triangle is given twice: its pattern by rows, and its `entries` by
 * columns. Neighbouring columns of L with the same rows below them form a panel, which is stored
 * row by row, without the diagonal. */
typedef struct {
  int64_t first, rows, entries; /* its first column, and where it starts in `row` and `lower` */
} panel;

typedef struct {
  solver base;
  int64_t cells, panels, tallest;
  const int32_t *rank, *column, *entry_row;
  const int64_t *row_start, *column_start;
  panel* panel; /* with one more, at which all end */
  int32_t *row, *parent, *visited, *reach, *panel_of, *cursor;
  void *entries, *lower, *inverse;
  vec *work, *front; /* a field, and the `tallest` panel at the greatest width */
} factor_solver;

/* Find the elimination tree and the panels, and then fill in `row`. */
void analyse(factor_solver* f);
void list_rows(factor_solver* f);
void factor(factor_solver* f);
void solve_factored(const solver* self, const vec* weights, const vec* rhs, vec* x);

/* The matrix of each lane, or if SHARED of the first, read off a residual kernel. Entry found_at[p]
 * is unknown found_in[p] of the response to the probe whose range of `probe_start` holds p. */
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
  vec *trial, *flawed; /* if the factor is to be tested, a further field and the outcome */
} own_factor;
void refresh_own(solver* self, const instant* now);
/* end of interface */

/* A row of the front is updated in pieces: of four columns if SHARED, and otherwise of one. */
#if SHARED
typedef double entry;
typedef double piece __attribute__((vector_size(32)));
#else
typedef vec entry, piece;
#endif

enum { WIDEST = SHARED ? 8 : 4, PIECES = SHARED ? 2 : 4 };
static const double BACKWARD_ERROR = 1e-9;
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

#define EACH_COLUMN(a) UNROLLED for (int a = 0; a < width; a++)
#define TRIANGLE(rows) ((rows) * ((rows) - 1) / 2)
#define EACH_HALF(side) UNROLLED for (int side = 0; side < SIDES; side++)

INLINE entry* of_side(const factor_solver* f, int side, const panel* p) {
  return (entry*)f->lower + side * f->panel[f->panels].entries + p->entries;
}

INLINE piece* front_of(const factor_solver* f, int side) {
  return (piece*)f->front + side * f->tallest * PIECES;
}

/* Give a function the width of a panel as a constant. */
#define WITH_WIDTH(function, p, ...)                                                         \
  UNROLLED for (int width = 1; width <= WIDEST; width++) if (p[1].first - p->first == width) \
      function(width, p, __VA_ARGS__)

void analyse(factor_solver* f) {
  const int64_t size = f->cells * N;
  int32_t* count = f->cursor;
  for (int64_t i = 0; i < size; i++) {
    f->parent[i] = -1;
    for (int64_t top = row_pattern(f, i); top < size; top++) count[f->reach[top]]++;
  }
  for (int64_t j = 0; j < size; j++) {
    panel* p = f->panel + (f->panel_of[j] = f->panels);
    const int64_t width = j + 1 - p->first, rows = count[j];
    if (width < WIDEST && f->parent[j] == j + 1 && rows == count[j + 1] + 1) continue;
    p[1] = (panel){j + 1, p->rows + rows, p->entries + TRIANGLE(width) + rows * width};
    if (width + rows > f->tallest) f->tallest = width + rows;
    f->panels++;
  }
}

void list_rows(factor_solver* f) {
  const int64_t size = f->cells * N;
  memset(f->cursor, 0, size * sizeof(int32_t));
  for (int64_t i = 0; i < size; i++)
    for (int64_t top = row_pattern(f, i); top < size; top++) {
      const int32_t j = f->reach[top], n = f->panel_of[j];
      if (j + 1 == f->panel[n + 1].first) f->row[f->panel[n].rows + f->cursor[n]++] = i;
    }
}

/* Subtract from the front, which holds the panel `target`, what the earlier panel p contributes. */
INLINE void update(int width, const panel* p, const panel* target, int side, factor_solver* f) {
  const int32_t *row = f->row + p->rows, *place = f->visited;
  const int64_t count = p[1].rows - p->rows, from = f->cursor[p - f->panel];
  const entry* lower = of_side(f, side, p) + TRIANGLE(width);
  const entry* other = of_side(f, SIDES - 1 - side, p) + TRIANGLE(width);
  const entry* pivot = (const entry*)f->work + p->first;
  union {
    piece pieces[PIECES];
    entry entries[WIDEST];
  } scaled[WIDEST];
  int hit[WIDEST], hits = 0;
  if (SHARED) EACH_COLUMN(a) memset(scaled + a, 0, sizeof *scaled);
  for (int64_t i = from; i < count && row[i] < target[1].first; i++) {
    const int b = hit[hits++] = row[i] - target->first;
    EACH_COLUMN(a) scaled[a].entries[b] = other[i * width + a] * pivot[a];
  }
  if (side == SIDES - 1) f->cursor[p - f->panel] += hits;
  for (int64_t i = from; i < count; i++) {
    piece* out = front_of(f, side) + (int64_t)place[row[i]] * PIECES;
    for (int h = 0; h < (SHARED ? PIECES : hits); h++) {
      const int b = SHARED ? h : hit[h];
      piece sum = out[b];
      EACH_COLUMN(a) sum -= lower[i * width + a] * scaled[a].pieces[b];
      out[b] = sum;
    }
  }
}

/* Turn the front into its panel of L, row by row. */
INLINE void eliminate(int width, const panel* p, factor_solver* f) {
  entry* out[2] = {of_side(f, 0, p), of_side(f, SIDES - 1, p)};
  const entry* const top[2] = {out[1], out[0]};
  entry *inverse = (entry*)f->inverse + p->first, *pivot = (entry*)f->work + p->first;
  for (int64_t i = 0; i < width + p[1].rows - p->rows; i++) EACH_HALF(side) {
      entry own[WIDEST];
      memcpy(own, front_of(f, side) + i * PIECES, sizeof own);
      EACH_COLUMN(a) if (a <= i) {
        if (a == i && side < SIDES - 1) continue; /* the pivot needs this row of both sides */
        EACH_COLUMN(b) if (b < a) own[a] -= own[b] * top[side][TRIANGLE(a) + b];
        if (a == i) {
          inverse[a] = 1.0 / (pivot[a] = own[a]);
          continue;
        }
#if SHARED
        if (fabs(own[a] * inverse[a]) < NEGLIGIBLE) own[a] = 0;
#else
        own[a] = choose(IS(vec_fabs(own[a] * inverse[a]) < NEGLIGIBLE), ZERO, own[a]);
#endif
        *out[side]++ = own[a] * inverse[a];
      }
    }
}

/* Put panel n into the list of the panel that holds its next row, if it has one. */
INLINE void pass_on(factor_solver* f, int32_t n) {
  int32_t *head = f->parent, *next = f->reach;
  const int64_t at = f->panel[n].rows + f->cursor[n];
  if (at == f->panel[n + 1].rows) return;
  const int32_t target = f->panel_of[f->row[at]];
  next[n] = head[target], head[target] = n;
}

/* Each panel gathers the updates from the earlier ones that have a row in its columns. */
void factor(factor_solver* f) {
  int32_t *head = f->parent, *next = f->reach, *place = f->visited;
  for (int64_t n = 0; n < f->panels; n++) head[n] = -1, f->cursor[n] = 0;
  for (int32_t n = 0; n < f->panels; n++) {
    const panel* p = f->panel + n;
    int64_t height = 0;
    for (int64_t j = p->first; j < p[1].first; j++) place[j] = height++;
    for (int64_t i = p->rows; i < p[1].rows; i++) place[f->row[i]] = height++;
    EACH_HALF(side) {
      const entry* entries = (entry*)f->entries + side * f->column_start[f->cells * N];
      entry* front = memset(front_of(f, side), 0, height * WIDEST * sizeof(entry));
      for (int64_t j = p->first; j < p[1].first; j++)
        for (int64_t i = f->column_start[j]; i < f->column_start[j + 1]; i++)
          front[place[f->entry_row[i]] * WIDEST + j - p->first] = entries[i];
    }
    for (int32_t m = head[n], following; m >= 0; m = following) {
      const panel* earlier = f->panel + m;
      following = next[m];
      for (int side = 0; side < SIDES; side++) WITH_WIDTH(update, earlier, p, side, f);
      pass_on(f, m);
    }
    WITH_WIDTH(eliminate, p, f);
    pass_on(f, n);
  }
}

INLINE void to_trace_moments(const factor_solver* f, const vec* moments, vec* out) {
  for (int64_t c = 0; c < f->cells; c++) {
    vec changed[N];
    change_basis(TRACE_TRANSPOSED, moments + c * N, changed);
    for (int j = 0; j < N; j++) out[f->rank[c * N + j]] = changed[j];
  }
}

/* Solve with one panel: with L going down, or else with D L^T going up. */
INLINE void sweep_panel(int width, const panel* p, const factor_solver* f, int going_down, vec* y) {
  const int64_t j = p->first, count = p[1].rows - p->rows;
  const int32_t* row = f->row + p->rows;
  const entry *top = of_side(f, going_down ? 0 : SIDES - 1, p), *l = top + TRIANGLE(width);
  vec own[WIDEST];
  EACH_COLUMN(a) own[a] = going_down ? y[j + a] : y[j + a] * ((const entry*)f->inverse)[j + a];
  if (going_down) {
    EACH_COLUMN(a) EACH_COLUMN(b) if (b > a) own[b] -= top[TRIANGLE(b) + a] * own[a];
    for (int64_t i = 0; i < count; i++) {
      vec sum = y[row[i]];
      EACH_COLUMN(a) sum -= l[i * width + a] * own[a];
      y[row[i]] = sum;
    }
  } else {
    for (int64_t i = count - 1; i >= 0; i--) EACH_COLUMN(a) own[a] -= l[i * width + a] * y[row[i]];
    UNROLLED for (int a = width - 2; a >= 0; a--) EACH_COLUMN(b) if (b > a) own[a] -=
        top[TRIANGLE(b) + a] * own[b];
  }
  EACH_COLUMN(a) y[j + a] = own[a];
}

INLINE void sweep(const factor_solver* f, int going_down, vec* y) {
  for (int64_t n = 0; n < f->panels; n++) {
    const panel* p = f->panel + (going_down ? n : f->panels - 1 - n);
    WITH_WIDTH(sweep_panel, p, f, going_down, y);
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

/* Without pivoting a factor can lose its digits. Solve for the response to a rough field, and mark
 * the lanes in which a component of the residual is not tiny. */
static void test_factor(own_factor* o, const instant* now) {
  factor_solver* f = &o->base;
  const int64_t size = f->cells * N / COUNT;
  for (int64_t i = 0; i < COUNT * size; i++)
    o->probe[i] = splat(1 + i * 7919 % 101 / 101.0), f->work[i] = ZERO;
  o->residual(o->program, now, f->work, o->probe, o->response, NULL);
  solve_factored(&f->base, NULL, o->response, o->trial);
  o->residual(o->program, now, o->response, o->trial, o->probe, NULL);
  *o->flawed = ZERO;
  for (int c = 0; c < COUNT; c++) {
    vec given = ZERO, left = ZERO;
    for (int64_t i = c * size; i < (c + 1) * size; i++)
      given += vec_fabs(o->response[i]), left += vec_fabs(o->probe[i]);
    *o->flawed += choose(IS(left <= BACKWARD_ERROR * given), ZERO, splat(1.0));
  }
}

/* With no right side, the residual of a probe is minus the sum of its columns. */
void refresh_own(solver* self, const instant* now) {
  own_factor* o = (void*)self;
  factor_solver* f = &o->base;
  if (SHARED && SIDES == 1) return;
  if (o->is_frozen && (SHARED || o->draw == now->draw) && o->k == now->weight) return;
  o->draw = now->draw, o->k = now->weight;
  for (int64_t probe = 0; probe < o->colours; probe++) {
    vec tuning[2 * COUNT];
    memset(o->probe, 0, f->cells * N * sizeof(vec));
    memset(f->work, 0, f->cells * N * sizeof(vec));
    for (int64_t i = 0; i < f->cells * N; i++)
      if (o->colour[i] == probe) {
        vec unit[N] = {0};
        unit[i % N] = splat(-1.0);
        change_basis(TRACE, unit, o->probe + i / N * N);
      }
    o->residual(o->program, now, f->work, o->probe, o->response, probe ? NULL : tuning);
    to_trace_moments(f, o->response, f->work);
    for (int64_t p = o->probe_start[probe]; p < o->probe_start[probe + 1]; p++)
      ((entry*)f->entries)[o->found_at[p]] = *(entry*)(f->work + o->found_in[p]);
  }
  factor(f);
  if (o->flawed) test_factor(o, now);
}
