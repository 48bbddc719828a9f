/* Evaluating the user's expressions at the points of each cell.
 *
 * expressions.h holds them in stages, so that each part is computed only as often as it changes:
 *
 *   per_draw    once for a group of samples: what varies with nothing else;
 *   per_frozen  once for a group, for each point;
 *   per_slice   for each point, whenever t enters another interval of some data;
 *   per_sample  once a step;
 *   per_axis    once a step for each coordinate value;
 *   per_time    once a step for each point;
 *   per_point   in the inner loop.
 *
 * per_slice and per_time have points in the lanes. What depends on x alone arrives as the table
 * `fixed`. Tables number the points as one tensor grid, or on a mesh cell by cell. */
#pragma once
#include "_kernels/calls.h"
#include "_kernels/ldg.h"
#include "_kernels/table.h"

/* interface */
/* W or dW of one noise, or a random field or series, at every point. The last two are fixed for a
 * draw, so the programs that read one share it. */
enum { OF_B, OF_DB, OF_SHIFTS, OF_XI, OF_DRAWN, OF_FIELDS };
typedef struct {
  const synthesis* synthesis;
  int64_t source;
  int64_t* drawn_for;
  vec* values;
} noise_field;

/* A field or a noise at the point of a delta: a weighted sum of `count` values of its source. */
typedef struct {
  int64_t source, first, count;
  const double* weights;
} gathering;

/* The functions of facet.c, with the program that they run. */
typedef struct {
  void (*values)(const void* program, const instant* now, vec* out);
  void (*terms)(const void* program, const instant* now, int is_new, double weight, vec* const* out,
                vec* check);
  const void* program;
} facet_call;

typedef struct {
  const grid* grid;
  int64_t points[3], end; /* on each axis; and for a wall, which end of its axis it is */
  const double *numbers, *x[3], *fixed;
  const int64_t* own_sides; /* of some facets of a mesh, which have the `areas` */
  const double* areas;
  const int64_t *first_mode, *first_field; /* of each noise in B, and of each random field in xi */
  const table* const* tables;
  double *timed, *slice, *keys; /* `keys` has the intervals that `slice` is for */
  vec *axis[3], *drawn, *frozen;
  int64_t *drawn_for, *frozen_for; /* the draw that those hold, the second for each cell */
  const noise_field* const* noise;
  const int64_t* first_amplitude;                 /* of each of those, in its source */
  const facet_call *const *walls, *const *facets; /* for `wall_values`, and for further terms */
  vec* const* wall_values;
  /* The integrals that the expressions read. A program computes them for its facets too. */
  vec* integrals;
  void (*integrate)(const void* program, const instant* now, vec* out);
  const void* integrands;
  /* Likewise the diffusive fluxes, of `size` entries each. If they are fixed for a sample,
   * `fluxes_for` has the draw that they belong to. */
  vec* fluxes;
  int64_t size, *fluxes_for;
  void (*project)(const void* program, const instant* now, vec* out);
  const void* formulas;
  vec* dropped; /* the means that residual.c has taken off */
  /* For each term with a delta: its output, its cell and its strength in `s`; and its moments. */
  int64_t point_terms;
  const int64_t (*point_place)[3];
  const double* point_basis;
  const gathering* const* gatherings;
  /* That of alone.c, if ALONE. */
  void (*alone)(const void* program, const vec* s, const int64_t* index, const vec* inputs,
                vec* out);
} program;
/* end of interface */

#ifdef POINTS_IN_LANES
typedef struct {
  const vec *input, *axis[DIM], *noise, *fixed, *timed, *slice, *frozen;
} point;
#define INPUT(p, i) p->input[i]
#define NOISE(p, j) p->noise[j]
#else
typedef struct {
  int64_t number;
  const vec *input, *axis[DIM];
  const noise_field* const* noise;
  const double *fixed, *timed, *slice;
  vec* frozen;
} point;
#define INPUT(p, i) p->input[i * Q]
#define NOISE(p, j) p->noise[j]->values[p->number]
#endif

/* An array of vecs that would be too much for the stack if it is long. */
#define VECTORS(name, count)                                         \
  vec name##_short[(count) <= 256 ? (count) : 1];                    \
  static _Thread_local vec name##_long[(count) > 256 ? (count) : 1]; \
  vec* const name = (count) <= 256 ? name##_short : name##_long

#define TRUTH(comparison) choose(IS(comparison), splat(1.0), ZERO)
INLINE const vec* amplitudes(const program* p, int64_t source, const instant* now) {
  const vec* const all[] = {now->B, now->dB, now->shifts, now->xi, p->drawn};
  return source < OF_FIELDS ? all[source] : now->field[source - OF_FIELDS];
}

static __attribute__((noinline, unused)) vec gathered(const program* p, const gathering* g,
                                                      const instant* now) {
  const vec* values = amplitudes(p, g->source, now) + g->first;
  vec sum = ZERO;
  for (int64_t i = 0; i < g->count; i++) sum += g->weights[i] * values[i];
  return sum;
}

#include "expressions.h"
#ifndef POINTS_IN_LANES

/* Move `count` columns of a table, for LANES rows from `row` on, into vecs or back. The tables are
 * padded. */
INLINE void load_rows(const double* rows, int64_t row, int count, vec* columns) {
  for (int j = 0; j < count; j++)
    EACH_LANE(l) LANE(columns[j], l) = rows[(row + l) * count + j];
}

INLINE void store_rows(double* rows, int64_t row, int count, vec* columns) {
  for (int j = 0; j < count; j++)
    EACH_LANE(l) rows[(row + l) * count + j] = LANE(columns[j], l);
}

INLINE void fill_tables(const program* p, vec* s) {
  int64_t points = 1, has_moved = 0;
  EACH_AXIS(a) points *= p->points[a];
#define COMPARE_KEY(i, slot) \
  has_moved |= p->keys[i] != LANE(s[slot], 0), p->keys[i] = LANE(s[slot], 0);
  EACH_KEY(COMPARE_KEY)
  for (int64_t i = 0; i < points && (TIMED_VALUES || has_moved); i += LANES) {
    VECTORS(fixed, FIXED_VALUES + 1);
    VECTORS(slice, SLICE_VALUES + 1);
    VECTORS(timed, TIMED_VALUES + 1);
    load_rows(p->fixed, i, FIXED_VALUES, fixed);
    if (has_moved) {
      per_slice(p->tables, s, fixed, slice);
      store_rows(p->slice, i, SLICE_VALUES, slice);
    }
    load_rows(p->slice, i, SLICE_VALUES, slice);
    per_time(p->tables, s, fixed, slice, timed);
    store_rows(p->timed, i, TIMED_VALUES, timed);
  }
}

/* Run the outer stages. `s` receives the values that are the same at every point. */
INLINE void prepare(const program* p, const instant* now, vec* s) {
  if (p->integrate) p->integrate(p->integrands, now, p->integrals);
  if (p->project && (!p->fluxes_for || *p->fluxes_for != now->draw))
    p->project(p->formulas, now, p->fluxes);
  if (p->fluxes_for) *p->fluxes_for = now->draw;
  if (DRAWN_VALUES && *p->drawn_for != now->draw) per_draw(p->tables, p, now, p->drawn);
  *p->drawn_for = now->draw;
  per_sample(p->tables, p, now, s);
  if (AXIS_VALUES)
    EACH_AXIS(a)
      for (int64_t i = 0; i < p->points[a]; i++)
        per_axis(p->tables, a, s, splat(p->x[a][i]), p->axis[a] + i * AXIS_VALUES);
  fill_tables(p, s);
  for (int j = 0; j < NOISE_FIELDS; j++) {
    const noise_field* f = p->noise[j];
    if (f->source < OF_XI || *f->drawn_for != now->draw)
      f->synthesis->fill(f->synthesis, amplitudes(p, f->source, now) + p->first_amplitude[j],
                         f->values);
    *f->drawn_for = now->draw;
  }
  for (int j = 0; j < WALL_VALUES; j++)
    p->walls[j]->values(p->walls[j]->program, now, p->wall_values[j]);
}

/* Run the outer stages. Unless the instant `is_new`, the tables of the last call still hold. */
INLINE void prepare_again(const program* p, const instant* now, int is_new, vec* s) {
  if (is_new)
    prepare(p, now, s);
  else
    per_sample(p->tables, p, now, s);
}

INLINE vec* entered(const instant* now, int component) {
  return now->entered ? now->entered + component * WALLS : NULL;
}

/* Add `weight` times the moments of the terms on facets and walls to out[component]. Unless the
 * instant `is_new`, the tables of the last call are used. */
INLINE void add_facet_terms(const program* p, const instant* now, int is_new, double weight,
                            vec* const* out, vec* check) {
  for (int j = 0; j < FACET_TERMS; j++)
    p->facets[j]->terms(p->facets[j]->program, now, is_new, weight, out, check);
}

/* Add `weight` times the moments of the terms with a delta, or else their coefficients, to
 * out[output / each], and to `check` their strengths. */
INLINE void add_point_terms(const program* p, const vec* s, int each, double weight, int as_moments,
                            vec* const* out, vec* check) {
  for (int64_t j = 0; HAS_POINT_TERMS && j < p->point_terms; j++) {
    const int64_t* place = p->point_place[j];
    const double size = as_moments ? 1 : volume(p->grid, cell_at(p->grid, place[1]));
    const vec strength = weight / size * s[place[2]];
    vec* own = out[place[0] / each] + place[1] * N;
    for (int i = 0; i < N; i++) own[i] += p->point_basis[j * N + i] * strength;
    *check += strength;
  }
}

/* Add the coefficients of a linear term in cell c to `out`. */
INLINE void add_factor(const program* p, const grid* g, cell c, source from, vec factor, vec* out) {
  vec scratch[N];
  const vec* coefficients = reading(g, c, from, p->wall_values, scratch);
  factor *= reading_scale(g, c, from);
  for (int i = 0; i < N; i++) out[i] += factor * coefficients[i];
}

INLINE void load(const program* p, const grid* g, cell c, source from, vec* values) {
  vec scratch[N], scaled[N];
  const vec* coefficients = reading(g, c, from, p->wall_values, scratch);
  for (int i = 0; i < N; i++) scaled[i] = reading_scale(g, c, from) * coefficients[i];
  to_points(scaled, values);
}

static __attribute__((noinline, unused)) void freeze(const program* p, point here) {
  per_frozen(p->tables, p->drawn, &here, here.frozen);
}

/* Whether the frozen values of a cell are another draw's. The caller must then renew them. */
INLINE int has_thawed(const program* p, cell c, const instant* now) {
  if (!FROZEN_VALUES || p->frozen_for[c.number] == now->draw) return 0;
  p->frozen_for[c.number] = now->draw;
  return 1;
}

/* Evaluate every output at the point `here`, whose number, inputs and axes are set. */
INLINE void evaluate_point(const program* p, const vec* s, point* here, int thawed, vec* values) {
  here->fixed = p->fixed + here->number * FIXED_VALUES;
  here->timed = p->timed + here->number * TIMED_VALUES;
  here->slice = p->slice + here->number * SLICE_VALUES;
  here->frozen = p->frozen + here->number * FROZEN_VALUES;
  if (thawed) freeze(p, *here);
  per_point(p->tables, s, here, values);
}

/* Evaluate every output at the points of cell c. */
INLINE void evaluate(const program* p, const grid* g, const vec* s, cell c, const instant* now,
                     vec out[OUTPUTS][Q]) {
  vec inputs[INPUTS ? INPUTS : 1][Q];
#define LOAD(i, ...) load(p, g, c, (source){__VA_ARGS__}, inputs[i]);
  EACH_INPUT(LOAD)
  const int thawed = has_thawed(p, c, now);
#if SIMPLICES
  UNROLLED for (int q = 0; q < Q; q++) {
    point here = {.number = c.number * Q + q, .input = &inputs[0][0] + q, .noise = p->noise};
    vec values[OUTPUTS];
    evaluate_point(p, s, &here, thawed, values);
    for (int o = 0; o < OUTPUTS; o++) out[o][q] = values[o];
  }
#else
  if (ALONE && !thawed) return p->alone(p, s, c.index, inputs[0], out[0]);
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
      evaluate_point(p, s, &here, thawed, values);
      for (int o = 0; o < OUTPUTS; o++) out[o][line + j] = values[o];
      here.axis[DIM - 1] += AXIS_VALUES;
    }
  }
#endif
}
#endif
