/* A mixed-radix FFT that transforms one sample in each lane.
 *
 * FFT libraries vectorise within a transform. Here the lanes are independent, so every butterfly is
 * a full vector operation with no shuffles, for any length. The transform works in place to fit
 * the cache, and leaves the spectrum in digit-reversed order. */
#pragma once
#include "_support/vec.h"

/* interface */
typedef struct {
  int64_t length, passes, radix[64];
  const double* roots;  /* exp(-2 pi i j / length) as (real, imaginary) pairs */
  const int64_t* place; /* where each wave number is in the spectrum */
} fft_plan;
/* end of interface */

typedef struct {
  vec re, im;
} cvec;

/* Memory that is needed next. Strided passes defeat the hardware's prefetching, so they fetch
 * `count` runs of `run` bytes, `pitch` bytes apart, a little with each butterfly. */
typedef struct {
  const char* start;
  int64_t count, run, pitch, done;
} upcoming;

INLINE void fetch_some(upcoming* next, int lines) {
  if (next->count <= 0) return;
  for (int i = 0; i < lines; i++) __builtin_prefetch(next->start + next->done + 64 * i, 0, 2);
  if ((next->done += 64 * lines) >= next->run)
    next->done = 0, next->start += next->pitch, next->count--;
}

enum { FORWARD = 1, BACKWARD = -1 };

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec minus(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec scaled(double s, cvec a) { return (cvec){s * a.re, s * a.im}; }
INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }

/* a w, or for BACKWARD a conj(w). */
INLINE cvec times(cvec a, const double* w, int sign) {
  return sign == FORWARD ? (cvec){a.re * w[0] - a.im * w[1], a.im * w[0] + a.re * w[1]}
                         : (cvec){a.re * w[0] + a.im * w[1], a.im * w[0] - a.re * w[1]};
}

/* -i a, or for BACKWARD i a. */
INLINE cvec turned(cvec a, int sign) {
  return sign == FORWARD ? (cvec){a.im, -a.re} : (cvec){-a.im, a.re};
}

INLINE void both_ways(cvec a, cvec b, cvec* sum, cvec* difference) {
  *sum = plus(a, b);
  *difference = minus(a, b);
}

INLINE void four_point(int sign, cvec a, cvec b, cvec c, cvec d, cvec* out) {
  both_ways(plus(a, c), plus(b, d), &out[0], &out[2]);
  both_ways(minus(a, c), turned(minus(b, d), sign), &out[1], &out[3]);
}

/* The transform of length 2, 3, 4, 5 or 8, in place. */
INLINE void butterfly(int radix, int sign, cvec* z) {
  if (radix == 2) {
    both_ways(z[0], z[1], &z[0], &z[1]);
  } else if (radix == 3) {
    cvec sum = plus(z[1], z[2]), odd = turned(scaled(sqrt(0.75), minus(z[1], z[2])), sign);
    both_ways(minus(z[0], scaled(0.5, sum)), odd, &z[1], &z[2]);
    z[0] = plus(z[0], sum);
  } else if (radix == 4) {
    four_point(sign, z[0], z[1], z[2], z[3], z);
  } else if (radix == 5) {
    const double c1 = cos(0.4 * M_PI), c2 = cos(0.8 * M_PI);
    const double s1 = sin(0.4 * M_PI), s2 = sin(0.8 * M_PI);
    cvec a, b, c, d;
    both_ways(z[1], z[4], &a, &c);
    both_ways(z[2], z[3], &b, &d);
    both_ways(plus(plus(z[0], scaled(c1, a)), scaled(c2, b)),
              turned(plus(scaled(s1, c), scaled(s2, d)), sign), &z[1], &z[4]);
    both_ways(plus(plus(z[0], scaled(c2, a)), scaled(c1, b)),
              turned(minus(scaled(s2, c), scaled(s1, d)), sign), &z[2], &z[3]);
    z[0] = plus(z[0], plus(a, b));
  } else {
    cvec even[4], odd[4];
    four_point(sign, z[0], z[2], z[4], z[6], even);
    four_point(sign, z[1], z[3], z[5], z[7], odd);
    both_ways(even[0], odd[0], &z[0], &z[4]);
    both_ways(even[1], scaled(M_SQRT1_2, plus(turned(odd[1], sign), odd[1])), &z[1], &z[5]);
    both_ways(even[2], turned(odd[2], sign), &z[2], &z[6]);
    both_ways(even[3], scaled(M_SQRT1_2, minus(turned(odd[3], sign), odd[3])), &z[3], &z[7]);
  }
}

#define EACH_LEG(r, from) _Pragma("GCC unroll 8") for (int r = from; r < radix; r++)

/* A forward pass splits each of `blocks` transforms of length radix * left into `radix` of length
 * left. A backward pass undoes that. */
INLINE void pass(int radix, int sign, int64_t blocks, int64_t left, const double* roots,
                 const cvec* in, int64_t in_stride, cvec* out, int64_t out_stride, upcoming* next) {
  for (int64_t b = 0; b < blocks; b++)
    for (int64_t j = 0; j < left; j++) {
      const int64_t first = b * radix * left + j;
      cvec z[8];
      fetch_some(next, radix < 8 ? 4 : 8);
      EACH_LEG(r, 0) z[r] = in[(first + r * left) * in_stride];
      if (sign == FORWARD) butterfly(radix, sign, z);
      if (j)
        EACH_LEG(r, 1) z[r] = times(z[r], roots + 2 * blocks * j * r, sign);
      if (sign == BACKWARD) butterfly(radix, sign, z);
      EACH_LEG(r, 0) out[(first + r * left) * out_stride] = z[r];
    }
}

/* The same for any odd radix, pairing inputs q and radix - q, and outputs r and radix - r. */
INLINE void odd_pass(int64_t radix, int sign, int64_t blocks, int64_t left, const double* roots,
                     const cvec* in, int64_t in_stride, cvec* out, int64_t out_stride,
                     upcoming* next) {
  cvec z[radix];
  for (int64_t b = 0; b < blocks; b++)
    for (int64_t j = 0; j < left; j++) {
      const int64_t first = b * radix * left + j;
      for (int64_t q = 0; q < radix; q++) {
        z[q] = in[(first + q * left) * in_stride];
        if (sign == BACKWARD && j) z[q] = times(z[q], roots + 2 * blocks * j * q, sign);
      }
      fetch_some(next, 8);
      cvec total = z[0];
      for (int64_t q = 1; 2 * q < radix; q++) {
        both_ways(z[q], z[radix - q], &z[q], &z[radix - q]);
        total = plus(total, z[q]);
      }
      out[first * out_stride] = total;
      for (int64_t r = 1; 2 * r < radix; r++) {
        cvec even = z[0], odd = {ZERO, ZERO}, result[2];
        for (int64_t q = 1, angle = r; 2 * q < radix;
             q++, angle += angle + r < radix ? r : r - radix) {
          const double* w = roots + 2 * blocks * left * angle;
          even = plus(even, scaled(w[0], z[q]));
          odd = minus(odd, scaled(w[1], z[radix - q]));
        }
        both_ways(even, turned(odd, sign), &result[0], &result[1]);
        for (int side = 0; side < 2; side++) {
          const int64_t q = side ? radix - r : r;
          if (sign == FORWARD && j)
            result[side] = times(result[side], roots + 2 * blocks * j * q, sign);
          out[(first + q * left) * out_stride] = result[side];
        }
      }
    }
}

INLINE void any_pass(int64_t radix, int sign, int64_t blocks, int64_t left, const double* roots,
                     const cvec* in, int64_t in_stride, cvec* out, int64_t out_stride,
                     upcoming* next) {
  switch (radix) {
    case 2:
      pass(2, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
      break;
    case 3:
      pass(3, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
      break;
    case 4:
      pass(4, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
      break;
    case 5:
      pass(5, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
      break;
    case 8:
      pass(8, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
      break;
    default:
      odd_pass(radix, sign, blocks, left, roots, in, in_stride, out, out_stride, next);
  }
}

#define SHARED static __attribute__((unused, noinline))

/* The unnormalised transforms. `values` may be `spectrum`, with the same stride. The inverse
 * overwrites the spectrum. */
SHARED void fft(const fft_plan* plan, const cvec* values, int64_t values_stride, cvec* spectrum,
                int64_t stride, upcoming* next) {
  int64_t blocks = 1, left = plan->length;
  for (int p = 0; p < plan->passes; blocks *= plan->radix[p++]) {
    left /= plan->radix[p];
    any_pass(plan->radix[p], FORWARD, blocks, left, plan->roots, p ? spectrum : values,
             p ? stride : values_stride, spectrum, stride, next);
  }
}

SHARED void inverse_fft(const fft_plan* plan, cvec* spectrum, int64_t stride, cvec* values,
                        int64_t values_stride, upcoming* next) {
  int64_t blocks = plan->length, left = 1;
  for (int p = plan->passes - 1; p >= 0; left *= plan->radix[p--]) {
    blocks /= plan->radix[p];
    any_pass(plan->radix[p], BACKWARD, blocks, left, plan->roots, spectrum, stride,
             p ? spectrum : values, p ? stride : values_stride, next);
  }
}
