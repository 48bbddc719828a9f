/* `vec`: one double for each of LANES samples, with arithmetic, comparisons and maths. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "settings.h"

#ifdef __clang__ /* which, unlike gcc, has no macro to tell that it would regroup sums */
#pragma clang fp reassociate(off)
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH_LANE(l) for (int l = 0; l < LANES; l++)
#define LANE(v, l) (((double*)&(v))[l])

#if LANES == 1
typedef double vec;
typedef int64_t mask;
#define IS(comparison) (-(mask)(comparison))
INLINE vec splat(double a) { return a; }
INLINE vec choose(mask m, vec a, vec b) { return m ? a : b; }
INLINE int any(mask m) { return m != 0; }
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define IS(comparison) ((mask)(comparison))
#define splat(a) ((a) - (vec){0}) /* of a double, or of a vec already */
INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE int any(mask m) {
  int64_t bits = 0;
  EACH_LANE(l) bits |= m[l];
  return bits != 0;
}
#endif

#define ZERO splat(0.0)

/* These two pass a NaN on, from either side. */
INLINE vec vec_max(vec a, vec b) { return choose(IS(a > b) | IS(a != a), a, b); }
INLINE vec vec_min(vec a, vec b) { return choose(IS(a < b) | IS(a != a), a, b); }
INLINE mask not_finite(vec a) { return IS(a - a != ZERO); }
INLINE vec vec_finite_or(vec a, vec b) { return choose(not_finite(a), b - b, a); }

#define BY_LANE_1(f)                         \
  INLINE vec vec_##f(vec a) {                \
    EACH_LANE(l) LANE(a, l) = f(LANE(a, l)); \
    return a;                                \
  }
#define BY_LANE_2(f)                                     \
  INLINE vec vec_##f(vec a, vec b) {                     \
    EACH_LANE(l) LANE(a, l) = f(LANE(a, l), LANE(b, l)); \
    return a;                                            \
  }

/* glibc's libmvec, called by the names of the x86-64 vector ABI. Elsewhere: lane by lane. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(SLDG_SCALAR_MATH)
#if LANES == 8
#define VECTOR_NAME(f) _ZGVeN8##f
#elif LANES == 4 && defined(__AVX2__)
#define VECTOR_NAME(f) _ZGVdN4##f
#elif LANES == 2
#define VECTOR_NAME(f) _ZGVbN2##f
#endif
#endif
#define VECTOR_1(f)                                   \
  vec VECTOR_NAME(v_##f)(vec) __attribute__((const)); \
  INLINE vec vec_##f(vec a) { return VECTOR_NAME(v_##f)(a); }
#define VECTOR_2(f)                                         \
  vec VECTOR_NAME(vv_##f)(vec, vec) __attribute__((const)); \
  INLINE vec vec_##f(vec a, vec b) { return VECTOR_NAME(vv_##f)(a, b); }

#define SINCE_2_22(ONE, TWO) ONE(sin) ONE(cos) ONE(exp) ONE(log) TWO(pow)
#define SINCE_2_35(ONE, TWO) \
  ONE(tan) ONE(asin) ONE(acos) ONE(atan) ONE(sinh) ONE(cosh) ONE(tanh) ONE(erf) TWO(atan2)

#if defined(VECTOR_NAME) && __GLIBC_MINOR__ >= 22
SINCE_2_22(VECTOR_1, VECTOR_2)
#else
SINCE_2_22(BY_LANE_1, BY_LANE_2)
#endif
#if defined(VECTOR_NAME) && __GLIBC_MINOR__ >= 35
SINCE_2_35(VECTOR_1, VECTOR_2)
#else
SINCE_2_35(BY_LANE_1, BY_LANE_2)
#endif
BY_LANE_1(fabs)
BY_LANE_2(jn)
BY_LANE_2(yn)
#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
INLINE vec vec_sqrt(vec a) { return __builtin_ia32_sqrtpd512_mask(a, a, -1, 4); }
#else
BY_LANE_1(sqrt)
#endif
BY_LANE_1(floor)

INLINE vec vec_within(vec x, vec low, vec high) {
  return choose(IS(low <= x) & IS(x <= high), x, splat(NAN));
}

/* Swap the lanes of LANES vecs with their places. */
INLINE void transpose(vec block[LANES]) {
#if LANES > 1 && !defined(__clang__)
  mask lane;
  UNROLLED EACH_LANE(l) lane[l] = l;
  UNROLLED for (int half = 1; half < LANES; half *= 2) {
    const mask from = lane + (IS((lane & half) != 0) & (LANES - half));
    UNROLLED EACH_LANE(l) if (!(l & half)) {
      const vec a = block[l], b = block[l + half];
      block[l] = __builtin_shuffle(a, b, from),
      block[l + half] = __builtin_shuffle(a, b, from + half);
    }
  }
#else
  EACH_LANE(l)
    for (int m = 0; m < l; m++) {
      const double kept = LANE(block[l], m);
      LANE(block[l], m) = LANE(block[m], l), LANE(block[m], l) = kept;
    }
#endif
}
