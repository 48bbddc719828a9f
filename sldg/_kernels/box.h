/* The operators of one cell of a grid, by sum factorisation.
 *
 * settings.h gives DIM, N1 (basis functions per axis), Q1 (points per axis) and the 1D tables
 * BASIS, WEIGHT, MOMENT, END, SLOPE, OWN and LOWER. */
#pragma once
#include "_geometry/grid.h"

#define N POWER(N1, DIM)
#define Q POWER(Q1, DIM)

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

INLINE vec mean_of(const vec* values) {
  vec mean;
  contract_all(1, Q1, ON_ALL(WEIGHT), values, &mean);
  return mean;
}

/* Write a function in another basis, given the N1 x N1 matrix that does so on each axis. */
INLINE void change_basis(const double* matrix, const vec* in, vec* out) {
  contract_all(N1, N1, ON_ALL(matrix), in, out);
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
