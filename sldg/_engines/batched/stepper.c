/* The time loop. Each group of samples goes through all the steps while its field is in the cache.
 */
#include "_engines/batched/iteration.h"

/* interface */
typedef struct {
  int64_t size, modes, parameters;
  void (*right_side)(const void* terms, const instant* now, const vec* u, vec* rhs, vec* check);
  void (*projection)(const void* terms, const instant* now, const vec* u, vec* out);
  const void *explicit_terms, *auxiliary_terms; /* the second may be null */
  iteration* iteration;                         /* null where the solvers are exact */
  vec *spare, *rhs, *auxiliary, *dB;
} stepper;

typedef struct {
  int64_t groups, steps;
  const double *t, *k;
  const solver** solvers; /* one for each step */
  const vec *xi, *B;      /* [groups][parameters] and [steps + 1][groups][modes] */
  const _Bool* alive;     /* [groups][lanes] */
  vec* u;                 /* [groups][size] */
  const int64_t* slot;    /* for each step, where in `snapshots` its result goes, or -1 */
  vec* snapshots;         /* [slots][groups][size] */
  int64_t group, step;    /* where to start, and on return where it stopped */
  int status[8];          /* on return, of each lane in that step */
} job;

/* Returns nonzero if a live lane failed. Then u holds the old values in the lanes that
 * failed, and the new values in those that are done. */
enum { DONE, NOT_FINITE, NOT_CONVERGED };
int advance(const stepper* s, job* j);
/* end of interface */

static int step_fails(const stepper* s, job* j, mask alive, const vec* u, vec* next) {
  const int64_t n = j->step;
  const vec *B = j->B + (n * j->groups + j->group) * s->modes, *next_B = B + j->groups * s->modes;
  for (int64_t m = 0; m < s->modes; m++) s->dB[m] = next_B[m] - B[m];
  const instant start = {j->t[n], j->k[n], j->xi + j->group * s->parameters, B, s->dB};
  const instant end = {j->t[n + 1], start.k, start.xi, next_B, s->dB};
  const solver* linear = j->solvers[n];

  vec check, *rhs = s->iteration ? s->rhs : linear->input ? linear->input : next;
  if (s->auxiliary_terms) s->projection(s->auxiliary_terms, &start, u, s->auxiliary);
  s->right_side(s->explicit_terms, &start, u, rhs, &check);
  const mask broken = alive & not_finite(check);
  mask failed = broken;
  vec* solved = next == u && any(broken) ? s->spare : next; /* a broken lane keeps its old values */
  if (s->iteration) {
    memcpy(next, u, s->size * sizeof(vec));
    failed |= iterate(s->iteration, linear, &end, alive & ~broken, s->size, rhs, next);
  } else {
    linear->solve(linear, (vec[]){splat(1.0), splat(start.k)}, rhs, solved);
  }
  if (!any(failed)) return 0;
  vec status = choose(broken, splat(NOT_FINITE), choose(failed, splat(NOT_CONVERGED), splat(DONE)));
  EACH_LANE(l) j->status[l] = (int)LANE(status, l);
  for (int64_t i = 0; i < s->size; i++) next[i] = choose(failed, u[i], solved[i]);
  return 1;
}

int advance(const stepper* s, job* j) {
  for (; j->group < j->groups; j->group++, j->step = 0) {
    vec *home = j->u + j->group * s->size, *u = home, alive;
    EACH_LANE(l) LANE(alive, l) = j->alive[j->group * LANES + l];
    int stopped = 0;
    while (j->step < j->steps && !stopped) {
      const int64_t slot = j->slot[j->step];
      const int in_place = !s->iteration && j->solvers[j->step]->input;
      vec* next = u == home && !in_place ? s->spare : home;
      if (slot >= 0) next = j->snapshots + (slot * j->groups + j->group) * s->size;
      stopped = step_fails(s, j, IS(alive != ZERO), u, next);
      j->step += !stopped;
      u = next;
    }
    if (u != home) memcpy(home, u, s->size * sizeof(vec));
    if (stopped) return 1;
  }
  return 0;
}
