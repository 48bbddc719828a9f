/* The time loop. Each group of samples goes through all the steps while its field is in the cache.
 * settings.h gives COMPONENTS. */
#include "_engines/batched/iteration.h"

/* interface */
typedef struct {
  void (*terms)(const void* program, const instant* now, int as_moments, vec* const* out,
                vec* check);
  const void* program;
  int64_t solves;
  vec* result; /* null in the last stage */
} stage;

typedef struct {
  void (*add)(const void* program, const instant* now, int64_t count, const int64_t* cells,
              const vec* zeros, vec* rhs, vec* check);
  const void* program;
  int64_t count;
  const int64_t* cells;
  const vec* zeros;
} wall_sources;

typedef struct {
  int64_t first, count;  /* its components */
  iteration* iteration; /* null where the solver is exact */
  const wall_sources* walls; /* what an exact solver's right side lacks, if anything */
} block;

typedef struct {
  int64_t size, modes, parameters, stages, blocks; /* `size` is that of one component */
  const stage* const* stage;
  const block* const* block;
  const vec** field; /* room for each component of each field */
  vec *spare, *rhs, *dB;
} stepper;

typedef struct {
  int64_t groups, steps;
  const double *t, *k;
  const solver** solvers; /* [steps][components] */
  const vec *xi, *B;      /* [groups][parameters] and [steps + 1][groups][modes] */
  const _Bool* alive;     /* [groups][lanes] */
  vec* u;                 /* [groups][components][size] */
  const int64_t* slot;    /* for each step, where in `snapshots` its result goes, or -1 */
  vec* snapshots;         /* [slots][groups][components][size] */
  int64_t group, step;    /* where to start, and on return where it stopped */
  int status[8];          /* on return, of each lane in that step */
} job;

/* Returns nonzero if a live lane failed. Then u holds the old values in the lanes that
 * failed, and the new values in those that are done. */
enum { DONE, NOT_FINITE, NOT_CONVERGED };
int advance(const stepper* s, job* j);
/* end of interface */

INLINE void point_to(const vec** components, const vec* field, int64_t size) {
  for (int c = 0; c < COMPONENTS; c++) components[c] = field + c * size;
}

/* Choose where each component's right side goes. Returns whether none of them is in `result`. */
INLINE int place_right_sides(const stepper* s, const solver** linear, vec* result, vec** rhs) {
  int apart = 1;
  for (int64_t i = 0; i < s->blocks; i++) {
    const block* b = s->block[i];
    for (int64_t c = b->first; c < b->first + b->count; c++) {
      const int has_own = !b->iteration && linear[c]->input;
      rhs[c] = has_own ? linear[c]->input : (b->iteration ? s->rhs : result) + c * s->size;
      apart &= has_own;
    }
  }
  return apart;
}

/* Solve block by block, from the first `guess`. Returns the lanes that did not converge. */
INLINE mask solve(const stepper* s, const solver** linear, instant end, mask active,
                  vec* const* rhs, const vec* guess, vec* result) {
  const vec* solved[COMPONENTS];
  point_to(solved, result, s->size);
  end.field = solved;
  mask failed = IS(ZERO != ZERO);
  for (int64_t i = 0; i < s->blocks; i++) {
    const block* b = s->block[i];
    const int64_t c = b->first;
    vec* x = result + c * s->size;
    if (b->iteration) {
      memcpy(x, guess + c * s->size, b->count * s->size * sizeof(vec));
      failed |= iterate(b->iteration, linear + c, &end, active & ~failed, s->size, rhs[c], x);
    } else {
      linear[c]->solve(linear[c], (vec[]){splat(1.0), splat(end.k)}, rhs[c], x);
    }
  }
  return failed;
}

/* Take one step from u to *next. That may be u itself, if the step does not read u after it has
 * begun to write; otherwise *next is changed to the spare field. */
static int step_fails(const stepper* s, job* j, mask alive, const vec* u, vec** next) {
  const int64_t n = j->step;
  const vec *B = j->B + (n * j->groups + j->group) * s->modes, *next_B = B + j->groups * s->modes;
  for (int64_t m = 0; m < s->modes; m++) s->dB[m] = next_B[m] - B[m];
  const instant start = {j->t[n], j->k[n], j->xi + j->group * s->parameters, B, s->dB, s->field};
  const instant end = {j->t[n + 1], start.k, start.xi, next_B, s->dB};
  const solver** linear = j->solvers + n * COMPONENTS;

  point_to(s->field, u, s->size);
  const vec* guess = u;
  mask broken = IS(ZERO != ZERO), stuck = broken;
  for (int64_t i = 0; i < s->stages; i++) {
    const stage* now = s->stage[i];
    vec check, *out[COMPONENTS], *result = now->result ? now->result : *next;
    vec* const elsewhere = result == u ? s->spare : result;
    for (int c = 0; c < COMPONENTS; c++) out[c] = elsewhere + c * s->size;
    const int in_place = now->solves && place_right_sides(s, linear, elsewhere, out);
    now->terms(now->program, &start, now->solves, out, &check);
    for (int64_t b = 0; b < s->blocks && now->solves; b++) {
      const wall_sources* w = s->block[b]->walls;
      if (w) w->add(w->program, &end, w->count, w->cells, w->zeros, out[s->block[b]->first], &check);
    }
    broken |= alive & ~stuck & not_finite(check);
    if (!in_place || any(broken | stuck)) result = elsewhere;
    if (now->solves) {
      stuck |= solve(s, linear, end, alive & ~(broken | stuck), out, guess, result);
      guess = result;
    }
    if (now->result)
      point_to(s->field + (i + 1) * COMPONENTS, result, s->size);
    else
      *next = result;
  }
  if (!any(broken | stuck)) return 0;
  vec status = choose(broken, splat(NOT_FINITE), choose(stuck, splat(NOT_CONVERGED), splat(DONE)));
  EACH_LANE(l) j->status[l] = (int)LANE(status, l);
  for (int64_t i = 0; i < COMPONENTS * s->size; i++)
    (*next)[i] = choose(broken | stuck, u[i], (*next)[i]);
  return 1;
}

int advance(const stepper* s, job* j) {
  const int64_t size = COMPONENTS * s->size;
  for (; j->group < j->groups; j->group++, j->step = 0) {
    vec *home = j->u + j->group * size, *u = home, alive;
    EACH_LANE(l) LANE(alive, l) = j->alive[j->group * LANES + l];
    int stopped = 0;
    while (j->step < j->steps && !stopped) {
      const int64_t slot = j->slot[j->step];
      vec* next = slot < 0 ? home : j->snapshots + (slot * j->groups + j->group) * size;
      stopped = step_fails(s, j, IS(alive != ZERO), u, &next);
      j->step += !stopped;
      u = next;
    }
    if (u != home) memcpy(home, u, size * sizeof(vec));
    if (stopped) return 1;
  }
  return 0;
}
