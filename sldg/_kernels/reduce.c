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
/* The same for one instant of one group, for other kernels to call. */
void integrate(const program* p, const instant* now, vec* out);
void project(const program* p, const instant* now, vec* out);
/* end of interface */

enum { INTEGRAL, MAXIMUM, PROJECTION }; /* the values of KIND */

void integrate(const program* p, const instant* now, vec* out) {
  if (KIND == PROJECTION) return;
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec total[OUTPUTS];
  int has_cells = KIND == MAXIMUM;
  prepare(p, now, s);
  UNROLLED for (int o = 0; o < OUTPUTS; o++) {
    total[o] = splat(KIND == MAXIMUM ? -INFINITY : 0.0);
    has_cells |= NONZERO[o] || HAS_FACTORS[o];
  }
  if (has_cells)
    EACH_CELL(&g, c) {
      vec values[OUTPUTS][Q], linear[OUTPUTS][N];
      evaluate(p, &g, s, c, now, values);
      UNROLLED for (int o = 0; o < OUTPUTS; o++) for (int i = 0; i < N; i++) linear[o][i] = -ZERO;
#define ADD_FACTOR(o, value, ...) add_factor(p, &g, c, (source){__VA_ARGS__}, s[value], linear[o]);
      EACH_FACTOR(ADD_FACTOR)
      UNROLLED for (int o = 0; o < OUTPUTS; o++) {
        if (KIND == MAXIMUM)
          for (int q = 0; q < Q; q++) total[o] = vec_max(total[o], values[o][q]);
        else
          total[o] += volume(&g, c) * (linear[o][0] + (NONZERO[o] ? mean_of(values[o]) : -ZERO));
      }
    }
  for (int o = 0; o < OUTPUTS; o++) out[o] = total[o];
  for (int64_t j = 0; HAS_POINT_TERMS && j < p->point_terms; j++)
    out[p->point_place[j][0]] += p->point_basis[j * N] * s[p->point_place[j][2]];
}

void project(const program* p, const instant* now, vec* out) {
  if (KIND != PROJECTION) return;
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  vec *fields[OUTPUTS], unused = ZERO;
  for (int o = 0; o < OUTPUTS; o++) fields[o] = out + o * cell_count(&g) * N;
  prepare(p, now, s);
  EACH_CELL(&g, c) {
    vec values[OUTPUTS][Q], linear[OUTPUTS][N];
    evaluate(p, &g, s, c, now, values);
    UNROLLED for (int o = 0; o < OUTPUTS; o++) {
      for (int i = 0; i < N; i++) linear[o][i] = -ZERO;
      if (NONZERO[o] || !HAS_FACTORS[o]) to_coefficients(values[o], linear[o]);
    }
    EACH_FACTOR(ADD_FACTOR)
    for (int o = 0; o < OUTPUTS; o++)
      for (int i = 0; i < N; i++) fields[o][c.number * N + i] = linear[o][i];
  }
  add_point_terms(p, s, 1, 1, 0, fields, &unused);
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
      project(p, &now, out + i * OUTPUTS * cell_count(p->grid) * N);
    else
      integrate(p, &now, out + i * OUTPUTS);
  }
}
