/* The LDG gradient and divergence of one simplex: its own derivative, and the lifted jumps.
 * On a side, the outward normal times area / volume is -DIM times the side's slope. */
#pragma once

typedef struct {
  int kind;
  const vec* u;
  int axis, walls[WALLS];
} source;

/* Add `weight` times the derivative of a polynomial along an axis, or with `mode` its transpose.
 * Most entries of SLOPE are zero, which the compiler sees. */
INLINE void add_slope(int mode, const side* sides, int axis, double weight, const vec* in,
                      vec* out) {
  EACH_AXIS(k) {
    const double factor = weight * sides[k + 1].slope[axis];
    UNROLLED for (int r = 0; r < N; r++) {
      vec sum = -ZERO;
      int is_used = 0;
      UNROLLED for (int c = 0; c < N; c++) {
        const double entry = SLOPE[k * N * N + (mode & TRANSPOSED ? c * N + r : r * N + c)];
        if (entry) sum += entry * in[c], is_used = 1;
      }
      if (is_used) out[r] += factor * sum;
    }
  }
}

/* Return the coefficients in cell c of a source, but for the factor `reading_scale`. They may be
 * stored in `scratch`. The opposite derivative takes the flux from above, and the inner u at walls. */
INLINE const vec* reading(const grid* g, cell c, source s, vec* const* wall_values, vec* scratch) {
  const vec* own = s.u + c.number * N;
  if (s.kind == U || s.kind == WHITE || s.kind == LATTICE) return own;
  const side* sides = sides_of(g, c);
  for (int i = 0; i < N; i++) scratch[i] = -ZERO;
  add_slope(ASSIGN, sides, s.axis, 1, own, scratch);
  EACH_SIDE(j) {
    const int beyond = sides[j].beyond, entry = beyond < 0 ? s.walls[-1 - beyond] : JOINED;
    if (entry == JOINED ? sides[j].place != (s.kind == GRADIENT) : entry == FREE) continue;
    vec inner[NF], jump[NF];
    take_trace(j, own, inner);
    if (entry == JOINED)
      take_trace(beyond, s.u, jump);
    else
      for (int i = 0; i < NF; i++)
        jump[i] = entry == HELD ? ZERO : wall_values[entry][sides[j].place * NF + i];
    for (int i = 0; i < NF; i++) jump[i] -= inner[i];
    add_lifted(j, -DIM * sides[j].slope[s.axis], jump, scratch);
  }
  return scratch;
}

INLINE double reading_scale(const grid* g, cell c, source s) {
  return s.kind == WHITE ? g->inverse_root[0][c.number] : 1;
}

/* Add (f e_axis, grad r) / volume to the coefficients `out` of cell c. */
INLINE void add_transport(const grid* g, cell c, int axis, vec* f, vec* out) {
  add_slope(TRANSPOSED, sides_of(g, c), axis, 1, f, out);
}

/* Add `weight` H+(w e_axis, r) / volume to the field `out`, for the part w of a flux in cell c.
 * What that brings through the walls is added to the component's `entered`, unless it is null. */
INLINE void add_divergence(const grid* g, cell c, int axis, const int* walls, double weight, vec* w,
                           vec* out, vec* entered) {
  const side* sides = sides_of(g, c);
  add_slope(TRANSPOSED, sides, axis, -weight, w, out + c.number * N);
  EACH_SIDE(j) {
    const int beyond = sides[j].beyond;
    if (beyond < 0 ? walls[-1 - beyond] == FREE : !sides[j].place) continue;
    const double factor = -DIM * weight * sides[j].slope[axis];
    vec trace[NF];
    take_trace(j, w, trace);
    add_lifted(j, factor, trace, out + c.number * N);
    if (beyond >= 0)
      add_lifted(beyond, -factor, trace, out);
    else if (entered)
      entered[-1 - beyond] += factor * trace[0];
  }
}
