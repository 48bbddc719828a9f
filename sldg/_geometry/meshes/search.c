/* Locating many points at once. */
#include "_geometry/meshes/search.h"

/* interface */
/* `x` is [count][d]. */
void find_cells(const double* tree, int d, int64_t count, const double* x, int is_nearest,
                int64_t* cells);
/* end of interface */

void find_cells(const double* tree, int d, int64_t count, const double* x, int is_nearest,
                int64_t* cells) {
  for (int64_t i = 0; i < count; i++)
    cells[i] = find_cell(tree, d, x + i * d, is_nearest, i ? cells[i - 1] : -1);
}
