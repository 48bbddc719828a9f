/* Walking over the cells of a grid, and the operators of one cell by sum factorisation.
 *
 * settings.h gives DIM, N1 (basis functions per axis), Q1 (points per axis) and the 1D tables
 * BASIS, WEIGHT, MOMENT, END, SLOPE, OWN and LOWER. A field is vec[cells][N]. */
#pragma once
#include "_support/vec.h"

/* interface */
typedef struct {
  int64_t cells[3];
  const double *width[3], *inverse_width[3], *inverse_root[3];
  const _Bool* turned; /* rows of one entry a cell: whether the fluxes are turned on its lower facet */
} grid;
/* end of interface */

#define POWER(base, n) \
  ((n) < 1 ? 1 : (n) == 1 ? (base) : (n) == 2 ? (base) * (base) : (base) * (base) * (base))
#define N POWER(N1, DIM)
#define Q POWER(Q1, DIM)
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

/* Apply matrix[a], of size rows x columns, along each of `axes` axes. */
INLINE void contract_each(int axes, int rows, int columns, const double* const matrix[3],
                          const vec* in, vec* out) {
  vec between[2][POWER(N1 > Q1 ? N1 : Q1, DIM)];
  if (!axes) *out = *in;
  UNROLLED for (int a = 0; a < axes; a++)
      contract(ASSIGN, POWER(rows, a), rows, columns, POWER(columns, axes - 1 - a), matrix[a],
               a == 0 ? in : between[(a + 1) % 2], a == axes - 1 ? out : between[a % 2]);
}

INLINE void contract_all(int rows, int columns, const double* const matrix[3], const vec* in,
                         vec* out) {
  contract_each(DIM, rows, columns, matrix, in, out);
}

#define ON_ALL(matrix) ((const double* const[3]){matrix, matrix, matrix})

INLINE void to_points(const vec* coefficients, vec* values) {
  contract_all(Q1, N1, ON_ALL(BASIS), coefficients, values);
}

/* The L2 projection by quadrature, or the interpolant, as the rule behind MOMENT has it. */
INLINE void to_coefficients(const vec* values, vec* coefficients) {
  contract_all(N1, Q1, ON_ALL(MOMENT), values, coefficients);
}

INLINE void along_axis(int mode, int axis, const double* block, const vec* in, vec* out) {
  contract(mode, POWER(N1, axis), N1, N1, POWER(N1, DIM - 1 - axis), block, in, out);
}

/* A function on a facet has NF coefficients. `end` is 0 for the lower facet and 1 for the upper. */
#define NF POWER(N1, DIM - 1)

INLINE void take_trace(int axis, int end, const vec* in, vec* trace) {
  contract(ASSIGN, POWER(N1, axis), 1, N1, POWER(N1, DIM - 1 - axis), END + end * N1, in, trace);
}

/* Add `weight` <trace, r> / area for every basis function r. */
INLINE void add_lifted(int axis, int end, double weight, const vec* trace, vec* out) {
  vec scaled[NF];
  for (int i = 0; i < NF; i++) scaled[i] = weight * trace[i];
  contract(ADD, POWER(N1, axis), N1, 1, POWER(N1, DIM - 1 - axis), END + end * N1, scaled, out);
}

/* The place of a cell among those at a wall. */
INLINE int64_t facet_number(const grid* g, cell c, int axis) {
  int64_t number = 0;
  EACH_AXIS(a)
    if (a != axis) number = number * g->cells[a] + c.index[a];
  return number;
}

/* The position along an axis of point q of a cell. */
INLINE int point_index(int q, int axis) { return q / POWER(Q1, DIM - 1 - axis) % Q1; }
