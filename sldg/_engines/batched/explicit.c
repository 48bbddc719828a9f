/* The terms of a stage, which are known when it starts.
 *
 * They arrive as a linear part, with factors that are the same at every point, and a rest. The
 * linear part lies in the space, which every rule leaves as it is, so only the rest needs
 * values at points. */
#include "_kernels/program.h"

/* interface */
/* Store in out[component] the terms' moments, or else their coefficients. `check` is not finite in
 * the lanes where those are not. */
void explicit_terms(const program* p, const instant* now, int as_moments, vec* const* out,
                    vec* check);
/* end of interface */

INLINE void add_scaled(vec factor, const vec* in, vec* out) {
  for (int i = 0; i < N; i++) out[i] += factor * in[i];
}

void explicit_terms(const program* p, const instant* now, int as_moments, vec* const* out,
                    vec* check) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec sum = ZERO;
  prepare(p, now, s);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q], terms[COMPONENTS][N], scratch[N];
    evaluate(p, &g, s, c, now->field, values);
    UNROLLED for (int o = 0; o < COMPONENTS; o++) {
      for (int i = 0; i < N; i++) terms[o][i] = -ZERO; /* adding to -0 costs nothing */
      if (NONZERO[o]) to_coefficients(values[o], terms[o]);
    }
#define ADD_FACTOR(component, value, kind, slot, axis)      \
  add_scaled(s[value] * reading_scale(&g, c, kind, axis),   \
             reading(&g, c, kind, axis, now->field[slot], scratch), terms[component]);
    EACH_FACTOR(ADD_FACTOR)
    const double weight = as_moments ? volume(&g, c) : 1;
    UNROLLED for (int o = 0; o < COMPONENTS; o++) {
      sum += terms[o][0];
      for (int i = 0; i < N; i++) out[o][c.number * N + i] = weight * terms[o][i];
    }
  }
  *check = sum;
}
