/* The LDG gradient and divergence of one cell of a grid. */
#pragma once

typedef struct {
  int kind;
  const vec* u;
  int axis, lower, upper, turns; /* `turns` counts the grid's rows of `turned` from 1, or is 0 */
} source;

INLINE int at_wall(const grid* g, cell c, int axis, int kind, int end) {
  return kind != JOINED && c.index[axis] == (end ? g->cells[axis] - 1 : 0);
}

/* OWN has the inner u at the upper end of a cell and nothing at the lower. Add what a wall changes
 * in that, which is a symmetric matrix. */
INLINE void add_walls(const grid* g, cell c, int axis, int lower, int upper, const vec* in,
                      vec* out) {
  UNROLLED for (int end = 0; end < 2; end++) if ((end ? upper >= HELD : lower == FREE) &&
                                                 at_wall(g, c, axis, lower, end)) {
    vec trace[NF];
    take_trace(axis, end, in, trace);
    add_lifted(axis, end, -1, trace, out);
  }
}

/* The cells below and above one `end` of cell c, if the fluxes are turned on that facet. */
INLINE int is_turned(const grid* g, cell c, int axis, int turns, int end, int64_t pair[2]) {
  pair[0] = end ? c.number : lower_cell(g, c, axis);
  pair[1] = end ? upper_cell(g, c, axis) : c.number;
  return turns && g->turned[(turns - 1) * cell_count(g) + pair[1]];
}

/* Return the coefficients in cell c of a source, but for the factor `reading_scale`. They may be
 * stored in `scratch`. The derivative is h v = OWN u + LOWER u_below, and the opposite one is minus
 * its transpose. On a turned facet, the jump of u counts in the cell below and not in that above. */
INLINE const vec* reading(const grid* g, cell c, source s, vec* const* wall_values, vec* scratch) {
  const vec* own = s.u + c.number * N;
  if (s.kind == U || s.kind == WHITE) return own;
  if (s.kind == LATTICE) {
    for (int line = 0; line < N; line += N1) {
      int64_t start = 0;
      EACH_AXIS(a)
        start = (start * g->cells[a] + c.index[a]) * N1 + line / POWER(N1, DIM - 1 - a) % N1;
      for (int j = 0; j < N1; j++) scratch[line + j] = s.u[start + j];
    }
    return scratch;
  }
  const int is_opposite = s.kind == OPPOSITE, mode = is_opposite ? TRANSPOSED : ASSIGN;
  const int64_t other = is_opposite ? upper_cell(g, c, s.axis) : lower_cell(g, c, s.axis);
  along_axis(mode, s.axis, OWN, own, scratch);
  if (!at_wall(g, c, s.axis, s.lower, is_opposite))
    along_axis(mode | ADD, s.axis, LOWER, s.u + other * N, scratch);
  add_walls(g, c, s.axis, s.lower, s.upper, own, scratch);
  UNROLLED for (int end = 0; end < 2; end++) {
    const int entry = end ? s.upper : s.lower;
    if (entry >= 0 && at_wall(g, c, s.axis, entry, end))
      add_lifted(s.axis, end, end ? 1 : -1, wall_values[entry] + facet_number(g, c, s.axis) * NF,
                 scratch);
    int64_t pair[2];
    if (is_turned(g, c, s.axis, s.turns, end, pair))
      UNROLLED for (int above = 0; above < 2; above++) {
        vec trace[NF];
        take_trace(s.axis, !above, s.u + pair[above] * N, trace);
        add_lifted(s.axis, end, end == above ? 1 : -1, trace, scratch);
      }
  }
  return scratch;
}

INLINE double reading_scale(const grid* g, cell c, source s) {
  if (s.kind == GRADIENT || s.kind == OPPOSITE)
    return (s.kind == GRADIENT ? 1 : -1) * g->inverse_width[s.axis][c.index[s.axis]];
  double scale = 1;
  if (s.kind == WHITE)
    EACH_AXIS(a) scale *= g->inverse_root[a][c.index[a]];
  return scale;
}

/* Add (f e_axis, grad r) / volume to the coefficients `out` of cell c. It overwrites f. */
INLINE void add_transport(const grid* g, cell c, int axis, vec* f, vec* out) {
  for (int i = 0; i < N; i++) f[i] *= g->inverse_width[axis][c.index[axis]];
  along_axis(ADD, axis, SLOPE, f, out);
}

/* Add `weight` H+(w e_axis, r) / volume to the field `out`, for the part w of a flux in cell c.
 * What that brings through the walls is added to the component's `entered`, unless it is null. */
INLINE void add_divergence(const grid* g, cell c, int axis, const int ends[3], double weight,
                           vec* w, vec* out, vec* entered) {
  for (int i = 0; i < N; i++) w[i] *= -weight * g->inverse_width[axis][c.index[axis]];
  along_axis(ADD | TRANSPOSED, axis, OWN, w, out + c.number * N);
  if (!at_wall(g, c, axis, ends[0], 0))
    along_axis(ADD | TRANSPOSED, axis, LOWER, w, out + lower_cell(g, c, axis) * N);
  add_walls(g, c, axis, ends[0], ends[1], w, out + c.number * N);
  UNROLLED for (int end = 0; end < 2; end++) {
    int64_t pair[2];
    if (!is_turned(g, c, axis, ends[2], end, pair)) continue;
    vec trace[NF];
    take_trace(axis, end, w, trace);
    UNROLLED for (int above = 0; above < 2; above++)
        add_lifted(axis, !above, end == above ? 1 : -1, trace, out + pair[above] * N);
  }
  UNROLLED for (int end = 0; end < 2;
                end++) if (ends[end] >= HELD && at_wall(g, c, axis, ends[end], end) && entered) {
    vec trace[NF];
    take_trace(axis, end, w, trace);
    entered[2 * axis + end] += end ? -trace[0] : trace[0];
  }
}
