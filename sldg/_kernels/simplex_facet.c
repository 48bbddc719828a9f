/* The user's expressions on some facets of a mesh: those of a wall if AT_WALL, and otherwise those
 * between cells. The tables number their points facet by facet. */
#include "_kernels/facet.h"

INLINE void load_trace(const grid* g, int64_t own, source from, vec* values) {
  vec trace[NF];
  take_trace(from.kind == BELOW ? g->sides[own].beyond : own, from.u, trace);
  for (int i = 0; i < NF; i++) trace[i] *= reading_scale(g, (cell){own / (DIM + 1)}, from);
  multiply(ASSIGN, QF, NF, FACET_BASIS, trace, values);
}

INLINE void evaluate_facet(const program* p, const grid* g, const vec* s, int64_t f,
                           const instant* now, vec out[OUTPUTS][NF]) {
  vec inputs[INPUTS ? INPUTS : 1][Q], at[OUTPUTS][QF];
#define LOAD_TRACE(i, ...) load_trace(g, p->own_sides[f], (source){__VA_ARGS__}, inputs[i]);
  EACH_INPUT(LOAD_TRACE)
  const int thawed = has_thawed(p, (cell){f}, now);
  UNROLLED for (int q = 0; q < QF; q++) {
    point here = {.number = f * QF + q, .input = &inputs[0][0] + q, .noise = p->noise};
    vec values[OUTPUTS];
    evaluate_point(p, s, &here, thawed, values);
    for (int o = 0; o < OUTPUTS; o++) at[o][q] = values[o];
  }
  for (int o = 0; o < OUTPUTS; o++) multiply(ASSIGN, NF, QF, FACET_MOMENT, at[o], out[o]);
}

void facet_values(const program* p, const instant* now, vec* out) {
  if (!AT_WALL) return;
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  prepare(p, now, s);
  for (int64_t f = 0; f < p->points[0] / QF; f++)
    evaluate_facet(p, &g, s, f, now, (void*)(out + f * OUTPUTS * NF));
}

void facet_terms(const program* p, const instant* now, int is_new, double weight, vec* const* out,
                 vec* check) {
  const grid g = *p->grid;
  VECTORS(s, SAMPLE_VALUES);
  prepare_again(p, now, is_new, s);
  vec sum = *check;
  for (int64_t f = 0; f < p->points[0] / QF; f++) {
    const int64_t own = p->own_sides[f], beyond = g.sides[own].beyond;
    const double area = weight * p->areas[f];
    vec flux[OUTPUTS][NF];
    evaluate_facet(p, &g, s, f, now, flux);
    UNROLLED for (int o = 0; o < OUTPUTS; o++) if (NONZERO[o]) {
      sum += flux[o][0];
      add_lifted(own, area, flux[o], out[o]);
      if (AT_WALL && now->entered) entered(now, o)[-1 - beyond] += area * flux[o][0];
      if (!AT_WALL) add_lifted(beyond, -area, flux[o], out[o]);
    }
  }
  *check = sum;
}
