/* Integrals or maxima over the domain of the user's expressions. */
#include "_kernels/program.h"

/* interface */
/* u is [times][groups][components][field], B and dB are [times][groups][modes], and xi is
 * [groups][parameters]. */
typedef struct {
  int64_t times, groups, modes, parameters;
  const double *t, *k;
  const vec *xi, *B, *dB, *u;
} frames;

/* out is [times][groups][outputs]. */
void reduce(const program* p, int maximum, const frames* f, vec* out);
/* end of interface */

INLINE void reduce_one(const program* p, int maximum, const instant* now, vec* out) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec total[OUTPUTS];
  prepare(p, now, s);
  for (int o = 0; o < OUTPUTS; o++) total[o] = splat(maximum ? -INFINITY : 0.0);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q];
    evaluate(p, &g, s, c, now->field, values);
    for (int o = 0; o < OUTPUTS; o++) {
      if (maximum) {
        for (int q = 0; q < Q; q++) total[o] = vec_max(total[o], values[o][q]);
      } else {
        vec mean;
        contract_all(1, Q1, (const double* const[3]){WEIGHT, WEIGHT, WEIGHT}, values[o], &mean);
        total[o] += volume(&g, c) * mean;
      }
    }
  }
  for (int o = 0; o < OUTPUTS; o++) out[o] = total[o];
}

void reduce(const program* p, int maximum, const frames* f, vec* out) {
  for (int64_t i = 0; i < f->times * f->groups; i++) {
    const vec* field[COMPONENTS];
    for (int c = 0; c < COMPONENTS; c++)
      field[c] = f->u + (i * COMPONENTS + c) * cell_count(p->grid) * N;
    const int64_t n = i / f->groups;
    const vec* xi = f->xi + i % f->groups * f->parameters;
    const instant now = {f->t[n], f->k[n], xi, f->B + i * f->modes, f->dB + i * f->modes, field};
    reduce_one(p, maximum, &now, out + i * OUTPUTS);
  }
}
