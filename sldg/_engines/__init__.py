"""The two implementations of a time step. Neither imports the other."""
