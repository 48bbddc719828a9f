/* What the separately compiled libraries hand to each other. */
#pragma once
#include "_support/vec.h"

/* interface */
/* One time level of one group of samples: B and dB hold a vec for each mode, and `field`
 * points to each component of each field in turn. */
typedef struct {
  double t, k;
  const vec *xi, *B, *dB;
  const vec* const* field;
} instant;

/* The first member of a struct that turns the B_m into W at every point of a tensor grid. */
typedef struct synthesis {
  void (*fill)(const struct synthesis* self, const vec* brownian, vec* field);
} synthesis;
/* end of interface */
