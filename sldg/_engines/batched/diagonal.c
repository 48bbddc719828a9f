/* The solve for a component that does not diffuse. */
#include "_engines/batched/solver.h"

/* interface */
typedef struct {
  solver base;
  int64_t size;
  const double* inverse_mass;
} diagonal_solver;
void solve_diagonal(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

void solve_diagonal(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const diagonal_solver d = *(const diagonal_solver*)self;
  const vec gain = 1.0 / weights[0];
  for (int64_t i = 0; i < d.size; i++) x[i] = gain * (d.inverse_mass[i] * rhs[i]);
}
