/* The operators of one triangle or tetrahedron, as dense matrices.
 *
 * settings.h gives N, Q, NF and QF (the points of a facet), and the tables BASIS, WEIGHT, MOMENT,
 * their twins for a facet, SIDE (the trace on each side) and SLOPE (the reference derivatives). */
#pragma once
#include "_geometry/mesh.h"

INLINE void multiply(int mode, int rows, int columns, const double* matrix, const vec* in,
                     vec* out) {
  contract(mode, 1, rows, columns, 1, matrix, in, out);
}

INLINE void to_points(const vec* coefficients, vec* values) {
  multiply(ASSIGN, Q, N, BASIS, coefficients, values);
}

INLINE void to_coefficients(const vec* values, vec* coefficients) {
  multiply(ASSIGN, N, Q, MOMENT, values, coefficients);
}

INLINE vec mean_of(const vec* values) {
  vec mean;
  multiply(ASSIGN, 1, Q, WEIGHT, values, &mean);
  return mean;
}

INLINE void change_basis(const double* matrix, const vec* in, vec* out) {
  multiply(ASSIGN, N, N, matrix, in, out);
}

/* The trace of the field u on a side, counted cell by cell. Both cells of a facet agree on its
 * basis, since their vertices are in ascending order. */
INLINE void take_trace(int64_t number, const vec* u, vec* trace) {
  multiply(ASSIGN, NF, N, SIDE + number % (DIM + 1) * NF * N, u + number / (DIM + 1) * N, trace);
}

/* Add `weight` <trace, r> / area to the field `out`, for every basis function r of a side's cell. */
INLINE void add_lifted(int64_t number, double weight, const vec* trace, vec* out) {
  vec scaled[NF];
  for (int i = 0; i < NF; i++) scaled[i] = weight * trace[i];
  multiply(ADD | TRANSPOSED, N, NF, SIDE + number % (DIM + 1) * NF * N, scaled,
           out + number / (DIM + 1) * N);
}
