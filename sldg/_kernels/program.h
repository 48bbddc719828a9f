/* Evaluating the user's expressions at the points of each cell.
 *
 * expressions.h holds them in four stages, so that each part is computed only as often as it
 * changes: per_sample once a step, per_axis once a step for each coordinate value, per_time once a
 * step for each point with points in the lanes, and per_point in the inner loop. What depends on x
 * alone arrives as the table `fixed`. Tables number the points as one tensor grid. */
#pragma once
#include "_kernels/calls.h"
#include "_kernels/ldg.h"

/* interface */
/* W or dW of one noise at every point. Its Brownian motions start at `first`. */
typedef struct {
  const synthesis* synthesis;
  int64_t first, is_increment;
  vec* values;
} noise_field;

/* The functions of facet.c, with the program that they run. */
typedef struct {
  void (*values)(const void* program, const instant* now, vec* out);
  void (*terms)(const void* program, const instant* now, int is_new, double weight,
                vec* const* out, vec* check);
  const void* program;
} facet_call;

typedef struct {
  const grid* grid;
  int64_t points[3], end; /* on each axis; and for a wall, which end of its axis it is */
  const double *numbers, *x[3], *fixed;
  const int64_t* first_mode; /* of each noise */
  double* timed;
  vec* axis[3];
  const noise_field* const* noise;
  const facet_call *const *walls, *const *facets; /* for `wall_values`, and for further terms */
  vec* const* wall_values;
} program;
/* end of interface */

typedef struct {
  int64_t number;
  const vec *input, *axis[DIM]; /* input i is input[i * Q] */
  const noise_field* const* noise;
  const double *fixed, *timed;
} point;

/* An array of vecs that would be too much for the stack if it is long. */
#define VECTORS(name, count)                                      \
  vec name##_short[(count) <= 256 ? (count) : 1];                 \
  static _Thread_local vec name##_long[(count) > 256 ? (count) : 1]; \
  vec* const name = (count) <= 256 ? name##_short : name##_long

#define TRUTH(comparison) choose(IS(comparison), splat(1.0), ZERO)
#include "expressions.h"

/* Run the outer stages. `s` receives the values that are the same at every point. */
INLINE void prepare(const program* p, const instant* now, vec* s) {
  int64_t points = 1;
  EACH_AXIS(a) points *= p->points[a];
  per_sample(p, now, s);
  if (AXIS_VALUES)
    EACH_AXIS(a)
      for (int64_t i = 0; i < p->points[a]; i++)
        per_axis(a, s, splat(p->x[a][i]), p->axis[a] + i * AXIS_VALUES);
  if (TIMED_VALUES)
    for (int64_t i = 0; i < points; i += LANES) { /* both tables are padded */
      VECTORS(fixed, FIXED_VALUES + 1);
      VECTORS(timed, TIMED_VALUES + 1);
      for (int j = 0; j < FIXED_VALUES; j++)
        EACH_LANE(l) LANE(fixed[j], l) = p->fixed[(i + l) * FIXED_VALUES + j];
      per_time(s, fixed, timed);
      for (int j = 0; j < TIMED_VALUES; j++)
        EACH_LANE(l) p->timed[(i + l) * TIMED_VALUES + j] = LANE(timed[j], l);
    }
  for (int j = 0; j < NOISE_FIELDS; j++) {
    const noise_field* f = p->noise[j];
    f->synthesis->fill(f->synthesis, (f->is_increment ? now->dB : now->B) + f->first, f->values);
  }
  for (int j = 0; j < WALL_VALUES; j++)
    p->walls[j]->values(p->walls[j]->program, now, p->wall_values[j]);
}

INLINE vec* entered(const instant* now, int component) {
  return now->entered ? now->entered + component * 2 * DIM : NULL;
}

/* Add `weight` times the moments of the terms on facets and walls to out[component]. Unless the
 * instant `is_new`, the tables of the last call are used. */
INLINE void add_facet_terms(const program* p, const instant* now, int is_new, double weight,
                            vec* const* out, vec* check) {
  for (int j = 0; j < FACET_TERMS; j++)
    p->facets[j]->terms(p->facets[j]->program, now, is_new, weight, out, check);
}

INLINE void load(const program* p, const grid* g, cell c, source from, vec* values) {
  vec scratch[N], scaled[N];
  const vec* coefficients = reading(g, c, from, p->wall_values, scratch);
  for (int i = 0; i < N; i++) scaled[i] = reading_scale(g, c, from) * coefficients[i];
  to_points(scaled, values);
}

/* Evaluate every output at the points of cell c. */
INLINE void evaluate(const program* p, const grid* g, const vec* s, cell c, const instant* now,
                     vec out[OUTPUTS][Q]) {
  vec inputs[INPUTS ? INPUTS : 1][Q];
#define LOAD(i, ...) load(p, g, c, (source){__VA_ARGS__}, inputs[i]);
  EACH_INPUT(LOAD)
  for (int line = 0; line < Q; line += Q1) {
    point here = {.noise = p->noise};
    int64_t start = 0;
    EACH_AXIS(a) {
      int64_t i = c.index[a] * Q1 + point_index(line, a);
      start = start * g->cells[a] * Q1 + i;
      here.axis[a] = p->axis[a] + i * AXIS_VALUES;
    }
    UNROLLED for (int j = 0; j < Q1; j++) {
      vec values[OUTPUTS];
      here.number = start + j;
      here.input = &inputs[0][0] + line + j;
      here.fixed = p->fixed + here.number * FIXED_VALUES;
      here.timed = p->timed + here.number * TIMED_VALUES;
      per_point(s, &here, values);
      for (int o = 0; o < OUTPUTS; o++) out[o][line + j] = values[o];
      here.axis[DIM - 1] += AXIS_VALUES;
    }
  }
}
