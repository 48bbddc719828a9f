"""Services that know nothing of the equation: argument checks, MPI, the C compiler."""
