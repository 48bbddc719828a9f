/* Colouring the columns of a symmetric pattern, such that no two of a colour share a row. */
#include <stdint.h>

/* interface */
/* `colour` starts at -1, and so does `taken`, which is as long. */
void colour_columns(int64_t size, const int64_t* start, const int64_t* row, int64_t* colour,
                    int64_t* taken);
/* end of interface */

void colour_columns(int64_t size, const int64_t* start, const int64_t* row, int64_t* colour,
                    int64_t* taken) {
  for (int64_t j = 0; j < size; j++) {
    for (int64_t p = start[j]; p < start[j + 1]; p++)
      for (int64_t q = start[row[p]]; q < start[row[p] + 1]; q++)
        if (colour[row[q]] >= 0) taken[colour[row[q]]] = j;
    while (taken[++colour[j]] == j) continue;
  }
}
