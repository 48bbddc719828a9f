/* The operators of one cell, of either kind. settings.h tells whether they are SIMPLICES.
 *
 * A field is vec[cells][N]. A cell has Q points, and a function on a facet NF coefficients. */
#pragma once
#include "_support/vec.h"

#define POWER(base, n) \
  ((n) < 1 ? 1 : (n) == 1 ? (base) : (n) == 2 ? (base) * (base) : (base) * (base) * (base))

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

#if SIMPLICES
#include "_kernels/simplex.h"
#else
#include "_kernels/box.h"
#endif
