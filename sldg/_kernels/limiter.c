/* The minmod limiter and the bounds. Neither changes a cell's mean, unless that is out of bounds.
 * The points are those at which any term sees the solution.
 *
 * If settings.h says that there is a STORAGE coefficient S, a mean is weighted by S. While a field
 * is being limited, that mean stands in the place of each cell's first coefficient. */
#include "_kernels/calls.h"
#include "_kernels/means.h"

/* interface */
typedef struct {
  limiter base;
  const grid* grid;
  int64_t components, minmod, periodic[3], tallies;
  double slope_share;        /* of the differences of the means, that a facet may reach */
  const double* bounds;      /* [components][2], or null */
  const _Bool* is_algebraic; /* of each component: then it is left as it is */
  vec* owed;                 /* scratch, [cells] */
  /* On a mesh: each cell's vertices among the `points`, and scratch for each point and cell. */
  int64_t points;
  const int64_t* vertices;
  vec* ranges;
  int32_t* search;
  /* The projection of S for one draw, and the program of reduce.c that makes it. */
  vec* storage;
  int64_t* draw;
  void (*project)(const void* program, const instant* now, vec* out);
  const void* program;
} cell_limiter;
int strays(const limiter* self, const instant* now, const vec* u);
void limit(const limiter* self, const instant* now, vec* u, const vec* sources, vec* tallies);
/* end of interface */

static const double ROUND_OFF = 1e-11; /* of the means: a smaller change flags no cell */

/* Return the weighted mean of a cell less its plain mean, given the coefficients of S and of u. */
INLINE vec tilt(const vec* storage, const vec* own) {
  vec sum = ZERO;
  for (int i = 1; STORAGE && i < N; i++) sum += storage[i] * own[i];
  return STORAGE ? choose(IS(storage[0] > ZERO), sum / storage[0], ZERO) : ZERO;
}

INLINE void weigh(const cell_limiter* l, const instant* now) {
  if (!STORAGE || *l->draw == now->draw) return;
  l->project(l->program, now, l->storage);
  *l->draw = now->draw;
}

/* After Zhang and Shu: scale a cell towards its mean until its values are within low and high. */
INLINE void scale_into(vec low, vec high, const vec* storage, vec* own) {
  vec deviation[N], at[Q], reach;
  const vec offset = tilt(storage, own);
  for (int i = 0; i < N; i++) deviation[i] = vec_fabs(i ? own[i] : offset);
#if SIMPLICES
  multiply(ASSIGN, 1, N, LARGEST, deviation, &reach);
#else
  contract_all(1, N1, ON_ALL(END + N1), deviation, &reach);
#endif
  const vec below = own[0] - low, above = high - own[0];
  if (!any(IS(reach > below) | IS(reach > above))) return;
  for (int i = 0; i < N; i++) deviation[i] = i ? own[i] : -offset;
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

int strays(const limiter* self, const instant* now, const vec* u) {
  const cell_limiter* l = (const void*)self;
  const int64_t cells = cell_count(l->grid);
  mask found = IS(ZERO != ZERO);
  weigh(l, now);
  for (int64_t o = 0; l->bounds && o < l->components; o++) {
    const vec low = splat(l->bounds[2 * o]), high = splat(l->bounds[2 * o + 1]);
    for (int64_t i = o * cells * N; i < (o + 1) * cells * N; i += N) {
      const vec mean = STORAGE ? u[i] + tilt(l->storage + i, u + i) : u[i];
      found |= IS(mean < low) | IS(mean > high);
    }
  }
  return any(found);
}

void limit(const limiter* self, const instant* now, vec* u, const vec* sources, vec* tallies) {
  const cell_limiter* l = (const void*)self;
  const grid g = *l->grid;
  const int64_t size = cell_count(&g) * N;
  weigh(l, now);
  for (int64_t o = 0; o < l->components; o++, u += size) {
    if (l->is_algebraic[o]) continue;
    const vec low = splat(l->bounds ? l->bounds[2 * o] : 0);
    const vec high = splat(l->bounds ? l->bounds[2 * o + 1] : 0);
    const vec* storage = l->storage + o * size;
    for (int64_t i = 0; STORAGE && i < size; i += N) u[i] += tilt(storage + i, u + i);
    if (l->bounds)
      move_means(&(means){&g, l->periodic, l->bounds[2 * o], l->bounds[2 * o + 1], u, storage,
                          l->owed, l->search},
                 sources ? sources + o * size : NULL, tallies ? tallies + o * l->tallies : NULL);
    if (N > 1 && l->minmod)
      limit_all_slopes(l, &g, storage, u);
    else if (N > 1)
      EACH_CELL(&g, c) scale_into(low, high, storage + c.number * N, u + c.number * N);
    for (int64_t i = 0; STORAGE && i < size; i += N) u[i] -= tilt(storage + i, u + i);
  }
}
