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
  /* On a mesh: each cell's vertices among the `points`, and scratch for each point and cell. */
  int64_t points;
  const int64_t* vertices;
  vec* ranges;
  int32_t* search;
} cell_limiter;
int strays(const limiter* self, const vec* u);
void limit(const limiter* self, vec* u, const vec* sources, vec* tallies);
/* end of interface */

static const double ROUND_OFF = 1e-11; /* of the means: a smaller change flags no cell */

/* After Zhang and Shu: scale a cell towards its mean until its values are within low and high. */
INLINE void scale_into(vec low, vec high, vec* own) {
  vec deviation[N], at[Q], reach;
  for (int i = 0; i < N; i++) deviation[i] = i ? vec_fabs(own[i]) : ZERO;
#if SIMPLICES
  multiply(ASSIGN, 1, N, LARGEST, deviation, &reach);
#else
  contract_all(1, N1, ON_ALL(END + N1), deviation, &reach);
#endif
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

#if SIMPLICES
#include "_kernels/simplex_slopes.h"
#else
#include "_kernels/box_slopes.h"
#endif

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
      move_means(&(means){&g, l->periodic, l->bounds[2 * o], l->bounds[2 * o + 1], u, l->owed,
                          l->search},
                 sources ? sources + o * cell_count(&g) * N : NULL,
                 tallies ? tallies + o * l->tallies : NULL);
    if (N > 1 && l->minmod)
      limit_all_slopes(l, &g, u);
    else if (N > 1)
      EACH_CELL(&g, c) scale_into(low, high, u + c.number * N);
  }
}
