/* The residual of the implicit equation: rhs - (u, r) + k H+(w, r) + k (implicit drift, r). */
#include "_kernels/program.h"

/* interface */
/* On the first call of a step, pass `tuning` to receive two values for the preconditioner: the
 * middle of the range of the relative size of A, and that of -d(implicit drift)/du. */
void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning);
/* end of interface */

/* The outputs: the components of A v, and then these. */
enum { DRIFT = DIM, SIZE, DAMPING };

INLINE void sweep(const program* p, const instant* now, const vec* s, const vec* rhs, const vec* u,
                  vec* residual, vec* tuning) {
  const grid g = *p->grid;
  const double k = now->k;
  vec least[2] = {splat(INFINITY), splat(INFINITY)}, most[2] = {-least[0], -least[0]};
  EACH_CELL(&g, c) {
    const double mass = volume(&g, c);
    for (int64_t i = c.number * N; i < (c.number + 1) * N; i++) residual[i] = rhs[i] - mass * u[i];
  }
  EACH_CELL(&g, c) {
    const double mass = volume(&g, c);
    vec values[OUTPUTS][Q], w[N], *own = residual + c.number * N;
    evaluate(p, &g, s, c, u, values);
    /* H+ is minus the transpose of L-. */
    EACH_AXIS(a) {
      to_coefficients(values[a], w);
      for (int i = 0; i < N; i++) w[i] *= -k * mass * g.inverse_width[a][c.index[a]];
      along_axis(ADD | TRANSPOSED, a, OWN, w, own);
      along_axis(ADD | TRANSPOSED, a, LOWER, w, residual + lower_cell(&g, c, a) * N);
    }
    if (NONZERO_OUTPUTS >> DRIFT & 1) {
      to_coefficients(values[DRIFT], w);
      for (int i = 0; i < N; i++) own[i] += k * mass * w[i];
    }
    if (tuning)
      for (int j = 0; j < 2; j++)
        for (int q = 0; q < Q; q++) {
          least[j] = vec_min(least[j], values[SIZE + j][q]);
          most[j] = vec_max(most[j], values[SIZE + j][q]);
        }
  }
  if (tuning)
    for (int j = 0; j < 2; j++) tuning[j] = 0.5 * (least[j] + most[j]);
}

void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning) {
  vec s[SAMPLE_VALUES];
  if (tuning) {
    prepare(p, now, s);
    sweep(p, now, s, rhs, u, residual, tuning);
  } else { /* the tables of the first call still hold */
    per_sample(p->numbers, now, s);
    sweep(p, now, s, rhs, u, residual, NULL);
  }
}
