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

/* The outputs of each component: the source; then, if the stage has them, the entries of the
 * transport and those of the flux. */
enum { SOURCE, TRANSPORT, FLUX = TRANSPORT + DIM * HAS_TRANSPORT, EACH = FLUX + DIM * HAS_FLUX };
#define IS_USED(o) (NONZERO[o] || HAS_FACTORS[o])
/* Whether a cell adds to its neighbours. */
enum { SCATTERS = HAS_FLUX || FACET_TERMS };
static const int IS_CARRIED[] = CARRIED; /* such a component has no terms, and is not written */
#define EACH_WRITTEN(o) UNROLLED for (int o = 0; o < COMPONENTS; o++) if (!IS_CARRIED[o])

void explicit_terms(const program* p, const instant* now, int as_moments, vec* const* out,
                    vec* check) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec sum = ZERO;
  prepare(p, now, s);
  if (HAS_FLUX) EACH_WRITTEN(o) memset(out[o], 0, cell_count(&g) * N * sizeof(vec));
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q], all[OUTPUTS][N];
    evaluate(p, &g, s, c, now, values);
    UNROLLED for (int o = 0; o < OUTPUTS; o++) {
      for (int i = 0; i < N; i++) all[o][i] = -ZERO; /* adding to -0 costs nothing */
      if (NONZERO[o]) to_coefficients(values[o], all[o]);
    }
#define ADD_FACTOR(o, value, ...) add_factor(p, &g, c, (source){__VA_ARGS__}, s[value], all[o]);
    EACH_FACTOR(ADD_FACTOR)
    const double weight = as_moments || SCATTERS ? volume(&g, c) : 1;
    EACH_WRITTEN(o) {
      vec(*terms)[N] = all + o * EACH, *own = out[o] + c.number * N;
      EACH_AXIS(a) {
        if (HAS_TRANSPORT && IS_USED(o * EACH + TRANSPORT + a))
          add_transport(&g, c, a, terms[TRANSPORT + a], terms[SOURCE]);
        if (HAS_FLUX && IS_USED(o * EACH + FLUX + a)) {
          sum += terms[FLUX + a][0];
          add_divergence(&g, c, a, ENDS[o][a], weight, terms[FLUX + a], out[o], entered(now, o));
        }
      }
      sum += terms[SOURCE][0];
      for (int i = 0; i < N; i++) own[i] = weight * terms[SOURCE][i] + (HAS_FLUX ? own[i] : -ZERO);
    }
  }
  *check = sum;
  add_point_terms(p, s, EACH, 1, as_moments || SCATTERS, out, check);
  add_facet_terms(p, now, 1, 1, out, check);
  if (SCATTERS && !as_moments)
    EACH_CELL(&g, c) {
      const double inverse = 1 / volume(&g, c);
      EACH_WRITTEN(o)
      for (int i = 0; i < N; i++) out[o][c.number * N + i] *= inverse;
    }
}
