/* Finding the simplex that holds a point, in the tree that search.py lays out as one array:
 *
 *   the number of leaves, and the distance within which a point is on a cell's boundary;
 *   the lower and upper corner of each node's box, where node i has the children 2i and 2i + 1;
 *   the cell of each leaf;
 *   for each cell its first two vertices, and the inward unit normal of each side.
 */
#pragma once
#include "_support/vec.h"

enum { TREE_HEADER = 2 };

/* How far x is outside the box of a node. Like the next, it is negative inside. */
INLINE double beyond_box(const double* tree, int d, int64_t node, const double* x) {
  const double* box = tree + TREE_HEADER + 2 * d * node;
  double gap = -INFINITY;
  for (int a = 0; a < d; a++) {
    const double low = box[a] - x[a], high = x[a] - box[d + a], own = low > high ? low : high;
    if (!(own <= gap)) gap = own;
  }
  return gap;
}

/* Each side is measured from a vertex of its own, lest large coordinates cost digits. */
INLINE double beyond_cell(const double* tree, int d, int64_t cell, const double* x) {
  const double* vertex = tree + TREE_HEADER + (4 * d + 1) * (int64_t)tree[0] + cell * (d + 3) * d;
  double gap = -INFINITY;
  for (int j = 0; j <= d; j++) {
    double own = 0;
    for (int a = 0; a < d; a++) own -= vertex[(2 + j) * d + a] * (x[a] - vertex[(j ? 0 : d) + a]);
    if (!(own <= gap)) gap = own;
  }
  return gap;
}

/* Return the cell in which x lies deepest, or -1. With `is_nearest`, a point outside has one too.
 * The `hint` is a cell to try first, or -1. */
static __attribute__((unused)) int64_t find_cell(const double* tree, int d, const double* x,
                                                 int is_nearest, int64_t hint) {
  const int64_t leaves = tree[0];
  const double slack = tree[1], *cell_of = tree + TREE_HEADER + (4 * d - 1) * leaves;
  for (int a = 0; a < d; a++)
    if (!isfinite(x[a])) return -1;
  if (hint >= 0 && beyond_cell(tree, d, hint, x) < -slack) return hint;
  int64_t found = -1, stack[64] = {1}, top = 1;
  double least = is_nearest ? 1e300 : slack;
  while (top && least >= -slack) {
    const int64_t node = stack[--top];
    const double box = beyond_box(tree, d, node, x);
    if (box > least && box > slack) continue;
    if (node < leaves) {
      const int later = is_nearest && beyond_box(tree, d, 2 * node, x) <
                                          beyond_box(tree, d, 2 * node + 1, x);
      stack[top++] = 2 * node + later, stack[top++] = 2 * node + !later;
      continue;
    }
    const int64_t cell = cell_of[node];
    const double gap = fmax(beyond_cell(tree, d, cell, x), box > slack ? box : -INFINITY);
    if (gap < least || (gap == least && cell < found)) least = gap, found = cell;
  }
  return found;
}
