/* The right-hand side of a step: (u + explicit terms, r) for every basis function r.
 *
 * The terms arrive as s[0] u + s[1] v_0 + ... + rest, with s the same at every point. That linear
 * part acts on the coefficients, so only the rest needs quadrature. */
#include "_kernels/program.h"

/* interface */
/* Returns a value that is not finite in the lanes where the result is not. */
void explicit_terms(const program *p, const instant *now, const vec *u, vec *rhs, vec *check);
/* end of interface */

void explicit_terms(const program *p, const instant *now, const vec *u, vec *rhs,
                    vec *check) {
  const grid g = *p->grid;
  vec s[SAMPLE_VALUES], sum = ZERO;
  prepare(p, now, s);
  const vec keep = 1.0 + s[0];
  EACH_CELL(&g, c) {
    vec next[N];
    for (int i = 0; i < N; i++) next[i] = keep * u[c.number * N + i];
    EACH_AXIS(a) if (NONZERO_FACTORS >> (1 + a) & 1) {
      const vec factor = s[1 + a] * g.inverse_width[a][c.index[a]];
      vec hv[N];
      scaled_derivative(&g, c, a, u, hv);
      for (int i = 0; i < N; i++) next[i] += factor * hv[i];
    }
    if (NONZERO_OUTPUTS) {
      vec values[OUTPUTS][Q], rest[N];
      evaluate(p, &g, s, c, u, values);
      to_coefficients(values[0], rest);
      for (int i = 0; i < N; i++) next[i] += rest[i];
    }
    sum += next[0];
    const double mass = volume(&g, c);
    for (int i = 0; i < N; i++) rhs[c.number * N + i] = mass * next[i];
  }
  *check = sum;
}
