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

/* h v = OWN u + LOWER u_below: the LDG derivative along an axis, times the cell's width. */
INLINE void scaled_derivative(const grid* g, cell c, int axis, const vec* u, vec* hv) {
  along_axis(ASSIGN, axis, OWN, u + c.number * N, hv);
  along_axis(ADD, axis, LOWER, u + lower_cell(g, c, axis) * N, hv);
}

INLINE void derivative(const grid* g, cell c, int axis, const vec* u, vec* v) {
  scaled_derivative(g, c, axis, u, v);
  for (int i = 0; i < N; i++) v[i] *= g->inverse_width[axis][c.index[axis]];
}

/* The derivative with the flux from above, that of H+: minus the transpose of the other. */
INLINE void opposite_derivative(const grid* g, cell c, int axis, const vec* z, vec* y) {
  const int64_t jump = c.index[axis] + 1 < g->cells[axis] ? 1 : 1 - g->cells[axis];
  along_axis(TRANSPOSED, axis, OWN, z + c.number * N, y);
  along_axis(ADD | TRANSPOSED, axis, LOWER, z + (c.number + jump * cell_stride(g, axis)) * N, y);
  for (int i = 0; i < N; i++) y[i] *= -g->inverse_width[axis][c.index[axis]];
}

/* The position along an axis of point q of a cell. */
INLINE int point_index(int q, int axis) { return q / POWER(Q1, DIM - 1 - axis) % Q1; }
