/* What the separately compiled libraries hand to each other. */
#pragma once
#include "_support/vec.h"

/* interface */
/* One time level of one group of samples: B and dB hold a vec for each mode, `shifts` twice that,
 * and `field` points to each component of each field in turn. */
typedef struct {
  double t, k, when;
  int64_t draw; /* a number that no other group of samples has had */
  const vec *xi, *B, *dB, *shifts;
  const vec* const* field;
  vec* entered;  /* if not null, [components][WALLS] receives what the terms bring through the walls
                  */
  double weight; /* of the implicit terms: k in a stage, and 1 in the constraints */
} instant;

/* The first member of a struct that turns the B_m into W at every point of a tensor grid. */
typedef struct synthesis {
  void (*fill)(const struct synthesis* self, const vec* brownian, vec* field);
} synthesis;

/* The first member of a struct that limits a field, and adds to the `tallies` unless they are null.
 * If a cell's mean `strays` out of bounds, `sources` must be the S u that the sources alone give.
 * It is null if there are none. */
typedef struct limiter {
  int (*strays)(const struct limiter* self, const instant* now, const vec* u);
  void (*limit)(const struct limiter* self, const instant* now, vec* u, const vec* sources,
                vec* tallies);
} limiter;
/* end of interface */
