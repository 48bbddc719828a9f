/* The implicit solve when A varies or the drift is implicit: the preconditioned fixed-point
 * iteration x <- x + P^-1 residual(x), with Anderson acceleration. It needs no Jacobian, and on a
 * linear problem it is a Krylov method. Every lane has its own coefficients and its own stopping
 * test, so a sample never depends on its neighbours.
 *
 * A preconditioner that follows the field is refreshed between rounds. The first step of a round is
 * then Picard's for A and Newton's for the drift, and a lane ends its round once P^-1 r grows. */
#pragma once
#include "_engines/batched/solver.h"
#include "_kernels/calls.h"

/* interface */
typedef struct {
  void (*residual)(const void* program, const instant* now, const vec* rhs, const vec* u,
                   vec* residual, vec* tuning);
  void (*centre)(const void* program, vec* u); /* if some component floats */
  const void* program;
  int64_t components, count;
  int64_t is_joint; /* whether one preconditioner, which need not be symmetric, serves them all */
  int64_t limit, round; /* iterations in all, and between refreshes or 0 if there are none */
  /* A lane is done when, in each component, P^-1 r is small against x, and r itself against rhs and
   * M x. The second test holds even if P is far too large somewhere. It leaves out the round-off in
   * r, which grows as k/h^2. `volume` is that of a typical cell. */
  double tolerance, residual_tolerance, volume;
  double
      loosest;   /* the first tolerance grows to this if it is slow to be met, as under round-off */
  double growth; /* the factor by which r may exceed that of the guess, or 0 for any */
  /* If not 0, the factor by which r must have fallen. Without a solution x can run off so far that
   * the other tests pass. */
  double fall;
  vec* work; /* 4 + 2 DEPTH fields of these components */
} iteration;
/* end of interface */

enum { BLOCK = 32, HALVINGS = 40, UNDAMPED = 40, PATIENCE = 10 };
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
} scaling;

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
                      scaling* scales) {
  const double smallest = TINY / fmin(it->volume, 1), trust = it->components > 1 ? 1 : 1e-100;
  vec unit[it->components], largest = ZERO;
  for (int64_t c = 0; c < it->components; c++) {
    unit[c] = unit_of(it, size, rhs + c * size, x + c * size, f + c * size, trust);
    largest = vec_max(largest, unit[c]);
  }
  for (int64_t c = 0; c < it->components; c++) {
    scaling* a = scales + c;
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
                               const vec* rhs, const vec* x, const vec* r, scaling* scales, vec* a,
                               vec* b) {
  uint64_t random = 0;
  for (int64_t i = 0; i < it->components * size; i++) {
    random = random * 6364136223846793005u + 1442695040888963407u;
    a[i] = x[i] + x[i] * (LAST_DIGITS * 0x1p-63 * (int64_t)random);
  }
  it->residual(it->program, now, rhs, a, b, NULL);
  for (int64_t c = 0; c < it->components; c++, r += size, b += size) {
    const vec scale = scales[c].per_r;
    scales[c].defect = ZERO;
    for (int64_t start = 0, stop; start < size; start = stop) {
      stop = start + 2 * BLOCK <= size ? start + BLOCK : size;
      vec sum = ZERO;
      for (int64_t i = start; i < stop; i++) {
        const vec own = scale * r[i], response = scale * (b[i] - r[i]);
        sum += own * own - response * response;
      }
      scales[c].defect += vec_max(sum, ZERO);
    }
  }
}

INLINE mask residuals_are_small(const iteration* it, const scaling* scales, mask lanes) {
  const double square = it->residual_tolerance * it->residual_tolerance;
  for (int64_t c = 0; c < it->components; c++)
    lanes &= IS(scales[c].defect <= square * (scales[c].given + scales[c].norm));
  return lanes;
}

INLINE void refresh(const solver** linear, int64_t count, const instant* now) {
  for (int64_t c = 0; c < count; c++)
    if (linear[c]->refresh) linear[c]->refresh((solver*)linear[c], now);
}

INLINE void copy_lanes(mask lanes, int64_t size, const vec* from, vec* to) {
  if (any(lanes))
    for (int64_t i = 0; i < size; i++) to[i] = choose(lanes, from[i], to[i]);
}

/* Keep only a share of the way from `start` to x. Picard's steps can cycle for any fixed share, so
 * the golden ratio spreads it over (0, 1) as the `count` of iterations changes. */
static void damp(mask lanes, vec count, int64_t size, const vec* start, vec* x) {
  const vec turns = 0.6180339887498949 * count, share = turns - vec_floor(turns);
  if (any(lanes))
    for (int64_t i = 0; i < size; i++)
      x[i] = choose(lanes, start[i] + share * (x[i] - start[i]), x[i]);
}

static vec total(int64_t size, const vec* r) {
  vec sum = ZERO;
  for (int64_t i = 0; i < size; i++) sum += magnitude(r[i]);
  return sum;
}

/* Return the lanes in which r is not finite, or has grown too far beyond the `former` sizes. From
 * a guess with a singular Jacobian, a step can go so far that round-off swamps the sources. */
static mask is_wild(const iteration* it, int64_t size, const vec* r, const vec* former) {
  mask wild = IS(ZERO != ZERO);
  for (int64_t c = 0; c < it->components; c++) {
    const vec sum = total(size, r + c * size);
    wild |= not_finite(sum) | (IS(former[c] > ZERO) & IS(sum > it->growth * former[c]));
  }
  return wild;
}

/* Shorten the way from `safe` to x in the `lost` lanes while the residual `is_wild`: a step may
 * cross a pole or leave the domain of a term. Returns the lanes in which it stays so. */
static mask backtrack(iteration* it, const instant* now, mask lost, int64_t size, const vec* rhs,
                      const vec* former, const vec* safe, vec* x) {
  const double share = it->growth ? 0.25 : 0.5;
  for (int n = 0; n < HALVINGS && any(lost); n++) {
    it->count++;
    for (int64_t i = 0; i < it->components * size; i++)
      x[i] = choose(lost, (1 - share) * safe[i] + share * x[i], x[i]);
    it->residual(it->program, now, rhs, x, it->work, NULL);
    lost &= is_wild(it, size, it->work, former);
  }
  return lost;
}

/* Take one round, and return the `active` lanes of x that do not yet solve the step. `left` counts
 * down the iterations of each lane, and drops to zero where more of them cannot help. */
static mask take_round(iteration* it, const solver** preconditioners, const instant* now,
                       mask active, int64_t size, const vec* rhs, vec* x, vec* left, vec* former) {
  /* With f = P^-1 r and g = x + f, the histories df and dg hold differences between iterations.
   * Between two iterations, the slot that comes next holds the last f and g themselves. */
  const int64_t components = it->components, all = components * size;
  vec *r = it->work, *last_r = r + all, *f = last_r + all, *df = f + all, *dg = df + DEPTH * all;
  vec *best = dg + DEPTH * all, least = ZERO, gram[DEPTH][DEPTH], weights[components][2];
  scaling scales[components];
  mask open = active, overshot = IS(ZERO != ZERO);
  for (int64_t n = 0; n < (it->round ? it->round : it->limit) && any(active); n++) {
    it->count++;
    *left -= choose(active, splat(1.0), ZERO);
    it->residual(it->program, now, rhs, x, r, n ? NULL : weights[0]);
    for (int64_t c = 0; c < components; c++) {
      if (n == 0) {
        if ((it->growth || it->fall) && any(IS(former[c] < ZERO)))
          former[c] = total(size, r + c * size) + it->volume * total(size, x + c * size);
        const vec stiffness = weights[c][0], damping = weights[c][1];
        weights[c][0] =
            1.0 + now->weight * choose(IS(damping > ZERO) & ~not_finite(damping), damping, ZERO);
        weights[c][1] = now->weight * vec_max(stiffness, ZERO);
      }
      if (c && it->is_joint) continue;
      preconditioners[c]->solve(preconditioners[c], weights[c], r + c * size, f + c * size);
    }
    if (it->centre) it->centre(it->program, f);
    if (n == 0) calibrate(it, size, rhs, x, f, scales);

    /* Minimise the next residual in the norm of P^-1: gram_ij = df_i . dr_j, gamma_i = df_i . r.
     * A joint P gives no norm, so then f takes the place of r. */
    const int used = n < DEPTH ? n : DEPTH, newest = (n + DEPTH - 1) % DEPTH, next = n % DEPTH;
    vec gamma[DEPTH] = {0}, row[DEPTH] = {0}, progress = ZERO;
    mask lost = IS(ZERO != ZERO), settled = active;
    const vec late = vec_max((double)(it->limit - PATIENCE) - *left, splat(1.0));
    const vec tolerance = vec_min(it->tolerance * late * late * late, splat(it->loosest));
    for (int64_t c = 0; c < components; c++) {
      const vec per_x = scales[c].per_x, per_r = scales[c].per_r;
      vec change = ZERO, norm = scales[c].least, defect = ZERO;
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
        for (int64_t i = start; i < stop && it->is_joint && n; i++)
          own[i - start] = per_x * f[i], dr[i - start] = df[newest * all + i];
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
      scales[c].norm = norm, scales[c].defect = defect;
      progress += change;
      lost |= active & not_finite(change + norm);
      settled &= ~lost & IS(change <= tolerance * tolerance * norm);
    }
    if (it->growth && it->round) lost |= active & is_wild(it, size, r, former), settled &= ~lost;
    for (int j = 0; j < used; j++) gram[newest][j] = gram[j][newest] = row[j];
    least_squares(used, newest, gram, gamma);

    mask done = residuals_are_small(it, scales, settled);
    if (any(settled & ~done)) {
      discount_round_off(it, now, size, rhs, x, r, scales, df + next * all, last_r);
      done |= residuals_are_small(it, scales, settled);
    }
    if (it->fall && any(done)) {
      const mask ran_off = done & IS(total(all, r) > it->fall * total(components, former));
      done &= ~ran_off, *left = choose(ran_off, ZERO, *left);
    }
    if (it->round && n) {
      const mask strays = active & ~settled & (lost | IS(progress > least));
      if (n == 1) { /* the first step stands, but maybe not in full */
        overshot = lost;
        const mask is_late = IS(*left < splat((double)(it->limit - UNDAMPED)));
        damp(strays & ~lost & is_late, *left, all, best, x);
      } else {
        copy_lanes(strays, all, best, x);
      }
      active &= ~strays;
    } else {
      *left = choose(lost, ZERO, *left);
    }
    if (it->round) {
      const mask is_best = n < 2 ? active : active & IS(progress < least);
      copy_lanes(is_best, all, x, best);
      least = choose(is_best, progress, least);
    }
    for (int j = 0; j < used; j++) gamma[j] = choose(done, ZERO, gamma[j]);
    for (int64_t c = 0; c < components; c++) {
      const vec per_x = scales[c].per_x;
      for (int64_t i = c * size; i < (c + 1) * size; i++) {
        const vec g = x[i] + f[i];
        vec better = g;
        for (int j = 0; j < used; j++) better -= gamma[j] * dg[j * all + i];
        x[i] = choose(active, better, x[i]);
        df[next * all + i] = per_x * f[i];
        dg[next * all + i] = g;
      }
    }
    open &= ~done;
    active &= ~done & IS(*left > ZERO);
    vec* swap = r;
    r = last_r, last_r = swap;
  }
  if (it->round) copy_lanes(active, all, best, x); /* the last x has not been tried */
  *left = choose(backtrack(it, now, overshot, size, rhs, former, best, x), ZERO, *left);
  return open;
}

/* Improve the `open` lanes of x until they solve the step. Returns those that did not. Each
 * component has `size` entries and a preconditioner of its own. */
static mask iterate(iteration* it, const solver** preconditioners, const instant* now, mask open,
                    int64_t size, const vec* rhs, vec* x) {
  vec left = splat((double)it->limit), former[it->components]; /* negative until it is known */
  for (int64_t c = 0; c < it->components; c++) former[c] = splat(-1.0);
  if (it->centre) it->centre(it->program, x);
  for (mask active = open; any(active); active = open & IS(left > ZERO)) {
    refresh(preconditioners, it->is_joint ? 1 : it->components, now);
    open = (open & ~active) |
           take_round(it, preconditioners, now, active, size, rhs, x, &left, former);
  }
  return open;
}
