/* The user's expressions on the facets across AXIS: those of one wall if AT_WALL, and otherwise the
 * lower facet of each cell that has a neighbour below. */
#include "_kernels/facet.h"

#define QF POWER(Q1, DIM - 1)

/* The cells that have one of the facets, as a grid. */
INLINE grid layer_of(const grid* g) {
  grid layer = *g;
  if (AT_WALL) layer.cells[AXIS] = 1;
  return layer;
}

INLINE cell in_grid(const program* p, const grid* g, cell c) {
  if (!AT_WALL) return c;
  c.index[AXIS] = p->end ? g->cells[AXIS] - 1 : 0;
  c.number = 0;
  EACH_AXIS(a) c.number = c.number * g->cells[a] + c.index[a];
  return c;
}

INLINE void load_trace(const program* p, const grid* g, cell c, source from, vec* values) {
  const int is_below = from.kind == BELOW;
  vec trace[NF];
  take_trace(AXIS, AT_WALL ? p->end : is_below,
             from.u + (is_below ? lower_cell(g, c, AXIS) : c.number) * N, trace);
  for (int i = 0; i < NF; i++) trace[i] *= reading_scale(g, c, from);
  contract_each(DIM - 1, Q1, N1, ON_ALL(BASIS), trace, values);
}

INLINE void evaluate_facet(const program* p, const grid* g, const vec* s, cell c,
                           const instant* now, vec out[OUTPUTS][NF]) {
  vec inputs[INPUTS ? INPUTS : 1][Q], at[OUTPUTS][QF];
#define LOAD_TRACE(i, ...) load_trace(p, g, c, (source){__VA_ARGS__}, inputs[i]);
  EACH_INPUT(LOAD_TRACE)
  const int thawed = has_thawed(p, c, now);
  UNROLLED for (int q = 0; q < QF; q++) {
    point here = {.input = &inputs[0][0] + q, .noise = p->noise};
    EACH_AXIS(a) {
      int64_t i = AT_WALL ? 0 : c.index[a];
      if (a != AXIS) i = c.index[a] * Q1 + point_index(q, a + (a < AXIS));
      here.number = here.number * p->points[a] + i;
      here.axis[a] = p->axis[a] + i * AXIS_VALUES;
    }
    vec values[OUTPUTS];
    evaluate_point(p, s, &here, thawed, values);
    for (int o = 0; o < OUTPUTS; o++) at[o][q] = values[o];
  }
  for (int o = 0; o < OUTPUTS; o++) contract_each(DIM - 1, N1, Q1, ON_ALL(MOMENT), at[o], out[o]);
}

void facet_values(const program* p, const instant* now, vec* out) {
  if (!AT_WALL) return;
  const grid g = *p->grid, layer = layer_of(&g);
  VECTORS(s, SAMPLE_VALUES);
  prepare(p, now, s);
  EACH_CELL(&layer, f)
    evaluate_facet(p, &g, s, in_grid(p, &g, f), now, (void*)(out + f.number * OUTPUTS * NF));
}

void facet_terms(const program* p, const instant* now, int is_new, double weight, vec* const* out,
                 vec* check) {
  const grid g = *p->grid, layer = layer_of(&g);
  VECTORS(s, SAMPLE_VALUES);
  prepare_again(p, now, is_new, s);
  vec sum = *check;
  EACH_CELL(&layer, f) {
    if (!AT_WALL && at_wall(&g, f, AXIS, ENDS[0][AXIS][0], 0)) continue;
    const cell c = in_grid(p, &g, f);
    vec flux[OUTPUTS][NF];
    evaluate_facet(p, &g, s, c, now, flux);
    double area = weight;
    EACH_AXIS(a)
      if (a != AXIS) area *= g.width[a][c.index[a]];
    UNROLLED for (int o = 0; o < OUTPUTS; o++) if (NONZERO[o]) {
      sum += flux[o][0];
      add_lifted(AXIS, AT_WALL ? p->end : 0, area, flux[o], out[o] + c.number * N);
      if (AT_WALL && now->entered) entered(now, o)[2 * AXIS + p->end] += area * flux[o][0];
      if (!AT_WALL) add_lifted(AXIS, 1, -area, flux[o], out[o] + lower_cell(&g, c, AXIS) * N);
    }
  }
  *check = sum;
}
