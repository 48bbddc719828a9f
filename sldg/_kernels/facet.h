/* What the programs on facets offer, for either kind of cell. */
#pragma once
#include "_kernels/program.h"

/* interface */
/* Store the coefficients of the one output on each facet of the wall. */
void facet_values(const program* p, const instant* now, vec* out);

/* The outputs, one a component, are what enters through the wall or crosses along the normal.
 * Add `weight` times their moments to out[component], and to `check` a sum of them. */
void facet_terms(const program* p, const instant* now, int is_new, double weight, vec* const* out,
                 vec* check);
/* end of interface */

/* Run the outer stages. Unless the instant `is_new`, the tables of the last call still hold. */
INLINE void prepare_again(const program* p, const instant* now, int is_new, vec* s) {
  if (is_new)
    prepare(p, now, s);
  else
    per_sample(p->tables, p, now, s);
}
