/* The first member of every linear solver. */
#pragma once
#include "_kernels/calls.h"

/* interface */
/* Solve (weights[0] M + weights[1] K) x = rhs, where x may be rhs. A solver that was built for
 * fixed weights ignores them. */
typedef struct solver {
  void (*solve)(const struct solver* self, const vec* weights, const vec* rhs, vec* x);
  vec* input; /* if not null, the best place for rhs, which the solve then overwrites */
  /* If not null, it makes the solver fit the samples and the field of an instant. */
  void (*refresh)(struct solver* self, const instant* now);
  const vec* flawed; /* if not null, it is not zero in the lanes where the solver cannot be exact */
} solver;
/* end of interface */
