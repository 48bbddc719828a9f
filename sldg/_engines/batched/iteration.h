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
  int64_t components, count;
  int64_t limit, rounds; /* after `limit` iterations, the preconditioners are refreshed */
  /* A lane is done when, in each component, P^-1 r is small against x, and r itself against rhs and
   * M x. The second test holds even if P is far too large somewhere. It leaves out the round-off in
   * r, which grows as k/h^2. `volume` is that of a typical cell. */
  double tolerance, residual_tolerance, volume;
  vec* work; /* 3 + 2 DEPTH fields of these components */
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

/* The sums that judge one component. They take f and g times `per_x`, and r times `per_r`, so that
 * squares neither overflow nor underflow, and components of any size count alike. */
typedef struct {
  vec per_x, per_r, least, given, change, norm, defect;
} gauge;

/* Return the size of x, as the first guess, the right side and the first correction f tell it. A
 * wild f counts only by the share `trust`. */
static vec unit_of(const iteration* it, int64_t size, const vec* rhs, const vec* x, const vec* f,
                   double trust) {
  vec given = ZERO, guess = ZERO, correction = ZERO;
  for (int64_t i = 0; i < size; i++) {
    given += magnitude(rhs[i]);
    guess += magnitude(x[i]);
    correction += magnitude(f[i]);
  }
  return vec_min(guess + given / it->volume + trust * correction, splat(1 / TINY));
}

static void calibrate(const iteration* it, int64_t size, const vec* rhs, const vec* x, const vec* f,
                      gauge* gauges) {
  const double smallest = TINY / fmin(it->volume, 1), trust = it->components > 1 ? 1 : 1e-100;
  vec unit[it->components], largest = ZERO;
  for (int64_t c = 0; c < it->components; c++) {
    unit[c] = unit_of(it, size, rhs + c * size, x + c * size, f + c * size, trust);
    largest = vec_max(largest, unit[c]);
  }
  for (int64_t c = 0; c < it->components; c++) {
    gauge* a = gauges + c;
    a->per_x = 1.0 / vec_max(choose(IS(unit[c] == ZERO), largest, unit[c]), splat(smallest));
    a->per_r = a->per_x / it->volume;
    a->least = (smallest * a->per_x) * (smallest * a->per_x);
    vec given = ZERO;
    for (int64_t i = c * size; i < (c + 1) * size; i++)
      given += (a->per_r * rhs[i]) * (a->per_r * rhs[i]);
    a->given = given;
  }
}

/* Take from each `defect` what round-off explains. That is measured, block by block, as the
 * response of r to a change in the last digits of x. `a` and `b` are scratch. */
static void discount_round_off(const iteration* it, const instant* now, int64_t size,
                               const vec* rhs, const vec* x, const vec* r, gauge* gauges, vec* a,
                               vec* b) {
  uint64_t random = 0;
  for (int64_t i = 0; i < it->components * size; i++) {
    random = random * 6364136223846793005u + 1442695040888963407u;
    a[i] = x[i] + x[i] * (LAST_DIGITS * 0x1p-63 * (int64_t)random);
  }
  it->residual(it->program, now, rhs, a, b, NULL);
  for (int64_t c = 0; c < it->components; c++, r += size, b += size) {
    const vec scale = gauges[c].per_r;
    gauges[c].defect = ZERO;
    for (int64_t start = 0, stop; start < size; start = stop) {
      stop = start + 2 * BLOCK <= size ? start + BLOCK : size;
      vec sum = ZERO;
      for (int64_t i = start; i < stop; i++) {
        const vec own = scale * r[i], response = scale * (b[i] - r[i]);
        sum += own * own - response * response;
      }
      gauges[c].defect += vec_max(sum, ZERO);
    }
  }
}

INLINE mask residuals_are_small(const iteration* it, const gauge* gauges, mask lanes) {
  const double square = it->residual_tolerance * it->residual_tolerance;
  for (int64_t c = 0; c < it->components; c++)
    lanes &= IS(gauges[c].defect <= square * (gauges[c].given + gauges[c].norm));
  return lanes;
}

/* Improve the `active` lanes of x until they solve the step. Returns those that did not. Each
 * component has `size` entries and a preconditioner of its own. */
static mask iterate(iteration* it, const solver** preconditioners, const instant* now, mask active,
                    int64_t size, const vec* rhs, vec* x) {
  /* With f = P^-1 r and g = x + f, the histories df and dg hold differences between iterations.
   * Between two iterations, the slot that comes next holds the last f and g themselves. */
  const int64_t components = it->components, all = components * size;
  vec *r = it->work, *last_r = r + all, *f = last_r + all, *df = f + all, *dg = df + DEPTH * all;
  vec gram[DEPTH][DEPTH], weights[components][2];
  gauge gauges[components];
  mask failed = IS(ZERO != ZERO);
  for (int64_t n = 0; n < it->limit && any(active); n++) {
    it->count++;
    it->residual(it->program, now, rhs, x, r, n ? NULL : weights[0]);
    for (int64_t c = 0; c < components; c++) {
      if (n == 0) {
        const vec stiffness = weights[c][0], damping = weights[c][1];
        weights[c][0] =
            1.0 + now->k * choose(IS(damping > ZERO) & ~not_finite(damping), damping, ZERO);
        weights[c][1] = now->k * vec_max(stiffness, ZERO);
      }
      preconditioners[c]->solve(preconditioners[c], weights[c], r + c * size, f + c * size);
    }
    if (n == 0) calibrate(it, size, rhs, x, f, gauges);

    /* Minimise the next residual in the norm of P^-1: gram_ij = df_i . dr_j, gamma_i = df_i . r. */
    const int used = n < DEPTH ? n : DEPTH, newest = (n + DEPTH - 1) % DEPTH, next = n % DEPTH;
    vec gamma[DEPTH] = {0}, row[DEPTH] = {0};
    mask lost = IS(ZERO != ZERO), settled = active;
    for (int64_t c = 0; c < components; c++) {
      const vec per_x = gauges[c].per_x, per_r = gauges[c].per_r;
      vec change = ZERO, norm = gauges[c].least, defect = ZERO;
      for (int64_t start = c * size, end = start + size; start < end; start += BLOCK) {
        const int64_t stop = start + BLOCK < end ? start + BLOCK : end;
        vec own[BLOCK], dr[BLOCK];
        for (int64_t i = start; i < stop; i++) {
          const vec g = x[i] + f[i], scaled_f = per_x * f[i], scaled_g = per_x * g;
          own[i - start] = per_r * r[i];
          change += scaled_f * scaled_f;
          norm += scaled_g * scaled_g;
          defect += own[i - start] * own[i - start];
          if (n == 0) continue;
          df[newest * all + i] = scaled_f - df[newest * all + i];
          dg[newest * all + i] = g - dg[newest * all + i];
          dr[i - start] = per_r * (r[i] - last_r[i]);
        }
        for (int j = 0; j < used; j++) {
          vec with_dr = ZERO, with_r = ZERO;
          for (int64_t i = start; i < stop; i++) {
            with_dr += df[j * all + i] * dr[i - start];
            with_r += df[j * all + i] * own[i - start];
          }
          row[j] += with_dr;
          gamma[j] += with_r;
        }
      }
      gauges[c].norm = norm, gauges[c].defect = defect;
      lost |= active & not_finite(change + norm);
      settled &= ~lost & IS(change <= it->tolerance * it->tolerance * norm);
    }
    for (int j = 0; j < used; j++) gram[newest][j] = gram[j][newest] = row[j];
    least_squares(used, newest, gram, gamma);

    mask done = residuals_are_small(it, gauges, settled);
    if (any(settled & ~done)) {
      discount_round_off(it, now, size, rhs, x, r, gauges, df + next * all, last_r);
      done |= residuals_are_small(it, gauges, settled);
    }
    for (int j = 0; j < used; j++) gamma[j] = choose(done, ZERO, gamma[j]);
    for (int64_t c = 0; c < components; c++) {
      const vec per_x = gauges[c].per_x;
      for (int64_t i = c * size; i < (c + 1) * size; i++) {
        const vec g = x[i] + f[i];
        vec better = g;
        for (int j = 0; j < used; j++) better -= gamma[j] * dg[j * all + i];
        x[i] = choose(active, better, x[i]);
        df[next * all + i] = per_x * f[i];
        dg[next * all + i] = g;
      }
    }
    failed |= lost;
    active &= ~(done | lost);
    vec* swap = r;
    r = last_r, last_r = swap;
  }
  return failed | active;
}
