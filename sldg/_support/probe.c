/* What vec.h found on this platform. */
#include "_support/vec.h"

/* interface */
int has_vector_maths(void);
/* end of interface */

int has_vector_maths(void) {
#if defined(VECTOR_NAME) && __GLIBC_MINOR__ >= 22
  return 1;
#else
  return 0;
#endif
}
