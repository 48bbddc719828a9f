/* The slope limiter on a mesh, after Kuzmin: a cell's value at each vertex must lie within the
 * range of the means around that vertex. In one dimension that is minmod. limiter.c includes it.
 * settings.h gives CORNER, the basis at the vertices. */
#pragma once

/* A cell that oversteps becomes linear, with as much of its slope as does not. */
INLINE void limit_slopes(const cell_limiter* l, const int64_t* vertices, const vec* storage,
                         vec* own) {
  vec kept = splat(1.0), least = own[0], most = own[0];
  mask flagged = IS(ZERO != ZERO);
  EACH_SIDE(j) {
    const vec* range = l->ranges + 2 * vertices[j];
    const vec down = l->slope_share * (range[0] - own[0]),
              up = l->slope_share * (range[1] - own[0]);
    const vec slack = ROUND_OFF * (vec_fabs(own[0]) + up - down);
    vec linear = ZERO, rise = ZERO;
    UNROLLED for (int i = 1; i < N; i++) {
      rise += CORNER[j * N + i] * own[i];
      if (i == DIM) linear = rise;
    }
    flagged |= IS(rise > up + slack) | IS(rise < down - slack);
    /* Round-off at a vertex that lies on its bound must not cost the cell its whole slope. */
    kept = choose(IS(linear > up + slack), vec_min(kept, up / linear), kept);
    kept = choose(IS(linear < down - slack), vec_min(kept, down / linear), kept);
    least = vec_min(least, range[0]), most = vec_max(most, range[1]);
  }
  for (int i = 1; i < N; i++) own[i] = choose(flagged, i <= DIM ? kept * own[i] : ZERO, own[i]);
  scale_into(least, most, storage, own);
}

static void limit_all_slopes(const cell_limiter* l, const grid* g, const vec* storage, vec* u) {
  for (int64_t i = 0; i < l->points; i++)
    l->ranges[2 * i] = splat(INFINITY), l->ranges[2 * i + 1] = splat(-INFINITY);
  EACH_CELL(g, c) EACH_SIDE(j) {
      vec* range = l->ranges + 2 * l->vertices[c.number * (DIM + 1) + j];
      range[0] = vec_min(range[0], u[c.number * N]), range[1] = vec_max(range[1], u[c.number * N]);
    }
  EACH_CELL(g, c)
    limit_slopes(l, l->vertices + c.number * (DIM + 1), storage + c.number * N, u + c.number * N);
}
