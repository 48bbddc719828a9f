/* The solve for an operator that is a sum over the axes, in 2D and 3D. separable.py has the
 * mathematics, and settings.h gives BAND, the half bandwidth of a line's matrix.
 *
 * One axis runs along the lines. The points of the others are cut into strips, in each of which
 * they are transformed to the eigenvectors. Every mode then has a banded system along its line. */
#include "_engines/batched/solver.h"

/* interface */
/* A dense matrix, as [rows / 4][columns][4] with zeros to fill the rows. */
typedef struct {
  int64_t size;
  const double* entries;
} square;

typedef struct {
  int64_t width, axes;                /* its modes, and the axes across the lines */
  const int64_t* offset;              /* [width], into a field */
  const square *forward[2], *back[2]; /* for each of those axes */
  const double* factor;               /* [length][1 + BAND][width]: 1 / L_ii, L_i(i-1), ... */
  int64_t cut[2];                     /* the cuts at its two ends */
  const double* reach;                /* [2][width]: each mode's share in them */
  vec* modes;                         /* [length][width] */
} strip;

typedef struct {
  solver base;
  int64_t length, strips, cuts;
  const int64_t* offset; /* [length], into a field */
  const strip* const* strip;
  const square *forward, *back; /* along the lines, for values on the cuts */
  const double* closure;        /* [length][cuts][cuts] */
  vec *line, *tile[2], *on_cuts[2];
} separable_solver;
void solve_separable(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

/* Of a product that stays in the registers. For one sample, its rows are the lanes. */
enum { ROWS = 4, COLUMNS = LANES == 1 ? 8 : 3 };

/* Apply a matrix to `count` vectors that are `apart` from each other and have entries `step` apart.
 */
static void multiply(const square* m, const vec* in, vec* out, int64_t count, int64_t apart,
                     int64_t step) {
  for (int64_t first = 0; first < count; first += COLUMNS) {
    int64_t start[COLUMNS];
    for (int c = 0; c < COLUMNS; c++) start[c] = (first + c < count ? first + c : first) * apart;
    const double* entry = m->entries;
    for (int64_t row = 0; row < m->size; row += ROWS) {
#if LANES == 1
      typedef double column __attribute__((vector_size(8 * ROWS), aligned(8)));
      column sum[COLUMNS] = {0};
      for (int64_t k = 0; k < m->size; k++, entry += ROWS)
        UNROLLED for (int c = 0; c < COLUMNS; c++) sum[c] +=
            *(const column*)entry * in[start[c] + k * step];
#else
      vec sum[COLUMNS][ROWS] = {0};
      for (int64_t k = 0; k < m->size; k++, entry += ROWS)
        for (int r = 0; r < ROWS; r++)
          for (int c = 0; c < COLUMNS; c++) sum[c][r] += entry[r] * in[start[c] + k * step];
#endif
      for (int r = 0; r < ROWS; r++)
        if (row + r < m->size)
          for (int c = 0; c < COLUMNS; c++) out[start[c] + (row + r) * step] = sum[c][r];
    }
  }
}

/* Transform `count` rows of a strip along each of its axes. `between` is scratch. */
static void transform(const strip* s, const square* const* m, int64_t count, const vec* in,
                      vec* between, vec* out) {
  const int64_t last = m[s->axes - 1]->size;
  multiply(m[s->axes - 1], in, s->axes == 1 ? out : between, count * s->width / last, last, 1);
  if (s->axes == 2)
    for (int64_t p = 0; p < count; p++)
      multiply(m[0], between + p * s->width, out + p * s->width, last, 1, last);
}

/* One sample has the modes in the lanes. */
#if LANES == 1
#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define ACROSS_MODES(...) PRAGMA(omp simd __VA_ARGS__)
#else
#define ACROSS_MODES(...)
#endif

/* Solve every mode's line into `y`, which has room for BAND rows before and after. The right side
 * is the strip's, plus what `given` puts on the cuts. `found` receives the solution there. */
INLINE void solve_lines(const separable_solver* f, const strip* s, const vec* given, vec* found,
                        vec* y) {
  const int64_t width = s->width, length = f->length;
  memset(y - BAND * width, 0, BAND * width * sizeof(vec));
  memset(y + length * width, 0, BAND * width * sizeof(vec));
  const double *lower = s->reach, *upper = lower + width;
  for (int64_t p = 0; p < length; p++) {
    const double* row = s->factor + p * (1 + BAND) * width;
    const vec* modes = s->modes + p * width;
    vec ends[2], *own = y + p * width;
    if (given)
      for (int e = 0; e < 2; e++) ends[e] = given[s->cut[e] * length + p];
    ACROSS_MODES() for (int64_t q = 0; q < width; q++) {
      vec sum = modes[q];
      if (given) sum += lower[q] * ends[0] + upper[q] * ends[1];
      UNROLLED for (int j = BAND; j > 0; j--) sum -= row[j * width + q] * own[q - j * width];
      own[q] = row[q] * sum;
    }
  }
  for (int64_t p = length - 1; p >= 0; p--) {
    const double* row = s->factor + p * (1 + BAND) * width;
    vec below = ZERO, above = ZERO, *own = y + p * width;
    ACROSS_MODES(reduction(+ : below, above)) for (int64_t q = 0; q < width; q++) {
      vec sum = own[q];
      UNROLLED for (int j = BAND; j > 0; j--) sum -=
          row[j * (2 + BAND) * width + q] * own[q + j * width];
      own[q] = sum *= row[q];
      if (found) below += lower[q] * sum, above += upper[q] * sum;
    }
    if (found) found[s->cut[0] * length + p] += below, found[s->cut[1] * length + p] += above;
  }
}

/* Turn what the separate strips give on the cuts into the source there that joins them. */
static void close_cuts(const separable_solver* f) {
  const int64_t cuts = f->cuts, length = f->length;
  vec *a = f->on_cuts[0], *b = f->on_cuts[1], *joined = f->tile[0];
  multiply(f->forward, a, b, cuts, length, 1);
  for (int64_t mode = 0; mode < length; mode++) {
    const double* closure = f->closure + mode * cuts * cuts;
    for (int64_t i = 0; i < cuts; i++) joined[i] = ZERO;
    for (int64_t j = 0; j < cuts; j++) {
      const vec value = b[j * length + mode];
      for (int64_t i = 0; i < cuts; i++) joined[i] += closure[j * cuts + i] * value;
    }
    for (int64_t i = 0; i < cuts; i++) b[i * length + mode] = joined[i];
  }
  multiply(f->back, b, a, cuts, length, 1);
}

void solve_separable(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const separable_solver* f = (const void*)self;
  vec* const tile = f->tile[0];
  memset(f->on_cuts[0], 0, f->cuts * f->length * sizeof(vec));
  for (int64_t i = 0; i < f->strips; i++) {
    const strip* s = f->strip[i];
    const int64_t rows = s->axes == 1 ? COLUMNS : 1;
    for (int64_t first = 0; first < f->length; first += rows) {
      const int64_t count = first + rows < f->length ? rows : f->length - first;
      for (int64_t p = 0; p < count; p++)
        for (int64_t q = 0; q < s->width; q++)
          tile[p * s->width + q] = rhs[f->offset[first + p] + s->offset[q]];
      transform(s, s->forward, count, tile, f->tile[1], s->modes + first * s->width);
    }
    if (f->cuts) solve_lines(f, s, NULL, f->on_cuts[0], f->line + BAND * s->width);
  }
  if (f->cuts) close_cuts(f);
  for (int64_t i = f->strips - 1; i >= 0; i--) {
    const strip* s = f->strip[i];
    const int64_t rows = s->axes == 1 ? COLUMNS : 1;
    vec* y = f->line + BAND * s->width;
    if (f->cuts)
      solve_lines(f, s, f->on_cuts[0], NULL, y);
    else
      solve_lines(f, s, NULL, NULL, y);
    for (int64_t first = 0; first < f->length; first += rows) {
      const int64_t count = first + rows < f->length ? rows : f->length - first;
      transform(s, s->back, count, y + first * s->width, f->tile[1], tile);
      for (int64_t p = 0; p < count; p++)
        for (int64_t q = 0; q < s->width; q++)
          x[f->offset[first + p] + s->offset[q]] = tile[p * s->width + q];
    }
  }
}
