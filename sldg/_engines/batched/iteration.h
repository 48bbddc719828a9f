/* The implicit solve when A varies or the drift is implicit: the preconditioned fixed-point
 * iteration x <- x + P^-1 residual(x), with Anderson acceleration. It needs no Jacobian, and on a
 * linear problem it is a Krylov method. Every lane has its own coefficients and its own stopping
 * test, so a sample never depends on its neighbours. */
#pragma once
#include "_engines/batched/solver.h"
#include "_kernels/calls.h"

/* interface */
typedef struct {
  void (*residual)(const void* program, const instant* now, const vec* rhs, const vec* u,
                   vec* residual, vec* tuning);
  const void* program;
  int64_t limit, count;
  /* A lane is done when P^-1 r is small against x, and r itself against rhs and M x. The second
   * test holds even if P is far too large somewhere. It leaves out the round-off in r, which grows
   * as k/h^2. `volume` is that of a typical cell. */
  double tolerance, residual_tolerance, volume;
  vec* work; /* 3 + 2 DEPTH fields */
} iteration;
/* end of interface */

enum { BLOCK = 32 };
static const double LAST_DIGITS = 4e-15, TINY = 1e-290; /* below TINY, differences lose digits */

INLINE vec magnitude(vec a) { return choose(IS(a < ZERO), -a, a); }

/* Solve gram gamma = gamma for the `used` newest differences, dropping any that are dependent. */
static void least_squares(int used, int newest, vec gram[DEPTH][DEPTH], vec* gamma) {
  vec a[DEPTH][DEPTH], b[DEPTH], inverse[DEPTH];
  int slot[DEPTH];
  for (int i = 0; i < used; i++) slot[i] = (newest - i + DEPTH) % DEPTH;
  for (int i = 0; i < used; i++) {
    b[i] = gamma[slot[i]];
    for (int j = i; j < used; j++) a[i][j] = gram[slot[i]][slot[j]];
  }
  for (int i = 0; i < used; i++) {
    const vec floor = 1e-12 * vec_fabs(gram[slot[i]][slot[i]]) + 1e-300;
    inverse[i] = choose(IS(a[i][i] > floor), 1.0 / a[i][i], ZERO);
    for (int j = i + 1; j < used; j++) {
      const vec factor = a[i][j] * inverse[i];
      for (int l = j; l < used; l++) a[j][l] -= factor * a[i][l];
      b[j] -= factor * b[i];
    }
  }
  for (int i = used - 1; i >= 0; i--) {
    for (int j = i + 1; j < used; j++) b[i] -= a[i][j] * b[j];
    gamma[slot[i]] = b[i] *= inverse[i];
  }
}

/* Return the size of x, as the first guess, the right side and the first correction f tell it. Sums
 * of squares are taken in this unit, so they neither overflow nor underflow. A wild f counts only
 * as far as it must. */
static vec unit_of(const iteration* it, int64_t size, const vec* rhs, const vec* x, const vec* f) {
  vec given = ZERO, guess = ZERO, correction = ZERO;
  for (int64_t i = 0; i < size; i++) {
    given += magnitude(rhs[i]);
    guess += magnitude(x[i]);
    correction += magnitude(f[i]);
  }
  return vec_min(guess + given / it->volume + 1e-100 * correction + TINY, splat(1 / TINY));
}

/* Return the sum of the squares of `scale` r, less what round-off explains. That is measured, block
 * by block, as the response of r to a change in the last digits of x. `a` and `b` are scratch. */
static vec beyond_round_off(const iteration* it, const instant* now, int64_t size, const vec* rhs,
                            const vec* x, const vec* r, vec scale, vec* a, vec* b) {
  uint64_t random = 0;
  for (int64_t i = 0; i < size; i++) {
    random = random * 6364136223846793005u + 1442695040888963407u;
    a[i] = x[i] + x[i] * (LAST_DIGITS * 0x1p-63 * (int64_t)random);
  }
  it->residual(it->program, now, rhs, a, b, NULL);
  vec excess = ZERO;
  for (int64_t start = 0, stop; start < size; start = stop) {
    stop = start + 2 * BLOCK <= size ? start + BLOCK : size;
    vec sum = ZERO;
    for (int64_t i = start; i < stop; i++) {
      const vec own = scale * r[i], response = scale * (b[i] - r[i]);
      sum += own * own - response * response;
    }
    excess += vec_max(sum, ZERO);
  }
  return excess;
}

/* Improve the `active` lanes of x until they solve the step. Returns those that did not. */
static mask iterate(iteration* it, const solver* preconditioner, const instant* now, mask active,
                    int64_t size, const vec* rhs, vec* x) {
  /* With f = P^-1 r and g = x + f, the histories df and dg hold differences between iterations.
   * Between two iterations, the slot that comes next holds the last f and g themselves.
   * Every sum, and df, takes f and g times `per_x`, and r times `per_r`. */
  vec *r = it->work, *last_r = r + size, *f = last_r + size, *df = f + size,
      *dg = df + DEPTH * size;
  vec gram[DEPTH][DEPTH], weights[2], per_x = ZERO, per_r = ZERO, given = ZERO, least = ZERO;
  mask failed = IS(ZERO != ZERO);
  for (int64_t n = 0; n < it->limit && any(active); n++) {
    vec tuning[2];
    it->count++;
    it->residual(it->program, now, rhs, x, r, n ? NULL : tuning);
    if (n == 0) {
      weights[0] =
          1.0 + now->k * choose(IS(tuning[1] > ZERO) & ~not_finite(tuning[1]), tuning[1], ZERO);
      weights[1] = now->k * vec_max(tuning[0], ZERO);
    }
    preconditioner->solve(preconditioner, weights, r, f);
    if (n == 0) {
      const double smallest = TINY / fmin(it->volume, 1);
      per_x = 1.0 / vec_max(unit_of(it, size, rhs, x, f), splat(smallest));
      per_r = per_x / it->volume;
      least = (smallest * per_x) * (smallest * per_x);
      for (int64_t i = 0; i < size; i++) given += (per_r * rhs[i]) * (per_r * rhs[i]);
    }

    /* Minimise the next residual in the norm of P^-1: gram_ij = df_i . dr_j, gamma_i = df_i . r. */
    const int used = n < DEPTH ? n : DEPTH, newest = (n + DEPTH - 1) % DEPTH, next = n % DEPTH;
    vec gamma[DEPTH] = {0}, row[DEPTH] = {0}, change = ZERO, norm = least, defect = ZERO;
    for (int64_t start = 0; start < size; start += BLOCK) {
      const int64_t stop = start + BLOCK < size ? start + BLOCK : size;
      vec own[BLOCK], dr[BLOCK];
      for (int64_t i = start; i < stop; i++) {
        const vec g = x[i] + f[i], scaled_f = per_x * f[i], scaled_g = per_x * g;
        own[i - start] = per_r * r[i];
        change += scaled_f * scaled_f;
        norm += scaled_g * scaled_g;
        defect += own[i - start] * own[i - start];
        if (n == 0) continue;
        df[newest * size + i] = scaled_f - df[newest * size + i];
        dg[newest * size + i] = g - dg[newest * size + i];
        dr[i - start] = per_r * (r[i] - last_r[i]);
      }
      for (int j = 0; j < used; j++) {
        vec with_dr = ZERO, with_r = ZERO;
        for (int64_t i = start; i < stop; i++) {
          with_dr += df[j * size + i] * dr[i - start];
          with_r += df[j * size + i] * own[i - start];
        }
        row[j] += with_dr;
        gamma[j] += with_r;
      }
    }
    for (int j = 0; j < used; j++) gram[newest][j] = gram[j][newest] = row[j];
    least_squares(used, newest, gram, gamma);

    const mask lost = active & not_finite(change + norm);
    const vec allowed = it->residual_tolerance * it->residual_tolerance * (given + norm);
    const mask settled = active & ~lost & IS(change <= it->tolerance * it->tolerance * norm);
    mask done = settled & IS(defect <= allowed);
    if (any(settled & ~done)) {
      defect = beyond_round_off(it, now, size, rhs, x, r, per_r, df + next * size, last_r);
      done |= settled & IS(defect <= allowed);
    }
    for (int j = 0; j < used; j++) gamma[j] = choose(done, ZERO, gamma[j]);
    for (int64_t i = 0; i < size; i++) {
      const vec g = x[i] + f[i];
      vec better = g;
      for (int j = 0; j < used; j++) better -= gamma[j] * dg[j * size + i];
      x[i] = choose(active, better, x[i]);
      df[next * size + i] = per_x * f[i];
      dg[next * size + i] = g;
    }
    failed |= lost;
    active &= ~(done | lost);
    vec* swap = r;
    r = last_r, last_r = swap;
  }
  return failed | active;
}
