"""The `sldg` command and the paper's tables."""
