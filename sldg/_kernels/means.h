/* Moving the cell means of one component into its bounds.
 *
 * Mass is created, or destroyed, only as far as the sources have pushed it outside. What fluxes
 * have pushed outside is borrowed from the nearest cells that can spare it, so the total is kept.
 */
#pragma once
#include "_kernels/cell.h"

typedef struct {
  const grid* grid;
  const int64_t* periodic;
  double low, high;
  vec* u;
  const vec* storage; /* the coefficients of S, if there is a STORAGE */
  vec* owed; /* the mass that each cell has gained and not yet paid for, or lost if negative */
  int32_t* search; /* on a mesh, two zeros for each cell */
} means;

enum { SEARCHED = 16 }; /* all searches together visit about this many times the grid */

/* The mass that a cell holds for each unit of its mean. */
INLINE vec capacity(const means* m, cell c) {
  return volume(m->grid, c) * (STORAGE ? m->storage[c.number * N] : splat(1.0));
}

/* How far a mean may fall to pay a debt, or rise if that is negative. A cell on either bound is
 * spared unless `is_urgent`: a trace of mass in an empty region could set off a reaction there. */
INLINE double room(const means* m, double mean, double debt, int is_urgent) {
  const double below = mean - m->low, above = m->high - mean, own = debt > 0 ? below : above;
  const double found = is_urgent ? own : fmin(below, above);
  return isfinite(found) ? found : 0;
}

/* Go over a cell twice: first to add up what all can `spare`, and then to let it pay its share. */
INLINE void ask(const means* m, int lane, cell c, double debt, int is_urgent, int pays,
                double* spare) {
  double* mean = &LANE(m->u[c.number * N], lane);
  const double own = room(m, *mean, debt, is_urgent);
  const vec size = capacity(m, c);
  if (!pays)
    *spare += LANE(size, lane) * own;
  else if (own > 0)
    *mean = fmin(fmax(*mean - debt / fmax(*spare, fabs(debt)) * own, m->low), m->high);
}

#if SIMPLICES
/* Pay as much of a `debt` as the cells nearest to c can, and return the rest. They are as many as
 * a box of that `radius` holds, and are found by crossing facets. */
static double pay_from_near(const means* m, int lane, cell c, int64_t radius, double debt,
                            int is_urgent) {
  const int64_t cells = cell_count(m->grid);
  int32_t *found = m->search, *is_found = m->search + cells, count = 0;
  found[count++] = c.number, is_found[c.number] = 1;
  for (int64_t i = 0; i < count && count < POWER(2.0 * radius + 1, DIM); i++) EACH_SIDE(j) {
      const int32_t beyond = sides_of(m->grid, (cell){found[i]})[j].beyond;
      if (beyond >= 0 && !is_found[beyond / (DIM + 1)])
        is_found[found[count++] = beyond / (DIM + 1)] = 1;
    }
  double spare = 0;
  for (int pays = 0; pays < 2; pays++)
    for (int64_t i = 0; i < count; i++) {
      ask(m, lane, (cell){found[i]}, debt, is_urgent, pays, &spare);
      is_found[found[i]] = 0;
    }
  return copysign(fmax(fabs(debt) - spare, 0), debt);
}
#else
/* Pay as much of a `debt` as the cells within `radius` of c can, and return the rest. */
static double pay_from_near(const means* m, int lane, cell c, int64_t radius, double debt,
                            int is_urgent) {
  const grid* g = m->grid;
  grid box = *g;
  int64_t first[DIM];
  EACH_AXIS(a) {
    const int64_t count = g->cells[a], from = c.index[a] - radius, to = c.index[a] + radius + 1;
    first[a] = m->periodic[a] ? (from % count + count) % count : from < 0 ? 0 : from;
    box.cells[a] = m->periodic[a] ? (to - from < count ? to - from : count)
                                  : (to < count ? to : count) - first[a];
  }
  double spare = 0;
  for (int pays = 0; pays < 2 && (!pays || spare > 0); pays++)
    EACH_CELL(&box, b) {
      cell other = {0};
      EACH_AXIS(a) {
        other.index[a] = first[a] + b.index[a];
        if (other.index[a] >= g->cells[a]) other.index[a] -= g->cells[a];
        other.number = other.number * g->cells[a] + other.index[a];
      }
      ask(m, lane, other, debt, is_urgent, pays, &spare);
    }
  return copysign(fmax(fabs(debt) - spare, 0), debt);
}
#endif

/* Pay the debts of one lane, whose sizes add up to `total`, and return what no cell could spare. A
 * small debt is not followed far: the whole grid pays those together. */
static double borrow(const means* m, int lane, double total) {
  const grid* g = m->grid;
  const int64_t cells = cell_count(g);
  double rest = 0;
  EACH_CELL(g, c) {
    double debt = LANE(m->owed[c.number], lane);
    if (!debt) continue;
    const double widest = fmin(SEARCHED * fabs(debt) / total, POWER(4, DIM)) * cells;
    for (int64_t radius = 1; debt && (radius == 1 || POWER(2.0 * radius, DIM) <= widest);
         radius += 1 + radius / 2)
      debt = pay_from_near(m, lane, c, radius, debt, 0);
    rest += debt;
  }
  for (int is_urgent = 0; is_urgent < 2 && rest; is_urgent++) {
    double spare = 0;
    for (int pays = 0; pays < 2; pays++)
      EACH_CELL(g, c) ask(m, lane, c, rest, is_urgent, pays, &spare);
    rest = copysign(fmax(fabs(rest) - spare, 0), rest);
  }
  return rest;
}

/* `sources` may be u itself, or null. What is created and destroyed is added to `tallies`. */
static void move_means(const means* m, const vec* sources, vec* tallies) {
  const grid* g = m->grid;
  const vec low = splat(m->low), high = splat(m->high);
  vec made[2] = {ZERO, ZERO}, owed[2] = {ZERO, ZERO}, unused[2] = {ZERO, ZERO};
  EACH_CELL(g, c) {
    const vec mean = m->u[c.number * N], size = capacity(m, c);
    vec pushed = sources ? sources[c.number * N] : mean;
    if (STORAGE && sources != m->u) pushed /= m->storage[c.number * N];
    const mask is_number = ~not_finite(mean); /* an overflow must not be hidden */
    vec left[2];
    UNROLLED for (int end = 0; end < 2; end++) {
      const vec out = end ? mean - high : low - mean, push = end ? pushed - high : low - pushed;
      const vec needed = size * choose(is_number & IS(out > ZERO), out, ZERO);
      const vec allowed = sources ? choose(IS(size * push > ZERO), size * push, ZERO) : ZERO;
      const vec own = vec_min(needed, allowed);
      left[end] = needed - own;
      made[end] += own, owed[end] += left[end], unused[end] += allowed - own;
    }
    m->owed[c.number] = left[0] - left[1];
    m->u[c.number * N] = choose(is_number, vec_min(vec_max(mean, low), high), mean);
  }
  /* A solve spreads the push of a source over other cells, so they may use what is left of it. */
  vec share[2];
  for (int end = 0; end < 2; end++) {
    const vec pooled = choose(IS(unused[end] < owed[end]), unused[end], owed[end]);
    share[end] = choose(IS(pooled < owed[end]), 1.0 - pooled / owed[end], ZERO);
    made[end] += pooled, owed[end] -= pooled;
  }
  vec total = owed[0] + owed[1];
  if (any(IS(total > ZERO))) {
    for (int64_t c = 0; c < cell_count(g); c++)
      m->owed[c] *= choose(IS(m->owed[c] > ZERO), share[0], share[1]);
    EACH_LANE(l)
      if (LANE(total, l) > 0) {
        const double rest = borrow(m, l, LANE(total, l));
        LANE(made[rest < 0], l) += fabs(rest);
      }
  }
  if (tallies) tallies[0] += made[0], tallies[1] += made[1];
}
