/* The first member of every linear solver. */
#pragma once
#include "_support/vec.h"

/* interface */
/* Solve (weights[0] M + weights[1] K) x = rhs, where x may be rhs. A solver that was built for
 * fixed weights ignores them. */
typedef struct solver {
  void (*solve)(const struct solver* self, const vec* weights, const vec* rhs, vec* x);
  vec* input; /* if not null, the best place for rhs, which the solve then overwrites */
} solver;
/* end of interface */
