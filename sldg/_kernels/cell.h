/* Walking over the cells of a grid, and the operators of one cell by sum factorisation.
 *
 * settings.h gives DIM, N1 (basis functions per axis), Q1 (points per axis) and the 1D tables
 * BASIS, WEIGHT, MOMENT, OWN and LOWER. A field is vec[cells][N]. */
#pragma once
#include "_support/vec.h"

/* interface */
typedef struct {
  int64_t cells[3];
  const double *width[3], *inverse_width[3];
} grid;
/* end of interface */

#define POWER(base, n) \
  ((n) < 1 ? 1 : (n) == 1 ? (base) : (n) == 2 ? (base) * (base) : (base) * (base) * (base))
#define N POWER(N1, DIM)
#define Q POWER(Q1, DIM)
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH_AXIS(a) UNROLLED for (int a = 0; a < DIM; a++)

typedef struct {
  int64_t number, index[DIM];
} cell;

INLINE int64_t cell_stride(const grid* g, int axis) {
  int64_t stride = 1;
  EACH_AXIS(a)
    if (a > axis) stride *= g->cells[a];
  return stride;
}

INLINE int64_t cell_count(const grid* g) { return cell_stride(g, -1); }

INLINE void next_cell(const grid* g, cell* c) {
  c->number++;
  UNROLLED for (int a = DIM - 1; a >= 0; a--) {
    if (++c->index[a] < g->cells[a] || a == 0) break;
    c->index[a] = 0;
  }
}

#define EACH_CELL(g, c) for (cell c = {0}; c.index[0] < (g)->cells[0]; next_cell(g, &c))

INLINE int64_t lower_cell(const grid* g, cell c, int axis) {
  return c.number + (c.index[axis] ? -1 : g->cells[axis] - 1) * cell_stride(g, axis);
}

INLINE int64_t upper_cell(const grid* g, cell c, int axis) {
  const int64_t count = g->cells[axis];
  return c.number + (c.index[axis] + 1 < count ? 1 : 1 - count) * cell_stride(g, axis);
}

INLINE double volume(const grid* g, cell c) {
  double product = 1;
  EACH_AXIS(a) product *= g->width[a][c.index[a]];
  return product;
}

/* out[o][r][i] (+)= sum over c of matrix[r][c] in[o][c][i], or with the transposed matrix. */
enum { ASSIGN = 0, ADD = 1, TRANSPOSED = 2 };
INLINE void contract(int mode, int outer, int rows, int columns, int inner, const double* matrix,
                     const vec* in, vec* out) {
  for (int o = 0; o < outer; o++)
    for (int i = 0; i < inner; i++) UNROLLED for (int r = 0; r < rows; r++) {
        vec* target = &out[(o * rows + r) * inner + i];
        vec sum = mode & ADD ? *target : ZERO;
        UNROLLED for (int c = 0; c < columns; c++) {
          double entry = mode & TRANSPOSED ? matrix[c * rows + r] : matrix[r * columns + c];
          vec term = entry * in[(o * columns + c) * inner + i];
          sum = c == 0 && !(mode & ADD) ? term : sum + term;
        }
        *target = sum;
      }
}

/* Apply matrix[a], of size rows x columns, along every axis a. */
INLINE void contract_all(int rows, int columns, const double* const matrix[3], const vec* in,
                         vec* out) {
  vec between[2][POWER(N1 > Q1 ? N1 : Q1, DIM)];
  EACH_AXIS(a)
    contract(ASSIGN, POWER(rows, a), rows, columns, POWER(columns, DIM - 1 - a), matrix[a],
             a == 0 ? in : between[(a + 1) % 2], a == DIM - 1 ? out : between[a % 2]);
}

INLINE void to_points(const vec* coefficients, vec* values) {
  contract_all(Q1, N1, (const double* const[3]){BASIS, BASIS, BASIS}, coefficients, values);
}

/* The L2 projection by quadrature, or the interpolant, as the rule behind MOMENT has it. */
INLINE void to_coefficients(const vec* values, vec* coefficients) {
  contract_all(N1, Q1, (const double* const[3]){MOMENT, MOMENT, MOMENT}, values, coefficients);
}

INLINE void along_axis(int mode, int axis, const double* block, const vec* in, vec* out) {
  contract(mode, POWER(N1, axis), N1, N1, POWER(N1, DIM - 1 - axis), block, in, out);
}

/* What a kernel can read of a field: its value, its LDG derivative, or the derivative with the flux
 * from above, that of H+, which is minus the transpose of the other. */
enum { U, GRADIENT, OPPOSITE };

/* Return the coefficients in cell c of one of these, but for the factor `reading_scale`. They may
 * be stored in `scratch`. The derivative is h v = OWN u + LOWER u_below. */
INLINE const vec* reading(const grid* g, cell c, int kind, int axis, const vec* u, vec* scratch) {
  if (kind == U) return u + c.number * N;
  const int mode = kind == GRADIENT ? ASSIGN : TRANSPOSED;
  const int64_t other = kind == GRADIENT ? lower_cell(g, c, axis) : upper_cell(g, c, axis);
  along_axis(mode, axis, OWN, u + c.number * N, scratch);
  along_axis(mode | ADD, axis, LOWER, u + other * N, scratch);
  return scratch;
}

INLINE double reading_scale(const grid* g, cell c, int kind, int axis) {
  return kind == U ? 1 : (kind == GRADIENT ? 1 : -1) * g->inverse_width[axis][c.index[axis]];
}

INLINE void read_into(const grid* g, cell c, int kind, int axis, const vec* u, vec* out) {
  vec scratch[N];
  const vec* coefficients = reading(g, c, kind, axis, u, scratch);
  for (int i = 0; i < N; i++) out[i] = reading_scale(g, c, kind, axis) * coefficients[i];
}

/* Add `weight` H+(w e_axis, r) / volume to `out`, for the part w of a flux in cell c. */
INLINE void add_divergence(const grid* g, cell c, int axis, double weight, vec* w, vec* out) {
  for (int i = 0; i < N; i++) w[i] *= -weight * g->inverse_width[axis][c.index[axis]];
  along_axis(ADD | TRANSPOSED, axis, OWN, w, out + c.number * N);
  along_axis(ADD | TRANSPOSED, axis, LOWER, w, out + lower_cell(g, c, axis) * N);
}

/* The position along an axis of point q of a cell. */
INLINE int point_index(int q, int axis) { return q / POWER(Q1, DIM - 1 - axis) % Q1; }
