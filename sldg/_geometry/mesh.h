/* Walking over the cells of a mesh. Its one `width` is the volume. */
#pragma once
#include "_geometry/cells.h"

typedef struct {
  int64_t number;
} cell;

#define EACH_CELL(g, c) for (cell c = {0}; c.number < (g)->cells[0]; c.number++)
#define EACH_SIDE(j) UNROLLED for (int j = 0; j <= DIM; j++)

INLINE int64_t cell_count(const grid* g) { return g->cells[0]; }
INLINE cell cell_at(const grid* g, int64_t number) { return (cell){number}; }
INLINE double volume(const grid* g, cell c) { return g->width[0][c.number]; }
INLINE const side* sides_of(const grid* g, cell c) { return g->sides + c.number * (DIM + 1); }
