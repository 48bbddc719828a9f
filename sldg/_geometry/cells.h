/* The cells of a grid or of a mesh. settings.h gives DIM. */
#pragma once
#include "_support/vec.h"

/* interface */
/* Side j of a simplex is the facet opposite its vertex j. */
typedef struct {
  double slope[3]; /* of the barycentric coordinate of that vertex */
  int32_t beyond;  /* the neighbour's side, counted cell by cell; or -1 minus the wall's number */
  int32_t place;   /* on a wall, among its facets; or else whether the neighbour is below */
} side;

typedef struct {
  int64_t cells[3]; /* a mesh has them all on its first axis */
  const double *width[3], *inverse_width[3], *inverse_root[3];
  const _Bool* turned; /* rows of one entry a cell: whether the fluxes are turned on its lower facet */
  const side* sides;
} grid;
/* end of interface */

#define EACH_AXIS(a) UNROLLED for (int a = 0; a < DIM; a++)
