/* The residual of a block's implicit equation: rhs - (u, r) + k (implicit terms, r).
 * The block has the COUNT components from FIRST on, which follow each other in rhs, u and the
 * residual. */
#include "_kernels/program.h"

/* interface */
/* On the first call of a step, pass `tuning` to receive two values for each preconditioner: the
 * middle of the range of the relative size of A, and that of -d(implicit drift)/du. */
void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning);

/* Add to rhs the terms of the walls and of these cells beside them, for the block's values u. At
 * u = 0 those are all the terms of a linear component. */
void add_wall_terms(const program* p, const instant* now, int64_t count, const int64_t* cells,
                    const vec* u, vec* rhs, vec* check);

/* For a component that FLOATS, the residual loses its mean. `centre` takes the mean off u too, and
 * `find_imbalance` marks the lanes in which the mean last lost was more than the cells' error. */
void centre(const program* p, vec* u);
void find_imbalance(const program* p, const double* tolerated, const vec* u, vec* found);
/* end of interface */

/* The outputs of each component: the entries of A v, and then these. */
enum { DRIFT = DIM, SIZE, DAMPING, TRANSPORT, EACH = TRANSPORT + DIM * HAS_TRANSPORT };
static const int HAS_UNIT_MASS[] = UNIT_MASSES; /* any other is among the terms */
static const int FLOATS[] = FLOATING;
static const double CELLS_ERROR =
    1e-2; /* of the range of u, in units where the slowest rate is 1 */

/* Take the mean off a field, or off the function that has these moments. Returns that mean. */
static vec drop_mean(const grid* g, int are_moments, vec* u) {
  vec sum = ZERO;
  double whole = 0;
  EACH_CELL(g, c) {
    sum += (are_moments ? 1 : volume(g, c)) * u[c.number * N];
    whole += volume(g, c);
  }
  const vec mean = sum / whole;
  EACH_CELL(g, c) u[c.number * N] -= (are_moments ? volume(g, c) : 1) * mean;
  return mean;
}

void centre(const program* p, vec* u) {
  for (int o = 0; o < COUNT; o++)
    if (FLOATS[o]) drop_mean(p->grid, 0, u + o * cell_count(p->grid) * N);
}

void find_imbalance(const program* p, const double* tolerated, const vec* u, vec* found) {
  const int64_t size = cell_count(p->grid) * N;
  for (int o = 0; o < COUNT; o++) {
    if (!FLOATS[o]) continue;
    vec least = ZERO, most = ZERO;
    for (int64_t i = o * size; i < (o + 1) * size; i += N)
      least = vec_min(least, u[i]), most = vec_max(most, u[i]);
    const vec bearable = CELLS_ERROR * (most - least) + tolerated[FIRST + o];
    *found += TRUTH(vec_fabs(p->dropped[o]) > bearable);
  }
}

/* Make `now` read the block from u, with its former field as field 1 and the mirrored one as field
 * 2, and let `out` point to the block's part of `result`. */
INLINE void redirect(const grid* g, instant* now, const vec* u, vec* result,
                     const vec* field[3 * COMPONENTS], vec* out[COMPONENTS]) {
  for (int o = 0; o < COMPONENTS; o++) {
    const int64_t start = (o - FIRST) * cell_count(g) * N;
    const int is_mine = o >= FIRST && o < FIRST + COUNT;
    field[COMPONENTS + o] = now->field ? now->field[o] : NULL;
    field[o] = is_mine ? u + start : field[COMPONENTS + o];
    const vec* mirrored = now->field ? now->field[COMPONENTS + o] : NULL;
    field[2 * COMPONENTS + o] = mirrored ? mirrored : field[o];
    out[o] = is_mine ? result + start : NULL;
  }
  now->field = field;
}

INLINE void add_cell_terms(const grid* g, cell c, const instant* now, vec all[OUTPUTS][Q],
                           vec* const* out) {
  const double weight = now->weight * volume(g, c);
  UNROLLED for (int o = 0; o < COUNT; o++) {
    vec w[N];
    EACH_AXIS(a)
      if (NONZERO[o * EACH + a]) {
        to_coefficients(all[o * EACH + a], w);
        add_divergence(g, c, a, ENDS[FIRST + o][a], weight, w, out[FIRST + o],
                       entered(now, FIRST + o));
      }
    if (NONZERO[o * EACH + DRIFT] || HAS_TRANSPORT) {
      to_coefficients(all[o * EACH + DRIFT], w);
      EACH_AXIS(a)
        if (HAS_TRANSPORT && NONZERO[o * EACH + TRANSPORT + a]) {
          vec carried[N];
          to_coefficients(all[o * EACH + TRANSPORT + a], carried);
          add_transport(g, c, a, carried, w);
        }
      for (int i = 0; i < N; i++) out[FIRST + o][c.number * N + i] += weight * w[i];
    }
  }
}

INLINE void sweep(const program* p, instant now, const vec* rhs, const vec* u, vec* residual,
                  vec* tuning) {
  const grid g = *p->grid;
  const vec* field[3 * COMPONENTS];
  vec *out[COMPONENTS], least[2 * COUNT], most[2 * COUNT], unused = ZERO;
  redirect(&g, &now, u, residual, field, out);
  VECTORS(s, SAMPLE_VALUES);
  const int is_new = tuning || p->integrate || p->project;
  prepare_again(p, &now, is_new, s);
  for (int j = 0; j < 2 * COUNT; j++) least[j] = splat(INFINITY), most[j] = -least[j];
  for (int o = 0; o < COUNT; o++)
    EACH_CELL(&g, c) {
      const double mass = HAS_UNIT_MASS[o] ? volume(&g, c) : 0;
      const int64_t start = (o * cell_count(&g) + c.number) * N;
      for (int i = 0; i < N; i++) residual[start + i] = rhs[start + i] - mass * u[start + i];
    }
  EACH_CELL(&g, c) {
    vec all[OUTPUTS][Q];
    evaluate(p, &g, s, c, &now, all);
    add_cell_terms(&g, c, &now, all, out);
    if (tuning)
      for (int j = 0; j < 2 * COUNT; j++)
        for (int q = 0; q < Q; q++) {
          least[j] = vec_min(least[j], all[j / 2 * EACH + SIZE + j % 2][q]);
          most[j] = vec_max(most[j], all[j / 2 * EACH + SIZE + j % 2][q]);
        }
  }
  add_point_terms(p, s, EACH, now.weight, 1, out + FIRST, &unused);
  add_facet_terms(p, &now, is_new, now.weight, out, &unused);
  for (int o = 0; o < COUNT; o++)
    if (FLOATS[o]) p->dropped[o] = drop_mean(&g, 1, out[FIRST + o]);
  if (tuning)
    for (int j = 0; j < 2 * COUNT; j++) tuning[j] = 0.5 * (least[j] + most[j]);
}

void implicit_residual(const program* p, const instant* now, const vec* rhs, const vec* u,
                       vec* residual, vec* tuning) {
  if (!ONLY_AT_WALLS) sweep(p, *now, rhs, u, residual, tuning);
}

void add_wall_terms(const program* p, const instant* now, int64_t count, const int64_t* cells,
                    const vec* u, vec* rhs, vec* check) {
  if (!ONLY_AT_WALLS) return;
  const grid g = *p->grid;
  const vec* field[3 * COMPONENTS];
  vec* out[COMPONENTS];
  instant given = *now;
  redirect(&g, &given, u, rhs, field, out);
  VECTORS(s, SAMPLE_VALUES);
  prepare(p, &given, s);
  for (int64_t i = 0; i < count; i++) {
    const cell c = cell_at(&g, cells[i]);
    vec all[OUTPUTS][Q];
    evaluate(p, &g, s, c, &given, all);
    add_cell_terms(&g, c, now, all, out);
    *check += rhs[c.number * N];
  }
  add_facet_terms(p, &given, 1, now->weight, out, check);
}
