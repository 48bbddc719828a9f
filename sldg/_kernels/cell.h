/* The operators of one cell of a grid, by sum factorisation.
 *
 * settings.h gives DIM, N1 (basis functions per axis), Q1 (points per axis) and the 1D tables
 * BASIS, WEIGHT, MOMENT, END, SLOPE, OWN and LOWER. A field is vec[cells][N]. */
#pragma once
#include "_geometry/grid.h"

#define POWER(base, n) \
  ((n) < 1 ? 1 : (n) == 1 ? (base) : (n) == 2 ? (base) * (base) : (base) * (base) * (base))
#define N POWER(N1, DIM)
#define Q POWER(Q1, DIM)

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

/* The position along an axis of point q of a cell. */
INLINE int point_index(int q, int axis) { return q / POWER(Q1, DIM - 1 - axis) % Q1; }
