/* The solve in 1D for a block that is linear but for what its walls bring in.
 *
 * Let g(y) be that inflow, for the values y on the walls. With the solution u0 for g = 0, and the
 * response Z to a unit of inflow, u = u0 + k Z g(y). So Newton's method has only to find y.
 * settings.h gives N, COMPONENTS, the block's COUNT components from FIRST on, the number of ENDS
 * that react, and for each its TRACE. */
#include "_engines/batched/solver.h"

/* interface */
typedef struct {
  void (*values[2])(const void* program, const instant* now, vec* out); /* g, and then dg/dy */
  const void* program[2];
  int64_t start[2]; /* the first unknown of the cell at each end */
  int64_t size, is_shared, draw;
  double k;
  vec *response, *state; /* [ENDS][COUNT][size], for that k and draw; and zeros, [COUNT][size] */
} surface;

/* Turn x from u0 into u. `failed` becomes 1 in the `active` lanes where that did not converge. */
void react(surface* w, const solver** linear, const instant* now, const vec* const guess[2],
           const vec* active, vec* x, vec* failed);
/* end of interface */

enum { M = ENDS * COUNT, MOST_ITERATIONS = 200 };
static const double TOLERANCE = 1e-9;   /* of Newton's step, whose square is then round-off */
static const double NEGLIGIBLE = 1e-30; /* a response decays with distance, into slow subnormals */

#define EACH(j, count) UNROLLED for (int j = 0; j < (count); j++)

/* The unknown j of the walls is component j % COUNT at the end j / COUNT. */
INLINE vec trace(const surface* w, int j, const vec* component) {
  vec sum = ZERO;
  EACH(i, N) sum += TRACE[j / COUNT * N + i] * component[w->start[j / COUNT] + i];
  return sum;
}

static void find_responses(surface* w, const solver** linear, const instant* now) {
  for (int j = 0; j < M; j++) {
    vec* z = memset(w->response + j * w->size, 0, w->size * sizeof(vec));
    for (int i = 0; i < N; i++)
      z[w->start[j / COUNT] + i] = splat(now->k * TRACE[j / COUNT * N + i]);
    linear[j % COUNT]->solve(linear[j % COUNT], (vec[]){splat(1.0), splat(now->k)}, z, z);
    const vec least = NEGLIGIBLE * trace(w, j, z);
    for (int64_t i = 0; i < w->size; i++) z[i] = choose(IS(vec_fabs(z[i]) < least), ZERO, z[i]);
  }
  w->k = now->k, w->draw = now->draw;
}

/* Gaussian elimination of a system whose right side is its last column. */
INLINE void eliminate(vec a[M][M + 1], vec* x) {
  EACH(j, M) {
    a[j][j] = 1.0 / a[j][j];
    for (int i = j + 1; i < M; i++)
      for (int l = j + 1; l <= M; l++) a[i][l] -= a[i][j] * a[j][j] * a[j][l];
  }
  for (int j = M - 1; j >= 0; j--) {
    for (int l = j + 1; l < M; l++) a[j][M] -= a[j][l] * x[l];
    x[j] = a[j][M] * a[j][j];
  }
}

void react(surface* w, const solver** linear, const instant* now, const vec* const guess[2],
           const vec* active, vec* x, vec* failed) {
  if (w->k != now->k || (!w->is_shared && w->draw != now->draw)) find_responses(w, linear, now);
  const vec* field[COMPONENTS];
  EACH(c, COMPONENTS)
  field[c] = c < FIRST || c >= FIRST + COUNT ? now->field[c] : w->state + (c - FIRST) * w->size;
  instant trial = *now;
  trial.field = field;

  /* `green` has the responses on the walls. Different components have none to each other. */
  vec free[M], y[M], last[M], scale[M], inflow[M], green[M][ENDS], size = splat(INFINITY);
  EACH(j, M) {
    const int64_t own = (FIRST + j % COUNT) * w->size;
    free[j] = trace(w, j, x + j % COUNT * w->size);
    last[j] = y[j] = 0.5 * (trace(w, j, guess[0] + own) + trace(w, j, guess[1] + own));
    EACH(e, ENDS) green[j][e] = trace(w, j, w->response + (e * COUNT + j % COUNT) * w->size);
    inflow[j] = ZERO;
  }
  mask open = IS(*active != ZERO);
  for (int n = 0; n < MOST_ITERATIONS && any(open); n++) {
    vec g[ENDS][1 + COUNT][COUNT], a[M][M + 1], step[M], progress = ZERO;
    EACH(j, M) w->state[j % COUNT * w->size + w->start[j / COUNT]] = y[j];
    EACH(e, ENDS) w->values[e](w->program[e], &trial, g[e][0]);
    EACH(j, M) {
      a[j][M] = free[j] - y[j];
      EACH(e, ENDS) a[j][M] += green[j][e] * g[e][0][j % COUNT];
      EACH(l, M) a[j][l] = (j == l) - green[j][l / COUNT] * g[l / COUNT][1 + j % COUNT][l % COUNT];
    }
    eliminate(a, step);
    mask done = open;
    EACH(j, M) {
      const vec reach =
          vec_fabs(y[j]) + vec_fabs(y[j] + step[j]) + 1e-4 * vec_fabs(free[j]) + 1e-290;
      if (n == 0) scale[j] = 1.0 / reach;
      done &= IS(vec_fabs(step[j]) <= TOLERANCE * reach);
      progress += vec_fabs(step[j]) * scale[j];
    }
    /* Go half way back from beyond a pole, or from where the next step is no shorter. */
    const mask is_back =
        open & ~done & (not_finite(progress) | (IS(progress >= size) & IS(splat(n % 4) != ZERO)));
    size = choose(is_back, size, progress);
    EACH(j, M) {
      vec linearised = g[j / COUNT][0][j % COUNT];
      EACH(c, COUNT) linearised += g[j / COUNT][1 + j % COUNT][c] * step[j / COUNT * COUNT + c];
      inflow[j] = choose(done, linearised, inflow[j]);
      const vec next = choose(is_back, 0.5 * (last[j] + y[j]), y[j] + step[j]);
      last[j] = choose(is_back, last[j], y[j]), y[j] = next;
    }
    open &= ~done;
  }
  *failed = choose(open, splat(1.0), ZERO);
  EACH(c, COUNT)
  for (int64_t i = c * w->size; i < (c + 1) * w->size; i++) EACH(e, ENDS) x[i] +=
      inflow[e * COUNT + c] * w->response[e * COUNT * w->size + i];
}
