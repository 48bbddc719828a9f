/* Standard normals addressed by (seed, sample, stream, noise, mode, block).
 *
 * Stored seeds depend on every detail here: docs/noise.md states the mapping and a test pins it. */
#pragma once
#include "_support/vec.h"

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
