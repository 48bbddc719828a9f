/* Reading the arrays of a `Data`. Indices are whole numbers in doubles. */
#pragma once
#include "_geometry/meshes/search.h"

/* interface */
typedef struct {
  const double* values;
  int64_t size;
} table;
/* end of interface */

INLINE vec vec_take(const table* t, vec index) {
  EACH_LANE(l) LANE(index, l) = t->values[(int64_t)LANE(index, l)];
  return index;
}

static __attribute__((unused)) vec cells_at(const table* t, int is_nearest, int d, const vec* x) {
  vec cells;
  int64_t last = -1;
  EACH_LANE(l) {
    double point[3];
    for (int a = 0; a < d; a++) point[a] = LANE(x[a], l);
    LANE(cells, l) = last = find_cell(t->values, d, point, is_nearest, last);
  }
  return cells;
}

/* The cell of a mesh that holds a point, whose coordinates are the further arguments. */
#define COORDINATES(...) sizeof((vec[]){__VA_ARGS__}) / sizeof(vec), (vec[]){__VA_ARGS__}
#define vec_locate(t, ...) cells_at(t, 0, COORDINATES(__VA_ARGS__))
#define vec_nearest(t, ...) cells_at(t, 1, COORDINATES(__VA_ARGS__))

/* The interval that holds x, or else the nearest. On an even axis the first guess is right. */
static __attribute__((unused)) vec vec_search(const table* t, vec x) {
  const double* knot = t->values;
  const int64_t last = t->size - 2;
  const vec guess = (x - knot[0]) * ((last + 1) / (knot[last + 1] - knot[0]));
  EACH_LANE(l) {
    const double at = LANE(x, l);
    int64_t low = !(LANE(guess, l) > 0) ? 0 : LANE(guess, l) < last ? LANE(guess, l) : last;
    if (at < knot[low] || at >= knot[low + 1]) {
      low = 0;
      for (int64_t high = last; low < high;) {
        const int64_t middle = (low + high + 1) / 2;
        if (knot[middle] <= at)
          low = middle;
        else
          high = middle - 1;
      }
    }
    LANE(x, l) = low;
  }
  return x;
}
