"""The checks before a run, the watch during it, and the cause of a failed step."""
