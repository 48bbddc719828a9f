/* The solve for a component that does not diffuse. */
#include "_engines/batched/solver.h"

/* interface */
typedef struct {
  solver base;
  int64_t size;
  const double* inverse_mass;
} diagonal_solver;
void solve_diagonal(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* With a storage coefficient, `inverse_mass` has a matrix of N x N for each cell. */
void solve_by_cell(const solver* self, const vec* weights, const vec* rhs, vec* x);
/* end of interface */

void solve_by_cell(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const diagonal_solver d = *(const diagonal_solver*)self;
  for (int64_t first = 0; first < d.size; first += N) {
    vec given[N];
    for (int j = 0; j < N; j++) given[j] = rhs[first + j];
    for (int64_t i = first; i < first + N; i++) {
      vec sum = ZERO;
      for (int j = 0; j < N; j++) sum += d.inverse_mass[i * N + j] * given[j];
      x[i] = sum;
    }
  }
}

void solve_diagonal(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const diagonal_solver d = *(const diagonal_solver*)self;
  const vec gain = 1.0 / weights[0];
  for (int64_t i = 0; i < d.size; i++) x[i] = gain * (d.inverse_mass[i] * rhs[i]);
}
