/* The minmod limiter on a grid. limiter.c includes it. */
#pragma once

INLINE vec minmod(vec a, vec b, vec c) {
  return vec_max(vec_min(vec_min(a, b), c), vec_min(vec_max(vec_max(a, b), c), ZERO));
}

/* The change of a cell's number with a `shift` of -1, 0 or 1. Beyond a wall is the cell itself. */
INLINE int64_t offset(const cell_limiter* l, const grid* g, cell c, int axis, int shift) {
  if (!shift || (!l->periodic[axis] && c.index[axis] == (shift < 0 ? 0 : g->cells[axis] - 1)))
    return 0;
  return (shift < 0 ? lower_cell(g, c, axis) : upper_cell(g, c, axis)) - c.number;
}

/* After Cockburn and Shu: a cell whose mean on some facet oversteps the means of its neighbours
 * becomes linear, with the slopes that do not. A system may go only half way, since components that
 * are limited one by one would otherwise leave a false jump in a sonic rarefaction. So may a
 * non-convex flux, whose shock would otherwise swallow a part of the rarefaction behind it. */
INLINE void limit_slopes(const cell_limiter* l, const grid* g, cell c, vec* own) {
  const double share = l->slope_share;
  vec slope[DIM];
  mask flagged = IS(ZERO != ZERO);
  EACH_AXIS(a) {
    const int stride = POWER(N1, DIM - 1 - a);
    const vec before = share * (own[0] - own[offset(l, g, c, a, -1) * N]);
    const vec after = share * (own[offset(l, g, c, a, 1) * N] - own[0]);
    const vec slack = ROUND_OFF * (vec_fabs(own[0]) + vec_fabs(before) + vec_fabs(after));
    UNROLLED for (int end = 0; end < 2; end++) {
      vec rise = ZERO;
      for (int n = 1; n < N1; n++) rise += (2 * end - 1) * END[end * N1 + n] * own[n * stride];
      flagged |= IS(vec_fabs(minmod(rise, before, after) - rise) > slack);
    }
    slope[a] = minmod(own[stride], before * (1 / sqrt(3)), after * (1 / sqrt(3)));
  }
  for (int i = 1; i < N; i++) own[i] = choose(flagged, ZERO, own[i]);
  EACH_AXIS(a) {
    vec* linear = own + POWER(N1, DIM - 1 - a);
    *linear = choose(flagged, slope[a], *linear);
  }
}

/* Slopes say nothing of corners, nor of the inside of a curved cell. The range of the means around
 * a cell covers both, and lies within any bounds. */
static void limit_all_slopes(const cell_limiter* l, const grid* g, const vec* storage, vec* u) {
  EACH_CELL(g, c) {
    vec* own = u + c.number * N;
    limit_slopes(l, g, c, own);
    vec least = own[0], most = own[0];
    UNROLLED for (int i = 0; i < POWER(3, DIM); i++) {
      int64_t other = 0;
      EACH_AXIS(a) other += offset(l, g, c, a, i / POWER(3, a) % 3 - 1);
      least = vec_min(least, own[other * N]), most = vec_max(most, own[other * N]);
    }
    scale_into(least, most, storage + c.number * N, own);
  }
}
