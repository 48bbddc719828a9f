/* The normals of many modes and times. */
#include "_model/philox.h"

/* interface */
/* Fill out[count][groups][modes] with the normals first, first + 1, ... of each sample and mode.
 * The modes are those of all noises side by side, and noise j has counts[j] of them. */
void normals(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, int64_t noises,
             const int64_t* counts, int64_t first, int64_t count, vec* out);

/* For a white noise, whose generator runs through the modes at one `index` in time. Store
 * left + weight (right - left) + spread z in out, all of which are [groups][modes]. */
void bridge(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, uint64_t noise,
            uint64_t index, int64_t modes, const vec* left, const vec* right, double weight,
            double spread, vec* out);
/* end of interface */

void normals(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, int64_t noises,
             const int64_t* counts, int64_t first, int64_t count, vec* out) {
  int64_t modes = 0;
  for (int64_t j = 0; j < noises; j++) modes += counts[j];
  for (int64_t block = first / 4; 4 * block < first + count; block++)
    for (int64_t g = 0; g < groups; g++)
      for (int64_t j = 0, column = 0; j < noises; j++)
        for (int64_t m = 0; m < counts[j]; m++, column++) {
          vec z[4];
          four_normals(seed, samples + g * LANES, stream, j, m, block, z);
          for (int i = 0; i < 4; i++) {
            int64_t row = 4 * block + i - first;
            if (row >= 0 && row < count) out[(row * groups + g) * modes + column] = z[i];
          }
        }
}

void bridge(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, uint64_t noise,
            uint64_t index, int64_t modes, const vec* left, const vec* right, double weight,
            double spread, vec* out) {
  for (int64_t g = 0; g < groups; g++)
    for (int64_t block = 0; 4 * block < modes; block++) {
      vec z[4];
      four_normals(seed, samples + g * LANES, stream, noise, index, block, z);
      for (int64_t m = 4 * block, i = g * modes + m; m < 4 * block + 4 && m < modes; m++, i++)
        out[i] = left[i] + weight * (right[i] - left[i]) + spread * z[m % 4];
    }
}
