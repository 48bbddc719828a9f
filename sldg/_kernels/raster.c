/* Fields at the points of a regular grid, with each sample's values side by side in memory. */
#include "_kernels/calls.h"
#include "_kernels/cell.h"

/* interface */
/* On each axis, every point has its cell and the N1 values of that cell's basis. On a mesh, the
 * first entries have the cell and the N values for all points. */
typedef struct {
  const grid* grid;
  int64_t points[3];
  const int64_t* cell[3];
  const double* basis[3];
  vec* field; /* room for the points, padded as for a synthesis */
} raster;

/* The input of frame i and group g starts at in + (i groups + g) in_stride, and the output of its
 * lane l at out + (g LANES + l) sample_stride + i frame_stride. The input is a field's
 * coefficients, or with a `noise` the amplitudes of its modes. */
void draw_frames(const raster* r, const synthesis* noise, int64_t frames, int64_t groups,
                 const vec* in, int64_t in_stride, double* out, int64_t sample_stride,
                 int64_t frame_stride);
/* end of interface */

INLINE void evaluate_field(const raster* r, int64_t points, const vec* u) {
#if SIMPLICES
  for (int64_t p = 0; p < points; p++)
    multiply(ASSIGN, 1, N, r->basis[0] + p * N, u + r->cell[0][p] * N, r->field + p);
#else
  int64_t index[DIM] = {0};
  for (int64_t p = 0; p < points; p++) {
    const double* basis[3] = {0};
    int64_t number = 0;
    EACH_AXIS(a) {
      number = number * r->grid->cells[a] + r->cell[a][index[a]];
      basis[a] = r->basis[a] + index[a] * N1;
    }
    contract_all(1, N1, basis, u + number * N, r->field + p);
    for (int a = DIM - 1; a >= 0 && ++index[a] == r->points[a]; a--) index[a] = 0;
  }
#endif
}

void draw_frames(const raster* r, const synthesis* noise, int64_t frames, int64_t groups,
                 const vec* in, int64_t in_stride, double* out, int64_t sample_stride,
                 int64_t frame_stride) {
  int64_t points = 1;
  EACH_AXIS(a) points *= r->points[a];
  for (int64_t g = 0; g < groups; g++)
    for (int64_t i = 0; i < frames; i++) {
      const vec* given = in + (i * groups + g) * in_stride;
      if (noise)
        noise->fill(noise, given, r->field);
      else
        evaluate_field(r, points, given);
      EACH_LANE(l) {
        double* own = out + (g * LANES + l) * sample_stride + i * frame_stride;
        for (int64_t p = 0; p < points; p++) own[p] = LANE(r->field[p], l);
      }
    }
}
