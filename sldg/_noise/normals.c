/* The normals of many modes and times. */
#include "_noise/philox.h"

/* interface */
/* Fill out[count][groups][modes] with the normals first, first + 1, ... of each sample and mode.
 * The modes are those of all noises side by side, and noise j has counts[j] of them. */
void normals(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream,
             int64_t noises, const int64_t* counts, int64_t first, int64_t count, vec* out);

/* Turn the normals z[count] into the middles of ends[count + 1], and store both in turn in
 * out[2 count + 1]. Each of these is a row of `size`, and `times` has those of the rows of out. */
void refine(int64_t count, int64_t size, const double* times, const vec* ends, const vec* z,
            vec* out);

/* For a white noise, where one Philox block for each `index` in time starts a generator that runs
 * through the modes. Store left + weight (right - left) + spread z in out, all of which are
 * [groups][modes]. */
void bridge(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, uint64_t noise,
            uint64_t index, int64_t modes, const vec* left, const vec* right, double weight,
            double spread, vec* out);
/* end of interface */

void normals(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream,
             int64_t noises, const int64_t* counts, int64_t first, int64_t count, vec* out) {
  int64_t modes = 0;
  for (int64_t j = 0; j < noises; j++) modes += counts[j];
  for (int64_t block = first / 4; 4 * block < first + count; block++)
    for (int64_t g = 0; g < groups; g++)
      for (int64_t j = 0, column = 0; j < noises; column += counts[j++])
        for (int64_t m = 0; m < counts[j]; m += AT_ONCE) {
          word x[AT_ONCE][4];
          vec z[AT_ONCE][4];
          block_words(seed, samples + g * LANES, stream, j, m, block, x);
          for (int i = 0; i < 4 && 4 * block + i < first + count; i += 2)
            EACH_BLOCK(b) normal_pair(x[b][i], x[b][i + 1], z[b] + i);
          for (int b = 0; b < AT_ONCE && m + b < counts[j]; b++)
            for (int i = 0; i < 4; i++) {
              const int64_t row = 4 * block + i - first;
              if (row >= 0 && row < count)
                out[(row * groups + g) * modes + column + m + b] = z[b][i];
            }
        }
}

/* B(s) given B(a) and B(b) has the linear mean and the variance (s - a)(b - s) / (b - a). */
void refine(int64_t count, int64_t size, const double* times, const vec* ends, const vec* z,
            vec* out) {
  for (int64_t n = 0; n < count; n++, times += 2, ends += size, z += size, out += 2 * size) {
    const double weight = (times[1] - times[0]) / (times[2] - times[0]);
    const double spread = sqrt(weight * (times[2] - times[1]));
    for (int64_t i = 0; i < size; i++) {
      out[i] = ends[i];
      out[size + i] = ends[i] + spread * z[i] + weight * (ends[size + i] - ends[i]);
    }
  }
  memcpy(out, ends, size * sizeof(vec));
}

void bridge(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, uint64_t noise,
            uint64_t index, int64_t modes, const vec* left, const vec* right, double weight,
            double spread, vec* out) {
  for (int64_t g = 0; g < groups; g++) {
    word state[AT_ONCE][4];
    block_words(seed, samples + g * LANES, stream, noise, index, 0, state);
    for (int64_t i = g * modes, end = i + modes; i < end;) {
      enum { PAIRS = 16 }; /* short loops over many pairs keep the slow divider busy */
      const int pairs = end - i < 2 * PAIRS ? (end - i + 1) / 2 : PAIRS;
      vec z[2 * PAIRS];
      for (int m = 0; m < 2 * pairs; m++) z[m] = uniform(next_word(state[0]));
      for (int m = 0; m < 2 * pairs; m += 2) z[m] = logarithm(z[m]);
      for (int m = 0; m < 2 * pairs; m += 2)
        polar(vec_sqrt(-2.0 * z[m]), z[m + 1], z + m, z + m + 1);
      for (int m = 0; m < 2 * PAIRS && i < end; m++, i++)
        out[i] = left[i] + weight * (right[i] - left[i]) + spread * z[m];
    }
  }
}
