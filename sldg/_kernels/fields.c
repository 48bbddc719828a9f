/* Operations on `count` fields that involve no expression of the user's. */
#include "_kernels/cell.h"

/* interface */
void squared_norms(const grid* g, int64_t count, const vec* u, vec* out);

/* out = coarse - fine, on the fine grid. Along each axis, a fine cell lies in the coarse cell
 * `parent`, and the N1 x N1 matrix `embedding` restricts that cell's polynomials to it.
 * A mesh has one such axis, with N x N matrices. */
typedef struct {
  const grid *coarse, *fine;
  const int64_t* parent[3];
  const double* embedding[3];
} nesting;
void differences(const nesting* n, int64_t count, const vec* coarse, const vec* fine, vec* out);

/* Add the powers 2, 3 and 4 of u - centre at the points to powers[cells][3][Q], and u - centre
 * itself to first[cells][N]. `used` is [groups][lanes], and the groups' fields are `stride` apart.
 */
void add_powers(const grid* g, int64_t groups, const vec* used, const vec* u, int64_t stride,
                const double* centre, double* first, double* powers);
/* end of interface */

void squared_norms(const grid* g, int64_t count, const vec* u, vec* out) {
  for (int64_t i = 0; i < count; i++) {
    vec total = ZERO;
    EACH_CELL(g, c) {
      vec sum = ZERO;
      for (int j = 0; j < N; j++, u++) sum += *u * *u;
      total += volume(g, c) * sum;
    }
    out[i] = total;
  }
}

void differences(const nesting* n, int64_t count, const vec* coarse, const vec* fine, vec* out) {
  for (int64_t i = 0; i < count; i++, coarse += cell_count(n->coarse) * N)
    EACH_CELL(n->fine, c) {
      vec restricted[N];
#if SIMPLICES
      change_basis(n->embedding[0] + c.number * N * N, coarse + n->parent[0][c.number] * N,
                   restricted);
#else
      const double* matrix[3] = {0};
      int64_t parent = 0;
      EACH_AXIS(a) {
        parent = parent * n->coarse->cells[a] + n->parent[a][c.index[a]];
        matrix[a] = n->embedding[a] + c.index[a] * N1 * N1;
      }
      contract_all(N1, N1, matrix, coarse + parent * N, restricted);
#endif
      for (int j = 0; j < N; j++) *out++ = restricted[j] - *fine++;
    }
}

INLINE double lane_sum(vec v) {
  double sum = 0;
  EACH_LANE(l) sum += LANE(v, l);
  return sum;
}

void add_powers(const grid* g, int64_t groups, const vec* used, const vec* u, int64_t stride,
                const double* centre, double* first, double* powers) {
  const int64_t cells = cell_count(g);
  for (int64_t c = 0; c < cells; c++) {
    vec sum[N], power[3][Q];
    memset(sum, 0, sizeof sum);
    memset(power, 0, sizeof power);
    for (int64_t group = 0; group < groups; group++) {
      const mask counts = IS(used[group] != ZERO);
      vec deviation[N], at[Q];
      for (int j = 0; j < N; j++) {
        deviation[j] = choose(counts, u[group * stride + c * N + j] - centre[c * N + j], ZERO);
        sum[j] += deviation[j];
      }
      to_points(deviation, at);
      for (int q = 0; q < Q; q++) {
        vec square = at[q] * at[q];
        power[0][q] += square;
        power[1][q] += square * at[q];
        power[2][q] += square * square;
      }
    }
    for (int j = 0; j < N; j++) first[c * N + j] += lane_sum(sum[j]);
    for (int p = 0; p < 3; p++)
      for (int q = 0; q < Q; q++) powers[(c * 3 + p) * Q + q] += lane_sum(power[p][q]);
  }
}
