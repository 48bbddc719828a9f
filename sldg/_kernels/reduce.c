/* The user's expressions in many frames: their integrals, maxima or projections. */
#include "_kernels/program.h"

/* interface */
/* u is [times][groups][components][field], B and dB are [times][groups][modes], and xi is
 * [groups][parameters]. */
typedef struct {
  int64_t times, groups, modes, parameters, draw;
  const double *t, *k;
  const vec *xi, *B, *dB, *u;
} frames;

/* out is [times][groups][outputs], and for a projection a field of each. */
void reduce(const program* p, const frames* f, vec* out);
/* end of interface */

enum { INTEGRAL, MAXIMUM, PROJECTION }; /* the values of KIND */

INLINE void reduce_one(const program* p, int maximum, const instant* now, vec* out) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec total[OUTPUTS];
  prepare(p, now, s);
  for (int o = 0; o < OUTPUTS; o++) total[o] = splat(maximum ? -INFINITY : 0.0);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q];
    evaluate(p, &g, s, c, now, values);
    for (int o = 0; o < OUTPUTS; o++) {
      if (maximum) {
        for (int q = 0; q < Q; q++) total[o] = vec_max(total[o], values[o][q]);
      } else {
        total[o] += volume(&g, c) * mean_of(values[o]);
      }
    }
  }
  for (int o = 0; o < OUTPUTS; o++) out[o] = total[o];
}

INLINE void project_one(const program* p, const instant* now, vec* out) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  prepare(p, now, s);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q];
    evaluate(p, &g, s, c, now, values);
    for (int o = 0; o < OUTPUTS; o++)
      to_coefficients(values[o], out + (o * cell_count(&g) + c.number) * N);
  }
}

void reduce(const program* p, const frames* f, vec* out) {
  for (int64_t j = 0; j < f->times * f->groups; j++) {
    const int64_t i = j % f->times * f->groups + j / f->times; /* one group after another */
    const vec* field[COMPONENTS];
    for (int c = 0; c < COMPONENTS; c++)
      field[c] = f->u + (i * COMPONENTS + c) * cell_count(p->grid) * N;
    const int64_t n = i / f->groups;
    const vec* xi = f->xi + i % f->groups * f->parameters;
    const instant now = {
        f->t[n], f->k[n], 1, f->draw + i % f->groups, xi, f->B + i * f->modes, f->dB + i * f->modes,
        NULL,    field};
    if (KIND == PROJECTION)
      project_one(p, &now, out + i * OUTPUTS * cell_count(p->grid) * N);
    else
      reduce_one(p, KIND == MAXIMUM, &now, out + i * OUTPUTS);
  }
}
