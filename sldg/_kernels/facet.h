/* What the programs on facets offer, for either kind of cell. */
#pragma once
#include "_kernels/program.h"

/* interface */
/* Store the coefficients of the outputs on each facet of the wall. */
void facet_values(const program* p, const instant* now, vec* out);

/* The outputs, one a component, are what enters through the wall or crosses along the normal.
 * Add `weight` times their moments to out[component], and to `check` a sum of them. */
void facet_terms(const program* p, const instant* now, int is_new, double weight, vec* const* out,
                 vec* check);
/* end of interface */
