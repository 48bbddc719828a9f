/* Standard normals addressed by (seed, sample, stream, noise, mode, block).
 *
 * Stored seeds depend on every detail here: docs/noise.md states the mapping and a test pins it. */
#pragma once
#include "_support/vec.h"

#if LANES == 1
typedef uint64_t word;
#else
typedef uint64_t word __attribute__((vector_size(8 * LANES)));
#endif

/* The 128-bit product of each lane with a constant. */
#if (LANES == 8 && defined(__AVX512F__)) || (LANES == 4 && defined(__AVX2__))
#if LANES == 8
#define OF_LOW_HALVES(a, b) ((word)_mm512_mul_epu32((__m512i)(a), _mm512_set1_epi64(b)))
#else
#define OF_LOW_HALVES(a, b) ((word)_mm256_mul_epu32((__m256i)(a), _mm256_set1_epi64x(b)))
#endif
#include <immintrin.h>
INLINE void multiply_wide(word a, uint64_t b, word* high, word* low) {
  const word least = OF_LOW_HALVES(a, b), first = OF_LOW_HALVES(a >> 32, b) + (least >> 32);
  const word second = OF_LOW_HALVES(a, b >> 32) + (first & 0xFFFFFFFF);
  *high = OF_LOW_HALVES(a >> 32, b >> 32) + (first >> 32) + (second >> 32);
  *low = second << 32 | (least & 0xFFFFFFFF);
}
#else
INLINE void multiply_wide(word a, uint64_t b, word* high, word* low) {
  uint64_t factors[LANES], highs[LANES];
  memcpy(factors, &a, sizeof a);
  EACH_LANE(l) highs[l] = (__uint128_t)factors[l] * b >> 64;
  memcpy(high, highs, sizeof a);
  *low = a * b;
}
#endif

enum { AT_ONCE = 3 }; /* blocks, whose long chains of operations then overlap */
#define EACH_BLOCK(b) UNROLLED for (int b = 0; b < AT_ONCE; b++)

/* Philox4x64-10 (Salmon, Moraes, Dror and Shaw), the generator of numpy.random.Philox. */
INLINE void philox(uint64_t key0, word key1, word x[AT_ONCE][4]) {
  for (int round = 0; round < 10; round++) {
    EACH_BLOCK(b) {
      word high[2], low[2];
      multiply_wide(x[b][0], 0xD2E7470EE14C6C93u, high, low);
      multiply_wide(x[b][2], 0xCA5A826395121157u, high + 1, low + 1);
      x[b][0] = high[1] ^ x[b][1] ^ key0, x[b][1] = low[1];
      x[b][2] = high[0] ^ x[b][3] ^ key1, x[b][3] = low[0];
    }
    key0 += 0x9E3779B97F4A7C15u;
    key1 += 0xBB67AE8584CAA73Bu;
  }
}

typedef union {
  word bits;
  vec value;
} pun;
#define AS_VEC(w) ((pun){.bits = (w)}.value)
#define AS_WORD(v) ((pun){.value = (v)}.bits)
static const uint64_t BITS_OF_ONE = 0x3FF0000000000000u, BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCDu;

/* ((w >> 12) + 1/2) / 2^52, exactly. */
INLINE vec uniform(word w) { return AS_VEC(w >> 12 | BITS_OF_ONE) - (1 - 0x1p-53); }

/* The next two are series, good to the last digit or so for such arguments. Unlike calls to the
 * maths library, they overlap with each other and keep their values in the registers. */
INLINE vec logarithm(vec a) {
  /* a = 2^e m with m near 1, and log m = 2 atanh s. */
  const word shifted = AS_WORD(a) + (BITS_OF_ONE - BITS_OF_ROOT_HALF);
  const vec e = AS_VEC(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023);
  const vec m = AS_VEC((shifted & 0xFFFFFFFFFFFFFu) + BITS_OF_ROOT_HALF), s = (m - 1) / (m + 1);
  vec sum = ZERO;
  UNROLLED for (int n = 21; n > 0; n -= 2) sum = sum * (s * s) + 2.0 / n;
  return e * M_LN2 + s * sum;
}

/* radius (cos, sin) of 2 pi `turn`, from the nearest quarter turn. */
INLINE void polar(vec radius, vec turn, vec* x, vec* y) {
  static const double FACTORIAL[] = {1,
                                     1,
                                     2,
                                     6,
                                     24,
                                     120,
                                     720,
                                     5040,
                                     40320,
                                     362880,
                                     3628800,
                                     39916800,
                                     479001600,
                                     6227020800,
                                     87178291200,
                                     1307674368000,
                                     20922789888000};
  const vec rounded = 4 * turn + 0x1p52, angle = M_PI_2 * (4 * turn - (rounded - 0x1p52));
  vec even = ZERO, odd = ZERO;
  UNROLLED for (int n = 16; n >= 0; n -= 2) {
    even = 1 / FACTORIAL[n] - even * (angle * angle);
    if (n) odd = 1 / FACTORIAL[n - 1] - odd * (angle * angle);
  }
  const word quarter = AS_WORD(rounded);
  const mask is_turned = (mask)(-(quarter & 1));
  *x = AS_VEC(AS_WORD(radius * choose(is_turned, angle * odd, even)) ^ (quarter + 1) >> 1 << 63);
  *y = AS_VEC(AS_WORD(radius * choose(is_turned, even, angle * odd)) ^ quarter >> 1 << 63);
}

/* Box and Muller's two normals from two words. */
INLINE void normal_pair(word a, word b, vec z[2]) {
  polar(vec_sqrt(-2.0 * logarithm(uniform(a))), uniform(b), z, z + 1);
}

/* The words of one block, for AT_ONCE modes from `mode` on. */
INLINE void block_words(uint64_t seed, const uint64_t* samples, uint64_t stream, uint64_t noise,
                        uint64_t mode, uint64_t block, word x[AT_ONCE][4]) {
  word key;
  memcpy(&key, samples, sizeof key);
  EACH_BLOCK(b) {
    const uint64_t counter[4] = {block + 1, mode + b, stream, noise};
    for (int i = 0; i < 4; i++) x[b][i] = (word){0} + counter[i];
  }
  philox(seed, key, x);
}

/* The next word of Doty-Humphrey's SFC64, the generator of numpy.random.SFC64. It takes a tenth of
 * Philox's work, but cannot jump. */
INLINE word next_word(word s[4]) {
  const word result = s[0] + s[1] + s[3];
  s[3] += 1;
  s[0] = s[1] ^ s[1] >> 11;
  s[1] = s[2] + (s[2] << 3);
  s[2] = (s[2] << 24 | s[2] >> 40) + result;
  return result;
}
