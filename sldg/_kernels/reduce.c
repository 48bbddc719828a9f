/* Integrals or maxima over the domain of the user's expressions. */
#include "_kernels/program.h"

/* interface */
/* u is [times][groups][field], B and dB are [times][groups][modes], xi is [groups][parameters],
 * and out is [times][groups][outputs]. */
void reduce(const program* p, int maximum, int64_t times, int64_t groups, const double* t,
            const double* k, const vec* xi, int64_t parameters, const vec* B, const vec* dB,
            int64_t modes, const vec* u, vec* out);
/* end of interface */

INLINE void reduce_one(const program* p, int maximum, const instant* now, const vec* u, vec* out) {
  const grid g = *p->grid;
  vec s[SAMPLE_VALUES], total[OUTPUTS];
  prepare(p, now, s);
  for (int o = 0; o < OUTPUTS; o++) total[o] = splat(maximum ? -INFINITY : 0.0);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q];
    evaluate(p, &g, s, c, u, values);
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

void reduce(const program* p, int maximum, int64_t times, int64_t groups, const double* t,
            const double* k, const vec* xi, int64_t parameters, const vec* B, const vec* dB,
            int64_t modes, const vec* u, vec* out) {
  for (int64_t i = 0; i < times * groups; i++) {
    instant now = {t[i / groups], k[i / groups], xi + i % groups * parameters, B + i * modes,
                   dB + i * modes};
    reduce_one(p, maximum, &now, u + i * cell_count(p->grid) * N, out + i * OUTPUTS);
  }
}
