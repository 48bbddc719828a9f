/* Evaluating the user's expressions at the points of each cell.
 *
 * expressions.h holds them in four stages, so that each part is computed only as often as it
 * changes: per_sample once a step, per_axis once a step for each coordinate value, per_time once a
 * step for each point with points in the lanes, and per_point in the inner loop. What depends on x
 * alone arrives as the table `fixed`. Tables number the points as one tensor grid. */
#pragma once
#include "_kernels/calls.h"
#include "_kernels/cell.h"

/* interface */
typedef struct {
  const grid* grid;
  const double *numbers, *x[3], *fixed;
  double* timed;
  vec* axis[3];
  const synthesis* noise;
  vec *W, *dW;
  const vec* z; /* the auxiliary field */
} program;
/* end of interface */

typedef struct {
  vec u, v[DIM], z, y[DIM], W, dW;
  const vec* axis[DIM];
  const double *fixed, *timed;
} point;

#define TRUTH(comparison) choose(IS(comparison), splat(1.0), ZERO)
#include "expressions.h"

/* Run the outer stages. `s` receives the values that are the same at every point. */
INLINE void prepare(const program* p, const instant* now, vec* s) {
  const grid* g = p->grid;
  per_sample(p->numbers, now, s);
  if (AXIS_VALUES)
    EACH_AXIS(a)
      for (int64_t i = 0; i < g->cells[a] * Q1; i++)
        per_axis(a, s, splat(p->x[a][i]), p->axis[a] + i * AXIS_VALUES);
  if (TIMED_VALUES)
    for (int64_t i = 0; i < cell_count(g) * Q; i += LANES) { /* both tables are padded */
      vec fixed[FIXED_VALUES + 1], timed[TIMED_VALUES + 1];
      for (int j = 0; j < FIXED_VALUES; j++)
        EACH_LANE(l) LANE(fixed[j], l) = p->fixed[(i + l) * FIXED_VALUES + j];
      per_time(s, fixed, timed);
      for (int j = 0; j < TIMED_VALUES; j++)
        EACH_LANE(l) p->timed[(i + l) * TIMED_VALUES + j] = LANE(timed[j], l);
    }
  if (USES_W) p->noise->fill(p->noise, now->B, p->W);
  if (USES_DW) p->noise->fill(p->noise, now->dB, p->dW);
}

/* Evaluate every output at the points of cell c, for the field u. */
INLINE void evaluate(const program* p, const grid* g, const vec* s, cell c, const vec* u,
                     vec out[OUTPUTS][Q]) {
  vec u_at[Q], v_at[DIM][Q], z_at[Q], y_at[DIM][Q];
  if (USES_U) to_points(u + c.number * N, u_at);
  EACH_AXIS(a)
    if (USES_V >> a & 1) {
      vec v[N];
      derivative(g, c, a, u, v);
      to_points(v, v_at[a]);
    }
  if (USES_Z) to_points(p->z + c.number * N, z_at);
  EACH_AXIS(a)
    if (USES_Y >> a & 1) {
      vec y[N];
      opposite_derivative(g, c, a, p->z, y);
      to_points(y, y_at[a]);
    }
  for (int line = 0; line < Q; line += Q1) {
    point here;
    int64_t start = 0;
    EACH_AXIS(a) {
      int64_t i = c.index[a] * Q1 + point_index(line, a);
      start = start * g->cells[a] * Q1 + i;
      here.axis[a] = p->axis[a] + i * AXIS_VALUES;
    }
    UNROLLED for (int j = 0; j < Q1; j++) {
      vec values[OUTPUTS];
      if (USES_U) here.u = u_at[line + j];
      EACH_AXIS(a)
        if (USES_V >> a & 1) here.v[a] = v_at[a][line + j];
      if (USES_Z) here.z = z_at[line + j];
      EACH_AXIS(a)
        if (USES_Y >> a & 1) here.y[a] = y_at[a][line + j];
      if (USES_W) here.W = p->W[start + j];
      if (USES_DW) here.dW = p->dW[start + j];
      here.fixed = p->fixed + (start + j) * FIXED_VALUES;
      here.timed = p->timed + (start + j) * TIMED_VALUES;
      per_point(s, &here, values);
      for (int o = 0; o < OUTPUTS; o++) out[o][line + j] = values[o];
      here.axis[DIM - 1] += AXIS_VALUES;
    }
  }
}
