/* Walking over the cells of a grid, and finding their neighbours, as grid.py does in Python.
 * settings.h gives DIM. */
#pragma once
#include "_geometry/cells.h"

typedef struct {
  int64_t number, index[DIM];
} cell;

INLINE int64_t cell_stride(const grid* g, int axis) {
  int64_t stride = 1;
  EACH_AXIS(a)
    if (a > axis) stride *= g->cells[a];
  return stride;
}

INLINE int64_t cell_count(const grid* g) { return cell_stride(g, -1); }

INLINE void next_cell(const grid* g, cell* c) {
  c->number++;
  UNROLLED for (int a = DIM - 1; a >= 0; a--) {
    if (++c->index[a] < g->cells[a] || a == 0) break;
    c->index[a] = 0;
  }
}

#define EACH_CELL(g, c) for (cell c = {0}; c.index[0] < (g)->cells[0]; next_cell(g, &c))

INLINE cell cell_at(const grid* g, int64_t number) {
  cell c = {number};
  EACH_AXIS(a) c.index[a] = DIM == 1 ? number : number / cell_stride(g, a) % g->cells[a];
  return c;
}

INLINE int64_t lower_cell(const grid* g, cell c, int axis) {
  return c.number + (c.index[axis] ? -1 : g->cells[axis] - 1) * cell_stride(g, axis);
}

INLINE int64_t upper_cell(const grid* g, cell c, int axis) {
  const int64_t count = g->cells[axis];
  return c.number + (c.index[axis] + 1 < count ? 1 : 1 - count) * cell_stride(g, axis);
}

INLINE double volume(const grid* g, cell c) {
  double product = 1;
  EACH_AXIS(a) product *= g->width[a][c.index[a]];
  return product;
}

/* The place of a cell among those at a wall. */
INLINE int64_t facet_number(const grid* g, cell c, int axis) {
  int64_t number = 0;
  EACH_AXIS(a)
    if (a != axis) number = number * g->cells[a] + c.index[a];
  return number;
}
