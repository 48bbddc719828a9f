"""Compiled loops over cells, with one sample in each SIMD lane."""
