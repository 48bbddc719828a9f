/* The solve for constant A on a uniform grid: each wave vector has its own N x N system.
 * settings.h gives DIM, N1 and N, and BY_AXES if that system is a sum over the axes. For a block
 * of COUNT components the system has ALL their unknowns, and its weights are fixed.
 *
 * If ALONE, the fields are one sample's. The lanes then hold neighbouring rows while the last axis
 * is transformed, and after that neighbouring wave numbers of that axis. */
#include "_engines/batched/solver.h"
#include "_kernels/fft.h"

/* interface */
/* The field is real, so the last axis keeps the wave numbers 0 ... cells/2. `matrices` is
 * [last wave number][other wave numbers][N][N], complex. With `eigenvalues`, it holds the
 * eigenvectors of K / M; without, the inverse of the system for fixed weights.
 * BY_AXES, `on_axis` holds the eigenvectors of each axis as [wave number][N1][N1] in its place, and
 * without `eigenvalues` `gains` holds the inverses of the system's own, each COUNT x COUNT. */
typedef struct {
  solver base;
  const fft_plan* plan[3];
  const void *matrices, *eigenvalues, *on_axis[3], *gains;
  double normalisation;
  vec *spectrum, *slab, *lines, *row;
} fourier_solver;
void solve_fourier(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

#if ALONE
typedef vec entry;
#else
typedef double entry;
#endif

enum { ALL = COUNT * N };
#define EACH_COMPONENT(o) UNROLLED for (int o = 0; o < COUNT; o++)

/* sum + a w, or for BACKWARD sum + a conj(w). */
INLINE cvec add_product(cvec sum, cvec a, const entry* w, int sign) {
  sum = (cvec){sum.re + w[0] * a.re, sum.im + w[0] * a.im};
  return sign == FORWARD ? (cvec){sum.re - a.im * w[1], sum.im + a.re * w[1]}
                         : (cvec){sum.re + a.im * w[1], sum.im - a.re * w[1]};
}

#define NOTHING ((cvec){-ZERO, -ZERO}) /* adding to -0 costs nothing */

INLINE vec gain_of(const fourier_solver* f, const vec* weights, int64_t i) {
  if (f->gains) return splat(((const entry*)f->gains)[i]);
  return f->normalisation / (weights[0] + weights[1] * ((const entry*)f->eigenvalues)[i]);
}

/* Two real fields f and g share one complex transform, of f + i g. With N odd, the last basis
 * function goes alone. The spectrum may overlap the row. */
static void forward_row(const fourier_solver* f, const vec* row, cvec* spectrum) {
  const fft_plan* plan = f->plan[DIM - 1];
  const int64_t n = plan->length;
  upcoming next = {(char*)(row + n * N), DIM > 1, n * N * sizeof(vec)};
  for (int j = 0; j < N; j += 2) {
    cvec* z = (cvec*)f->lines + j / 2 * n;
    if (N % 2 == 0) {
      fft(plan, (const cvec*)(row + j), N / 2, z, 1, &next);
    } else {
      for (int64_t i = 0; i < n; i++)
        z[i] = (cvec){row[i * N + j], j + 1 < N ? row[i * N + j + 1] : ZERO};
      fft(plan, z, 1, z, 1, &next);
    }
  }
  for (int64_t k = 0; k <= n / 2; k++)
    for (int j = 0; j < N; j += 2) { /* twice the transforms of f and g */
      const cvec* z = (cvec*)f->lines + j / 2 * n;
      const cvec here = z[plan->place[k]], mirror = conjugate(z[plan->place[k ? n - k : 0]]);
      spectrum[k * ALL + j] = plus(here, mirror);
      if (j + 1 < N) spectrum[k * ALL + j + 1] = turned(minus(here, mirror), FORWARD);
    }
}

static void backward_row(const fourier_solver* f, const cvec* spectrum, vec* row) {
  const fft_plan* plan = f->plan[DIM - 1];
  const int64_t n = plan->length;
  const char *field = (char*)(row + n * N), *waves = (char*)(spectrum + (n / 2 + 1) * ALL);
  upcoming next = {field, DIM > 1 ? 2 : 0, (n + 2) * N * sizeof(vec),
                   (intptr_t)waves - (intptr_t)field};
  cvec* z = (cvec*)f->lines;
  for (int j = 0; j < N; j += 2) {
    for (int64_t k = 0; k <= n / 2; k++) {
      const cvec a = spectrum[k * ALL + j];
      const cvec ib = j + 1 < N ? turned(spectrum[k * ALL + j + 1], BACKWARD) : (cvec){ZERO, ZERO};
      z[plan->place[k ? n - k : 0]] = conjugate(minus(a, ib));
      z[plan->place[k]] = plus(a, ib);
    }
    if (N % 2 == 0) {
      inverse_fft(plan, z, 1, (cvec*)(row + j), N / 2, &next);
    } else {
      inverse_fft(plan, z, 1, z, 1, &next);
      for (int64_t i = 0; i < n; i++) {
        row[i * N + j] = z[i].re;
        if (j + 1 < N) row[i * N + j + 1] = z[i].im;
      }
    }
  }
}

/* out = matrix in, or for BACKWARD its adjoint. */
INLINE void multiply(int sign, const entry* matrix, const cvec* in, cvec* out) {
  for (int r = 0; r < ALL; r++) {
    cvec sum = NOTHING;
    for (int c = 0; c < ALL; c++)
      sum =
          add_product(sum, in[c], matrix + 2 * (sign == FORWARD ? r * ALL + c : c * ALL + r), sign);
    out[r] = sum;
  }
}

/* The same with an N1 x N1 matrix, along the axis on which entries are `inner` apart. */
INLINE void multiply_along(int sign, const entry* matrix, int inner, const cvec* in,
                           int64_t in_stride, cvec* out, int64_t out_stride) {
  for (int first = 0; first < N; first += N1 * inner)
    for (int i = first; i < first + inner; i++) {
      cvec sum[N1];
      UNROLLED for (int c = 0; c < N1; c++) {
        const cvec value = in[(i + c * inner) * in_stride];
        UNROLLED for (int r = 0; r < N1; r++) {
          const entry* w = matrix + 2 * (sign == FORWARD ? r * N1 + c : c * N1 + r);
          sum[r] = add_product(c ? sum[r] : NOTHING, value, w, sign);
        }
      }
      UNROLLED for (int r = 0; r < N1; r++) out[(i + r * inner) * out_stride] = sum[r];
    }
}

INLINE void solve_by_axes(const fourier_solver* f, const vec* weights, int64_t wave, cvec* values,
                          int64_t stride) {
  const entry* vectors[DIM];
  int64_t rest = wave;
  for (int a = DIM - 2; a >= 0; rest /= f->plan[a--]->length)
    vectors[a] = (const entry*)f->on_axis[a] + 2 * N1 * N1 * (rest % f->plan[a]->length);
  vectors[DIM - 1] = (const entry*)f->on_axis[DIM - 1] + 2 * N1 * N1 * rest;
  cvec z[COUNT][N];
  EACH_COMPONENT(o)
  for (int a = 0, inner = N / N1; a < DIM; a++, inner /= N1)
    multiply_along(BACKWARD, vectors[a], inner, a ? z[o] : values + o * N * stride, a ? 1 : stride,
                   z[o], 1);
  for (int j = 0; j < N; j++) {
    cvec sum[COUNT];
    EACH_COMPONENT(o) {
      sum[o] = NOTHING;
      EACH_COMPONENT(e) {
        const vec gain = gain_of(f, weights, ((wave * N + j) * COUNT + o) * COUNT + e);
        sum[o] = (cvec){sum[o].re + gain * z[e][j].re, sum[o].im + gain * z[e][j].im};
      }
    }
    EACH_COMPONENT(o) z[o][j] = sum[o];
  }
  EACH_COMPONENT(o)
  for (int a = DIM - 1, inner = 1; a >= 0; a--, inner *= N1)
    multiply_along(FORWARD, vectors[a], inner, z[o], 1, a ? z[o] : values + o * N * stride,
                   a ? 1 : stride);
}

INLINE void solve_wave(const fourier_solver* f, const vec* weights, int64_t wave, cvec* values,
                       int64_t stride) {
  if (BY_AXES) return solve_by_axes(f, weights, wave, values, stride);
  const entry* matrix = (const entry*)f->matrices + 2 * wave * ALL * ALL;
  cvec a[ALL], b[ALL];
  for (int j = 0; j < ALL; j++) a[j] = values[j * stride];
  if (COUNT == 1 && f->eigenvalues) {
    multiply(BACKWARD, matrix, a, b);
    for (int j = 0; j < N; j++) {
      const vec gain = gain_of(f, weights, wave * N + j);
      a[j] = (cvec){gain * b[j].re, gain * b[j].im};
    }
  }
  multiply(FORWARD, matrix, a, b);
  for (int j = 0; j < ALL; j++) values[j * stride] = b[j];
}

/* For one wave number of the last axis: transform the other axes, solve, and transform back,
 * all while the slab is in the cache. */
static void solve_slab(const fourier_solver* f, const vec* weights, int64_t k, int64_t rows,
                       int64_t pitch) {
  cvec *column = (cvec*)f->spectrum + k * ALL, *slab = (cvec*)f->slab;
  if (DIM == 1) {
    solve_wave(f, weights, k, column, 1);
    return;
  }
  upcoming next = {(char*)(column + ALL), rows, ALL * sizeof(cvec), pitch * sizeof(cvec)};
  const int64_t middle = rows / f->plan[0]->length;
  for (int j = 0; j < ALL; j++) {
    cvec* plane = slab + j * rows;
    for (int64_t m = 0; m < middle; m++)
      fft(f->plan[0], column + m * pitch + j, middle * pitch, plane + m, middle, &next);
    if (DIM == 3)
      for (int64_t i = 0; i < rows; i += middle) fft(f->plan[1], plane + i, 1, plane + i, 1, &next);
  }
  for (int64_t i = 0; i < rows; i++) solve_wave(f, weights, k * rows + i, slab + i, rows);
  for (int j = 0; j < ALL; j++) {
    cvec* plane = slab + j * rows;
    if (DIM == 3)
      for (int64_t i = 0; i < rows; i += middle)
        inverse_fft(f->plan[1], plane + i, 1, plane + i, 1, &next);
    for (int64_t m = 0; m < middle; m++)
      inverse_fft(f->plan[0], plane + m, middle, column + m * pitch + j, middle * pitch, &next);
  }
}

/* Move between the spectrum of the rows from `first` on, which has those in the lanes, and the
 * whole spectrum, which has wave numbers in them. */
INLINE void exchange(int sign, vec* of_rows, vec* whole, int64_t first, int64_t kept) {
  const int64_t groups = (kept + LANES - 1) / LANES;
  for (int64_t g = 0; g < groups; g++)
    for (int j = 0; j < 2 * ALL; j++) {
      vec *by_row[LANES], *by_wave[LANES], block[LANES];
      UNROLLED EACH_LANE(l) {
        by_row[l] = of_rows + (g * LANES + l) * 2 * ALL + j;
        by_wave[l] = whole + ((first + l) * groups + g) * 2 * ALL + j;
        block[l] = sign == FORWARD ? *by_row[l] : *by_wave[l];
      }
      transpose(block);
      UNROLLED EACH_LANE(l) * (sign == FORWARD ? by_wave[l] : by_row[l]) = block[l];
    }
}

/* Move between the rows of a field from `first` on, and one row that has those in the lanes. */
INLINE void interleave(int sign, double* field, vec* row, int64_t first, int64_t rows,
                       int64_t length) {
  double* start[LANES];
  EACH_LANE(l) start[l] = field + (first + l < rows ? first + l : first) * length;
  int64_t i = 0;
  for (vec block[LANES]; i + LANES <= length; i += LANES) {
    UNROLLED EACH_LANE(l)
        memcpy(block + l, sign == FORWARD ? (void*)(start[l] + i) : row + i + l, sizeof(vec));
    transpose(block);
    UNROLLED for (int l = LANES - 1; l >= 0; l--)
        memcpy(sign == FORWARD ? (void*)(row + i + l) : start[l] + i, block + l, sizeof(vec));
  }
  for (; i < length; i++)
    for (int l = LANES - 1; l >= 0; l--)
      *(sign == FORWARD ? &LANE(row[i], l) : start[l] + i) =
          sign == FORWARD ? start[l][i] : LANE(row[i], l);
}

static void solve_alone(const fourier_solver* f, const double* weights, int64_t rows, double* rhs,
                        double* x) {
  const int64_t n = f->plan[DIM - 1]->length, kept = n / 2 + 1, groups = (kept + LANES - 1) / LANES;
  vec *row = f->row, *waves = row + n * N;
  for (int64_t first = 0; first < rows; first += LANES) {
    EACH_COMPONENT(o) {
      interleave(FORWARD, rhs + o * rows * n * N, row, first, rows, n * N);
      forward_row(f, row, (cvec*)waves + o * N);
    }
    exchange(FORWARD, waves, f->spectrum, first, kept);
  }
  for (int64_t g = 0; g < groups; g++)
    solve_slab(f, (vec[]){splat(weights[0]), splat(weights[1])}, g, rows, groups * ALL);
  for (int64_t first = 0; first < rows; first += LANES) {
    exchange(BACKWARD, waves, f->spectrum, first, kept);
    EACH_COMPONENT(o) {
      backward_row(f, (cvec*)waves + o * N, row);
      interleave(BACKWARD, x + o * rows * n * N, row, first, rows, n * N);
    }
  }
}

void solve_fourier(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const fourier_solver* f = (const void*)self;
  const int64_t n = f->plan[DIM - 1]->length, pitch = (n / 2 + 1) * ALL;
  int64_t rows = 1;
  for (int a = 0; a < DIM - 1; a++) rows *= f->plan[a]->length;
  if (ALONE) return solve_alone(f, (const double*)weights, rows, (double*)rhs, (double*)x);
  cvec* spectrum = (cvec*)f->spectrum;
  for (int64_t i = 0; i < rows; i++)
    EACH_COMPONENT(o) forward_row(f, rhs + (o * rows + i) * n * N, spectrum + i * pitch + o * N);
  for (int64_t k = 0; k <= n / 2; k++) solve_slab(f, weights, k, rows, pitch);
  for (int64_t i = 0; i < rows; i++)
    EACH_COMPONENT(o) backward_row(f, spectrum + i * pitch + o * N, x + (o * rows + i) * n * N);
}
