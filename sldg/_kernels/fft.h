/* A mixed-radix Stockham FFT that transforms one sample in each lane.
 *
 * FFT libraries vectorise within a transform. Here the lanes are independent, so every butterfly is
 * a full vector operation with no shuffles, for any length. */
#pragma once
#include "_support/vec.h"

/* interface */
typedef struct {
  int64_t length, passes, radix[64];
  const double *roots; /* exp(-2 pi i j / length) as (real, imaginary) pairs */
  vec *scratch;        /* 2 * length complex values */
} fft_plan;
/* end of interface */

typedef struct {
  vec re, im;
} cvec;

enum { FORWARD = 1, BACKWARD = -1 };

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec minus(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec scaled(double s, cvec a) { return (cvec){s * a.re, s * a.im}; }
INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }

/* a w, or for BACKWARD a conj(w). */
INLINE cvec times(cvec a, const double *w, int sign) {
  return sign == FORWARD ? (cvec){a.re * w[0] - a.im * w[1], a.im * w[0] + a.re * w[1]}
                         : (cvec){a.re * w[0] + a.im * w[1], a.im * w[0] - a.re * w[1]};
}

/* sum + a w, or sum + a conj(w), in four fused operations. */
INLINE cvec add_times(cvec sum, cvec a, const double *w, int sign) {
  sum = plus(sum, scaled(w[0], a));
  return sign == FORWARD ? (cvec){sum.re - a.im * w[1], sum.im + a.re * w[1]}
                         : (cvec){sum.re + a.im * w[1], sum.im - a.re * w[1]};
}

/* -i a, or for BACKWARD i a. */
INLINE cvec turned(cvec a, int sign) {
  return sign == FORWARD ? (cvec){a.im, -a.re} : (cvec){-a.im, a.re};
}

INLINE void both_ways(cvec a, cvec b, cvec *sum, cvec *difference) {
  *sum = plus(a, b);
  *difference = minus(a, b);
}

INLINE void four_point(int sign, cvec a, cvec b, cvec c, cvec d, cvec *out) {
  both_ways(plus(a, c), plus(b, d), &out[0], &out[2]);
  both_ways(minus(a, c), turned(minus(b, d), sign), &out[1], &out[3]);
}

/* The transform of length 2, 3, 4, 5 or 8, in place. */
INLINE void butterfly(int radix, int sign, cvec *z) {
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

/* One pass turns `done` interleaved transforms of length radix * left into done * radix of length
 * left. */
INLINE void pass(int radix, int sign, int64_t done, int64_t left, const double *roots,
                 const cvec *in, int64_t in_stride, cvec *out, int64_t out_stride) {
  for (int64_t j = 0; j < left; j++)
    for (int64_t k = 0; k < done; k++) {
      cvec z[8];
#pragma GCC unroll 8
      for (int r = 0; r < radix; r++) z[r] = in[(k + done * (j + left * r)) * in_stride];
      butterfly(radix, sign, z);
      if (j)
#pragma GCC unroll 8
        for (int r = 1; r < radix; r++) z[r] = times(z[r], roots + 2 * done * j * r, sign);
#pragma GCC unroll 8
      for (int r = 0; r < radix; r++) out[(k + done * (radix * j + r)) * out_stride] = z[r];
    }
}

/* The same for any odd radix, pairing inputs q and radix - q, and outputs r and radix - r. */
INLINE void odd_pass(int64_t radix, int sign, int64_t done, int64_t left, const double *roots,
                     const cvec *in, int64_t in_stride, cvec *out, int64_t out_stride) {
  const int64_t half = radix / 2, from = done * left * in_stride, to = done * out_stride;
  cvec sums[half + 1], differences[half + 1];
  for (int64_t j = 0; j < left; j++)
    for (int64_t k = 0; k < done; k++) {
      const cvec *x = in + (k + done * j) * in_stride;
      cvec *y = out + (k + done * radix * j) * out_stride;
      cvec first = x[0], total = first;
      for (int64_t q = 1; q <= half; q++) {
        both_ways(x[q * from], x[(radix - q) * from], &sums[q], &differences[q]);
        total = plus(total, sums[q]);
      }
      y[0] = total;
      for (int64_t r = 1; r <= half; r++) {
        cvec even = first, odd = {ZERO, ZERO};
        for (int64_t q = 1, angle = r; q <= half; q++, angle += angle + r < radix ? r : r - radix) {
          const double *w = roots + 2 * done * left * angle;
          even = plus(even, scaled(w[0], sums[q]));
          odd = minus(odd, scaled(w[1], differences[q]));
        }
        both_ways(even, turned(odd, sign), &even, &odd);
        y[r * to] = times(even, roots + 2 * done * j * r, sign);
        y[(radix - r) * to] = times(odd, roots + 2 * done * j * (radix - r), sign);
      }
    }
}

INLINE void transform(int sign, const fft_plan *plan, const cvec *in, int64_t in_stride,
                      cvec *result, int64_t result_stride) {
  int64_t done = 1, left = plan->length;
  for (int p = 0; p < plan->passes; p++) {
    const int last = p == plan->passes - 1;
    const int64_t radix = plan->radix[p], stride = last ? result_stride : 1;
    cvec *out = last ? result : (cvec *)plan->scratch + p % 2 * plan->length;
    left /= radix;
    switch (radix) {
      case 2: pass(2, sign, done, left, plan->roots, in, in_stride, out, stride); break;
      case 3: pass(3, sign, done, left, plan->roots, in, in_stride, out, stride); break;
      case 4: pass(4, sign, done, left, plan->roots, in, in_stride, out, stride); break;
      case 5: pass(5, sign, done, left, plan->roots, in, in_stride, out, stride); break;
      case 8: pass(8, sign, done, left, plan->roots, in, in_stride, out, stride); break;
      default: odd_pass(radix, sign, done, left, plan->roots, in, in_stride, out, stride);
    }
    done *= radix;
    in = out;
    in_stride = 1;
  }
}

/* Unnormalised transforms. `out` may be `in`, with the same stride. */
static __attribute__((unused, noinline)) void fft(const fft_plan *plan, const cvec *in, int64_t in_stride, cvec *out, int64_t out_stride) {
  transform(FORWARD, plan, in, in_stride, out, out_stride);
}

static __attribute__((unused, noinline)) void inverse_fft(const fft_plan *plan, const cvec *in, int64_t in_stride, cvec *out, int64_t out_stride) {
  transform(BACKWARD, plan, in, in_stride, out, out_stride);
}
