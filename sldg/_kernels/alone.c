/* The inner loop of a program for one sample alone, with the points of a cell in the lanes.
 * All that it is given has one double where other kernels have a vec. */
#define POINTS_IN_LANES
#include "_kernels/program.h"

/* interface */
void evaluate_alone(const program* p, const double* s, const int64_t* index, const double* inputs,
                    double* out);
/* end of interface */

INLINE void gather(const void* rows, const int64_t row[LANES], int count, vec* columns) {
  UNROLLED for (int j = 0; j < count; j++) {
    vec column;
    UNROLLED EACH_LANE(l) column[l] = ((const double*)rows)[row[l] * count + j];
    columns[j] = column;
  }
}

void evaluate_alone(const program* p, const double* s, const int64_t* index, const double* inputs,
                    double* out) {
  vec same[SAMPLE_VALUES];
  for (int j = 0; j < SAMPLE_VALUES; j++) same[j] = splat(s[j]);
  for (int first = 0; first < Q; first += LANES) {
    int64_t own[LANES], number[LANES] = {0}, place[DIM][LANES];
    UNROLLED EACH_LANE(l) {
      own[l] = first + l < Q ? first + l : Q - 1;
      EACH_AXIS(a) {
        place[a][l] = index[a] * Q1 + point_index(own[l], a);
        number[l] = number[l] * p->points[a] + place[a][l];
      }
    }
    vec input[INPUTS + 1], axis[DIM][AXIS_VALUES + 1], noise[NOISE_FIELDS + 1], values[OUTPUTS];
    vec fixed[FIXED_VALUES + 1], timed[TIMED_VALUES + 1], slice[SLICE_VALUES + 1];
    vec frozen[FROZEN_VALUES + 1];
    point here = {.input = input, .noise = noise, .frozen = frozen};
    here.fixed = fixed, here.timed = timed, here.slice = slice;
    UNROLLED for (int i = 0; i < INPUTS; i++) gather(inputs + i * Q, own, 1, input + i);
    UNROLLED for (int j = 0; j < NOISE_FIELDS; j++)
        gather(p->noise[j]->values, number, 1, noise + j);
    EACH_AXIS(a) gather(p->axis[a], place[a], AXIS_VALUES, axis[a]), here.axis[a] = axis[a];
    gather(p->fixed, number, FIXED_VALUES, fixed);
    gather(p->timed, number, TIMED_VALUES, timed);
    gather(p->slice, number, SLICE_VALUES, slice);
    gather(p->frozen, number, FROZEN_VALUES, frozen);
    per_point(p->tables, same, &here, values);
    UNROLLED for (int o = 0; o < OUTPUTS; o++) {
      UNROLLED EACH_LANE(l) out[o * Q + own[l]] = values[o][l];
    }
  }
}
