"""Taking samples through time, and the path that one of them leaves."""
