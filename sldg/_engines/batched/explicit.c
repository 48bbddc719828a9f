/* The terms of a step that are known at its start.
 *
 * They arrive as a linear part, with factors that are the same at every point, and a rest. The
 * linear part lies in the space, which every rule leaves as it is, so only the rest needs
 * values at points. */
#include "_kernels/program.h"

/* interface */
/* Store (u + terms, r) for every basis function r. `check` is not finite in the lanes where that is
 * not. */
void right_side(const program* p, const instant* now, const vec* u, vec* rhs, vec* check);

/* Store the terms' projection or interpolant. */
void projection(const program* p, const instant* now, const vec* u, vec* out);
/* end of interface */

/* Where the factors are among the per-sample values. */
enum { OF_U, OF_V, OF_Z = OF_V + DIM, OF_Y };
#define HAS(factor) (NONZERO_FACTORS >> (factor) & 1)

INLINE void add_scaled(vec factor, const vec* in, vec* out) {
  for (int i = 0; i < N; i++) out[i] += factor * in[i];
}

/* out = the projection in cell c of the terms, with `of_u` as the factor of u. */
INLINE void project_terms(const program* p, const grid* g, const vec* s, vec of_u, cell c,
                          const vec* u, vec* out) {
  vec part[N];
  for (int i = 0; i < N; i++) out[i] = of_u * u[c.number * N + i];
  EACH_AXIS(a)
    if (HAS(OF_V + a)) {
      scaled_derivative(g, c, a, u, part);
      add_scaled(s[OF_V + a] * g->inverse_width[a][c.index[a]], part, out);
    }
  if (HAS(OF_Z)) add_scaled(s[OF_Z], p->z + c.number * N, out);
  EACH_AXIS(a)
    if (HAS(OF_Y + a)) {
      opposite_derivative(g, c, a, p->z, part);
      add_scaled(s[OF_Y + a], part, out);
    }
  if (NONZERO_OUTPUTS) {
    vec values[OUTPUTS][Q];
    evaluate(p, g, s, c, u, values);
    to_coefficients(values[0], part);
    for (int i = 0; i < N; i++) out[i] += part[i];
  }
}

void projection(const program* p, const instant* now, const vec* u, vec* out) {
  const grid g = *p->grid;
  vec s[SAMPLE_VALUES];
  prepare(p, now, s);
  EACH_CELL(&g, c) {
    vec terms[N];
    project_terms(p, &g, s, s[OF_U], c, u, terms);
    for (int i = 0; i < N; i++) out[c.number * N + i] = terms[i];
  }
}

void right_side(const program* p, const instant* now, const vec* u, vec* rhs, vec* check) {
  const grid g = *p->grid;
  vec s[SAMPLE_VALUES], sum = ZERO;
  prepare(p, now, s);
  EACH_CELL(&g, c) {
    vec next[N];
    project_terms(p, &g, s, 1.0 + s[OF_U], c, u, next);
    sum += next[0];
    const double mass = volume(&g, c);
    for (int i = 0; i < N; i++) rhs[c.number * N + i] = mass * next[i];
  }
  *check = sum;
}
