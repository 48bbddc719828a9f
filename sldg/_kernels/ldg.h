/* The LDG gradient and divergence of one cell, of either kind, with the walls. */
#pragma once
#include "_kernels/cell.h"

/* What a kernel can read: a field's value, in this cell or on a facet from the cell below; its LDG
 * derivative; the derivative with the flux from above, that of H+; a white noise; or the
 * coefficients of another noise, laid out as one tensor grid. */
enum { U, BELOW, GRADIENT, OPPOSITE, WHITE, LATTICE };

/* An end of an axis is joined to the other, or a wall where the gradient takes the inner u, or one
 * where it takes zero. A number from 0 stands for a wall with that entry of the wall values. */
enum { JOINED = -3, FREE = -2, HELD = -1 };

#if SIMPLICES
#include "_kernels/simplex_ldg.h"
#else
#include "_kernels/box_ldg.h"
#endif
