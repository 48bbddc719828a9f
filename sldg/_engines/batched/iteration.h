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
   * test holds even if P is far too large somewhere. `volume` is that of a typical cell. */
  double tolerance, residual_tolerance, volume;
  vec* work; /* 3 + 2 DEPTH fields */
} iteration;
/* end of interface */

enum { BLOCK = 32 };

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

/* Improve the `active` lanes of x until they solve the step. Returns those that did not. */
static mask iterate(iteration* it, const solver* preconditioner, const instant* now, mask active,
                    int64_t size, const vec* rhs, vec* x) {
  /* With f = P^-1 r and g = x + f, the histories df and dg hold differences between iterations.
   * Between two iterations, the slot that comes next holds the last f and g themselves. */
  vec *r = it->work, *last_r = r + size, *f = last_r + size, *df = f + size,
      *dg = df + DEPTH * size;
  vec gram[DEPTH][DEPTH], weights[2], given = ZERO;
  for (int64_t i = 0; i < size; i++) given += rhs[i] * rhs[i];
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

    /* Minimise the next residual in the norm of P^-1: gram_ij = df_i . dr_j, gamma_i = df_i . r. */
    const int used = n < DEPTH ? n : DEPTH, newest = (n + DEPTH - 1) % DEPTH, next = n % DEPTH;
    vec gamma[DEPTH] = {0}, row[DEPTH] = {0}, change = ZERO, norm = ZERO, defect = ZERO;
    for (int64_t start = 0; start < size; start += BLOCK) {
      const int64_t stop = start + BLOCK < size ? start + BLOCK : size;
      vec dr[BLOCK];
      for (int64_t i = start; i < stop; i++) {
        const vec g = x[i] + f[i];
        change += f[i] * f[i];
        norm += g * g;
        defect += r[i] * r[i];
        if (n == 0) continue;
        df[newest * size + i] = f[i] - df[newest * size + i];
        dg[newest * size + i] = g - dg[newest * size + i];
        dr[i - start] = r[i] - last_r[i];
      }
      for (int j = 0; j < used; j++) {
        vec with_dr = ZERO, with_r = ZERO;
        for (int64_t i = start; i < stop; i++) {
          with_dr += df[j * size + i] * dr[i - start];
          with_r += df[j * size + i] * r[i];
        }
        row[j] += with_dr;
        gamma[j] += with_r;
      }
    }
    for (int j = 0; j < used; j++) gram[newest][j] = gram[j][newest] = row[j];
    least_squares(used, newest, gram, gamma);

    const mask lost = active & not_finite(change + norm);
    const vec scale = given + it->volume * it->volume * norm;
    const mask done = IS(change <= it->tolerance * it->tolerance * norm) &
                      IS(defect <= it->residual_tolerance * it->residual_tolerance * scale);
    for (int j = 0; j < used; j++) gamma[j] = choose(done, ZERO, gamma[j]);
    for (int64_t i = 0; i < size; i++) {
      const vec g = x[i] + f[i];
      vec better = g;
      for (int j = 0; j < used; j++) better -= gamma[j] * dg[j * size + i];
      x[i] = choose(active, better, x[i]);
      df[next * size + i] = f[i];
      dg[next * size + i] = g;
    }
    failed |= lost;
    active &= ~(done | lost);
    vec* swap = r;
    r = last_r, last_r = swap;
  }
  return failed | active;
}
