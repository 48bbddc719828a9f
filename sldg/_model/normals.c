/* Standard normals addressed by (seed, sample, stream, noise, mode, index).
 *
 * Stored seeds depend on every detail here: docs/noise.md states the mapping and a test pins it. */
#include "_support/vec.h"

/* interface */
/* Fill out[count][groups][modes] with the normals first, first + 1, ... of each sample and mode.
 * The modes are those of all noises side by side, and noise j has counts[j] of them. */
void normals(uint64_t seed, const uint64_t* samples, int64_t groups, uint64_t stream, int64_t noises,
             const int64_t* counts, int64_t first, int64_t count, vec* out);
/* end of interface */

/* Philox4x64-10 (Salmon, Moraes, Dror and Shaw), the generator of numpy.random.Philox. */
INLINE void philox(uint64_t key0, uint64_t key1, uint64_t word[4]) {
#pragma GCC unroll 10
  for (int round = 0; round < 10; round++) {
    __uint128_t p = (__uint128_t)0xD2E7470EE14C6C93u * word[0];
    __uint128_t q = (__uint128_t)0xCA5A826395121157u * word[2];
    word[0] = (uint64_t)(q >> 64) ^ word[1] ^ key0;
    word[1] = (uint64_t)q;
    word[2] = (uint64_t)(p >> 64) ^ word[3] ^ key1;
    word[3] = (uint64_t)p;
    key0 += 0x9E3779B97F4A7C15u;
    key1 += 0xBB67AE8584CAA73Bu;
  }
}

/* One Philox block gives four uniforms in (0, 1), and Box-Muller turns each pair into normals. */
INLINE void four_normals(uint64_t seed, const uint64_t* samples, uint64_t stream, uint64_t noise,
                         uint64_t mode, uint64_t block, vec z[4]) {
  vec uniform[4];
  EACH_LANE(l) {
    uint64_t word[4] = {block + 1, mode, stream, noise};
    philox(seed, samples[l], word);
    for (int i = 0; i < 4; i++) LANE(uniform[i], l) = (double)(int64_t)(word[i] >> 12);
  }
  for (int i = 0; i < 4; i += 2) {
    vec radius = vec_sqrt(-2.0 * vec_log((uniform[i] + 0.5) * 0x1p-52));
    vec angle = 2 * M_PI * ((uniform[i + 1] + 0.5) * 0x1p-52);
    z[i] = radius * vec_cos(angle);
    z[i + 1] = radius * vec_sin(angle);
  }
}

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
