/* The minmod limiter and the bounds. Neither changes a cell's mean, unless that is out of bounds.
 * The points are those at which any term sees the solution. */
#include "_kernels/calls.h"
#include "_kernels/means.h"

/* interface */
typedef struct {
  limiter base;
  const grid* grid;
  int64_t components, minmod, periodic[3], tallies;
  double slope_share;   /* of the differences of the means, that a facet may reach */
  const double* bounds; /* [components][2], or null */
  vec* owed;            /* scratch, [cells] */
} cell_limiter;
int strays(const limiter* self, const vec* u);
void limit(const limiter* self, vec* u, const vec* sources, vec* tallies);
/* end of interface */

static const double ROUND_OFF = 1e-11; /* of the means: a smaller change flags no cell */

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

/* After Zhang and Shu: scale a cell towards its mean until its values are within low and high. */
INLINE void scale_into(vec low, vec high, vec* own) {
  vec deviation[N], at[Q], reach;
  for (int i = 0; i < N; i++) deviation[i] = i ? vec_fabs(own[i]) : ZERO;
  contract_all(1, N1, ON_ALL(END + N1), deviation, &reach);
  const vec below = own[0] - low, above = high - own[0];
  if (!any(IS(reach > below) | IS(reach > above))) return;
  for (int i = 1; i < N; i++) deviation[i] = own[i];
  to_points(deviation, at);
  vec least = ZERO, most = ZERO;
  for (int q = 0; q < Q; q++) least = vec_min(least, at[q]), most = vec_max(most, at[q]);
  const vec share = vec_min(choose(IS(-least > below), below / -least, splat(1.0)),
                            choose(IS(most > above), above / most, splat(1.0)));
  for (int i = 1; i < N; i++) own[i] *= share;
}

int strays(const limiter* self, const vec* u) {
  const cell_limiter* l = (const void*)self;
  const int64_t cells = cell_count(l->grid);
  mask found = IS(ZERO != ZERO);
  for (int64_t o = 0; l->bounds && o < l->components; o++) {
    const vec low = splat(l->bounds[2 * o]), high = splat(l->bounds[2 * o + 1]);
    for (int64_t c = 0; c < cells; c++, u += N) found |= IS(*u < low) | IS(*u > high);
  }
  return any(found);
}

void limit(const limiter* self, vec* u, const vec* sources, vec* tallies) {
  const cell_limiter* l = (const void*)self;
  const grid g = *l->grid;
  for (int64_t o = 0; o < l->components; o++, u += cell_count(&g) * N) {
    const vec low = splat(l->bounds ? l->bounds[2 * o] : 0);
    const vec high = splat(l->bounds ? l->bounds[2 * o + 1] : 0);
    if (l->bounds)
      move_means(&(means){&g, l->periodic, l->bounds[2 * o], l->bounds[2 * o + 1], u, l->owed},
                 sources ? sources + o * cell_count(&g) * N : NULL,
                 tallies ? tallies + o * l->tallies : NULL);
    if (N1 == 1) continue;
    EACH_CELL(&g, c) {
      vec* own = u + c.number * N;
      if (!l->minmod) {
        scale_into(low, high, own);
        continue;
      }
      /* Slopes say nothing of corners, nor of the inside of a curved cell. The range of the means
       * around a cell covers both, and lies within any bounds. */
      limit_slopes(l, &g, c, own);
      vec least = own[0], most = own[0];
      UNROLLED for (int i = 0; i < POWER(3, DIM); i++) {
        int64_t other = 0;
        EACH_AXIS(a) other += offset(l, &g, c, a, i / POWER(3, a) % 3 - 1);
        least = vec_min(least, own[other * N]), most = vec_max(most, own[other * N]);
      }
      scale_into(least, most, own);
    }
  }
}
