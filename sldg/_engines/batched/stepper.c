/* The time loop. Each group of samples goes through all the steps while its field is in the cache.
 * settings.h gives COMPONENTS. */
#include "_engines/batched/iteration.h"

/* interface */
typedef struct stage {
  void (*terms)(const void* program, const instant* now, int as_moments, vec* const* out,
                vec* check);
  const void* program;
  int64_t solves, mirror; /* the field to reflect, or -1 */
  double when, weight;
  vec* result;                 /* null in the last stage */
  const struct stage* sources; /* what the bounds need to know of them, if anything */
  double reaches;              /* the share of the step at which its field is a state, or -1 */
  const int64_t* due;          /* of each block of the constraints, or null if none ever is */
} stage;
enum { NEVER, IF_KEPT, ALWAYS };

typedef struct {
  void (*add)(const void* program, const instant* now, int64_t count, const int64_t* cells,
              const vec* u, vec* rhs, vec* check);
  const void* program;
  int64_t count;
  const int64_t* cells;
  vec* field; /* zeros for the sources, and scratch for the tally */
} wall_terms;

typedef struct {
  int64_t first, count;      /* its components */
  iteration* iteration;      /* null where the solver is exact */
  const wall_terms* sources; /* what an exact solver's right side lacks, if anything */
  const wall_terms* tally;   /* to find what passes through the walls, if that is wanted */
  int64_t is_late;           /* whether its walls read the solution */
  void (*react)(void* surface, const solver** linear, const instant* now, const vec* const guess[2],
                const vec* active, vec* x,
                vec* failed); /* that of surface.c, if it has a surface */
  void* surface;
  int64_t is_joint; /* whether one solver takes all its components */
  /* The functions of residual.c that it needs. `at_rest` stands in the place of `sources`. */
  void (*at_rest)(const void* program, const instant* now, const vec* rhs, const vec* u,
                  vec* residual, vec* tuning);
  void (*centre)(const void* program, vec* u);
  void (*find_imbalance)(const void* program, const double* tolerated, const vec* u, vec* found);
  const void* program;
} block;

/* A solver that iterates itself, for a Jacobian with a dense part that its preconditioner lacks. */
typedef struct {
  solver base;
  iteration* iteration;
  solver* preconditioner;
  int64_t size;
  instant now;
} nested_solver;
void solve_nested(const solver* self, const vec* weights, const vec* rhs, vec* x);
void refresh_nested(solver* self, const instant* now);

typedef struct {
  int64_t size, modes, parameters, blocks, tallies; /* `size` and `tallies` are for one component */
  const stage* const* stage[3];                     /* of each variant of the step */
  const block* const* block;
  const limiter* limiter;
  const vec** field; /* room for each component of each field */
  vec *spare, *rhs, *dB, *entered;
  /* A solve leaves the components that are carried as they are. Some `idle_blocks` of those follow
   * the others, for their tallies. */
  const _Bool* is_carried;
  int64_t idle_blocks, constraints;
  const block* const* constraint;
  const solver** constraint_solver; /* of each component */
  const int64_t* opening;           /* what is due as each step begins, if anything */
  const double* tolerated;
  const vec* zeros;
  vec* unbalanced;
} stepper;

typedef struct {
  int64_t groups, steps, draw;
  const int64_t* variant; /* of each step */
  const double *t, *k;
  const solver** solvers; /* [steps][components] */
  const vec *xi, *B;      /* [groups][parameters] and [steps + 1][groups][modes] */
  const vec* shifts;      /* [steps][groups][2][modes], if the terms read it */
  const _Bool* alive;     /* [groups][lanes] */
  vec* u;                 /* [groups][components][size] */
  const int64_t* slot;    /* for each step, where in `snapshots` its result goes, or -1 */
  vec* snapshots;         /* [slots][groups][components][size] */
  vec* tallies;           /* [steps][groups][components][tallies], zero at first */
  int64_t group, step;    /* where to start, and on return where it stopped */
  int status[8];          /* on return, of each lane in that step */
} job;

/* Returns nonzero if a live lane failed. Then u holds the old values in the lanes that
 * failed, and the new values in those that are done. */
enum { DONE, NOT_FINITE, NOT_CONVERGED, UNBALANCED };
int advance(const stepper* s, job* j);
/* The same, but it only solves the constraints at the start of the first step. */
int constrain(const stepper* s, job* j);
/* end of interface */

INLINE void point_to(const vec** components, const vec* field, int64_t size) {
  for (int c = 0; c < COMPONENTS; c++) components[c] = field + c * size;
}

void refresh_nested(solver* self, const instant* now) {
  nested_solver* n = (void*)self;
  n->now = *now;
}

void solve_nested(const solver* self, const vec* weights, const vec* rhs, vec* x) {
  const nested_solver* n = (const void*)self;
  memset(x, 0, n->iteration->components * n->size * sizeof(vec));
  iterate(n->iteration, (const solver**)&n->preconditioner, &n->now, IS(ZERO == ZERO), n->size, rhs,
          x);
}

/* Choose where each component's right side goes. Returns whether none of them is in `result`. */
INLINE int place_right_sides(const stepper* s, const solver** linear, vec* result, vec** rhs) {
  int apart = 1;
  for (int64_t i = 0; i < s->blocks; i++) {
    const block* b = s->block[i];
    for (int64_t c = b->first; c < b->first + b->count; c++) {
      const int has_own = !b->iteration && !b->is_late && linear[c]->input;
      rhs[c] = has_own ? linear[c]->input : (b->iteration ? s->rhs : result) + c * s->size;
      apart &= has_own;
    }
  }
  return apart;
}

/* Solve a block exactly. A null `rhs` stands for zeros. Returns the lanes in which that failed. */
INLINE mask solve_directly(const stepper* s, const block* b, const solver** linear,
                           const instant* now, mask active, vec* const* rhs,
                           const vec* const guess[2], vec* x) {
  const wall_terms* w = b->is_late ? b->sources : NULL;
  vec check = ZERO, stuck = ZERO, open = choose(active, splat(1.0), ZERO),
      *given = rhs ? rhs[0] : x;
  if (w) w->add(w->program, now, w->count, w->cells, w->field, given, &check);
  if (b->at_rest) {
    vec tuning[2 * COMPONENTS];
    b->at_rest(b->program, now, rhs ? given : s->zeros, s->zeros, given, tuning);
  }
  refresh(linear, b->is_joint ? 1 : b->count, now);
  for (int64_t e = 0; e < (b->is_joint ? 1 : b->count); e++)
    linear[e]->solve(linear[e], (vec[]){splat(1.0), splat(now->weight)}, e ? rhs[e] : given,
                     x + e * s->size);
  if (b->react) b->react(b->surface, linear, now, guess, &open, x, &stuck);
  if (linear[0]->flawed) stuck += *linear[0]->flawed;
  if (b->centre) b->centre(b->program, x);
  for (int64_t e = 0; b->at_rest && e < b->count; e++) check += total(s->size, x + e * s->size);
  return active & (not_finite(check) | IS(stuck != ZERO));
}

/* Solve a block from the guess in x, and return the `active` lanes in which that failed. */
INLINE mask solve_block(const stepper* s, const block* b, const solver** linear, const instant* now,
                        mask active, vec* const* rhs, const vec* const guess[2], vec* x) {
  mask failed = b->iteration
                    ? iterate(b->iteration, linear, now, active, s->size, rhs ? *rhs : s->zeros, x)
                    : solve_directly(s, b, linear, now, active, rhs, guess, x);
  if (b->find_imbalance) {
    vec found = ZERO;
    b->find_imbalance(b->program, s->tolerated, x, &found);
    const mask is_unbalanced = active & ~failed & IS(found != ZERO);
    *s->unbalanced += choose(is_unbalanced, splat(1.0), ZERO);
    failed |= is_unbalanced;
  }
  return failed;
}

INLINE void tally(const stepper* s, const wall_terms* w, instant now, const vec* x) {
  vec unused = ZERO;
  now.entered = s->entered;
  w->add(w->program, &now, w->count, w->cells, x, w->field, &unused);
}

/* Solve block by block, from the mean of two `guess`es, of which the first is the last state.
 * Returns the lanes that did not converge. */
INLINE mask solve(const stepper* s, const solver** linear, instant end, mask active,
                  vec* const* rhs, const vec* const guess[2], const vec* mirrored, vec* result) {
  const vec* solved[2 * COMPONENTS] = {0};
  point_to(solved, result, s->size);
  for (int c = 0; c < COMPONENTS; c++)
    if (s->is_carried[c]) solved[c] = guess[0] + c * s->size;
  if (mirrored) point_to(solved + COMPONENTS, mirrored, s->size);
  end.field = solved;
  mask failed = IS(ZERO != ZERO);
  for (int64_t i = 0; i < s->blocks + s->idle_blocks; i++) {
    const block* b = s->block[i];
    const int64_t c = b->first;
    for (int64_t j = c * s->size; b->iteration && j < (c + b->count) * s->size; j++)
      result[j] = 0.5 * guess[0][j] + 0.5 * guess[1][j];
    if (i < s->blocks)
      failed |= solve_block(s, b, linear + c, &end, active & ~failed, rhs + c, guess,
                            result + c * s->size);
    if (b->tally) tally(s, b->tally, end, solved[c]);
  }
  return failed;
}

/* Solve on `field` those blocks of the constraints that are at least so `urgent`ly `due`. */
static mask constrain_field(const stepper* s, const int64_t* due, int urgent, instant now,
                            mask active, vec* field) {
  const vec* solved[2 * COMPONENTS] = {0};
  point_to(solved, field, s->size);
  now.field = solved, now.weight = 1, now.entered = NULL;
  mask failed = IS(ZERO != ZERO);
  for (int64_t i = 0; i < s->constraints; i++) {
    const block* b = s->constraint[i];
    if (!due || due[i] >= urgent)
      failed |= solve_block(s, b, s->constraint_solver + b->first, &now, active & ~failed, NULL,
                            NULL, field + b->first * s->size);
  }
  return failed;
}

/* Move what a stage has brought through the walls into the step's tallies of what has left. */
static void tally_walls(const stepper* s, double weight, vec* tallies) {
  vec* entered = s->entered;
  for (int c = 0; c < COMPONENTS; c++)
    for (int64_t i = 2; i < s->tallies; i++, *entered++ = ZERO)
      tallies[c * s->tallies + i] -= weight * *entered;
}

/* Apply the limits to the field of a stage. Its sources are evaluated only if the bounds ask. */
static void limit(const stepper* s, const stage* now, instant start, vec* field, vec* tallies) {
  const stage* sources = now->sources;
  if (sources && !s->limiter->strays(s->limiter, &start, field)) sources = NULL;
  if (sources) {
    vec unused, *out[COMPONENTS];
    for (int c = 0; c < COMPONENTS; c++) out[c] = sources->result + c * s->size;
    start.entered = NULL;
    sources->terms(sources->program, &start, 0, out, &unused);
  }
  s->limiter->limit(s->limiter, &start, field, sources ? sources->result : NULL, tallies);
}

INLINE void carry(const stepper* s, const vec* from, vec* to) {
  for (int c = 0; c < COMPONENTS && from != to; c++)
    if (s->is_carried[c]) memcpy(to + c * s->size, from + c * s->size, s->size * sizeof(vec));
}

/* Set each lane's status, and put the old values u back into the lanes of `next` that failed. */
static int report(const stepper* s, job* j, mask broken, mask stuck, const vec* u, vec* next) {
  if (!any(broken | stuck)) return 0;
  vec status = choose(broken, splat(NOT_FINITE), choose(stuck, splat(NOT_CONVERGED), splat(DONE)));
  status = choose(IS(*s->unbalanced != ZERO), splat(UNBALANCED), status);
  *s->unbalanced = ZERO;
  EACH_LANE(l) j->status[l] = (int)LANE(status, l);
  for (int64_t i = 0; i < COMPONENTS * s->size; i++)
    next[i] = choose(broken | stuck, u[i], next[i]);
  return 1;
}

/* Take one step from u to *next. That may be u itself, if the step does not read u after it has
 * begun to write; otherwise *next is changed to the spare field. */
static int step_fails(const stepper* s, job* j, mask alive, vec* u, vec** next) {
  const int64_t n = j->step, row = n * j->groups + j->group;
  const vec *B = j->B + row * s->modes, *next_B = B + j->groups * s->modes;
  for (int64_t m = 0; m < s->modes; m++) {
    __builtin_prefetch(next_B + j->groups * s->modes + m, 0,
                       2); /* a white noise is not in the cache */
    s->dB[m] = next_B[m] - B[m];
  }
  const vec* xi = j->xi + j->group * s->parameters;
  const instant start = {j->t[n],  j->k[n],   0,     j->draw + j->group,
                         xi,       B,         s->dB, j->shifts + 2 * row * s->modes,
                         s->field, s->entered};
  instant end = {j->t[n + 1], start.k, 0, start.draw, xi, next_B, s->dB, .weight = start.k};
  const int urgent = j->slot[n] >= 0 || n + 1 == j->steps ? IF_KEPT : ALWAYS;
  const solver** linear = j->solvers + n * COMPONENTS;
  vec* tallies = j->tallies + row * COMPONENTS * s->tallies;

  point_to(s->field, u, s->size);
  const vec* guess[2] = {u, u};
  mask broken = IS(ZERO != ZERO), stuck = broken;
  if (s->opening) stuck = constrain_field(s, s->opening, ALWAYS, end, alive, u);
  for (int64_t i = 0;; i++) {
    const stage* now = s->stage[j->variant[n]][i];
    const vec* const state = guess[0];
    const int may_overwrite = !now->sources && !now->due;
    end.when = now->when;
    vec check, *out[COMPONENTS], *const target = now->result ? now->result : *next;
    vec* result = target == u ? s->spare : target;
    for (int c = 0; c < COMPONENTS; c++) out[c] = result + c * s->size;
    const int in_place = now->solves && place_right_sides(s, linear, result, out);
    now->terms(now->program, &start, now->solves, out, &check);
    for (int64_t b = 0; b < s->blocks && now->solves; b++) {
      const wall_terms* w = s->block[b]->sources;
      if (w && !s->block[b]->is_late)
        w->add(w->program, &end, w->count, w->cells, w->field, out[s->block[b]->first], &check);
    }
    broken |= alive & ~stuck & not_finite(check);
    if (now->solves) {
      const vec* mirrored = now->mirror < 0 ? NULL : s->field[now->mirror * COMPONENTS];
      if (in_place && !mirrored && may_overwrite && !any(broken | stuck)) result = target;
      stuck |= solve(s, linear, end, alive & ~(broken | stuck), out, guess, mirrored, result);
      if (mirrored) {
        const vec* middle = result;
        if (may_overwrite && !any(broken | stuck)) result = target;
        for (int64_t c = 0; c < COMPONENTS; c++)
          for (int64_t m = c * s->size; !s->is_carried[c] && m < (c + 1) * s->size; m++)
            result[m] = 2 * middle[m] - mirrored[m];
      }
      if (s->limiter) limit(s, now, start, result, now->weight ? tallies : NULL);
      guess[0] = result, guess[1] = mirrored ? mirrored : result;
    }
    if (now->reaches >= 0) carry(s, state, result);
    if (now->due) {
      end.when = now->reaches;
      stuck |= constrain_field(s, now->due, urgent, end, alive & ~(broken | stuck), result);
    }
    if (s->entered) tally_walls(s, now->weight, tallies);
    if (!now->result) {
      *next = result;
      break;
    }
    point_to(s->field + (i + 1) * COMPONENTS, result, s->size);
  }
  return report(s, j, broken, stuck, u, *next);
}

INLINE mask living(const job* j) {
  vec alive;
  EACH_LANE(l) LANE(alive, l) = j->alive[j->group * LANES + l];
  return IS(alive != ZERO);
}

int constrain(const stepper* s, job* j) {
  const int64_t size = COMPONENTS * s->size;
  memset(s->dB, 0, s->modes * sizeof(vec));
  for (; j->group < j->groups; j->group++) {
    const vec *xi = j->xi + j->group * s->parameters, *B = j->B + j->group * s->modes;
    const instant now = {j->t[0] + j->k[0], j->k[0], 0, j->draw + j->group, xi, B, s->dB};
    vec* u = j->u + j->group * size;
    memcpy(s->spare, u, size * sizeof(vec));
    const mask stuck = constrain_field(s, NULL, ALWAYS, now, living(j), u);
    if (report(s, j, IS(ZERO != ZERO), stuck, s->spare, u)) return 1;
  }
  return 0;
}

int advance(const stepper* s, job* j) {
  const int64_t size = COMPONENTS * s->size;
  for (; j->group < j->groups; j->group++, j->step = 0) {
    vec *home = j->u + j->group * size, *u = home;
    const mask alive = living(j);
    int stopped = 0;
    while (j->step < j->steps && !stopped) {
      const int64_t slot = j->slot[j->step];
      vec* next = slot < 0 ? home : j->snapshots + (slot * j->groups + j->group) * size;
      if (s->opening && u != home)
        u = memcpy(home, u, size * sizeof(vec)); /* it may be a snapshot */
      stopped = step_fails(s, j, alive, u, &next);
      j->step += !stopped;
      u = next;
    }
    if (u != home) memcpy(home, u, size * sizeof(vec));
    if (stopped) return 1;
  }
  return 0;
}
