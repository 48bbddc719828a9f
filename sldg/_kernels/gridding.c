/* Plane waves at scattered points, by a nonuniform Fourier transform: they are summed on a fine
 * grid, and each point takes a weighted sum of the WIDTH^DIM nodes around it. settings.h gives both. */
#include "_kernels/calls.h"

/* interface */
/* The points come in `cells` runs of `points` each. With a `matrix` [rows][points], each run gives
 * that times its values. */
typedef struct {
  synthesis base;
  const synthesis* on_grid;
  vec* grid;
  int64_t cells, points, rows, stride[3];
  const int64_t* first;  /* for each point, its first node */
  const double* weights; /* [point][axis][WIDTH] */
  const double* matrix;
} gridded_noise;
void fill_gridded(const synthesis* self, const vec* brownian, vec* field);
/* end of interface */

/* The sum over the last two axes, whose `weights` follow each other. */
INLINE vec over_plane(const vec* nodes, int64_t stride, const double* weights) {
  vec sums[2] = {-ZERO, -ZERO};
  UNROLLED for (int i = 0; i < WIDTH; i++) {
    vec line = -ZERO;
    UNROLLED for (int j = 0; j < WIDTH; j++) line += weights[WIDTH + j] * nodes[i * stride + j];
    sums[i % 2] += weights[i] * line;
  }
  return sums[0] + sums[1];
}

INLINE vec at_point(const gridded_noise* n, int64_t p) {
  const vec* nodes = n->grid + n->first[p];
  const double* weights = n->weights + p * DIM * WIDTH;
  if (DIM == 2) return over_plane(nodes, n->stride[0], weights);
  vec sum = -ZERO;
  for (int i = 0; i < WIDTH; i++)
    sum += weights[i] * over_plane(nodes + i * n->stride[0], n->stride[1], weights + WIDTH);
  return sum;
}

void fill_gridded(const synthesis* self, const vec* brownian, vec* field) {
  const gridded_noise n = *(const gridded_noise*)self;
  n.on_grid->fill(n.on_grid, brownian, n.grid);
  for (int64_t c = 0, p = 0; c < n.cells; c++, field += n.rows) {
    if (n.matrix) memset(field, 0, n.rows * sizeof(vec));
    for (int64_t q = 0; q < n.points; q++, p++) {
      const vec value = at_point(&n, p);
      if (!n.matrix) field[q] = value;
      for (int64_t i = 0; n.matrix && i < n.rows; i++) field[i] += n.matrix[i * n.points + q] * value;
    }
  }
}
