/* From the Brownian motions B_m to the noise W at every point of a tensor grid. */
#include "_kernels/calls.h"
#include "_kernels/fft.h"

/* interface */
/* Any noise, from a table [points / 8][modes][8]. Table and field are padded to such a size. */
typedef struct {
  synthesis base;
  int64_t points, modes;
  const double* table;
} tabulated_noise;
void fill_tabulated(const synthesis* self, const vec* brownian, vec* field);

/* The wave numbers lowest, ..., lowest + waves - 1 on an axis of cells x per_cell points. `phases`
 * is exp(i k x) as [points][waves]: with a plan, for the points of the first cell alone.
 * Wave number 1 then turns `turns` times in as many cells as the plan is long. */
typedef struct {
  int64_t lowest, waves, cells, per_cell, turns;
  const double* phases;
  const fft_plan* plan;
} wave_axis;

/* W = Re sum weights_j B_(modes_j) exp(i k_j x), summed one axis at a time. The weights are
 * complex. stage[a] has points on the axes before a and wave numbers on the rest. The
 * last axis of every stage holds only k >= 0, while its wave_axis spans both signs. */
typedef struct {
  synthesis base;
  int64_t dimension, terms, box;
  const int64_t *places, *modes;
  const double* weights;
  const wave_axis* axis[3];
  vec *stage[3], *line_in, *line_out, *bins;
} spectral_noise;
void fill_spectral(const synthesis* self, const vec* brownian, vec* field);
/* end of interface */

void fill_tabulated(const synthesis* self, const vec* brownian, vec* field) {
  const tabulated_noise* noise = (const void*)self;
  const int64_t modes = noise->modes;
  for (int64_t p = 0; p < noise->points; p += 8) {
    vec sum[8] = {0};
    const double* row = noise->table + p * modes;
    for (int64_t m = 0; m < modes; m++, row += 8) {
      __builtin_prefetch(row + 1024, 0, 2);
      for (int i = 0; i < 8; i++) sum[i] += row[i] * brownian[m];
    }
    for (int i = 0; i < 8; i++) field[p + i] = sum[i];
  }
}

static void sum_waves(const wave_axis* axis, cvec* bins, const cvec* in, int64_t in_stride,
                      cvec* out, int64_t out_stride) {
  const int64_t cells = axis->cells, waves = axis->waves;
  if (!axis->plan) {
    for (int64_t p = 0; p < cells * axis->per_cell; p++) {
      cvec sum = {ZERO, ZERO};
      for (int64_t j = 0; j < waves; j++)
        sum = plus(sum, times(in[j * in_stride], axis->phases + 2 * (p * waves + j), FORWARD));
      out[p * out_stride] = sum;
    }
    return;
  }
  /* The same point of every cell is one transform. Waves beyond the grid fold onto it exactly. */
  const int64_t length = axis->plan->length, *place = axis->plan->place;
  const int64_t first = (axis->lowest * axis->turns % length + length) % length;
  for (int64_t q = 0; q < axis->per_cell; q++) {
    if (waves < length) memset(bins, 0, length * sizeof(cvec));
    for (int64_t j = 0, bin = first; j < waves; j++, bin += axis->turns) {
      while (bin >= length) bin -= length;
      cvec term = times(in[j * in_stride], axis->phases + 2 * (q * waves + j), FORWARD);
      bins[place[bin]] = j < length ? term : plus(bins[place[bin]], term);
    }
    cvec* target = out + q * out_stride;
    const int64_t stride = axis->per_cell * out_stride;
    if (length == cells) {
      inverse_fft(axis->plan, bins, 1, target, stride, &(upcoming){0});
    } else { /* the period is longer than the box */
      inverse_fft(axis->plan, bins, 1, bins, 1, &(upcoming){0});
      for (int64_t i = 0; i < cells; i++) target[i * stride] = bins[i];
    }
  }
}

void fill_spectral(const synthesis* self, const vec* brownian, vec* field) {
  const spectral_noise* noise = (const void*)self;
  const int last = noise->dimension - 1;
  cvec *bins = (cvec*)noise->bins, *box = (cvec*)noise->stage[0];
  memset(box, 0, noise->box * sizeof(cvec));
  for (int64_t j = 0; j < noise->terms; j++) {
    const vec b = brownian[noise->modes[j]];
    box[noise->places[j]].re += noise->weights[2 * j] * b;
    box[noise->places[j]].im += noise->weights[2 * j + 1] * b;
  }

  const int64_t highest = -noise->axis[last]->lowest;
  int64_t lines = 1;
  for (int a = 0; a < last; a++) {
    const wave_axis* axis = noise->axis[a];
    const int64_t points = axis->cells * axis->per_cell;
    int64_t inner = highest + 1;
    for (int b = a + 1; b < last; b++) inner *= noise->axis[b]->waves;
    for (int64_t o = 0; o < lines; o++)
      for (int64_t i = 0; i < inner; i++)
        sum_waves(axis, bins, (cvec*)noise->stage[a] + o * axis->waves * inner + i, inner,
                  (cvec*)noise->stage[a + 1] + o * points * inner + i, inner);
    lines *= points;
  }

  /* Two real lines, Re f and Re g, come from one complex sum: (f + conj f)/2 + i (g + conj g)/2. */
  const int64_t points = noise->axis[last]->cells * noise->axis[last]->per_cell;
  cvec *in = (cvec*)noise->line_in, *out = (cvec*)noise->line_out;
  for (int64_t o = 0; o < lines; o += 2) {
    const int64_t partner = o + 1 < lines ? o + 1 : o;
    const cvec* f = (cvec*)noise->stage[last] + o * (highest + 1);
    const cvec* g = (cvec*)noise->stage[last] + partner * (highest + 1);
    in[highest] = (cvec){f[0].re, g[0].re};
    for (int64_t k = 1; k <= highest; k++) {
      in[highest + k] = scaled(0.5, plus(f[k], turned(g[k], BACKWARD)));
      in[highest - k] = scaled(0.5, plus(conjugate(f[k]), turned(conjugate(g[k]), BACKWARD)));
    }
    sum_waves(noise->axis[last], bins, in, 1, out, 1);
    for (int64_t p = 0; p < points; p++) {
      field[partner * points + p] = out[p].im;
      field[o * points + p] = out[p].re;
    }
  }
}
