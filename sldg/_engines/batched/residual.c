/* The residual of a block's implicit equation: rhs - (u, r) + k H+(w, r) + k (implicit drift, r).
 * The block has the COUNT components from FIRST on, which follow each other in rhs, u and the
 * residual. */
#include "_kernels/program.h"

/* interface */
/* On the first call of a step, pass `tuning` to receive two values for each preconditioner: the
 * middle of the range of the relative size of A, and that of -d(implicit drift)/du. */
void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning);
/* end of interface */

/* The outputs of each component: the entries of A v, and then these. */
enum { DRIFT = DIM, SIZE, DAMPING, EACH };

INLINE void sweep(const program* p, const instant* now, const vec* s, const vec* rhs, const vec* u,
                  vec* residual, vec* tuning) {
  const grid g = *p->grid;
  const double k = now->k;
  const int64_t size = cell_count(&g) * N;
  const vec* field[COMPONENTS];
  for (int o = 0; o < COMPONENTS; o++)
    field[o] = o >= FIRST && o < FIRST + COUNT ? u + (o - FIRST) * size : now->field[o];
  vec least[2 * COUNT], most[2 * COUNT];
  for (int j = 0; j < 2 * COUNT; j++) least[j] = splat(INFINITY), most[j] = -least[j];
  for (int o = 0; o < COUNT; o++)
    EACH_CELL(&g, c) {
      const double mass = volume(&g, c);
      const int64_t start = o * size + c.number * N;
      for (int64_t i = start; i < start + N; i++) residual[i] = rhs[i] - mass * u[i];
    }
  EACH_CELL(&g, c) {
    const double mass = volume(&g, c);
    vec all[OUTPUTS][Q], w[N];
    evaluate(p, &g, s, c, field, all);
    UNROLLED for (int o = 0; o < COUNT; o++) {
      vec(*values)[Q] = all + o * EACH, *out = residual + o * size;
      EACH_AXIS(a)
        if (NONZERO[o * EACH + a]) {
          to_coefficients(values[a], w);
          add_divergence(&g, c, a, k * mass, w, out);
        }
      if (NONZERO[o * EACH + DRIFT]) {
        to_coefficients(values[DRIFT], w);
        for (int i = 0; i < N; i++) out[c.number * N + i] += k * mass * w[i];
      }
      if (tuning)
        for (int j = 0; j < 2; j++)
          for (int q = 0; q < Q; q++) {
            least[2 * o + j] = vec_min(least[2 * o + j], values[SIZE + j][q]);
            most[2 * o + j] = vec_max(most[2 * o + j], values[SIZE + j][q]);
          }
    }
  }
  if (tuning)
    for (int j = 0; j < 2 * COUNT; j++) tuning[j] = 0.5 * (least[j] + most[j]);
}

void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning) {
  VECTORS(s, SAMPLE_VALUES);
  if (tuning) {
    prepare(p, now, s);
    sweep(p, now, s, rhs, u, residual, tuning);
  } else { /* the tables of the first call still hold */
    per_sample(p, now, s);
    sweep(p, now, s, rhs, u, residual, NULL);
  }
}
